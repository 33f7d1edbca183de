"""The boxes of OpenViBE that our scenarios use. OpenViBE reads their settings by position."""

from collections.abc import Sequence

from bcimod.plugins.openvibe import document as ov
from bcimod.plugins.openvibe.document import Box, Port, Setting

_SIGNAL = Port(ov.SIGNAL, "Signal")
_STIMULATIONS = Port(ov.STIMULATIONS, "Stimulations")
BAR = Port(ov.MATRIX, "Graz bar")
_STOP = "OVTK_StimulationId_ExperimentStop"

# Attributes that let the Designer add and change a box's inputs, outputs and settings.
_OPEN_INPUTS = {"(0xfba64161, 0x65304e21)": "", "(0x527ad68d, 0x16d746a0)": ""}
_OPEN_OUTPUTS = {"(0x17ee7c08, 0x94c14893)": "", "(0x30a4e5c9, 0x83502953)": ""}
_OPEN_SETTINGS = {"(0x61d11811, 0x71e65362)": "", "(0xf191c1c8, 0xa0123976)": ""}
_BUILT_IN_SETTINGS = "(0xce18836a, 0x9c0eb403)"


def python(name: str, script: str, settings: Sequence[Setting]) -> Box:
    """The Python 3 scripting box, with the ports that our script needs."""
    clock = Setting(ov.INTEGER, "Clock frequency (Hz)", "64")
    return Box(
        name,
        "(0x5dc4f669, 0xd3fd4d63)",
        "(0x2a651510, 0xb4fad0d4)",
        inputs=[_SIGNAL, _STIMULATIONS],
        outputs=[Port(ov.MATRIX, "Feedback"), Port(ov.STIMULATIONS, "Decisions"), BAR],
        settings=[clock, Setting(ov.SCRIPT, "Script", script), *settings],
        attributes=_OPEN_INPUTS | _OPEN_OUTPUTS | _OPEN_SETTINGS | {_BUILT_IN_SETTINGS: "2"},
    )


def stream_reader(path: str) -> Box:
    return Box(
        "Generic stream reader",
        "(0x6468099f, 0x0370095a)",
        "(0xf37b8e7a, 0x1bc33e4e)",
        outputs=[_SIGNAL, _STIMULATIONS],
        settings=[Setting(ov.FILENAME, "Filename", path)],
        attributes=_OPEN_OUTPUTS,
    )


def stream_writer(path: str) -> Box:
    return Box(
        "Generic stream writer",
        "(0x09c92218, 0x7c1216f8)",
        "(0x89a08108, 0xc8d1fac1)",
        inputs=[_SIGNAL, _STIMULATIONS],
        settings=[
            Setting(ov.FILENAME, "Filename", path),
            Setting(ov.BOOLEAN, "Use compression", "false"),
        ],
        attributes=_OPEN_INPUTS,
    )


def csv_reader(path: str) -> Box:
    return Box(
        "CSV File Reader",
        "(0x336a3d9a, 0x753f1ba4)",
        "(0xa9cdc629, 0xb153eb33)",
        outputs=[Port(ov.SIGNAL, "Output stream"), Port(ov.STIMULATIONS, "Output stimulation")],
        settings=[Setting(ov.FILENAME, "Filename", path)],
    )


def csv_writer(path: str) -> Box:
    return Box(
        "CSV File Writer",
        "(0x428375e8, 0x325f2db9)",
        "(0xc33e47e0, 0x70e5f31b)",
        inputs=[Port(ov.MATRIX, "Input stream"), Port(ov.STIMULATIONS, "Stimulations stream")],
        settings=[
            Setting(ov.FILENAME, "Filename", path),
            Setting(ov.INTEGER, "Precision", "10"),
            Setting(ov.BOOLEAN, "Append data", "false"),
            Setting(ov.BOOLEAN, "Only last matrix", "false"),
        ],
    )


