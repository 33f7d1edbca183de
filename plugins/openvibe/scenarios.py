"""The scenarios and the metabox.

The scenarios hold the Python box itself. They thus play without the metabox being installed,
and their folder can be moved. Each function takes the `values` of the box's settings.
"""

from collections.abc import Mapping, Sequence

from bcimod.plugins.openvibe import stock
from bcimod.plugins.openvibe.box.settings import DEFAULTS
from bcimod.plugins.openvibe.cues import Cue
from bcimod.plugins.openvibe.document import (
    MATRIX,
    SIGNAL,
    STIMULATIONS,
    STRING,
    Box,
    Document,
    Setting,
    identifier,
)

BOX_FOLDER = "bcimod-box"
HERE = "${Player_ScenarioDirectory}"

_REPLAY_TIMEOUT = 5  # seconds; a file can wait for the server, and a participant cannot
_TRIALS, _BASELINE = 20, 20  # per class, and seconds
_TEST_TRIALS, _TEST_BASELINE = 2, 1
_STAMP = "$core{date}-$core{time}"
_PRIVATE = {"Stream": ""}  # starts from the model, and keeps nothing of what it learns
_CONTROL = {"Feedback": "control"}
_REMINDER = (
    "Before you press Play, start the decoder in a terminal:\n"
    "bcimod serve MODEL --state-dir PARTICIPANT"
)


def _strings(values: Mapping[str, str]) -> list[Setting]:
    """Settings of type String: a metabox of OpenViBE 4 passes on no numbers or Booleans."""
    return [Setting(STRING, name, value) for name, value in values.items()]


def _classifier(folder: str, values: Mapping[str, str]) -> Box:
    home = f"{folder}/{BOX_FOLDER}"
    return stock.python("bcimod", f"{home}/script.py", _strings({**values, "Script folder": home}))


def metabox(values: Mapping[str, str], folder: str) -> bytes:
    """The named box. It is copied elsewhere, so `folder` is an absolute path."""
    document = Document()
    passed_on = {name: f"$var{{{name}}}" for name in DEFAULTS}
    classifier = document.add(_classifier(folder, passed_on), column=0, row=0)
    attributes = {
        "(0x198dd621, 0xab7f153f)": identifier("metabox"),  # users' scenarios refer to this
        "(0x20c6d158, 0xfe90aadd)": identifier(f"metabox with {', '.join(DEFAULTS)}"),  # its hash
        "(0x9f5c4075, 0x4a0d3666)": "bcimod",  # name
        "(0xf6b2e3fa, 0x7bd43926)": "Classification",  # category
        "(0x84009d7c, 0x3c4e763b)": "Adaptive decoding by a bcimod server",  # description
    }
    document.expose(classifier, _strings(values), attributes)
    return document.to_bytes()


def replay(values: Mapping[str, str], recording: str) -> bytes:
    """Plays a file on a private stream, as `bcimod replay` does, and stops after its end."""
    document = Document()
    reader = stock.csv_reader if recording.lower().endswith(".csv") else stock.stream_reader
    values = {**values, **_PRIVATE, "Timeout (s)": str(_REPLAY_TIMEOUT)}
    source = document.add(reader(recording), column=0, row=1)
    classifier = document.add(_classifier(HERE, values), column=0, row=2)
    writer = document.add(stock.csv_writer(f"{HERE}/replay-output.csv"), column=0, row=3)
    # Longer than the box may hold the last chunk, waiting for its stimulations.
    silence = document.add(stock.timeout(_REPLAY_TIMEOUT + 1), column=1, row=2)
    controller = document.add(stock.player_controller(), column=1, row=3)
    document.link(source, classifier, SIGNAL, STIMULATIONS)
    document.link(classifier, writer, MATRIX, STIMULATIONS)
    document.link(source, silence, SIGNAL)
    document.link(silence, controller, STIMULATIONS)
    document.comment(_REMINDER, column=0, row=0)
    return document.to_bytes()


def acquire(cues: Sequence[Cue], major_version: int) -> bytes:
    """A calibration run: cues without feedback, and the signal recorded."""
    document = Document()
    source = document.add(stock.acquisition_client(major_version), column=0, row=1)
    recorder = document.add(stock.stream_writer(f"{HERE}/calibration-{_STAMP}.ov"), column=0, row=3)
    document.link(source, recorder, SIGNAL, STIMULATIONS)
    _add_cues(document, cues, _TRIALS, _BASELINE, feedback=False)
    return document.to_bytes()


def rehearsal(values: Mapping[str, str], cues: Sequence[Cue], major_version: int) -> bytes:
    """A short run with feedback that tests the set-up. It records nothing and teaches nothing."""
    document = Document()
    display = _add_cues(document, cues, _TEST_TRIALS, _TEST_BASELINE, feedback=True)
    _add_decoding(document, {**values, **_PRIVATE}, display, major_version)
    return document.to_bytes()


def graz(values: Mapping[str, str], cues: Sequence[Cue], major_version: int) -> bytes:
    """Live feedback, with the signal and the box's output recorded."""
    document = Document()
    display = _add_cues(document, cues, _TRIALS, _BASELINE, feedback=True)
    source, classifier = _add_decoding(document, values, display, major_version)
    # Each writer reads the clock as it starts, and OpenViBE starts boxes row by row. For the files
    # to get one time stamp, no box may start between these two: starting Python can take seconds.
    run = f"{HERE}/graz-{_STAMP}"
    recorder = document.add(stock.stream_writer(f"{run}.ov"), column=0, row=3)
    writer = document.add(stock.csv_writer(f"{run}-output.csv"), column=1, row=3)
    document.link(source, recorder, SIGNAL, STIMULATIONS)
    document.link(classifier, writer, MATRIX, STIMULATIONS)
    return document.to_bytes()


def _add_cues(
    document: Document, cues: Sequence[Cue], trials: int, baseline: int, *, feedback: bool
) -> Box:
    """Add the boxes that cue the user and end the run. Returns the display."""
    script, codes = f"{HERE}/{BOX_FOLDER}/graz.lua", [cue.stimulations for cue in cues]
    stimulator = stock.graz_stimulator(script, codes, trials, baseline)
    document.add(stimulator, column=2, row=2)
    display = document.add(stock.graz_display(feedback=feedback), column=2, row=3)
    controller = document.add(stock.player_controller(), column=3, row=3)
    # The display sends each cue to the acquisition server, which aligns it with the signal.
    document.link(stimulator, display, STIMULATIONS)
    document.link(stimulator, controller, STIMULATIONS)
    return display


def _add_decoding(
    document: Document, values: Mapping[str, str], display: Box, major_version: int
) -> tuple[Box, Box]:
    """Add the acquisition client and our box, which drives the display. Returns those two."""
    source = document.add(stock.acquisition_client(major_version), column=1, row=1)
    classifier = document.add(_classifier(HERE, {**values, **_CONTROL}), column=1, row=2)
    document.link(source, classifier, SIGNAL, STIMULATIONS)
    document.link(classifier, display, stock.BAR)
    document.comment(_REMINDER, column=1, row=0)
    return source, classifier
