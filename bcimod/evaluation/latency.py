"""Times a model's blocks on made-up signal that its health checks take for real."""

from collections.abc import Callable, Iterator
from time import perf_counter_ns

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.common.blocks import Events
from bcimod.decoding.results import Output
from bcimod.model import Model

Process = Callable[[Floats, Events], Output]
Spread = dict[str, float]


def noise_for(model: Model, samples: int) -> Floats:
    """White noise in the model's layout, whose steps are as large as those of calibration."""
    size = np.ones(len(model.ch_names))
    size[model._entries["picks"].astype(int)] = np.sqrt(model._entries["health.level"] / 2)
    return size[:, None] * np.random.default_rng(0).standard_normal((len(size), samples))


def _blocks(model: Model, block: int, count: int) -> Iterator[tuple[Floats, Events]]:
    """A cue comes in the block after each decision. The classes take turns."""
    signal = noise_for(model, max(8, 4096 // block) * block)
    pieces = [np.ascontiguousarray(piece) for piece in np.hsplit(signal, signal.shape[1] // block)]
    cues = [events[0] for events in model.cues.values()]
    period = int(model._number("trial.end")) // block + 2
    for index in range(count):
        trial, phase = divmod(index, period)
        yield pieces[index % len(pieces)], () if phase else [(0, cues[trial % len(cues)])]


def time_blocks(
    process: Process, model: Model, block: int, count: int, seconds: float
) -> dict[str, Spread]:
    """The spread of plain blocks, of those with a cue, and of those that end a trial.

    Stops after `count` blocks, or sooner after `seconds`.
    """
    times: dict[str, list[int]] = {"plain": [], "cue": [], "trial_end": []}
    deadline = perf_counter_ns() + seconds * 1e9
    for data, events in _blocks(model, block, count):
        start = perf_counter_ns()
        out = process(data, events)
        end = perf_counter_ns()
        if out.label is not None:
            times["trial_end" if out.trials else "cue" if events else "plain"].append(end - start)
        if end > deadline and times["trial_end"]:
            break
    return {kind: spread(np.array(values) / 1e3) for kind, values in times.items() if values}


def spread(microseconds: Floats) -> Spread:
    median, p99, p999, most = np.percentile(microseconds, [50, 99, 99.9, 100]).tolist()
    return {"count": len(microseconds), "median": median, "p99": p99, "p99.9": p999, "max": most}
