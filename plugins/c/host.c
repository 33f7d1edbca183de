/* A C host: decodes recordings, prints each trial, and saves what it has learned.

   cc -std=c99 host.c $(bcimod config --cflags --libs) -o host */
#include <bcimod.h>
#include <errno.h>

#include "recording.h"

enum { BLOCK = 16, MOST_TRIALS = 16 }; /* samples in a block, and trials that may end in one */

static bcimod_decoder *decoder;

static void check(bcimod_status status, const char *subject) {
    if (status == BCIMOD_OK) return;
    fprintf(stderr, "%s: %s\n", subject,
            status == BCIMOD_ERROR_FILE ? strerror(errno) : bcimod_error_text(decoder, status));
    exit(2);
}

static void play(const char *path) {
    const bcimod_info *info = bcimod_get_info(decoder);
    recording run = recording_read(path);
    check(bcimod_set_input(decoder, run.sfreq, run.names, run.channels), path);
    check(bcimod_new_run(decoder), path);

    for (int64_t start = 0; start < run.samples; start += BLOCK) {
        bcimod_block block = recording_block(&run, start, BLOCK);
        bcimod_trial trials[MOST_TRIALS];
        bcimod_result result;
        check(bcimod_process(decoder, &block, &result, trials, MOST_TRIALS), path);
        /* Here result.decision.score would move the cursor, if result.decision.ok. */
        for (int32_t i = 0; i < result.trial_count; i++) {
            const bcimod_decision *decision = &trials[i].decision;
            printf("%" PRId64 "\t%s\t%.17g\n", trials[i].id,
                   decision->label < 0 ? "-" : info->classes[decision->label], decision->score);
        }
    }
    recording_free(&run);
}

int main(int argc, char **argv) {
    if (argc < 4) {
        fprintf(stderr, "usage: host MODEL ADAPTED_MODEL RECORDING...\n");
        return 2;
    }
    check(bcimod_open(argv[1], &decoder), argv[1]);
    for (int i = 3; i < argc; i++) play(argv[i]);
    check(bcimod_save(decoder, argv[2]), argv[2]);
    bcimod_close(decoder);
    return 0;
}
