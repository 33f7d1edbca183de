"""What the user is told of options that do nothing, and of a decoder that favours one class."""

import json
import warnings
from dataclasses import fields

import numpy as np
import pytest

import bcimod
from bcimod import AdaptiveLDA
from bcimod.bridge.launch import LocalServer
from bcimod.classifiers.one_class import OneClassWatch, one_class_notice
from bcimod.classifiers.rules import RULES, RuleOptions
from bcimod.cli.evaluate import choose_methods, parse_method
from bcimod.errors import Notice
from bcimod.evaluation import jobs
from bcimod.evaluation.subjects import Subject
from tests.engine.support import CLASSES, altered, day, model_of, stream, trials_of
from tests.rules.clouds import sessions

AR = {"pipeline": "ar", "laplacian": False}
OTHER_VALUES = {
    "rate": 0.2,
    "diff_rate": 0.1,
    "cov_rate": 0.1,
    "shrinkage": 0.7,
    "recentre": True,
    "centred": False,
    "form": "bayesian",
    "teacher": "labels",
    "gate": 0.99,
    "first_trials": 6,
    "last_trials": 12,
    "importance": "equal",
    "regulariser": "flattening",
    "strength": 0.37,
    "bags": 3,
    "bag_share": 0.5,
    "refit_seed": 1,
    "swap_delay": 3,
}


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    return result, [str(each.message) for each in caught]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_warns_of_an_option_exactly_if_it_changes_nothing(rule):
    assert set(OTHER_VALUES) == {each.name for each in fields(RuleOptions)}
    x, y, later, labels = sessions(size=3, trials=24)
    cheap = {"first_trials": 10, "bags": 2, "importance": "ulsif"}
    base = {name: value for name, value in cheap.items() if name in RULES[rule].options}

    def scores(**options):
        lda, found = AdaptiveLDA(rule, **base | options).fit(x, y), []
        for point, label in zip(later[:15], labels, strict=False):
            lda.update(point, label=label if RULES[rule].needs == "labels" else None)
            found.append(lda.decision_function(later))
        return found

    usual = scores()
    for name, value in OTHER_VALUES.items():
        found, notices = told(lambda name=name, value=value: scores(**{name: value}))
        if (rule, name) != ("iwlda", "refit_seed"):  # with so few trials, each is a kernel centre
            unchanged = np.allclose(found, usual, rtol=1e-9, atol=0)
            assert notices == [f"{name} has no effect with the rule {rule}"] * unchanged


@pytest.mark.parametrize(
    ("options", "notice"),
    [
        ({"adapt": "iwlda", "bags": 30}, "bags has no effect with the rule iwlda"),
        ({"rate": 0.05}, "rate has no effect with the rule auto"),
        ({"adapt": "mean", "memory": 30}, "memory has no effect with the rule mean, which is"),
        (AR | {"classifier": "lda", "cost": 2}, "cost has no effect with the classifier lda"),
        (AR | {"adapt": "pmean", "cost": 2}, "cost has no effect with the classifier lda"),
        (AR | {"shrinkage": None}, "shrinkage has no effect with the classifier svm"),
        (AR | {"normaliser": "poly", "robust": False}, "robust has no effect with the normaliser"),
        (AR | {"cost": 2, "bags": None, "memory": 30}, None),
        ({"adapt": "incremental", "recentre": True, "rate": 0.1}, None),
    ],
)
def test_calibrate_warns_of_an_option_that_does_nothing(options, notice):
    _, notices = told(lambda: bcimod.calibrate(day(1, 20, channels=3), CLASSES, **options))
    assert [text[: len(notice or "")] for text in notices] == [notice] * bool(notice)


def evaluated(method):
    subject = Subject("s", (day(1),), (day(2, 20),))
    protocol = jobs.Protocol({name: (name,) for name in CLASSES}, block=160)
    return jobs.run(jobs.score, subject, method, protocol).notices


def test_evaluate_warns_of_a_shared_option_only_if_no_method_uses_it():
    (static, _), notices = told(lambda: choose_methods(["pmean", "biwlda"], shared={"bags": 3}))
    assert (notices, evaluated(static)) == ([], [])
    _, notices = told(lambda: choose_methods(["pmean", "cmac:gate=0.5"], shared={"bags": 3}))
    assert notices == [
        "in cmac:gate=0.5, gate has no effect with the rule cmac",
        "--bags has no effect with any of these methods",
    ]


def test_feedback_is_refused_once_initial_bias_has_stopped():
    model = bcimod.calibrate(day(1), CLASSES, adapt="initial-bias", first_trials=6)
    decoder, used = bcimod.Decoder(model), []
    decoder.process(day(2).data[:, :160])
    for trial in range(8):
        decoder.process(day(2).data[:, 160 + 600 * trial :][:, :600], [(0, "trial")])
        used.append(decoder.feedback(label=["left", "right"][trial % 2]))
    assert used == [True] * 6 + [False] * 2


def test_update_is_false_once_initial_bias_has_stopped():
    x, y, later, _ = sessions(trials=20)
    lda = AdaptiveLDA("initial-bias", first_trials=6).fit(x, y)
    assert [lda.update(later[t], label=t % 2) for t in range(8)] == [True] * 6 + [False] * 2


@pytest.mark.parametrize(
    ("decided", "cued", "warns"),
    [
        ("a" * 18 + "bb", "ab" * 10, True),
        ("a" * 17 + "bbb", "ab" * 10, False),
        ("a" * 19, "b" * 19, False),
        ("a" * 20, "a" * 15 + "b" * 5, False),
        ("a" * 20, [None] * 20, True),
        ([None] * 20, "ab" * 10, False),
    ],
)
def test_what_counts_as_nearly_every_trial(decided, cued, warns):
    assert bool(one_class_notice(zip(decided, cued, strict=True))) == warns


def test_a_live_stream_is_warned_again_only_after_it_has_recovered():
    watch, decided = OneClassWatch(), "a" * 40 + "ab" * 10 + "b" * 30
    assert [t for t, label in enumerate(decided) if watch.add(label, None)] == [19, 74]


def test_replay_and_evaluate_warn_of_one_class():
    _, notices = told(lambda: bcimod.replay(model_of("none"), day(2, 20), 800))
    assert [text[:36] for text in notices] == ["nearly every trial went to one class"]
    assert told(lambda: bcimod.replay(model_of("auto"), day(2, 20), 800))[1] == []
    assert evaluated(parse_method("pmean:rate=0", {})) == [f"with pmean:rate=0, {notices[0]}"]


def test_the_server_warns_its_client_and_its_log_of_one_class(tmp_path):
    model_of("none").save(tmp_path / "static.bcimod")
    with (
        LocalServer(tmp_path / "static.bcimod", tmp_path) as server,
        bcimod.Client(server.endpoint, timeout=60) as client,
        pytest.warns(Notice, match="nearly every trial went to one class") as caught,
    ):
        trials = trials_of(stream(client, day(2), 800))
    assert (len(caught), all(trial.ok for trial in trials)) == (1, True)
    log = map(json.loads, (tmp_path / "trials.jsonl").read_text().splitlines())
    assert [line["notice"] for line in log if "notice" in line] == [str(caught[0].message)]


def test_a_recording_without_cues_is_named():
    recordings = [day(1, 20), altered(day(2, 2), events=[])]
    _, notices = told(lambda: bcimod.calibrate(recordings, CLASSES, adapt="none"))
    assert notices == ["none of the cues occurs in recording 2"]
