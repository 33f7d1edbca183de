/* bcimod: adaptive EEG and MEG decoding, for C99 and later. See docs/embedding.md.

   Texts and paths are UTF-8. No pointer that you pass is kept after the call. Handles share
   nothing: use each from one thread at a time. */
#ifndef BCIMOD_H
#define BCIMOD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BCIMOD_MAX_CLASSES 32

/* What a call returns. One that fails changes no state. Later releases may add codes. */
typedef int32_t bcimod_status;
enum {
    BCIMOD_OK = 0,
    BCIMOD_ERROR_NULL = 1,        /* a pointer that is needed is null */
    BCIMOD_ERROR_SIZE = 2,        /* a count is negative, too large or not the one agreed */
    BCIMOD_ERROR_VALUE = 3,       /* an argument is outside its range */
    BCIMOD_ERROR_MEMORY = 4,
    BCIMOD_ERROR_FILE = 5,        /* a file could not be read or written; errno says why */
    BCIMOD_ERROR_NOT_A_MODEL = 6,
    BCIMOD_ERROR_TRUNCATED = 7,   /* the model is cut off */
    BCIMOD_ERROR_CHECKSUM = 8,    /* the model was altered */
    BCIMOD_ERROR_VERSION = 9,     /* the model needs a newer bcimod */
    BCIMOD_ERROR_MALFORMED = 10,  /* the model's parts do not fit together */
    BCIMOD_ERROR_PYTHON = 11,     /* the model's rule refits in Python */
    BCIMOD_ERROR_ISA = 12,        /* BCIMOD_ISA names no path that this processor has */
    BCIMOD_ERROR_CHANNEL = 13,    /* a channel is missing, or named twice */
    BCIMOD_ERROR_RATE = 14,       /* the sampling rate is not the model's */
    BCIMOD_ERROR_EVENT = 15,      /* events lie outside their block, or out of order */
    BCIMOD_ERROR_OVERLAP = 16,    /* more than 256 trials would be open at once */
    BCIMOD_ERROR_CAPACITY = 17,   /* a buffer is too small for the result */
    BCIMOD_ERROR_TRIAL = 18,      /* the trial has not been decided, or is too old to be known */
    BCIMOD_ERROR_CLOCK = 19       /* the rule cannot learn self-paced */
};

/* Why a result is in doubt. The first four clear `ok`. */
enum {
    BCIMOD_FLAG_NONFINITE = 1, /* NaN or infinity */
    BCIMOD_FLAG_FLAT = 2,      /* flat or railed */
    BCIMOD_FLAG_ARTIFACT = 4,
    BCIMOD_FLAG_UNITS = 8,     /* hundreds of times larger or smaller than in calibration */
    BCIMOD_FLAG_DEGRADED = 16, /* a bad channel is being estimated from the others */
    BCIMOD_FLAG_LATE = 32      /* the block waited for a refit; only in Python */
};

enum { BCIMOD_FLOAT = 1, BCIMOD_DOUBLE = 2 };
enum { BCIMOD_CHANNEL_MAJOR = 16, BCIMOD_INTERLEAVED = 17 }; /* a row per channel, or per sample */
enum { BCIMOD_CLOCK_TRIAL = 0, BCIMOD_CLOCK_SELF_PACED = 1 };
enum { BCIMOD_LAST_TRIAL = -1 };

typedef struct bcimod_event {
    int64_t offset; /* the sample in this block */
    const char *name;
} bcimod_event;

typedef struct bcimod_block {
    const void *data;
    int32_t type;   /* BCIMOD_FLOAT or BCIMOD_DOUBLE */
    int32_t layout; /* BCIMOD_CHANNEL_MAJOR or BCIMOD_INTERLEAVED */
    int64_t channels, samples;
    int64_t stride;             /* values from the start of one row to the next; 0 if packed */
    const bcimod_event *events; /* in order of offset */
    int64_t event_count;
} bcimod_block;

typedef struct bcimod_decision {
    double score;                     /* with two classes, positive means the second */
    double proba[BCIMOD_MAX_CLASSES]; /* one per class; the rest is left alone */
    int32_t label;                    /* the class, or -1 when nothing can be said */
    int32_t ok;                       /* whether the signal can be trusted */
} bcimod_decision;

typedef struct bcimod_trial {
    int64_t id;     /* from 0 */
    int64_t sample; /* the last of its window, counted from the start of the run */
    bcimod_decision decision;
} bcimod_trial;

typedef struct bcimod_result {
    bcimod_decision decision; /* for the newest window */
    uint32_t flags;
    int32_t trial_count; /* trials decided in this block */
} bcimod_result;

/* The decoder owns this, and later releases may add to its end. */
typedef struct bcimod_info {
    const char *pipeline, *adapt;
    const char *isa; /* the CPU path in use */
    double sfreq;
    double score_scale;             /* the standard deviation of block scores in calibration */
    int64_t trial_start, trial_end; /* a trial's window, in samples after its cue */
    int64_t class_count, channel_count, needed_count, cue_count;
    const char *const *classes;
    const char *const *channels; /* as in calibration */
    const char *const *needed;   /* those that a host must supply */
    const char *const *cues;     /* the events that start a trial, */
    const int32_t *cue_classes;  /* and the class of each */
    size_t state_size;           /* the bytes that saving writes */
} bcimod_info;

