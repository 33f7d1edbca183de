"""The parts and the settings of a decoder."""

from libc.stdint cimport int64_t

from native.classifier.model cimport Classifier
from native.engine.control cimport Control
from native.engine.cues cimport Cues, History
from native.engine.health cimport Health
from native.engine.loader cimport Loader
from native.engine.normaliser cimport Normaliser
from native.engine.types cimport MAX_CLASSES
from native.engine.waiting cimport Waiting
from native.pipelines.pipeline cimport Features


cdef struct Decoder:
    Loader loader
    Health health
    Features features
    Normaliser normaliser
    Classifier classifier
    Waiting waiting
    Cues cues
    History history
    Control control

    double sfreq
    double score_scale
    const char* class_names
    const char* channel_names  # as in calibration
    int64_t channel_count
    const double* picks  # the indices of those in use
    int64_t channels  # how many are in use
    int64_t trial_span  # the two windows, in the host's samples
    int64_t block_span
    double block_gain  # scales the logits of a block's window, which is shorter and noisier
    int64_t hop  # samples between the learning steps of the self-paced clock
    double hop_weight  # the share of a trial that one such step counts for

    int64_t host_channels
    int64_t* rows  # the row of the host's blocks that holds each channel in use
    int64_t* starts  # the same as offsets in bytes, padded
    int64_t stride  # the channel stride for which `starts` was computed
    double* tile  # up to TILE frames of the block
    double* last_trial  # the classifier's input for the last trial
    double logits[MAX_CLASSES]  # of the last window

    bint self_paced
    bint supervised
    bint learning
    bint cued  # whether this run has had a cue
    int64_t position  # samples in this run
    int64_t next_hop
    int64_t resumed_at
    int64_t trial_ended_at  # the end of this run's last trial
    int64_t reference_ended_at  # and of the last window of a provisional reference
    int64_t next_trial  # one more than the id of the last trial decided
    int64_t unlabelled  # the newest trials in `history` whose cues are yet to be given as feedback
    int64_t reported_from  # the first sample that the last result's flags cover
