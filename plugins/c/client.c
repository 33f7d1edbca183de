/* A C client of `bcimod serve`, as docs/protocol.md describes: it sends recordings, prints each
   trial, and saves what the server has learned. It does not link libbcimod.

   cc -std=c99 client.c $(bcimod config --cflags) -lzmq -lmsgpackc -o client */
#include <msgpack.h>
#include <zmq.h>

#include "recording.h"

enum { BLOCK = 16, PATIENCE_MS = 2000, ATTEMPTS = 5 };

typedef struct {
    msgpack_sbuffer bytes;
    msgpack_packer packer;
    uint64_t seq;
} request;

static void *server;
static msgpack_unpacked unpacked; /* the last reply, */
static zmq_msg_t frame;           /* and the bytes that it points into */
static char token[41], identity[65];
static uint64_t last_seq, next_trial;
static recording run;

static void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(2);
}

static int is_text(msgpack_object value, const char *text) {
    return value.type == MSGPACK_OBJECT_STR && value.via.str.size == strlen(text) &&
           memcmp(value.via.str.ptr, text, value.via.str.size) == 0;
}

/* The value under `key`, or nil. */
static msgpack_object get(msgpack_object map, const char *key) {
    msgpack_object nil = {MSGPACK_OBJECT_NIL, {0}};
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++)
        if (is_text(map.via.map.ptr[i].key, key)) return map.via.map.ptr[i].val;
    return nil;
}

static msgpack_object_union need(msgpack_object map, const char *key, msgpack_object_type type) {
    if (get(map, key).type != type) fail("the server's reply does not follow the protocol");
    return get(map, key).via;
}

static void show(msgpack_object text) {
    if (text.type == MSGPACK_OBJECT_STR)
        fprintf(stderr, "%.*s\n", (int)text.via.str.size, text.via.str.ptr);
}

/* Returns the packer, for the value that follows a key. */
static msgpack_packer *put(request *r, const char *text) {
    msgpack_pack_str(&r->packer, strlen(text));
    msgpack_pack_str_body(&r->packer, text, strlen(text));
    return &r->packer;
}

static void put_pair(request *r, const char *key, const char *text) {
    put(r, key);
    put(r, text);
}

/* Begin a request, to which the caller adds `keys` more. */
static void begin(request *r, const char *op, size_t keys) {
    msgpack_sbuffer_init(&r->bytes);
    msgpack_packer_init(&r->packer, &r->bytes, msgpack_sbuffer_write);
    msgpack_pack_map(&r->packer, 3 + keys);
    put_pair(r, "op", op);
    put_pair(r, "client", token);
    msgpack_pack_uint64(put(r, "seq"), r->seq = ++last_seq);
}

/* Send until the reply comes. The server acts only once on each `seq`. */
static msgpack_object exchange(const request *r) {
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (zmq_send(server, r->bytes.data, r->bytes.size, 0) < 0) continue;
        while (zmq_msg_recv(&frame, server, 0) >= 0) {
            if (msgpack_unpack_next(&unpacked, zmq_msg_data(&frame), zmq_msg_size(&frame), NULL) !=
                MSGPACK_UNPACK_SUCCESS)
                continue;
            msgpack_object seq = get(unpacked.data, "seq");
            if (seq.type == MSGPACK_OBJECT_POSITIVE_INTEGER && seq.via.u64 == r->seq)
                return unpacked.data;
        }
    }
    fail("the server does not answer");
    return unpacked.data;
}

static msgpack_object finish(request *r, msgpack_object reply) {
    msgpack_object notices = get(reply, "notices");
    for (uint32_t i = 0; notices.type == MSGPACK_OBJECT_ARRAY && i < notices.via.array.size; i++)
        show(notices.via.array.ptr[i]);
    msgpack_sbuffer_destroy(&r->bytes);
    if (get(reply, "error").type != MSGPACK_OBJECT_NIL) {
        show(get(reply, "message"));
        exit(2);
    }
    return reply;
}

static void open_stream(int again) {
    request r;
    begin(&r, "open", again ? 4 : 3);
    msgpack_pack_int(put(&r, "protocol"), 1);
    msgpack_pack_double(put(&r, "sfreq"), run.sfreq);
    msgpack_pack_array(put(&r, "ch_names"), (size_t)run.channels);
    for (int64_t c = 0; c < run.channels; c++) put(&r, run.names[c]);
    if (again) {
        msgpack_pack_map(put(&r, "reopen"), 2);
        put_pair(&r, "identity", identity);
        msgpack_pack_uint64(put(&r, "next_trial"), next_trial);
    }
    msgpack_object model = get(finish(&r, exchange(&r)), "model");
    msgpack_object_str text = need(model, "identity", MSGPACK_OBJECT_STR).str;
    snprintf(identity, sizeof identity, "%.*s", (int)text.size, text.ptr);
}

