"""What ten times the channels, or ten times the recording, costs in time and memory.

python -m benchmarks.scaling
"""

import time
import tracemalloc

from threadpoolctl import threadpool_limits

import bcimod
from bcimod.evaluation.latency import time_blocks
from bcimod.recordings.simulation import simulate

CLASSES = {"left": "left", "right": "right"}
PIPELINES = {"csp": {}, "auto": {}, "ar": {"laplacian": False}}


def cost(work):
    """The result, CPU seconds, and the peak of megabytes beyond the recording itself."""
    start = time.process_time()
    result = work()
    seconds = time.process_time() - start
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak / 1e6


def row(pipeline, channels, trials):
    recording = simulate(channels=channels, trials=trials)
    model, *calibration = cost(
        lambda: bcimod.calibrate(recording, CLASSES, pipeline=pipeline, **PIPELINES[pipeline])
    )
    _, *replay = cost(lambda: bcimod.replay(model, recording))
    block = time_blocks(bcimod.Decoder(model).process, model, 16, 5000, 2)["plain"]["median"]
    figures = " | ".join(f"{value:.2f}" for value in (*calibration, *replay))
    return f"| `{pipeline}` | {channels} | {trials} | {figures} | {block:.1f} |"


def main():
    print("| | Channels | Trials | Calibration, s | MB | Replay, s | MB | Block, µs |")
    print("|---" * 8 + "|")
    for pipeline in PIPELINES:
        row(pipeline, 4, 10)  # pays for the imports
        for channels, trials in [(16, 40), (160, 40), (16, 400)]:
            print(row(pipeline, channels, trials), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
