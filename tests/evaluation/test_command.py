import os
import socket
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import bcimod
from bcimod.classifiers.rules import RULES
from bcimod.cli.evaluate import choose_methods
from bcimod.evaluation.subjects import find_subjects
from bcimod.evaluation.workers import Failure, start_workers
from bcimod.report import table
from tests.evaluation.support import CLASSES, document, evaluate, save, small
from tests.wine import skip_under_wine

METHODS = ("--methods", "pmean", "cmac:feedback=2.5,5")


@pytest.fixture(scope="module")
def found(study):
    return document(*study, *METHODS)


def test_an_unreadable_subject_loses_nothing_else(found):
    assert [subject["name"] for subject in found["subjects"]] == ["ann", "bob"]
    (failure,) = found["failures"]
    assert (failure["subject"], failure["lost"]) == ("cy", None)
    assert "day2.fif" in failure["error"]


def test_the_summary_is_of_what_replay_gives(found):
    methods = {each["name"]: each for each in found["methods"]}
    assert [(each["uses"], each["causal"]) for each in methods.values()] == [
        ("nothing", True),
        ("labels", True),
        ("labels", False),
        ("nothing", True),
        ("errors", True),
    ]
    for name, rule, feedback in [("static", "none", None), (METHODS[2], "cmac", (2.5, 5))]:
        replays = [
            bcimod.replay(
                bcimod.calibrate(small(seed), CLASSES, adapt=rule),
                small(seed, 2, 48),
                feedback=feedback,
            )
            for seed in (0, 1)
        ]
        assert methods[name]["accuracy"] == pytest.approx(np.mean([r.accuracy for r in replays]))
        scores = found["subjects"][1]["methods"][name]["trials"]["scores"]
        np.testing.assert_allclose(scores, replays[1].scores, atol=1e-6)
    comparison = methods["pmean"]["comparison"]
    assert (comparison["test"], comparison["better"], comparison["p_value"]) == ("wilcoxon", 2, 0.5)
    assert methods["optimal-bias"]["comparison"]["p_value"] is None
    assert "cannot reach 0.05; that would take 7" in table.as_text(found)


def test_one_subject_as_a_table(ann):
    status, out, errors = evaluate(*ann, "--methods", "pmean", "--rates", 0, 0.1)
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    assert (status, errors) == (0, [])
    assert rows["optimal-bias"][0] == "non-causal"
    assert rows["pmean:rate=0"][:2] == rows["static"][:2]
    assert float(rows["pmean:rate=0.1"][0]) > float(rows["static"][0]) + 10
    assert "McNemar" in out
    assert out.isascii()


def test_a_method_that_cannot_run_loses_nothing_else(tmp_path):
    days = [small(day=day, channels=3, classes=3) for day in (1, 2)]
    days[1].data[:, 250:550] = np.nan
    files = [save(tmp_path / f"{day}.fif", each) for day, each in enumerate(days)]
    methods = ("--methods", "iwlda", "pmean", "ar", "--reference", "pmean")
    found = document(*files, *methods, classes="left=left,right=right,feet=feet")
    (subject,), (failure,) = found["subjects"], found["failures"]
    assert failure["lost"] == ["iwlda"]
    assert "3 classes" in failure["error"]
    assert list(subject["methods"]) == ["static", "normalizer", "optimal-bias", "pmean", "ar"]
    assert all(each["trials"]["predicted"][0] is None for each in subject["methods"].values())
    assert len(subject["diagnostics"]["cross_validation"]) == 3
    damage, laplacian = subject["notices"]
    assert "1 of 24 test trials" in damage
    assert "Laplacian" in laplacian
    assert found["methods"][0]["comparison"]["difference"] < 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--methods pmen", "no such pipeline or rule"),
        ("--methods csp:pmen", "unknown rule"),
        ("--methods auto:pmean", "its own rule"),
        ("--methods auto:rate=0.1", "its own rule"),
        ("--methods pmean:cmac", "a method is"),
        ("--methods pmean:rate=2", "rate must be"),
        ("--methods pmean:rat=0.1", "did you mean rate"),
        ("--methods pmean:order=4", "of the ar pipeline"),
        ("--methods pmean:feedback=labels", "no use for feedback"),
        ("--methods cmac:feedback=3", "two positive shapes"),
        ("--methods cmac:clock=fast", "unknown clock"),
        ("--methods pmean --order 4", "use for --order"),
        ("--methods pmean --feedback labels", "use for --feedback"),
        ("--methods alda --rates 0.1", "use for --rates"),
        ("--rates 7", "rate must be"),
        ("--rates 0.1 --rate 0.2", "either --rate or --rates"),
        ("--best-pair", "different classes"),
        ("--reference csem", "is not among"),
        ("--jobs 0", "whole number"),
        ("--block 0", "whole number"),
        ("--subjects a b", "need {subject}"),
        ("--report missing/report.html", "no folder"),
        ("--test missing*.fif", "no file matches"),
        ("--methods pmean --test missing.fif", "cannot read"),
        ("--methods pmean --classes a=T1,b=T2", "unknown event"),
    ],
)
def test_a_mistake_gives_one_line(ann, flags, cause):
    status, out, (error,) = evaluate(*ann, *flags.split())
    assert (status, out) == (2, "")
    assert cause in error


