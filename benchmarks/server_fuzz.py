"""Fuzz the server's request handling, without a socket.

python -m benchmarks.server_fuzz [--minutes 3] [--seed 0]
"""

import argparse
import collections
import itertools
import time
import warnings

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from bcimod.recordings.simulation import simulate
from tests.bridge import fuzzing
from tests.bridge.support import Offline, blocks, calibrated


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "the server restarted")
    model, recording = calibrated(adapt="cmac"), simulate(day=2, trials=4, channels=6)
    outcomes = collections.Counter()

    @settings(max_examples=200, deadline=None, database=None, suppress_health_check=HealthCheck)
    @given(st.lists(fuzzing.frames(model), min_size=1, max_size=8))
    def conversation(frames):
        for frame in frames:
            with Offline(model) as server:
                server.open()
                server.until_trial(blocks(recording, 800))
                outcomes[fuzzing.check(server, frame).get("error", "accepted")] += 1
                for other in frames:  # whatever that left behind must cope with the rest
                    outcomes[fuzzing.check(server, other).get("error", "accepted")] += 1

    deadline = time.perf_counter() + 60 * args.minutes
    for number in itertools.count(args.seed):
        seed(number)(conversation)()
        if time.perf_counter() > deadline:
            break
    print(f"{outcomes.total()} requests:", dict(outcomes.most_common()))


if __name__ == "__main__":
    main()
