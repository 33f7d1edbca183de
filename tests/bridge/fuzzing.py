"""Requests that are nearly right, and what must hold whatever a request is."""

import msgpack
import numpy as np
from hypothesis import strategies as st

from tests.bridge.support import block_request

CODES = {
    *("bad_request", "unknown_op", "bad_protocol", "invalid", "limit"),
    *("unknown_client", "busy", "other_model", "stale"),
}

_alike = {
    bool: st.booleans(),
    int: st.integers(-(2**63), 2**64 - 1) | st.sampled_from([-1, 0, 1, 8, 2**31, 2**53, 2**63 - 1]),
    float: st.floats(),
    str: st.text(max_size=8)
    | st.sampled_from(["left", "trial", "float32", "self-paced", "open", "block", "a", "b"]),
}
_scalars = st.one_of(
    st.none(),
    *_alike.values(),
    st.binary(max_size=8),
    st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4)),
)
values = st.recursive(
    _scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


def examples(model):
    """A good request of each kind, from client "a"."""
    block = np.random.default_rng(0).normal(0, 10, (len(model.ch_names), 8))
    layout = {"protocol": 1, "sfreq": model.sfreq, "ch_names": list(model.ch_names)}
    reopen = {"identity": model._identity, "next_trial": 3, "last_change": 9}
    requests = [
        {"op": "open", "client": "b", "stream": "s", "clock": "trial", "paused": False, **layout},
        {"op": "open", "client": "b", "reopen": reopen, **layout},
        {"op": "block", **block_request(block, [[3, "left"]], start=1600, layout="interleaved")},
        {"op": "cue", "event": "left", "sample": 0, "first_trial": 3},
        {"op": "feedback", "error": 0.5, "trial": 0},
        {"op": "feedback", "label": "left"},
        {"op": "state", "initial": True},
        {"op": "watch", "run": "", "records": 0, "blocks": 0, "thorough": True},
        *({"op": op} for op in ("pause", "resume", "new_run", "reset", "status", "close")),
    ]
    return [{"client": "a", "seq": 10**6} | request for request in requests]


@st.composite
def _mutated(draw, value):
    """`value` with one part, at any depth, replaced or left out."""
    if draw(st.integers(0, 9)) == 9:
        return draw(values)
    if isinstance(value, bytes):
        return draw(st.binary(min_size=len(value), max_size=len(value)))
    if not isinstance(value, dict | list):  # the same type gets past the first checks
        return draw(_alike[type(value)])
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy = value.copy()
    if draw(st.integers(0, 5)) == 5:
        del copy[key]
    else:
        copy[key] = draw(_mutated(value[key]))
    return copy


@st.composite
def _spliced(draw, frame):
    at = draw(st.integers(0, len(frame)))
    return frame[:at] + draw(st.binary(max_size=4)) + frame[at + draw(st.integers(0, 4)) :]


@st.composite
def frames(draw, model):
    request = draw(st.sampled_from(examples(model)))
    kind = draw(st.integers(0, 9))
    if kind < 7:
        return msgpack.packb(draw(_mutated(request)))
    return draw(_spliced(msgpack.packb(request)) if kind < 9 else st.binary(max_size=40))


def check(server, frame):
    """Send a frame to an `Offline` server. A refusal must be orderly, and change nothing."""
    before = server.ask("state").get("data"), server.ask("status", seq=0)
    reply = server.send(frame)
    assert "seq" in reply
    if "error" in reply:
        assert reply["error"] in CODES, reply
        assert reply["message"].splitlines() == [reply["message"]]
        assert (server.ask("state").get("data"), server.ask("status", seq=0)) == before
    return reply