/* The reply to a request on the stream, valid until the next. Outlives a restart of the server. */
static msgpack_object call(request *r) {
    msgpack_object reply = exchange(r);
    if (is_text(get(reply, "error"), "unknown_client")) {
        open_stream(1);
        reply = exchange(r);
    }
    return finish(r, reply);
}

static msgpack_object ask(const char *op) {
    request r;
    begin(&r, op, 0);
    return call(&r);
}

static void send_block(int64_t start) {
    bcimod_block block = recording_block(&run, start, BLOCK);
    const double *values = block.data;
    request r;
    begin(&r, "block", 5);
    put_pair(&r, "dtype", "float64"); /* on a little-endian machine */
    msgpack_pack_int64(put(&r, "samples"), block.samples);
    msgpack_pack_int64(put(&r, "start"), start);
    msgpack_pack_bin(put(&r, "data"), (size_t)(block.channels * block.samples) * sizeof *values);
    for (int64_t c = 0; c < block.channels; c++)
        for (int64_t t = 0; t < block.samples; t++)
            msgpack_pack_bin_body(&r.packer, values + t * block.channels + c, sizeof *values);
    msgpack_pack_array(put(&r, "events"), (size_t)block.event_count);
    for (int64_t e = 0; e < block.event_count; e++) {
        msgpack_pack_array(&r.packer, 2);
        msgpack_pack_int64(&r.packer, block.events[e].offset);
        put(&r, block.events[e].name);
    }

    msgpack_object_array trials = need(call(&r), "trials", MSGPACK_OBJECT_ARRAY).array;
    for (uint32_t i = 0; i < trials.size; i++) {
        msgpack_object trial = trials.ptr[i], label = get(trial, "label");
        msgpack_object_str name = {1, "-"};
        uint64_t id = need(trial, "id", MSGPACK_OBJECT_POSITIVE_INTEGER).u64;
        if (label.type == MSGPACK_OBJECT_STR) name = label.via.str;
        printf("%" PRIu64 "\t%.*s\t%.17g\n", id, (int)name.size, name.ptr,
               need(trial, "score", MSGPACK_OBJECT_FLOAT64).f64);
        next_trial = id + 1;
    }
}

static void save(const char *path) {
    msgpack_object_bin model = need(ask("state"), "data", MSGPACK_OBJECT_BIN).bin;
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(model.ptr, model.size, 1, file) != 1 || fclose(file) != 0) {
        perror(path);
        exit(2);
    }
}

static int same_input(const recording *a, const recording *b) {
    int same = a->sfreq == b->sfreq && a->channels == b->channels;
    for (int64_t c = 0; same && c < a->channels; c++) same = strcmp(a->names[c], b->names[c]) == 0;
    return same;
}

int main(int argc, char **argv) {
    if (argc < 4) fail("usage: client ENDPOINT ADAPTED_MODEL RECORDING...");
    char unused[41];
    int patience = PATIENCE_MS, linger = 0;
    /* A fresh public key is the one portable source of random text at hand. */
    if (zmq_curve_keypair(token, unused) != 0) fail("libzmq was built without CURVE");
    void *context = zmq_ctx_new();
    server = zmq_socket(context, ZMQ_DEALER);
    zmq_setsockopt(server, ZMQ_RCVTIMEO, &patience, sizeof patience);
    zmq_setsockopt(server, ZMQ_SNDTIMEO, &patience, sizeof patience);
    zmq_setsockopt(server, ZMQ_LINGER, &linger, sizeof linger);
    if (zmq_connect(server, argv[1]) != 0) fail("the endpoint should be like tcp://127.0.0.1:5555");
    zmq_msg_init(&frame);
    msgpack_unpacked_init(&unpacked);

    run = recording_read(argv[3]);
    open_stream(0);
    for (int i = 3; i < argc; i++) {
        if (i > 3) {
            recording next = recording_read(argv[i]);
            if (!same_input(&run, &next)) fail("the recordings differ in rate or channels");
            recording_free(&run);
            run = next;
            ask("new_run");
        }
        for (int64_t start = 0; start < run.samples; start += BLOCK) send_block(start);
    }
    save(argv[2]);
    ask("close");

    recording_free(&run);
    msgpack_unpacked_destroy(&unpacked);
    zmq_msg_close(&frame);
    zmq_close(server);
    return zmq_ctx_term(context);
}
