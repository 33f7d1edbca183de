"""The examples of plugins/c, built as a user builds them, with warnings as errors."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import main
from bcimod.plugins.c.export import export
from tests.embedding.library import (
    BARE_ENVIRONMENT,
    HERE,
    WARNINGS,
    absent,
    build,
    config,
    prebuilt,
    run,
    sdk,
    tool,
)
from tests.embedding.models import model_of, session

EXAMPLES = Path(config("--examples-dir"))


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return build(EXAMPLES / "host.c", tmp_path_factory.mktemp("c") / "host", *sdk()["libs"])


@pytest.fixture(scope="module")
def cpp_host(tmp_path_factory):
    if sys.platform == "win32":
        return prebuilt("cpp_host")
    folder = tmp_path_factory.mktemp("cmake")
    options = [f"-Dbcimod_DIR={config('--cmake-dir')}", f"-DCMAKE_CXX_FLAGS={' '.join(WARNINGS)}"]
    run(tool("cmake"), "-S", EXAMPLES, "-B", folder, *options)
    run("cmake", "--build", folder)
    return folder / "cpp_host"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    for package in ("msgpack-c", "msgpack"):  # it was renamed in version 6
        query = [tool("pkg-config"), "--cflags", "--libs", "libzmq", package]
        found = subprocess.run(query, capture_output=True, text=True)
        if found.returncode == 0:
            program = tmp_path_factory.mktemp("client") / "client"
            return build(EXAMPLES / "client.c", program, *found.stdout.split())
    return absent("libzmq or msgpack-c")


@pytest.fixture(scope="module")
def subject(shared, tmp_path_factory):
    """Subject 7: a model from the runs of movement, and those of imagery as EDF and as text."""
    folder = tmp_path_factory.mktemp("subject")
    files = {n: shared / "data" / "eegmmidb" / f"S007R{n:02}.edf" for n in (3, 7, 11, 4, 8, 12)}
    runs = [bcimod.read(files[n]) for n in (3, 7, 11)]
    model = bcimod.calibrate(runs, {"left": "T1", "right": "T2"}, pipeline="csp", adapt="cmac")
    model.save(folder / "first.bcimod")
    for n in (4, 8, 12):
        export(bcimod.read(files[n]), folder / f"{n}.txt")
    return folder, files


def decide(program, model, *rest):
    if program.name == "client":
        with LocalServer(model) as server:
            printed = run(program, server.endpoint, *rest, env=BARE_ENVIRONMENT)
    else:
        printed = run(program, model, *rest, env=BARE_ENVIRONMENT)
    ids, labels, scores = zip(*(line.split("\t") for line in printed.splitlines()), strict=True)
    assert list(map(int, ids)) == list(range(len(ids)))
    return list(labels), list(map(float, scores))


def replay(capsys, *files):
    assert main(["replay", *map(str, files), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    return result["predicted"], result["scores"]


@pytest.mark.parametrize("example", ["host", "cpp_host", "client"])
def test_real_eeg_gives_the_decisions_of_replay(example, subject, request, tmp_path, capsys):
    folder, files = subject
    first, adapted = folder / "first.bcimod", tmp_path / "adapted.bcimod"
    labels, scores = replay(capsys, first, files[4], files[8], files[12])
    assert len(labels) == 45
    program = request.getfixturevalue(example)
    got = decide(program, first, adapted, folder / "4.txt", folder / "8.txt")
    assert got == (labels[:30], scores[:30])
    assert replay(capsys, adapted, files[12]) == (labels[30:], scores[30:])  # resumed in Python


def test_state_saved_in_python_resumes_in_c(host, subject, tmp_path, capsys):
    folder, files = subject
    labels, scores = replay(capsys, folder / "first.bcimod", files[4], files[8])
    decoder, recording = bcimod.Decoder(bcimod.load(folder / "first.bcimod")), bcimod.read(files[4])
    decoder.process(recording.data, recording.events)
    decoder.save(tmp_path / "adapted")
    got = decide(host, tmp_path / "adapted", tmp_path / "again", folder / "8.txt")
    assert got[0] == labels[15:]
    assert got[1] == pytest.approx(scores[15:], abs=1e-9)  # Python took one long block


@pytest.fixture
def simulated(tmp_path):
    model_of("cmac").save(tmp_path / "model")
    export(session(2), tmp_path / "run.txt")
    return tmp_path / "model", tmp_path / "run.txt"


@pytest.mark.parametrize("example", ["host", "cpp_host", "client"])
def test_a_missing_channel_is_named(example, simulated, request, tmp_path):
    model, text = simulated
    text.write_text(text.read_text().replace("\nCz\n", "\nPz\n"), newline="\r\n")
    program = request.getfixturevalue(example)
    with pytest.raises(AssertionError, match="missing channel Cz; found C3, C4, Pz"):
        decide(program, model, tmp_path / "adapted", text)
    assert not (tmp_path / "adapted").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a cap on the size of files")
def test_a_full_disk_leaves_the_old_model_whole(host, simulated, tmp_path):
    model, text = simulated
    limited = ["sh", "-c", 'trap "" XFSZ; ulimit -f 1; exec "$@"', "sh"]
    done = subprocess.run([*limited, host, model, model, text], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, f"{model}: File too large\n")
    assert model.read_bytes() == model_of("cmac")._to_bytes()
    assert sorted(tmp_path.iterdir()) == [model, text]


def test_the_cpp_wrapper(simulated, tmp_path):
    program = build(HERE / "wrapper.cpp", tmp_path / "wrapper", *sdk()["libs"])
    assert run(program, *simulated) == "ok\n"


@pytest.mark.skipif(sys.platform == "linux", reason="test_sanitized.py runs it there")
def test_each_mistake_has_its_code_and_changes_nothing(simulated, tmp_path):
    program = build(HERE / "mistakes.c", tmp_path / "mistakes", *sdk()["libs"])
    model, text = simulated
    assert run(program, text, model) == "ok\n"


def test_the_latency_benchmark_reports_each_call(simulated, tmp_path):
    source = HERE.parents[1] / "benchmarks" / "latency.c"
    program = build(source, tmp_path / "latency", *sdk()["libs"])
    nanoseconds, trials, classified = np.loadtxt(run(program, *simulated, 16, 2).splitlines()).T
    assert len(nanoseconds) == 2 * (session(2).data.shape[1] // 16)
    assert (trials.sum(), classified[0], classified[-1]) == (12, 0, 1)
