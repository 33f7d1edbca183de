"""`kill -9` a server of the default model at random moments, and check what it resumes with.

python -m benchmarks.server_kills [--kills 200]
"""

import argparse
import tempfile
from pathlib import Path

from bcimod.recordings.simulation import simulate
from tests.bridge import crashes
from tests.bridge.support import calibrated


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--spacing", type=float, default=0.5, help="seconds between trials")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.bcimod")
        calibrated(channels=64, pipeline="auto", adapt=None).save(path)
        recording = simulate(day=2, channels=64)
        tally = crashes.run(
            path, Path(folder, "state"), recording, args.kills, args.spacing, supervised=True
        )
    print(tally)
    return tally.most_lost > 1


if __name__ == "__main__":
    raise SystemExit(main())
