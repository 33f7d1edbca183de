"""A 64 x 16 block through `Client` and the server, beside a bare pyzmq and msgpack echo.

Both use pyzmq at both ends. A third pair decodes each block but checks, counts and keeps nothing,
and so shows how much of the difference a server in Python could save.
"""

import contextlib
import itertools
import subprocess
import sys
import time

import msgpack
import numpy as np
import pytest
import zmq

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.recordings.simulation import simulate
from tests.bridge.support import PATIENCE, blocks, calibrated, raw_socket

ROUNDS, TURN = 20_000, 250

ECHO = """
import msgpack, zmq
socket = zmq.Context().socket(zmq.REP)
socket.rcvtimeo = 60_000
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
while frame := socket.recv():
    socket.send(msgpack.packb(msgpack.unpackb(frame)))
"""

UNCHECKED = """
import sys, bcimod, msgpack, numpy, zmq
decoder, pack = bcimod.Decoder(bcimod.load(sys.argv[1])), msgpack.Packer().pack
socket, single = zmq.Context().socket(zmq.REP), numpy.dtype("<f4")
socket.rcvtimeo = 60_000
print(socket.bind_to_random_port("tcp://127.0.0.1"), flush=True)
while frame := socket.recv():
    request = msgpack.unpackb(frame)
    out = decoder.process(numpy.ndarray((64, 16), single, request["data"]), request["events"])
    socket.send(pack({"score": out.score, "proba": out._listed(), "control": out._control_list()}))
"""

pytestmark = pytest.mark.benchmark(group="round trip on loopback, 64 x 16")


@pytest.fixture(scope="module")
def script():
    source = blocks(simulate(day=2, channels=64), 16)
    return [(np.ascontiguousarray(b, np.float32), e) for b, e in source if b.shape[1] == 16]


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("round trip") / "model.bcimod"
    calibrated(channels=64).save(path)
    return path


@contextlib.contextmanager
def bare_pair(*program):
    with (
        subprocess.Popen([sys.executable, "-c", *program], stdout=subprocess.PIPE) as process,
        raw_socket(f"tcp://127.0.0.1:{int(process.stdout.readline())}", zmq.REQ) as socket,
    ):

        def round_trip(block, events):
            socket.send(msgpack.packb({"data": block.tobytes(), "events": events}))
            return msgpack.unpackb(socket.recv())

        yield round_trip
        socket.send(b"")
        process.wait(PATIENCE)


@pytest.fixture
def echo(script):
    with bare_pair(ECHO) as round_trip:
        assert round_trip(*script[0])["data"] == script[0][0].tobytes()
        yield round_trip


def measure(benchmark, function, script, peer=None):
    """The scheduler's mood changes by the second, so a peer takes turns with the function."""
    source, theirs = enumerate(itertools.cycle(script)), []

    def setup():
        index, arguments = next(source)
        for _ in range(TURN if peer and index % TURN == 0 else 0):
            start = time.perf_counter()
            peer(*arguments)
            theirs.append(time.perf_counter() - start)
        return arguments, {}

    benchmark.pedantic(function, setup=setup, rounds=ROUNDS, warmup_rounds=1000)
    if peer and benchmark.stats:
        benchmark.extra_info["in turns"] = {
            name: [float(np.percentile(each, q)) for each in (benchmark.stats.stats.data, theirs)]
            for name, q in [("median", 50), ("p99", 99)]
        }


@pytest.mark.parametrize("peer", ["bare echo"])
def test_peer(benchmark, script, echo, peer):
    measure(benchmark, echo, script)


@pytest.mark.parametrize("name", ["bcimod, unchecked"])
def test_unchecked(benchmark, script, echo, model_path, name):
    with bare_pair(UNCHECKED, model_path) as round_trip:
        decoder = bcimod.Decoder(bcimod.load(model_path))
        for block in script[:200]:
            assert round_trip(*block)["score"] == decoder.process(*block).score
        measure(benchmark, round_trip, script, echo)


@pytest.mark.parametrize("checkpoints", [False, True], ids=["bcimod", "bcimod, state folder"])
def test_client(benchmark, script, echo, model_path, tmp_path, checkpoints):
    with (
        LocalServer(model_path, tmp_path if checkpoints else None) as server,
        bcimod.Client(server.endpoint, stream="bench", timeout=PATIENCE) as client,
    ):
        decoder = bcimod.Decoder(bcimod.load(model_path))
        for block in script[:200]:
            assert client.process(*block) == decoder.process(*block)
        measure(benchmark, client.process, script, echo)
