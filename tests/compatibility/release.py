"""What a release made public, and what it stored. To record a new one, and never to redo an old:

python -m tests.compatibility.release tests/compatibility/0.3
"""

import argparse
import inspect
import json
import shutil
import sys
import tempfile
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import numpy as np

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.calibration import PIPELINES
from bcimod.calibration.pipeline import CommonOptions
from bcimod.classifiers.rules import RULES, RuleOptions
from bcimod.cli import COMMANDS
from bcimod.decoding.playback import Replay
from bcimod.decoding.results import Output, Trial
from bcimod.recordings.simulation import simulate
from tests.bridge import transcript
from tests.compatibility.user_files import record_user_files
from tests.engine.support import CLASSES, stream, trials_of


def _parameters(name, function):
    """One that can be given by position must keep its place, and any must keep its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "" if each.kind == each.KEYWORD_ONLY else f"{place}:"
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.name != "self":
            yield f"{name}({where}{each.name}{default})"


def _members(name, kind):
    for member in dir(kind):
        owner = next(base for base in kind.__mro__ if member in vars(base))
        hidden = member.startswith("_") or member.endswith("_request")  # scikit-learn adds those
        if not hidden and owner.__module__.startswith("bcimod"):
            yield f"{name}.{member}"
            value = getattr(kind, member)
            if inspect.isfunction(value) and value.__module__.startswith("bcimod"):
                yield from _parameters(f"{name}.{member}", value)


def public_names():
    for name in bcimod.__all__:
        value = getattr(bcimod, name)
        yield name
        if callable(value) and name not in ("Error", "Model"):
            yield from _parameters(name, value)
        if isinstance(value, type):
            yield from _members(name, value)
    for name in bcimod.kernels.__all__:
        yield from _parameters(f"kernels.{name}", getattr(bcimod.kernels, name))
    for kind in (Output, Trial):
        yield from _members(kind.__name__, kind)
    yield from (f"Replay.{each.name}" for each in fields(Replay))
    yield from (f"rule {name}" for name in RULES)
    for name, recipe in PIPELINES.items():
        yield from (f"pipeline {name}: {each.name}" for each in fields(recipe.options))
    for kind in (CommonOptions, RuleOptions):
        yield from (f"option {each.name}" for each in fields(kind))
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"bcimod.cli.{name}").configure(parser)
        for action in parser._actions:
            if action.help != argparse.SUPPRESS:
                yield from (f"bcimod {name} {f}" for f in action.option_strings or [action.dest])


def probe_signal(folder):
    events = json.loads((folder / "events.json").read_text())
    return bcimod.Recording(np.load(folder / "signal.npy") / 100, 160, ["C3", "C4", "Cz"], events)


def scores(decoder, recording):
    outputs = stream(decoder, recording, 400)
    return [said.score for said in outputs + trials_of(outputs)]


def record(folder):
    folder.mkdir()
    (folder / "names.txt").write_text("\n".join(sorted(set(public_names()))) + "\n")
    train, test = simulate(trials=16, channels=3), simulate(day=2, trials=4, channels=3)
    np.save(folder / "signal.npy", np.round(test.data * 100).astype("<i2"))
    (folder / "events.json").write_text(json.dumps(test.events))
    test = probe_signal(folder)

    kinds = {name: {"pipeline": name} for name in PIPELINES}
    kinds["ar"] |= {"laplacian": {"C3": ["Cz"]}, "resample": 100}
    for rule, traits in RULES.items():
        early = {"first_trials": 2} if "first_trials" in traits.options else {}
        kinds[f"csp-{rule}"] = {"adapt": rule, **early}
    kinds["csp-recentre"] = {"adapt": "supervised", "recentre": True}
    models = {name: bcimod.calibrate(train, CLASSES, **options) for name, options in kinds.items()}
    models["starter"] = bcimod.starter(CLASSES, train.sfreq, train.ch_names)
    expected = {}
    for name, model in models.items():
        path = folder / f"{name}.bcimod"
        model.save(path)
        if name in (*PIPELINES, "starter"):
            with tempfile.TemporaryDirectory() as state:
                with (
                    LocalServer(path, state) as server,
                    bcimod.Client(server.endpoint, stream=name) as client,
                ):
                    stream(client, test, 400)
                shutil.copy(*Path(state).glob("stream-*"), folder)
    for path in sorted(folder.glob("*.bcimod")):
        expected[path.name] = scores(bcimod.Decoder(bcimod.load(path)), test)
    (folder / "scores.json").write_text(json.dumps(expected))
    record_user_files(folder)
    transcript.record(folder / "protocol")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
