"""From the codes in a trigger channel to events.

A port's bits do not all change within one sample, and other things than the cue may share the
port: a second code that overlaps it, a button, or an unused line that stays high.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import key

Codes = NDArray[np.int64]

_NAME = re.compile(
    r"(status|ttl|trig(gers?)?|trg|stim?|stimulus|markers?|mkr|events?)"
    r"[ _-]?(channel|code|id|value(int)?|marker|trigger|event)?[ _-]?\d*"
)
_BIOSEMI_NEW_EPOCH = 1 << 16  # the bit that rises after a pause; those below it are the trigger's
_GDF_TRIAL_START = 0x300  # a code, though it looks like two upper lines
_SETTLING_SECONDS, _SETTLING_SAMPLES = 0.004, 2  # bits take up to the longer of these to settle
_LARGEST_CODE = 2**53  # beyond this, a float64 holds no exact code
_FEW_CHANGES = 100  # a channel is taken for noise only if it has more
# A channel is made of pulses if at least this share of its codes is followed by 0,
_PULSE_SHARE = 0.25
# and if no more than this share is replaced by a code that both sets and clears bits.
_REPLACED_SHARE = 0.1


def is_trigger(name: str) -> bool:
    """Whether a channel of this name carries event codes."""
    return _NAME.fullmatch(key(name)) is not None


def changes(values: NDArray[Any]) -> NDArray[np.intp]:
    """Where a value differs from the one before it. Before the first comes 0."""
    return np.flatnonzero(np.diff(values, prepend=0))


def split_biosemi(status: Floats) -> tuple[Floats, list[int]]:
    """The codes in BioSemi's Status channel, and the first sample after each pause."""
    resumed = np.mod(status // _BIOSEMI_NEW_EPOCH, 2) == 1
    starts = [at for at in changes(resumed.astype(int)).tolist() if at and resumed[at]]
    return np.mod(status, _BIOSEMI_NEW_EPOCH), starts


def decode(values: Floats, sfreq: float) -> list[tuple[int, int]] | None:
    """The sample and code of each event, or None if the channel changes too often to be codes."""
    present = np.flatnonzero(np.abs(values) < _LARGEST_CODE)  # a code may last over a gap
    codes = np.rint(values[present].astype(np.float64)).astype(np.int64)
    if len(changes(codes)) > max(_FEW_CHANGES, len(values) // 4):
        return None
    if len(codes) == 0:
        return []
    has_bits = codes.min() >= 0
    if has_bits:
        codes = _settled(_without_idle_level(codes), sfreq)
    starts = changes(codes)
    began = _pulses(codes[starts]) if has_bits and _is_pulsed(codes[starts]) else codes[starts]
    return [(int(present[at]), int(code)) for at, code in zip(starts, began, strict=True) if code]


def _without_idle_level(codes: Codes) -> Codes:
    """Make 0 of the level between codes, where unused lines are high or all are pulled up."""
    always, ever = int(np.bitwise_and.reduce(codes)), int(np.bitwise_or.reduce(codes))
    if np.mean(codes == always) > 0.5:
        return codes & ~always
    if ever in (0xFF, 0xFFFF) and np.mean(codes == ever) > 0.5:
        return np.where(codes == ever, 0, codes)
    # The upper lines of a port idle high, and a button may pull one of them low.
    levels, counts = np.unique(codes[np.union1d(0, changes(codes))], return_counts=True)
    idle = int(levels[counts.argmax()])
    is_upper = idle & 0xFF == 0 and idle != _GDF_TRIAL_START
    if is_upper and levels[0] > 0 and counts.max() > max(counts.sum() / 3, 1):
        return codes ^ idle
    return codes


def _settled(codes: Codes, sfreq: float) -> Codes:
    """Give a brief mixture of the bits before and after it the value that follows it."""
    starts = np.union1d(0, changes(codes))
    lengths, levels = np.diff(starts, append=len(codes)), codes[starts]
    if not levels.any():
        return codes
    usual = np.quantile(lengths[levels != 0], 0.75, method="higher")
    limit = min(max(_SETTLING_SAMPLES, round(_SETTLING_SECONDS * sfreq)), usual // 2)
    lasting = np.flatnonzero(lengths > limit)
    for index in np.flatnonzero(np.diff(lasting) > 1):
        before, after = lasting[index], lasting[index + 1]
        brief = slice(before + 1, after)
        mixed = not np.any(levels[brief] & ~(levels[before] | levels[after]))
        if mixed and lengths[brief].sum() <= 2 * limit:
            # A short 0 between two equal codes is the space between two pulses.
            keep = (levels[brief] == 0) & (levels[before] == levels[after])
            levels[brief] = np.where(keep, 0, levels[after])
    return np.repeat(levels, lengths)


def _is_pulsed(levels: Codes) -> bool:
    """Whether bits are raised and dropped again, rather than each code replacing the last."""
    before, after, count = levels[:-1], levels[1:], np.count_nonzero(levels)
    replaced = np.count_nonzero(((before & ~after) != 0) & ((after & ~before) != 0))
    ended = len(levels) - count
    return bool(ended >= _PULSE_SHARE * count and replaced <= _REPLACED_SHARE * count)


def _pulses(levels: Codes) -> Codes:
    """The code that begins with each level, or 0 if bits were only dropped.

    Bits that are raised while others are up are a code of their own if one of the two outlasts
    the other, or if they occur alone and their sum never does.
    """
    before, after = np.r_[0, levels][:-1], np.r_[levels, 0][1:]
    raised, alone = levels & ~before, levels[before == 0]
    own = (after == before) | (after == raised) | (np.isin(raised, alone) & ~np.isin(levels, alone))
    overlaps = own & ((before & ~levels) == 0)
    return np.where(overlaps | (raised == 0), raised, levels)
