"""The server with 64 channels at 512 Hz, with a state folder.

python -m benchmarks.server_load soak [--hours 8]        one stream at full speed: memory
python -m benchmarks.server_load streams [--seconds 60]  eight streams in real time: late blocks
"""

import argparse
import gc
import tempfile
from pathlib import Path

import numpy as np

from bcimod.bridge.launch import LocalServer
from bcimod.recordings.simulation import simulate
from tests.bridge import load
from tests.bridge.support import calibrated

CHANNELS, SFREQ = 64, 512.0


def soak(server, recording, hours, block):
    megabytes = load.soak(server, recording, hours, block)
    print(f"resident MB over {hours:g} h of signal:", *(f"{mb:.1f}" for mb in megabytes))
    return max(megabytes) < 100 and megabytes[-1] - megabytes[0] < 2


def streams(server, model, recording, seconds, block):
    gc.disable()  # this process keeps every output, and a collection would stall its eight clients
    delays = load.side_by_side(server, model, recording, 8, round(seconds * SFREQ / block), block)
    missed = np.count_nonzero(delays > block / SFREQ)
    median, p99, most = 1000 * np.percentile(delays, [50, 99, 100])
    print(f"{missed} of {delays.size} blocks were answered after the next was due")
    print(f"ms from due to answered: median {median:.2f}, p99 {p99:.2f}, maximum {most:.2f}")
    return missed == 0


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("run", choices=["soak", "streams"])
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--block", type=int, default=16, help="samples in a block")
    args = parser.parse_args()
    model = calibrated(channels=CHANNELS, sfreq=SFREQ)
    recording = simulate(day=2, trials=10, channels=CHANNELS, sfreq=SFREQ)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.bcimod"))
        with LocalServer(Path(folder, "model.bcimod"), folder) as server:
            if args.run == "soak":
                return not soak(server, recording, args.hours, args.block)
            return not streams(server, model, recording, args.seconds, args.block)


if __name__ == "__main__":
    raise SystemExit(main())