typedef struct bcimod_decoder bcimod_decoder;

const char *bcimod_version(void);
/* Never null. Given the decoder that was just refused an input, it names the channel or rate. */
const char *bcimod_error_text(const bcimod_decoder *decoder_or_null, bcimod_status status);

/* Setting up and saving: not for a real-time thread. On failure, a new handle is null. */
bcimod_status bcimod_open(const char *path, bcimod_decoder **decoder);
bcimod_status bcimod_open_memory(const void *model, size_t size, bcimod_decoder **decoder);
bcimod_status bcimod_clone(const bcimod_decoder *decoder, bcimod_decoder **copy);
void bcimod_close(bcimod_decoder *decoder_or_null);
/* The host's rate and channels. Until this is called, they are those of calibration. */
bcimod_status bcimod_set_input(bcimod_decoder *decoder, double sfreq, const char *const *names,
                               int64_t channels);
bcimod_status bcimod_save(const bcimod_decoder *decoder, const char *path);

/* Running: these never allocate, lock or do I/O. */
const bcimod_info *bcimod_get_info(const bcimod_decoder *decoder);
bcimod_status bcimod_set_clock(bcimod_decoder *decoder, int32_t clock);
/* If not 0, each cue's class is given as feedback once its trial is decided. Off at first. */
bcimod_status bcimod_set_supervised(bcimod_decoder *decoder, int32_t supervised);
/* The control signal's gain (1 at first; 0 turns it off) and smoothing (0.25 s). Each is at most
   1000. */
bcimod_status bcimod_set_control(bcimod_decoder *decoder, double gain, double smoothing);
/* On BCIMOD_ERROR_CAPACITY, result->trial_count is the room that `trials` needs. */
bcimod_status bcimod_process(bcimod_decoder *decoder, const bcimod_block *block,
                             bcimod_result *result, bcimod_trial *trials, int64_t capacity);
/* The last block's control signal, for moving a cursor: a value per class, summing to 0. Its size
   within trials is about 1, and it is all zeros when nothing can be said. */
bcimod_status bcimod_get_control(const bcimod_decoder *decoder, double *control, int64_t classes);
/* The class that cued one of the last 256 trials decided, or -1 if the event was "trial". */
bcimod_status bcimod_get_cue(const bcimod_decoder *decoder, int64_t trial, int32_t *label);
/* The flags of the last block, for each of the host's channels. */
bcimod_status bcimod_channel_flags(const bcimod_decoder *decoder, uint32_t *flags,
                                   int64_t channels);
/* A trial's true class, or the probability that its decision was wrong. */
bcimod_status bcimod_feedback_label(bcimod_decoder *decoder, int64_t trial, int32_t label,
                                    int32_t *used_or_null);
bcimod_status bcimod_feedback_error(bcimod_decoder *decoder, int64_t trial, double error,
                                    int32_t *used_or_null);
bcimod_status bcimod_pause(bcimod_decoder *decoder); /* of learning; decoding goes on */
bcimod_status bcimod_resume(bcimod_decoder *decoder);
bcimod_status bcimod_new_run(bcimod_decoder *decoder); /* after a break; learning is kept */
bcimod_status bcimod_reset(bcimod_decoder *decoder);   /* back to the model as it was opened */
bcimod_status bcimod_save_memory(const bcimod_decoder *decoder, void *buffer, size_t capacity);

/* The kernels on their own. Arrays are row-major and must not overlap. A workspace allocates only
   when a call needs more room than any before it. */
typedef struct bcimod_workspace bcimod_workspace;

typedef struct bcimod_bins {
    double sfreq, first, width; /* in Hz: bin b is centred on first + b * width */
    int64_t count, evaluations; /* bins, and points in each */
} bcimod_bins;

typedef struct bcimod_rolling_pca {
    int64_t inputs, outputs, length;
    const double *matrix;  /* outputs x inputs */
    const double *offset;  /* outputs */
    const double *weights; /* length, oldest first */
    double *buffer;        /* length x outputs, oldest first */
} bcimod_rolling_pca;

bcimod_status bcimod_workspace_open(bcimod_workspace **work);
void bcimod_workspace_close(bcimod_workspace *work_or_null);
bcimod_status bcimod_sherman_morrison(bcimod_workspace *work, double *inverse, const double *x,
                                      int64_t size, double rate);
bcimod_status bcimod_pmean_step(bcimod_workspace *work, double *mean, const double *x,
                                int64_t size, double rate);
bcimod_status bcimod_cmac_step(bcimod_workspace *work, double *means, double *covariances,
                               const double *x, int64_t classes, int64_t size, double error,
                               double rate, double diff_rate, double cov_rate);
bcimod_status bcimod_burg(bcimod_workspace *work, const double *x, int64_t channels,
                          int64_t samples, int64_t order, double *a, double *variance);
bcimod_status bcimod_ar_spectrum(bcimod_workspace *work, const double *a, const double *variance,
                                 int64_t channels, int64_t order, const bcimod_bins *bins,
                                 double *power);
bcimod_status bcimod_rolling_pca_step(bcimod_workspace *work, const bcimod_rolling_pca *pca,
                                      const double *x, double *out);

#ifdef __cplusplus
}
#endif
#endif
