"""`bcimod info`: what a recording or a model holds."""

import argparse
import json
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import bcimod
from bcimod.cli import arguments
from bcimod.errors import listing
from bcimod.model.model_file import MAGIC
from bcimod.recordings.paths import expand, natural_order
from bcimod.recordings.runs import without_sidecars
from bcimod.recordings.stimulations import stimulation_name

_MOST_EVENT_NAMES = 60  # in text; the JSON has them all
_MOST_SPANS = 8
_LABEL_WIDTH, _LINE_WIDTH = 13, 100

_Facts = dict[str, Any]
_Rows = list[tuple[str, str]]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="+", metavar="FILE", help="recordings or models")
    parser.add_argument("--json", action="store_true", help="report as JSON, a line for each file")
    arguments.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    files, reading = expand(args.file), arguments.given_reading(args)
    wanted = set(without_sidecars(files, reading))
    for index, file in enumerate(f for f in files if f in wanted or _is_model(Path(f))):
        if index and not args.json:
            print()
        _show(file, reading, as_json=args.json)
    return 0


def _show(file: str, reading: dict[str, Any], *, as_json: bool) -> None:
    if _is_model(Path(file)):
        facts, describe = _model_facts(bcimod.load(file)), _model_rows
    else:
        facts, describe = _recording_facts(bcimod.read(file, **reading)), _recording_rows
    if as_json:
        print(json.dumps({"file": file} | facts))
        return
    rows = [
        (facts["kind"].capitalize(), file),
        ("Rate", f"{facts['sfreq']:g} Hz"),
        ("Channels", _wrapped(f"{len(facts['ch_names'])}: {', '.join(facts['ch_names'])}")),
        *describe(facts),
    ]
    for label, text in rows:
        print(label.ljust(_LABEL_WIDTH) + text.replace("\n", "\n" + " " * _LABEL_WIDTH))


def _is_model(path: Path) -> bool:
    """Whether a file is a model. Its name counts too, in case its first bytes are damaged."""
    if path.suffix.lower() == ".bcimod":
        return True
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False  # reading it as a recording names the cause


def _recording_facts(recording: bcimod.Recording) -> _Facts:
    counts = Counter(name for _, name in recording.events)
    samples = recording.data.shape[1]
    return {
        "kind": "recording",
        "sfreq": recording.sfreq,
        "ch_names": recording.ch_names,
        "samples": samples,
        "duration": samples / recording.sfreq,
        "missing_samples": int((~np.isfinite(recording.data)).any(axis=0).sum()),
        "bad_channels": recording.bad_channels,
        "bad_spans": recording.bad_spans,
        "events": {name: counts[name] for name in sorted(counts, key=natural_order)},
    }


def _recording_rows(facts: _Facts) -> _Rows:
    rows = [("Duration", f"{facts['duration']:.1f} s ({facts['samples']} samples)")]
    if missing := facts["missing_samples"]:
        rows.append(("Missing", f"{missing} samples, on one channel or more"))
    if names := facts["bad_channels"]:
        rows.append(("Bad channels", _wrapped(", ".join(names))))
    # A span of one sample marks a pause without length, such as the join of two epochs.
    spans, sfreq = facts["bad_spans"], facts["sfreq"]
    bad = [f"{start / sfreq:.2f}-{stop / sfreq:.2f}" for start, stop in spans if stop > start + 1]
    joins = [f"{start / sfreq:.2f}" for start, stop in spans if stop == start + 1]
    for label, times in (("Bad spans", bad), ("Joins", joins)):
        if times:
            rows.append((label, _wrapped(f"{len(times)}, in s: {listing(times, _MOST_SPANS)}")))
    events = list(facts["events"].items())
    width = len(str(max(facts["events"].values(), default=0)))
    lines = [f"{count:{width}} x {_one_line(name)}" for name, count in events[:_MOST_EVENT_NAMES]]
    if len(events) > len(lines):
        lines.append(f"and {len(events) - len(lines)} more names; --json lists them all")
    return [*rows, ("Events", "\n".join(lines) or "none")]


def _model_facts(model: "bcimod.Model") -> _Facts:
    return {
        "kind": "model",
        "sfreq": model.sfreq,
        "ch_names": model.ch_names,
        "needed_channels": model._needed,
        "pipeline": model.pipeline,
        "adapt": model.adapt,
        "classes": model.classes,
        "cues": model.cues,
        "window": model.window,
        "calibration": model.calibration,
    }


def _model_rows(facts: _Facts) -> _Rows:
    found, classes = facts["calibration"], []
    for name in facts["classes"]:
        left_out = found["trials_left_out"][name]
        classes.append(
            f"{name}: cue {' or '.join(facts['cues'][name])}, {found['trials'][name]} trials"
            + (f" ({left_out} left out)" if left_out else "")
        )
    unused = [name for name in facts["ch_names"] if name not in facts["needed_channels"]]
    rows = [
        ("Not needed", _wrapped(", ".join(unused))),
        ("Pipeline", facts["pipeline"]),
        ("Rule", facts["adapt"]),
        ("Band", "{:g} to {:g} Hz".format(*found["band"]) if "band" in found else ""),
        ("Window", "{:g} to {:g} s after the cue".format(*facts["window"])),
        ("Classes", "\n".join(classes)),
        ("Prior", found.get("prior", "")),
        ("Accuracy", _accuracy(found)),
    ]
    return [(label, text) for label, text in rows if text]


def _accuracy(found: _Facts) -> str:
    if found["accuracy"] is None:
        return "not measured, since this began as a starter"
    return (
        f"{found['accuracy']:.1%} in calibration, cross-validated "
        f"(guessing gives {found['chance']:.1%})"
        + ("; this is at chance" if found["at_chance"] else "")
    )


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _LINE_WIDTH - _LABEL_WIDTH, break_on_hyphens=False)


def _one_line(name: str) -> str:
    """An event's name may be any text, a page of XML included."""
    text = name if name.isprintable() else repr(name)
    if known := stimulation_name(name):
        return f"{name} ({known})"
    return text if len(text) <= 70 else text[:67] + "..."
