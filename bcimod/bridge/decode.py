"""The requests that carry signal and cues: from their keys to the decoder, and back to a reply."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.bridge.protocol import (
    MAX_COUNT,
    MAX_SAMPLES,
    MAX_TRIAL,
    Message,
    Refusal,
    count,
    optional,
    optional_count,
    required,
    whole,
    wrong,
)
from bcimod.bridge.streams import Stream
from bcimod.common.blocks import Events, as_events
from bcimod.decoding.results import Trial

_DTYPES: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}
_TRANSPOSED = "the signal looks transposed; check `layout` and the order of the values in `data`"


def block(stream: Stream, request: Message) -> Message:
    # What every block passes through is checked inline, since a call per field is slow.
    signal = _signal(request, stream.channels)
    samples = signal.shape[1]
    start = request.get("start")
    if start is not None and (type(start) is not int or not 0 <= start <= MAX_COUNT):
        start = count("start", start, MAX_COUNT)
    events: Events = ()
    first_trial = None
    if request.get("events") is not None and (events := _events(request, samples)):
        first_trial = optional_count(request, "first_trial", MAX_TRIAL)

    decided: list[Trial] = []
    if start is not None and stream.samples and start != stream.samples + stream.shift:
        decided = _jump(stream, start)
    if first_trial is not None:
        stream.decoder._number_next_cue(first_trial)
    out = stream.decoder.process(signal, events)
    if start is not None:
        stream.shift = start - stream.samples
    stream.samples += samples

    reply = {
        "score": out.score,
        "proba": out._listed(),
        "label": out.label,
        "ok": out.ok,
        "flags": out.flags,
        "trials": out.trials,
        "control": out._control_list(),
    }
    layout = stream.layout
    if layout.rest:
        layout.rest -= 1
    elif _is_transposed(stream, signal):
        reply["ok"], reply["flags"] = False, (f"layout: {_TRANSPOSED}", *out.flags)
    if decided or out.trials:
        reply["trials"] = [_report(stream, trial, reply) for trial in decided + out.trials]
    return reply


def cue(stream: Stream, request: Message) -> Message:
    event = required(request, "event", str)
    sample = count("sample", request.get("sample"), MAX_COUNT)
    if (first_trial := optional_count(request, "first_trial", MAX_TRIAL)) is not None:
        stream.decoder._number_next_cue(first_trial)
    ago = stream.samples + stream.shift - sample
    return {"used": 0 <= ago <= stream.samples and stream.decoder._late_cue(event, ago)}


def _signal(request: Message, channels: int) -> NDArray[Any]:
    """The block, as channels x samples. It leaves `samples` in the request as an integer."""
    name, samples, data = request.get("dtype"), request.get("samples"), request.get("data")
    if type(name) is not str or name not in _DTYPES:
        raise Refusal("bad_request", 'dtype must be "float32" or "float64"')
    if type(samples) is not int or samples < 0:
        samples = request["samples"] = count("samples", samples, MAX_COUNT)
    if type(data) is not bytes:
        if data is not None or samples:
            raise wrong("data", bytes)
        data = b""
    if samples > MAX_SAMPLES:
        raise Refusal("limit", f"a block may have {MAX_SAMPLES} samples, not {samples}")
    dtype = _DTYPES[name]
    if len(data) != (size := channels * samples * dtype.itemsize):
        shape = f"{channels} channels x {samples} samples"
        raise Refusal("bad_request", f"{shape} take {size} bytes, but data has {len(data)}")
    layout = request.get("layout")
    if layout is None or layout == "channel-major":
        return np.ndarray((channels, samples), dtype, data)
    if layout == "interleaved":
        return np.ndarray((samples, channels), dtype, data).T
    raise Refusal("bad_request", 'layout must be "channel-major" or "interleaved"')


def _events(request: Message, samples: int) -> list[tuple[int, str]]:
    """Checked against the block here, so that one that is refused has changed nothing."""
    events = []
    for event in optional(request, "events", list) or ():
        match event:
            case [offset, str(name)] if type(offset := whole(offset)) is int:
                events.append((offset, name))
            case _:
                raise Refusal("bad_request", "an event must be [offset, name]: an integer and text")
    return as_events(events, samples)


def _jump(stream: Stream, start: int) -> list[Trial]:
    """Give the decoder NaN for samples that never came. Returns the trials that ended in them."""
    expected = stream.samples + stream.shift
    if start < expected:
        if not stream.went_back:
            stream.went_back = True
            stream.untold.append(
                f"a block starts at sample {start}, though {expected} came before it; it is taken "
                "to follow them. Send each sample once, and new_run before counting afresh"
            )
        return []
    if (lost := start - expected) > MAX_SAMPLES:
        stream.decoder.new_run()
        stream.samples = 0
        return []
    stream.samples += lost
    return stream.decoder.process(np.broadcast_to(np.nan, (stream.channels, lost))).trials


def _is_transposed(stream: Stream, signal: NDArray[Any]) -> bool:
    layout, was = stream.layout, stream.layout.transposed
    layout.add(signal)
    if layout.transposed != was:
        stream.set_paused(stream.paused)
        if layout.transposed:
            stream.tell(f"{_TRANSPOSED}. No result is ok, and nothing is learned, while it does")
    return layout.transposed


def _report(stream: Stream, trial: Trial, reply: Message) -> Message:
    """A trial's entry in the reply, which is logged too."""
    decision = {
        "id": trial.id,
        "sample": trial.sample + stream.shift,
        "score": trial.score,
        "proba": trial._listed(),
        "label": trial.label,
        "ok": trial.ok and not stream.layout.transposed,
        "cue": trial.cue,
    }
    context = {"flags": reply["flags"], "paused": stream.paused}
    if notice := stream.one_class.add(trial.label, trial.cue):
        stream.tell(notice)
        context["notice"] = notice
    stream.record("trial", decision | context)
    return decision
