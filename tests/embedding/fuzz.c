/* Damages models, repairs their size and checksum so that the parser is reached, and decodes with
   whatever opens. `fuzz RUNS MODEL...` is seeded, and prints how many were opened and refused.
   With -DLIBFUZZER it is a target for libFuzzer: see fuzzing.py. */
#include <math.h>
#include <string.h>

#include "expect.h"

enum { HEADER = 24, ENTRY = 40, MOST_BYTES = 1 << 16, MOST_ENTRIES = 128, SAMPLES = 127 };

static uint64_t seed = 1;
static long opened, refused;

static size_t below(size_t limit) {
    seed = seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return limit ? (size_t)(seed >> 33) % limit : 0;
}

static void repair(uint8_t *model, size_t size) {
    static uint32_t table[256];
    uint64_t stated = size;
    uint32_t crc = 0xFFFFFFFF;
    if (size < HEADER + 4) return;
    for (uint32_t i = 0; table[255] == 0; i++) {
        uint32_t value = i;
        for (int bit = 0; bit < 8; bit++) value = value >> 1 ^ (value & 1 ? 0xEDB88320 : 0);
        table[i] = value;
    }
    memcpy(model + 16, &stated, 8);
    for (size_t i = 0; i < size - 4; i++) crc = crc >> 8 ^ table[(crc ^ model[i]) & 255];
    crc = ~crc;
    memcpy(model + size - 4, &crc, 4);
}

static size_t length_at(const uint8_t *entry) {
    uint32_t length;
    memcpy(&length, entry + 36, 4);
    return length;
}

static size_t padded(size_t length) { return (length + 7) / 8 * 8; }

/* Give the entry at `at` a new length, by cutting its data or repeating them. */
static size_t resize(uint8_t *model, size_t size, size_t room, size_t at, uint32_t length) {
    uint8_t *data = model + at + ENTRY;
    size_t before = padded(length_at(model + at)), after = padded(length);
    if (size - before + after > room) return size;
    memmove(data + after, data + before, size - (at + ENTRY + before));
    for (size_t i = before; i < after; i++) data[i] = before ? data[i - before] : 0;
    memcpy(model + at + 36, &length, 4);
    return size - before + after;
}

/* One change that mostly leaves the container whole. Returns the new size. */
static size_t mutate(uint8_t *model, size_t size, size_t room) {
    static const double edges[] = {0, -1, 0.5, 1, 2, 3, 7, 8, 9, 31, 32, 33, 1024, 4096, 65536,
                                   16777216, 268435456, 1e18, 1e308, -1e308, 1e-200, 5e-324};
    static const char *words[] = {"csp", "ar", "auto", "none", "pmean", "pmean-gcov", "scaling",
                                  "supervised", "mean", "initial-bias", "cmac", "csem",
                                  "incremental", "alda", "labels", "output", ""};
    size_t entries[MOST_ENTRIES], count = 0, at = HEADER;
    while (count < MOST_ENTRIES && at + ENTRY <= size &&
           padded(length_at(model + at)) <= size - at - ENTRY) {
        entries[count++] = at;
        at += ENTRY + padded(length_at(model + at));
    }
    if (count == 0) return size;
    at = entries[below(count)];
    size_t length = length_at(model + at), numbers = length / 8, kind = below(16);
    uint8_t *data = model + at + ENTRY;
    if (kind == 0) {
        model[below(below(2) ? size : HEADER)] ^= (uint8_t)(1 << below(8));
    } else if (kind == 1) {
        model[at + below(ENTRY)] = (uint8_t)below(256);
    } else if (kind == 2) {
        memmove(model + at, model + entries[below(count)], 32); /* another's name */
    } else if (kind == 3) {
        return below(8) ? resize(model, size, room, at, 0) : below(size);
    } else if (kind < 6) {
        return resize(model, size, room, at, (uint32_t)(8 * below(2 * numbers + 3)));
    } else if (model[at + 32] == 0) {
        const char *word = words[below(sizeof words / sizeof *words)];
        size = resize(model, size, room, at, (uint32_t)strlen(word) + 1);
        if (length_at(model + at) > strlen(word)) strcpy((char *)data, word);
    } else if (numbers > 0) {
        size_t first = kind < 8 ? 0 : below(numbers), last = kind < 8 ? numbers : first + 1;
        double value;
        memcpy(&value, data + 8 * first, 8);
        if (kind < 12) value = edges[below(sizeof edges / sizeof *edges)];
        else value = kind < 14 ? value + (double)below(9) - 4 : value * (double)below(9) / 3;
        for (size_t i = first; i < last; i++) memcpy(data + 8 * i, &value, 8);
    }
    return size;
}

