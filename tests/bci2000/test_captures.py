"""What the real BCI2000 sent, played to the module in pieces."""

import re

import numpy as np
import pytest

import bcimod
from bcimod.recordings.simulation import simulate
from tests.bci2000 import host
from tests.bci2000.host import COMMAND, PARAMETER, PROPERTIES, SIGNAL, STATE, VECTOR

CUE_STATES = {
    "cursor-task": "TargetCode",
    "long-frames": None,
    "release-2022": None,
    "stimulus-presentation": "StimulusCode",
    "three-runs": None,
    "write-back": None,
}


def test_every_capture_is_played(shared):
    folders = (shared / "hosts/bci2000-captures").iterdir()
    assert {folder.name for folder in folders if folder.is_dir()} == set(CUE_STATES)


def messages(folder):
    """What reached the module, in its order, as (sender, kind, payload)."""
    queues = {
        sender: iter(host.frames((folder / f"{sender}_to_sigproc.bin").read_bytes()))
        for sender in ("operator", "source")
    }
    for sender in re.findall(r"(?m)^ *\S+ (\w+)_to_sigproc", (folder / "timeline.txt").read_text()):
        yield sender, *next(queues[sender])
    assert not any(list(queue) for queue in queues.values())


def model_for(recording, cue_state):
    """A model of a simulated user, for the capture's rate, first channels and cues."""
    user = simulate(trials=20, channels=4, sfreq=recording.sfreq)
    cues = {"left": f"{cue_state}:1", "right": f"{cue_state}:2"}
    events = [(sample, cues[name]) for sample, name in user.events]
    data = user.data * recording.data[:4].std() / user.data.std()
    calibration = bcimod.Recording(data, user.sfreq, recording.ch_names[:4], events)
    return bcimod.calibrate([calibration], cues, pipeline="csp", adapt="pmean", window=(0.1, 1.1))


def play(folder, model_path):
    """Each run's blocks with their scores, which the capture's own 32-bit state carries."""
    runs, places = [[]], {}
    with host.Peers(np.random.default_rng(0)) as peers:
        for sender, kind, payload in messages(folder):
            if b" NextModuleAddress= " in payload:
                payload = host.parameter("NextModuleAddress", peers.application_address)
            elif kind == STATE:
                payload = payload.replace(b"PyFloat", b"BcimodScore")
                name, _, _, byte, bit = payload.decode().split()
                places[name] = 8 * int(byte) + int(bit)
            elif kind == PROPERTIES:
                for name, value in (("BcimodModel", model_path), ("BcimodTimeout", "100s")):
                    peers.send(peers.operator, PARAMETER, host.parameter(name, value))
            peers.send(getattr(peers, sender), kind, payload)

            if (kind, payload) == (COMMAND, b"EndOfState\0"):
                peers.close_ring()
            elif kind == PROPERTIES:
                [(answer, properties)] = peers.hear_until(201, 408)
                assert answer == PROPERTIES
            elif kind == VECTOR:
                sent = host.records_of(payload)
            elif kind == SIGNAL:
                records = host.records_of(peers.take(VECTOR))
                control = host.control_of(peers.take(SIGNAL))
                assert len(control) == int(properties.split()[1])
                assert np.isfinite(control).all()
                mask = 0xFFFFFFFF << places["BcimodScore"]
                assert [r & ~mask for r in records] == [r & ~mask for r in sent]
                [bits] = {(r & mask) >> places["BcimodScore"] for r in records}
                if sent[0] >> places["Running"] & 1:
                    block = np.frombuffer(payload, "<f4", offset=7).reshape(payload[3], -1)
                    runs[-1].append((block, host.as_float(bits)))
                else:
                    peers.hear_until(206)
                    runs.append([])
        assert peers.quit() == (0, "")
    return runs[:-1], [code for code, _ in peers.statuses if code not in (100, 301)]


@pytest.mark.parametrize("name", CUE_STATES)
def test_a_capture_is_decoded_with_the_events_of_its_data_files(name, shared, tmp_path):
    folder = shared / "hosts/bci2000-captures" / name
    recordings = [bcimod.read(path) for path in sorted(folder.glob("*.dat"))]
    model = model_for(recordings[0], CUE_STATES[name])
    model.save(tmp_path / "model.bcimod")

    runs, codes = play(folder, tmp_path / "model.bcimod")

    accepted = host.frames((folder / "sigproc_to_operator.bin").read_bytes())
    assert codes == [int(text[:3]) for kind, text in accepted if text.startswith(b"20")]
    decoder = bcimod.Decoder(model, ch_names=recordings[0].ch_names)
    for run, recording in zip(runs, recordings, strict=True):
        blocks, scores = zip(*run, strict=True)
        assert np.hstack(blocks).shape == recording.data.shape
        decoder.new_run()
        expected, size = [], blocks[0].shape[1]
        for index, block in enumerate(blocks):
            events = [(at % size, cue) for at, cue in recording.events if at // size == index]
            expected.append(decoder.process(block, events).score)
        np.testing.assert_allclose(scores, expected, rtol=1e-6)
    assert any(score for _, score in runs[0])
