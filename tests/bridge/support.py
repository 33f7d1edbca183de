"""What the bridge's tests and benchmarks share."""

import contextlib
import itertools
import time

import msgpack
import numpy as np
import psutil
import zmq

import bcimod
from bcimod.bridge.folder import StateFolder
from bcimod.bridge.launch import LocalServer
from bcimod.bridge.service import Service
from bcimod.bridge.store import Store
from bcimod.recordings.simulation import simulate
from tests.wine import WINE

PATIENCE = 60  # seconds; only a failing test waits this long


def calibrated(seed=0, channels=6, sfreq=160.0, pipeline="csp", adapt="pmean"):
    recording = simulate(seed=seed, channels=channels, sfreq=sfreq)
    classes = {"left": "left", "right": "right"}
    return bcimod.calibrate([recording], classes, pipeline=pipeline, adapt=adapt)


def blocks(recording, size=80):
    """(block, events), as a host would deliver them."""
    for start in range(0, recording.data.shape[1], size):
        events = [(at - start, name) for at, name in recording.events if 0 <= at - start < size]
        yield recording.data[:, start : start + size], events


def until_trial(decoder, source, trials=1):
    """Feed blocks until so many trials are decided, and return those."""
    decided = []
    while len(decided) < trials:
        decided += decoder.process(*next(source)).trials
    return decided


def probe(model, recording):
    """The trial scores that a model gives, which show what it has learned."""
    return list(bcimod.replay(model, [recording], block=160).scores)


def wait_for(condition):
    deadline = time.perf_counter() + PATIENCE
    while not condition():
        assert time.perf_counter() < deadline, "gave up waiting"
        time.sleep(0.005)


def kill(server):
    """`kill -9` a LocalServer."""
    if WINE:  # it never frees the sockets of a process that is killed in the middle of a send
        time.sleep(0.5)
    psutil.Process(server.pid).kill()
    server.close()


@contextlib.contextmanager
def restarted(server, model_path, state_dir=None):
    kill(server)
    with LocalServer(model_path, state_dir, bind=server.endpoint) as successor:
        yield successor


@contextlib.contextmanager
def raw_socket(endpoint, kind=zmq.DEALER, **options):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger = 0
        socket.rcvtimeo = socket.sndtimeo = PATIENCE * 1000
        for name, value in options.items():
            setattr(socket, name, value)
        socket.connect(endpoint)
        yield socket


def block_request(block, events=(), **more):
    data = np.asarray(block, "<f8").tobytes()
    return {"dtype": "float64", "samples": block.shape[1], "data": data, "events": events} | more


class Offline:
    """The server without its socket, on a clock that the test moves."""

    def __init__(self, model, state_dir=None, **options):
        self.now = 0.0
        self.store = Store(state_dir and StateFolder(state_dir, model._identity))
        self.service = Service(model, self.store, clock=lambda: self.now, **options)
        self._numbers = itertools.count(1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.service.close()

    def send(self, frame):
        reply = self.service.answer(frame)
        self.service.settle()
        return msgpack.unpackb(reply)

    def request(self, op, client="a", **fields):
        return {"op": op, "client": client, "seq": next(self._numbers), **fields}

    def repeat(self, request):
        return self.send(msgpack.packb(request))

    def ask(self, op, client="a", **fields):
        return self.repeat(self.request(op, client, **fields))

    def open(self, client="a", **fields):
        return self.ask("open", client, **{"protocol": 1} | fields)

    def until_trial(self, source, client="a"):
        """The request that ends the next trial, and its reply."""
        while True:
            request = self.request("block", client, **block_request(*next(source)))
            reply = self.repeat(request)
            if reply["trials"]:
                return request, reply

    def state(self, client="a"):
        return bcimod.Model._from_bytes(self.ask("state", client)["data"])

    def wait(self, seconds):
        self.now += seconds
        self.service.settle()
