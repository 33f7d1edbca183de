/* For each model: no allocation while running, exact clones, and handles on two threads.
   Takes a recording and models. Needs a sanitizer, whose allocator does the counting. */
#define _POSIX_C_SOURCE 200809L

#include <math.h>
#include <pthread.h>

#include "expect.h"
#include "recording.h"

int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t),
                                              void (*)(const volatile void *));

static __thread long allocations;

static void count_free(const volatile void *memory) { allocations += memory != NULL; }

static void count_malloc(const volatile void *memory, size_t size) {
    (void)size;
    count_free(memory);
}

typedef struct {
    bcimod_decoder *decoder;
    recording run;
    int64_t from, until;
    double sum;
    uint32_t flags;
    void *state;
} job;

/* Uses everything that a real-time thread may call. */
static void *play(void *argument) {
    job *j = argument;
    long before = allocations;
    const bcimod_info *info = bcimod_get_info(j->decoder);
    for (int64_t start = j->from, size = 0; start < j->until; start += size) {
        size = (size * 5 + 3) % 67; /* empty blocks too */
        if (size > j->until - start) size = j->until - start;
        bcimod_block block = recording_block(&j->run, start, size);
        bcimod_result result;
        bcimod_trial trial;
        uint32_t flags[9];
        WORKS(bcimod_process(j->decoder, &block, &result, &trial, 1));
        WORKS(bcimod_channel_flags(j->decoder, flags, 9));
        double control[BCIMOD_MAX_CLASSES];
        WORKS(bcimod_get_control(j->decoder, control, bcimod_get_info(j->decoder)->class_count));
        EXPECT(isfinite(result.decision.score));
        j->sum += result.decision.score;
        j->flags |= result.flags;
        if (result.trial_count && trial.id % 3 == 0)
            WORKS(bcimod_feedback_error(j->decoder, BCIMOD_LAST_TRIAL, 0.7, NULL));
        if (result.trial_count && trial.id % 3 == 1)
            WORKS(bcimod_feedback_label(j->decoder, trial.id, 0, NULL));
    }
    WORKS(bcimod_pause(j->decoder));
    WORKS(bcimod_resume(j->decoder));
    WORKS(bcimod_save_memory(j->decoder, j->state, info->state_size));
    EXPECT(allocations == before);
    return NULL;
}

static void check_model(const char *path, recording run, int32_t clock) {
    job jobs[3] = {{NULL, run, 0, run.samples / 2, 0, 0, NULL}};
    pthread_t threads[2];
    long before = allocations;
    WORKS(bcimod_open(path, &jobs[0].decoder));
    EXPECT(allocations > before); /* so the count does see the library */
    size_t size = bcimod_get_info(jobs[0].decoder)->state_size;
    bcimod_status status = bcimod_set_clock(jobs[0].decoder, clock);
    EXPECT(status == BCIMOD_OK || status == BCIMOD_ERROR_CLOCK);
    jobs[0].state = malloc(size);
    play(&jobs[0]); /* stops in mid-trial */

    jobs[0].from = jobs[0].until;
    jobs[0].until = run.samples;
    for (int i = 1; i < 3; i++) {
        jobs[i] = jobs[0];
        jobs[i].state = malloc(size);
        jobs[i].run.in_block = calloc((size_t)run.event_count, sizeof(bcimod_event));
        WORKS(bcimod_clone(jobs[i - 1].decoder, &jobs[i].decoder));
    }
    play(&jobs[0]);
    EXPECT(jobs[0].sum != 0);
    EXPECT(jobs[0].flags & BCIMOD_FLAG_NONFINITE && jobs[0].flags & BCIMOD_FLAG_DEGRADED);
    before = allocations;
    WORKS(bcimod_new_run(jobs[0].decoder));
    WORKS(bcimod_reset(jobs[0].decoder));
    WORKS(bcimod_set_clock(jobs[0].decoder, BCIMOD_CLOCK_TRIAL));
    EXPECT(allocations == before);
    bcimod_close(jobs[0].decoder); /* the clones must hold nothing of it */

    for (int i = 0; i < 2; i++) EXPECT(pthread_create(&threads[i], NULL, play, &jobs[i + 1]) == 0);
    for (int i = 1; i < 3; i++) {
        EXPECT(pthread_join(threads[i - 1], NULL) == 0);
        EXPECT(jobs[i].sum == jobs[0].sum && memcmp(jobs[i].state, jobs[0].state, size) == 0);
        EXPECT(strlen(bcimod_get_info(jobs[i].decoder)->needed[0]) > 0);
        bcimod_close(jobs[i].decoder);
        free(jobs[i].run.in_block);
        free(jobs[i].state);
    }
    free(jobs[0].state);
}

static double *filled(int64_t count, double value) {
    double *values = malloc((size_t)count * sizeof *values);
    for (int64_t i = 0; i < count; i++) values[i] = value * (double)(1 + i * i % 7);
    return values;
}

/* On arrays of just the size stated, so that the sanitizer sees any step beyond them. */
static void check_kernels(int64_t n) {
    int64_t samples = 2 * n + 1;
    double *x = filled(n, 1), *mean = filled(n, 1), *means = filled(3 * n, 1), *out = filled(n, 0);
    double *inverse = filled(n * n, 0), *covariances = filled(3 * n * n, 0);
    double *signal = filled(n * samples, 1), *a = filled(n * (n + 1), 0), *power = filled(3 * n, 0);
    bcimod_bins bins = {160, 10, 2, 3, n};
    bcimod_rolling_pca pca = {n, n, 3, inverse, mean, filled(3, 0.1), power};
    for (int64_t i = 0; i < 3 * n; i++) covariances[i * n + i % n] = inverse[i % n * (n + 1)] = 1;
    for (int kernel = 0; kernel < 6; kernel++) {
        bcimod_workspace *w;
        WORKS(bcimod_workspace_open(&w));
        for (int again = 0; again < 2; again++) {
            long before = allocations;
            if (kernel == 0) WORKS(bcimod_sherman_morrison(w, inverse, x, n, 0.1));
            if (kernel == 1) WORKS(bcimod_pmean_step(w, mean, x, n, 0.1));
            if (kernel == 2) WORKS(bcimod_cmac_step(w, means, covariances, x, 3, n, .2, .1, .1, .1));
            if (kernel == 3) WORKS(bcimod_burg(w, signal, n, samples, n, a, out));
            if (kernel == 4) WORKS(bcimod_ar_spectrum(w, a, out, n, n, &bins, power));
            if (kernel == 5) WORKS(bcimod_rolling_pca_step(w, &pca, x, out));
            EXPECT(!again || allocations == before);
        }
        bcimod_workspace_close(w);
    }
    const double *all[] = {x, mean, means, out, inverse, covariances, signal, a, power, pca.weights};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) free((void *)all[i]);
}

int main(int argc, char **argv) {
    EXPECT(argc > 2 && __sanitizer_install_malloc_and_free_hooks(count_malloc, count_free));
    recording run = recording_read(argv[1]);
    EXPECT(run.channels == 9);
    run.data[9 * 1500] = NAN;
    for (int64_t t = run.samples * 2 / 5; t < run.samples; t++) run.data[9 * t + 1] = 0;
    for (int i = 2; i < argc; i++) {
        check_model(argv[i], run, BCIMOD_CLOCK_TRIAL);
        check_model(argv[i], run, BCIMOD_CLOCK_SELF_PACED);
    }
    for (int64_t n = 1; n <= 35; n++) check_kernels(n);
    recording_free(&run);
    puts("ok");
    return 0;
}