/* Noise of the size of EEG: two trials, and then a dead channel. */
static void decode(bcimod_decoder *decoder, size_t variant) {
    const bcimod_info *info = bcimod_get_info(decoder);
    size_t channels = (size_t)info->channel_count, values = channels * SAMPLES;
    float *signal = malloc(values * sizeof *signal);
    uint32_t noise = 1;
    bcimod_set_clock(decoder, variant & 1 ? BCIMOD_CLOCK_SELF_PACED : BCIMOD_CLOCK_TRIAL);
    bcimod_set_supervised(decoder, variant & 4);
    bcimod_set_input(decoder, info->sfreq, info->channels, info->channel_count);
    for (int i = 0; i < 10; i++) {
        bcimod_event cue = {5, i == 0 ? "trial" : info->cues[info->cue_count - 1]};
        bcimod_block block = {signal, BCIMOD_FLOAT, BCIMOD_CHANNEL_MAJOR, info->channel_count,
                              SAMPLES, 0, &cue, i < 2};
        bcimod_trial trials[2];
        bcimod_result result;
        for (size_t v = 0; v < values; v++) {
            noise = noise * 1664525 + 1013904223;
            signal[v] = i > 5 && v < SAMPLES ? 0 : (float)(noise >> 16) / 3000;
        }
        WORKS(bcimod_process(decoder, &block, &result, trials, 2));
        EXPECT(isfinite(result.decision.score) && result.decision.label < info->class_count);
        double control[BCIMOD_MAX_CLASSES];
        WORKS(bcimod_get_control(decoder, control, info->class_count));
        EXPECT(isfinite(control[0]));
        if (result.trial_count && variant & 2)
            WORKS(bcimod_feedback_label(decoder, BCIMOD_LAST_TRIAL, 1, NULL));
        else if (result.trial_count)
            WORKS(bcimod_feedback_error(decoder, BCIMOD_LAST_TRIAL, 0.9, NULL));
    }
    free(signal);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t *model = malloc(size);
    bcimod_decoder *decoder, *copy;
    size_t variant = 0;
    memcpy(model, data, size);
    repair(model, size);
    if (bcimod_open_memory(model, size, &decoder) != BCIMOD_OK) {
        EXPECT(decoder == NULL);
        refused++;
    } else {
        opened++;
        variant = model[size - 1];
        decode(decoder, variant);
        size = bcimod_get_info(decoder)->state_size; /* an older model gains entries */
        model = realloc(model, size);
        WORKS(bcimod_save_memory(decoder, model, size));
        bcimod_status status = bcimod_clone(decoder, &copy);
        EXPECT(status == BCIMOD_OK || status == BCIMOD_ERROR_MEMORY);
        bcimod_close(decoder);
        if (copy) WORKS(bcimod_reset(copy));
        bcimod_close(copy);
    }
    free(model);
    return 0;
}

#ifdef LIBFUZZER

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned given) {
    seed = given;
    return below(4) ? mutate(data, size, room) : LLVMFuzzerMutate(data, size, room);
}

#else

int main(int argc, char **argv) {
    static uint8_t original[MOST_BYTES], model[MOST_BYTES];
    for (int i = 2; i < argc; i++) {
        FILE *file = fopen(argv[i], "rb");
        EXPECT(file);
        size_t whole = fread(original, 1, MOST_BYTES, file);
        EXPECT(whole < MOST_BYTES && fclose(file) == 0);
        for (int run = 0; run < atoi(argv[1]); run++) {
            size_t size = whole;
            memcpy(model, original, whole);
            for (size_t changes = 1 + below(3); changes > 0; changes--)
                size = mutate(model, size, MOST_BYTES);
            LLVMFuzzerTestOneInput(model, size);
        }
    }
    printf("%ld %ld\n", opened, refused);
    return 0;
}

#endif
