/* bcimod: adaptive EEG and MEG decoding, for C99 and later. See docs/embedding.md. */
#ifndef BCIMOD_H
#define BCIMOD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BCIMOD_MAX_CLASSES 32

/* What a call returns. One that fails changes nothing. */
typedef int32_t bcimod_status;
enum {
    BCIMOD_OK = 0,
    BCIMOD_ERROR_NULL = 1,        /* a pointer that is needed is null */
    BCIMOD_ERROR_SIZE = 2,        /* a count is negative, too large or not the one agreed */
    BCIMOD_ERROR_VALUE = 3,       /* an argument is outside its range */
    BCIMOD_ERROR_MEMORY = 4,
    BCIMOD_ERROR_FILE = 5,        /* a file could not be read or written */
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
    BCIMOD_ERROR_TRIAL = 18,      /* feedback for a trial that has not been decided */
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

typedef struct bcimod_event {
    int64_t offset; /* the sample in this block */
    const char *name;
} bcimod_event;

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

const char *bcimod_status_text(bcimod_status status);

#ifdef __cplusplus
}
#endif
#endif
