/* Times each call of bcimod_process on a recording from plugins/c/export.py.

   cc -O2 latency.c -I"$(bcimod config --examples-dir)" $(bcimod config --cflags --libs) -o latency

   Prints a line per call: its nanoseconds, the trials that it ended, and whether it classified its
   window (it does not in the first second or on bad signal). Each block is copied first, so it is
   in the cache, as it is when a driver has just delivered it. Each pass starts from the model. */
#define _POSIX_C_SOURCE 199309L

#include "recording.h"

#ifdef _WIN32
#include <windows.h>

static int64_t nanoseconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceFrequency(&rate);
    QueryPerformanceCounter(&ticks);
    return ticks.QuadPart / rate.QuadPart * 1000000000 +
           ticks.QuadPart % rate.QuadPart * 1000000000 / rate.QuadPart;
}
#else
#include <time.h>

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}
#endif

enum { MOST_TRIALS = 256 };

typedef struct {
    int64_t nanoseconds;
    int trials, classified;
} timing;

static bcimod_decoder *decoder;
static bcimod_trial trials[MOST_TRIALS];

static void check(bcimod_status status) {
    if (status == BCIMOD_OK) return;
    fprintf(stderr, "%s\n", bcimod_error_text(decoder, status));
    exit(2);
}

int main(int argc, char **argv) {
    int64_t size = argc == 5 ? atoi(argv[3]) : 0, passes = argc == 5 ? atoi(argv[4]) : 0, calls = 0;
    if (size < 1 || passes < 1) {
        fprintf(stderr, "usage: latency MODEL RECORDING SAMPLES_PER_BLOCK PASSES\n");
        return 2;
    }
    recording run = recording_read(argv[2]);
    check(bcimod_open(argv[1], &decoder));
    check(bcimod_set_input(decoder, run.sfreq, run.names, run.channels));
    timing *timings = calloc((size_t)(run.samples / size + 1), (size_t)passes * sizeof *timings);
    double *buffer = calloc((size_t)size, (size_t)run.channels * sizeof *buffer);
    check(timings && buffer ? BCIMOD_OK : BCIMOD_ERROR_MEMORY);

    for (int64_t pass = 0; pass < passes; pass++) {
        check(bcimod_reset(decoder));
        for (int64_t start = 0; start + size <= run.samples; start += size) {
            bcimod_block block = recording_block(&run, start, size);
            bcimod_result result;
            block.data = memcpy(buffer, block.data, (size_t)(size * run.channels) * sizeof *buffer);
            int64_t before = nanoseconds();
            bcimod_status status = bcimod_process(decoder, &block, &result, trials, MOST_TRIALS);
            int64_t taken = nanoseconds() - before;
            check(status);
            timings[calls++] = (timing){taken, result.trial_count, result.decision.label >= 0};
        }
    }
    for (const timing *t = timings; t < timings + calls; t++)
        printf("%" PRId64 " %d %d\n", t->nanoseconds, t->trials, t->classified);

    free(buffer);
    free(timings);
    recording_free(&run);
    bcimod_close(decoder);
    return 0;
}