def test_recordings_are_neither_tested_on_after_training_nor_overwritten(ann):
    assert "given twice" in evaluate(ann[0], ann[0])[2][0]
    assert "one of the files to read" in evaluate(*ann, "--report", ann[1])[2][0]


def test_auto_takes_feedback_but_no_rates():
    shared = {"cov_rate": 0.1, "feedback": (1, 5)}
    _, (auto, _) = choose_methods(["auto", "pmean-gcov"], [0.1], shared)
    assert (auto.name, auto.options, auto.uses) == ("auto", {}, "errors")


def test_shared_options_go_where_they_fit():
    shared = {"filters": 2, "order": 8, "feedback": "labels"}
    static, (ar, cmac) = choose_methods(["ar", "static", "cmac:filters=1", "ar"], (), shared)
    assert (static.options, static.feedback) == ({"filters": 2}, None)
    assert (ar.options, ar.feedback) == ({"order": 8}, None)
    assert (cmac.options, cmac.feedback) == ({"filters": 1}, "labels")


@pytest.mark.filterwarnings("ignore:rate has no effect")
@pytest.mark.parametrize("rule", RULES)
def test_rates_are_tried_on_the_rules_that_have_one(rule):
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    x, outputs = rng.normal(y[:, None], 1, (40, 2)), []
    for rate in (0.01, 0.3):
        lda = bcimod.AdaptiveLDA(rule=rule, rate=rate).fit(x, y)
        for row, label in zip(x[:5] + 1, y, strict=False):
            lda.update(row, label=label)
        outputs.append(lda.decision_function(x))
    assert np.array_equal(*outputs) == ("rate" not in RULES[rule].options)


def test_wildcards_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data [1]").mkdir()
    for name in ("s2_a10", "s2_a2", "s2_b1", "s10_a1", "s10_b1", "s3_b1"):
        Path("data [1]", f"{name}.edf").touch()
    patterns = ["./data [1]/{subject}_a*.edf"], ["data [1]/{subject}_b?.edf"]
    s2, s3, s10 = find_subjects(*patterns)
    assert s2.train == tuple(str(Path.cwd() / "data [1]" / f"s2_a{run}.edf") for run in (2, 10))
    assert "no file matches" in s3.problem
    assert find_subjects(*patterns, ["s10"]) == [s10]
    with pytest.raises(bcimod.Error, match="give --subjects"):
        find_subjects(["{subject}*.edf"], ["b.edf"])


def test_the_progress_bar_counts_jobs_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with start_workers() as workers:
        results = workers.do([partial(int, "1"), partial(int, "x")], "Counting")
    assert results[0] == 1
    assert results[1].message.startswith("ValueError")
    assert "2/2" in capsys.readouterr().err


def test_processes_give_the_same_and_one_that_dies_is_reported(study, found):
    spread = document(*study, *METHODS, "--subjects", "bob", "--jobs", 2)
    assert spread["subjects"] == found["subjects"][1:]
    with start_workers(2) as workers:
        (result,) = workers.do([partial(os._exit, 1)], "Dying")
    assert isinstance(result, Failure)


imports_dask = skip_under_wine("importing Dask waits forever for a coarse tick of the clock")


@imports_dask
def test_a_cluster_gives_the_same(study, found):
    distributed = pytest.importorskip("distributed")
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=loopback,
        memory_limit=0,
    ) as cluster:
        where = ("--subjects", "bob", "cy", "--scheduler", cluster.scheduler_address)
        spread = document(*study, *METHODS, *where)
        assert cluster.workers[0].state.executed_count == 8
    assert (spread["subjects"], spread["failures"]) == (found["subjects"][1:], found["failures"])


@imports_dask
def test_a_scheduler_that_does_not_answer(ann):
    dask = pytest.importorskip("dask")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        status, _, (error,) = evaluate(*ann, "--scheduler", "{}:{}".format(*closed.getsockname()))
    assert status == 2
    assert "cannot reach" in error


def test_the_cluster_is_an_extra(ann, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "bcimod[cluster]" in evaluate(*ann, "--scheduler", "127.0.0.1:0")[2][0]
