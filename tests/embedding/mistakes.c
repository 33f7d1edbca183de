/* Each mistake of a host gets its own code and changes nothing. Takes a recording and a model. */
#include <math.h>

#include "expect.h"
#include "recording.h"

static const int64_t huge[] = {-1, INT64_MIN, INT64_MAX, INT64_MAX / 8 + 1, (int64_t)1 << 45};
enum { HUGE_COUNT = sizeof huge / sizeof *huge };

static bcimod_decoder *d;
static recording run;
static bcimod_result result;
static bcimod_trial trials[8];

static bcimod_status process(const bcimod_block *block) {
    return bcimod_process(d, block, &result, trials, 8);
}

/* A good block, but for one change. */
#define BLOCK_REFUSED(code, change)                               \
    do {                                                          \
        bcimod_block b = recording_block(&run, 0, 16);            \
        change;                                                   \
        EXPECT(process(&b) == BCIMOD_ERROR_##code);               \
    } while (0)

static void null_pointers(const char *path) {
    bcimod_block block = recording_block(&run, 0, 16);
    bcimod_decoder *other = d;
    const char *names[] = {"C3", NULL};
    uint32_t flags[9];
    REFUSED(NULL, bcimod_open(NULL, &other));
    EXPECT(other == NULL && bcimod_get_info(NULL) == NULL);
    REFUSED(NULL, bcimod_open(path, NULL));
    REFUSED(NULL, bcimod_open_memory(NULL, 0, &other));
    REFUSED(NULL, bcimod_open_memory("", 0, NULL));
    REFUSED(NULL, bcimod_clone(NULL, &other));
    REFUSED(NULL, bcimod_clone(d, NULL));
    REFUSED(NULL, bcimod_set_input(NULL, 160, names, 1));
    REFUSED(NULL, bcimod_set_input(d, 160, NULL, 1));
    REFUSED(NULL, bcimod_set_input(d, 160, names, 2));
    REFUSED(NULL, bcimod_save(NULL, path));
    REFUSED(NULL, bcimod_save(d, NULL));
    REFUSED(NULL, bcimod_save_memory(NULL, flags, sizeof flags));
    REFUSED(NULL, bcimod_save_memory(d, NULL, SIZE_MAX));
    REFUSED(NULL, bcimod_process(NULL, &block, &result, trials, 8));
    REFUSED(NULL, bcimod_process(d, NULL, &result, trials, 8));
    REFUSED(NULL, bcimod_process(d, &block, NULL, trials, 8));
    REFUSED(NULL, bcimod_process(d, &block, &result, NULL, 8));
    BLOCK_REFUSED(NULL, b.data = NULL);
    BLOCK_REFUSED(NULL, (b.events = NULL, b.event_count = 1));
    BLOCK_REFUSED(NULL, (b.events = &(bcimod_event){0, NULL}, b.event_count = 1));
    double control[2];
    int32_t cue;
    REFUSED(NULL, bcimod_channel_flags(NULL, flags, 9));
    REFUSED(NULL, bcimod_channel_flags(d, NULL, 9));
    REFUSED(NULL, bcimod_feedback_label(NULL, 0, 0, NULL));
    REFUSED(NULL, bcimod_feedback_error(NULL, 0, 0, NULL));
    REFUSED(NULL, bcimod_set_clock(NULL, BCIMOD_CLOCK_TRIAL));
    REFUSED(NULL, bcimod_pause(NULL));
    REFUSED(NULL, bcimod_resume(NULL));
    REFUSED(NULL, bcimod_new_run(NULL));
    REFUSED(NULL, bcimod_reset(NULL));
    REFUSED(NULL, bcimod_set_supervised(NULL, 1));
    REFUSED(NULL, bcimod_set_control(NULL, 1, 0));
    REFUSED(NULL, bcimod_get_control(NULL, control, 2));
    REFUSED(NULL, bcimod_get_control(d, NULL, 2));
    REFUSED(NULL, bcimod_get_cue(NULL, 0, &cue));
    REFUSED(NULL, bcimod_get_cue(d, 0, NULL));
    REFUSED(SIZE, bcimod_get_control(d, control, 3));
    REFUSED(VALUE, bcimod_set_control(d, -1, 0));
    REFUSED(VALUE, bcimod_set_control(d, 1, NAN));
    REFUSED(TRIAL, bcimod_get_cue(d, 1000, &cue));
    bcimod_close(NULL);
}

static void wrong_sizes(void) {
    bcimod_block whole = recording_block(&run, 0, run.samples);
    bcimod_decoder *other;
    uint32_t flags[9];
    REFUSED(CAPACITY, bcimod_process(d, &whole, &result, trials, 5));
    EXPECT(result.trial_count == 6);
    REFUSED(CAPACITY, bcimod_process(d, &whole, &result, NULL, 0));
    REFUSED(SIZE, bcimod_process(d, &whole, &result, trials, -1));
    REFUSED(CAPACITY, bcimod_save_memory(d, flags, bcimod_get_info(d)->state_size - 1));
    REFUSED(SIZE, bcimod_open_memory(flags, SIZE_MAX, &other));
    REFUSED(SIZE, bcimod_channel_flags(d, flags, 8));
    REFUSED(SIZE, bcimod_set_input(d, 160, run.names, 0));
    BLOCK_REFUSED(SIZE, b.channels = 8);
    BLOCK_REFUSED(SIZE, b.stride = 8);
    BLOCK_REFUSED(SIZE, (b.layout = BCIMOD_CHANNEL_MAJOR, b.stride = 15));
    for (int i = 0; i < HUGE_COUNT; i++) {
        REFUSED(SIZE, bcimod_set_input(d, 160, run.names, huge[i]));
        BLOCK_REFUSED(SIZE, b.channels = huge[i]);
        BLOCK_REFUSED(SIZE, b.samples = huge[i]);
        BLOCK_REFUSED(SIZE, (b.layout = BCIMOD_CHANNEL_MAJOR, b.samples = huge[i]));
        BLOCK_REFUSED(SIZE, b.stride = huge[i]);
        BLOCK_REFUSED(SIZE, b.event_count = huge[i]);
        BLOCK_REFUSED(EVENT, (b.events = &(bcimod_event){huge[i], "left"}, b.event_count = 1));
    }
}

static void wrong_values(void) {
    bcimod_event backwards[] = {{5, "left"}, {4, "left"}}, crowd[257];
    for (int i = 0; i < 257; i++) crowd[i] = backwards[0];
    BLOCK_REFUSED(VALUE, b.type = 0);
    BLOCK_REFUSED(VALUE, b.layout = BCIMOD_DOUBLE);
    BLOCK_REFUSED(VALUE, b.data = (const char *)b.data + 4);
    BLOCK_REFUSED(EVENT, (b.events = backwards, b.event_count = 2));
    BLOCK_REFUSED(EVENT, (b.events = &(bcimod_event){16, "left"}, b.event_count = 1));
    BLOCK_REFUSED(OVERLAP, (b.events = crowd, b.event_count = 257));
    REFUSED(RATE, bcimod_set_input(d, NAN, run.names, 9));
    REFUSED(CHANNEL, bcimod_set_input(d, 160, run.names + 1, 8));
    REFUSED(VALUE, bcimod_set_clock(d, 2));
    REFUSED(VALUE, bcimod_feedback_label(d, 0, -1, NULL));
    REFUSED(VALUE, bcimod_feedback_label(d, 0, 2, NULL));
    REFUSED(VALUE, bcimod_feedback_error(d, 0, 1.5, NULL));
    REFUSED(VALUE, bcimod_feedback_error(d, 0, NAN, NULL));
    REFUSED(TRIAL, bcimod_feedback_error(d, BCIMOD_LAST_TRIAL, 0.5, NULL));
    REFUSED(TRIAL, bcimod_feedback_label(d, INT64_MAX, 0, NULL));
    for (bcimod_status a = 0; a <= BCIMOD_ERROR_CLOCK + 1; a++)
        for (bcimod_status b = 0; b < a; b++)
            EXPECT(strcmp(bcimod_error_text(d, a), bcimod_error_text(NULL, b)) != 0);
}

static void kernels(void) {
    double a[8] = {1, 0, 0, 1, 1, 0, 0, 1}, b[8] = {0}, x[4] = {1, 2, 4, 3}, bad[4] = {NAN};
    bcimod_workspace *w;
    REFUSED(NULL, bcimod_workspace_open(NULL));
    WORKS(bcimod_workspace_open(&w));
    /* Each pointer in turn is null, and then each size in turn is wrong. */
#define P(turn, pointer) (i == (turn) ? NULL : (pointer))
#define N(turn, size) (i == (turn) ? huge[h] : (size))
    for (int i = 0; i < 8; i++) {
        bcimod_bins bins = {160, 10, 2, 1, 1};
        bcimod_rolling_pca p = {2, 2, 1, P(4, a), P(5, a), P(6, a), P(7, b)};
        if (i < 3) REFUSED(NULL, bcimod_sherman_morrison(P(0, w), P(1, a), P(2, x), 2, 0.1));
        if (i < 3) REFUSED(NULL, bcimod_pmean_step(P(0, w), P(1, b), P(2, x), 2, 0.1));
        if (i < 4)
            REFUSED(NULL, bcimod_cmac_step(P(0, w), P(1, b), P(2, a), P(3, x), 2, 2, 0, 0, 0, 0));
        if (i < 4) REFUSED(NULL, bcimod_burg(P(0, w), P(1, x), 1, 4, 1, P(2, a), P(3, b)));
        if (i < 5)
            REFUSED(NULL, bcimod_ar_spectrum(P(0, w), P(1, a), P(2, x), 1, 1, P(3, &bins), P(4, b)));
        REFUSED(NULL, bcimod_rolling_pca_step(P(0, w), P(1, &p), P(2, x), P(3, b + 4)));
    }
    for (int h = 0; h < HUGE_COUNT; h++) {
        for (int i = 0; i < 4; i++) {
            bcimod_bins bins = {160, 10, 2, N(2, 1), N(3, 1)};
            bcimod_rolling_pca p = {N(0, 2), N(1, 2), N(2, 1), a, a, a, b};
            REFUSED(SIZE, bcimod_sherman_morrison(w, a, x, huge[h], 0.1));
            REFUSED(SIZE, bcimod_pmean_step(w, b, x, huge[h], 0.1));
            if (i < 2) REFUSED(SIZE, bcimod_cmac_step(w, b, a, x, N(0, 2), N(1, 2), 0, 0, 0, 0));
            if (i < 3) REFUSED(SIZE, bcimod_burg(w, x, N(0, 1), N(1, 4), N(2, 1), a, b));
            REFUSED(SIZE, bcimod_ar_spectrum(w, a, x, N(0, 1), N(1, 1), &bins, b));
            if (i < 3) REFUSED(SIZE, bcimod_rolling_pca_step(w, &p, x, b + 4));
        }
    }
    REFUSED(VALUE, bcimod_sherman_morrison(w, a, x, 2, 1));
    REFUSED(VALUE, bcimod_sherman_morrison(w, a, bad, 2, 0.1));
    REFUSED(VALUE, bcimod_pmean_step(w, b, bad, 2, 0.1));
    REFUSED(VALUE, bcimod_cmac_step(w, b, a, bad, 2, 2, 0.5, 0.1, 0.1, 0.1));
    REFUSED(VALUE, bcimod_ar_spectrum(w, a, x, 1, 1, &(bcimod_bins){NAN, 10, 2, 1, 1}, b));
    for (int i = 0; i < 8; i++) EXPECT(a[i] == (i % 4 % 3 == 0) && b[i] == 0);
    REFUSED(VALUE, bcimod_burg(w, bad, 1, 4, 1, a, b));
    bcimod_workspace_close(w);
    bcimod_workspace_close(NULL);
}

static double last_score(bcimod_decoder *decoder) {
    bcimod_block empty = {NULL, BCIMOD_FLOAT, BCIMOD_CHANNEL_MAJOR, 9, 0, 0, NULL, 0};
    bcimod_block whole = recording_block(&run, 0, run.samples);
    WORKS(bcimod_process(decoder, &empty, &result, NULL, 0));
    WORKS(bcimod_process(decoder, &whole, &result, trials, 8));
    EXPECT(result.trial_count == 6 && trials[5].id == 5);
    bcimod_close(decoder);
    return trials[5].decision.score;
}

int main(int argc, char **argv) {
    bcimod_decoder *untouched;
    EXPECT(argc == 3);
    run = recording_read(argv[1]);
    WORKS(bcimod_open(argv[2], &d));
    WORKS(bcimod_clone(d, &untouched));
    null_pointers(argv[2]);
    wrong_sizes();
    wrong_values();
    kernels();
    WORKS(bcimod_save(d, argv[2]));
    EXPECT(last_score(d) == last_score(untouched));
    recording_free(&run);
    puts("ok");
    return 0;
}