def timeout(seconds: int) -> Box:
    """Asks for a stop once its input has been silent for this long."""
    return Box(
        "Timeout",
        "(0x24fcd292, 0x5c8f6aa8)",
        "(0x1eaee00e, 0xdb05d34e)",
        inputs=[Port(ov.MATRIX, "Input Stream")],
        outputs=[Port(ov.STIMULATIONS, "Output Stimulations")],
        settings=[
            Setting(ov.INTEGER, "Timeout delay", str(seconds)),
            Setting(ov.STIMULATION, "Output Stimulation", _STOP),
        ],
    )


def player_controller() -> Box:
    return Box(
        "Player Controller",
        "(0x5f426dce, 0x08456e13)",
        "(0x568d148e, 0x650792b3)",
        inputs=[_STIMULATIONS],
        settings=[
            Setting(ov.STIMULATION, "Stimulation name", _STOP),
            Setting(ov.PLAYER_ACTION, "Action to perform", "Stop"),
        ],
    )


def acquisition_client(major_version: int) -> Box:
    """OpenViBE 4 has another class of client, with other outputs and another port."""
    if major_version < 4:
        algorithm, prototype = "(0x35d225cb, 0x3e6e3a5f)", "(0x0d4656c0, 0xc95b1fa8)"
        host, port = "${AcquisitionServer_HostName}", "1024"
        extras = Port(ov.LOCALISATION, "Channel localisation"), Port(ov.UNITS, "Channel units")
        outputs = [Port(ov.EXPERIMENT, "Experiment information"), _SIGNAL, _STIMULATIONS, *extras]
    else:
        algorithm, prototype = "(0x35d225cc, 0x3e6e3a60)", "(0xbafdbdf4, 0x33edcefc)"
        host, port = "127.0.0.1", "8088"
        outputs = [_SIGNAL, _STIMULATIONS]
    return Box(
        "Acquisition client",
        algorithm,
        prototype,
        outputs=outputs,
        settings=[
            Setting(ov.STRING, "Acquisition server hostname", host),
            Setting(ov.INTEGER, "Acquisition server port", port),
        ],
    )


def graz_stimulator(script: str, cues: Sequence[Sequence[int]], trials: int, baseline: int) -> Box:
    """The Lua Stimulator, with the settings of graz.lua. A cue is one or more stimulations."""
    seconds = {
        "Baseline": str(baseline),
        "Cross to beep": "2",
        "Beep to cue": "1",
        "Cue": "1.25",
        "Feedback": "3.75",
        "Shortest pause": "1.5",
        "Longest pause": "3.5",
    }
    return Box(
        "Graz stimulator",
        "(0x0b5a2787, 0x02750621)",
        "(0xd6e3f48b, 0xbee3523a)",
        outputs=[_STIMULATIONS],
        settings=[
            Setting(ov.SCRIPT, "Lua Script", script),
            Setting(ov.INTEGER, "Trials per class", str(trials)),
            Setting(ov.STRING, "Cues", ", ".join("+".join(map(str, codes)) for codes in cues)),
            *(Setting(ov.FLOAT, f"{name} (s)", value) for name, value in seconds.items()),
        ],
        attributes=_OPEN_SETTINGS | {_BUILT_IN_SETTINGS: "1"},
    )


def graz_display(*, feedback: bool) -> Box:
    """The display. It averages two values, as the box's Graz bar output needs."""
    return Box(
        "Graz visualization",
        "(0x00dd290d, 0x5f142820)",
        "(0x602ceb3f, 0xd3bc74aa)",
        inputs=[_STIMULATIONS, Port(ov.MATRIX, "Amplitude")],
        outputs=[Port(ov.MATRIX, "Confusion Matrix")],
        settings=[
            Setting(ov.BOOLEAN, "Show instruction", "true"),
            Setting(ov.BOOLEAN, "Show feedback", str(feedback).lower()),
            Setting(ov.BOOLEAN, "Delay feedback", "false"),
            Setting(ov.BOOLEAN, "Show accuracy", "false"),
            Setting(ov.INTEGER, "Predictions to integrate", "2"),
            Setting(ov.BOOLEAN, "Positive feedback only", "false"),
        ],
    )
