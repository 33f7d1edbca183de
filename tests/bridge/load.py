"""Long and concurrent streams against a real server."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

import bcimod
from tests.bridge.support import PATIENCE, blocks


def soak(server, recording, hours, size=16, readings=8):
    """Feed a named stream at full speed. Returns the server's resident MB after each part."""
    source = itertools.cycle(list(blocks(recording, size)))
    process, megabytes = psutil.Process(server.pid), []
    with bcimod.Client(server.endpoint, stream="soak", timeout=PATIENCE) as client:
        for _ in range(readings):
            remaining = hours * 3600 * recording.sfreq / readings
            while remaining > 0:
                block, events = next(source)
                client.process(block, events)
                remaining -= block.shape[1]
            megabytes.append(process.memory_info().rss / 1e6)
    return megabytes


def side_by_side(server, model, recording, streams, count, size=16, paced=True):
    """Stream from several clients at once, each of which must get what a Decoder gives.

    Returns, for each stream and block, the seconds from when the block was due to its result.
    """
    script = list(itertools.islice(itertools.cycle(blocks(recording, size)), count))
    period = size / recording.sfreq if paced else 0

    def host(number):
        gain = 1 + number / 16  # so that crossed replies would show
        outputs, delays = [], []
        with bcimod.Client(server.endpoint, stream=f"s{number}", timeout=PATIENCE) as client:
            for position, (block, events) in enumerate(script):
                due = start + position * period
                time.sleep(max(0, due - time.perf_counter()))
                outputs.append(client.process(gain * block, events))
                delays.append(time.perf_counter() - due)
        return gain, outputs, delays

    start = time.perf_counter() + (1 if paced else 0)
    with ThreadPoolExecutor(streams) as pool:
        results = list(pool.map(host, range(streams)))
    for gain, outputs, _ in results:
        decoder = bcimod.Decoder(model)
        for out, (block, events) in zip(outputs, script, strict=True):
            assert out == decoder.process(gain * block, events)
    return np.array([delays for *_, delays in results])
