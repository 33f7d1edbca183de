"""A simulated cursor task: how often each way of steering reaches the cued target in time.

The cursor starts in the centre and moves during the blocks that the block accuracy counts. Its
speed and targets are in proportion to those of the BCI2000 task that bcimod installs.
"""

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.evaluation import Document, baselines
from bcimod.evaluation.trace import Trace

CROSSING_TIME = 0.75  # the share of the time allowed that a steady 1 takes from centre to edge
TARGET_DISTANCE = 0.84  # as a share of the way to the edge
TOP_SPEED = 3.0  # of the scaled score

STEERINGS = ("control", "scaled_score", "normalizer")
OUTCOMES = ("hit", "miss", "timeout")


def cursor_trials(trace: Trace, block_seconds: float, score_scale: float) -> Document:
    """For each way of steering, the share of trials with each outcome."""
    assert trace.control is not None
    classes = trace.blocks.logits.shape[1]
    normalised = baselines.normalizer(trace, block_seconds, score_scale).blocks.logits
    velocities = (
        trace.control,
        scaled_score(trace, score_scale),
        normalised / score_scale * (2 if classes == 2 else 1),  # each logit is half the score
    )
    return {name: outcomes(trace, v) for name, v in zip(STEERINGS, velocities, strict=True)}


def scaled_score(trace: Trace, score_scale: float) -> Floats:
    """Towards the winner's target, at its lead over the spread of scores in calibration."""
    logits = trace.blocks.logits
    classes, ranked = logits.shape[1], np.sort(logits, axis=1)
    speed = np.minimum((ranked[:, -1] - ranked[:, -2]) / score_scale, TOP_SPEED)
    directions = (classes * np.eye(classes) - 1) / np.sqrt(classes - 1)
    return np.asarray(speed[:, None] * directions[logits.argmax(axis=1)])


def outcomes(trace: Trace, velocity: Floats) -> Document:
    """`velocity` is blocks x classes, in the form of `Output.control`."""
    # At a root mean square of 1, steering straight at one class gives it this value.
    full_speed = np.sqrt(velocity.shape[1] - 1)
    counts = dict.fromkeys(OUTCOMES, 0)
    for trial, cued in enumerate(trace.labels):
        steps = velocity[trace.owners == trial] / full_speed
        course = np.cumsum(steps, axis=0) / (CROSSING_TIME * max(len(steps), 1))
        arrived = course[course.max(axis=1) >= TARGET_DISTANCE]
        counts[
            "timeout" if not len(arrived) else "hit" if arrived[0].argmax() == cued else "miss"
        ] += 1
    return {outcome: count / len(trace.labels) for outcome, count in counts.items()}
