"""The refit of `iwlda`, beside a running decoder. Trial 9 starts it and trial 11 swaps it in."""

import gc
import threading
import weakref
from concurrent.futures import Future

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.classifiers.covariate_shift import Refitter
from bcimod.errors import Notice
from bcimod.model import model_file
from bcimod.recordings.simulation import simulate
from tests.rules.live import play, scores


@pytest.fixture
def model(calibrated):
    return calibrated("iwlda")


def finish_refits():
    for thread in threading.enumerate():
        if thread.name.startswith("bcimod-refit"):
            thread.join()


def test_the_swap_comes_at_its_trial_and_a_ready_refit_is_not_late(model, calibrated, day_two):
    decoder = bcimod.Decoder(model)
    outs = list(play(decoder, day_two, range(10)))
    finish_refits()
    outs += play(decoder, day_two, range(10, 16))
    static = scores(bcimod.Decoder(calibrated("none")), day_two, range(16))
    assert ([out.trials[0].score for out in outs] == static).tolist() == [True] * 12 + [False] * 4
    assert not any(out.flags for out in outs)


def test_a_slow_refit_holds_up_only_the_block_of_the_swap(model, day_two, monkeypatch):
    expected = scores(bcimod.Decoder(model), day_two, range(16))
    awaited, fit, wait = threading.Event(), Refitter.fit, Future.exception
    monkeypatch.setattr(Refitter, "fit", lambda *args: awaited.wait(60) and fit(*args))
    monkeypatch.setattr(Future, "exception", lambda future: awaited.set() or wait(future))
    outs = list(play(bcimod.Decoder(model), day_two, range(16)))
    assert [number for number, out in enumerate(outs) if out.flags] == [11]
    assert outs[11].flags[0].startswith("late: ")
    assert outs[11].ok
    assert_array_equal([out.trials[0].score for out in outs], expected)


def test_a_failed_refit_warns_and_decoding_goes_on(model, calibrated, day_two, monkeypatch):
    monkeypatch.setattr(Refitter, "fit", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    with pytest.warns(Notice, match="the refit failed.*Singular") as notices:
        found = scores(bcimod.Decoder(model), day_two, range(16))
    assert len(notices) == 1
    assert_array_equal(found, scores(bcimod.Decoder(calibrated("none")), day_two, range(16)))


def test_a_reset_forgets_the_refit_under_way(model, day_two):
    decoder = bcimod.Decoder(model)
    scores(decoder, day_two, range(10))
    decoder.reset()
    other = range(8, 24)
    assert_array_equal(
        scores(decoder, day_two, other), scores(bcimod.Decoder(model), day_two, other)
    )


def test_a_checkpoint_replaces_the_refit_under_way(model, day_two):
    source, decoder = bcimod.Decoder(model), bcimod.Decoder(model)
    scores(source, day_two, range(11))
    scores(decoder, day_two, range(12, 23))
    decoder._restore(source.state(), 11)
    source.new_run()
    rest = range(11, 16)
    assert_array_equal(scores(decoder, day_two, rest), scores(source, day_two, rest))


def test_paused_and_damaged_trials_are_not_collected(model, day_two):
    data = day_two.data.copy()
    data[:, day_two.events[1][0] + 100] = np.nan
    damaged = bcimod.Recording(data, day_two.sfreq, day_two.ch_names, day_two.events)
    decoder = bcimod.Decoder(model)
    scores(decoder, damaged, range(4))
    decoder.pause()
    scores(decoder, damaged, range(4, 8))
    assert decoder.state()._entries["state.seen"] == 3


def test_a_dropped_decoder_is_freed_at_once(calibrated, day_two):
    decoder = bcimod.Decoder(calibrated("iwlda", sub_windows=3))
    scores(decoder, day_two, range(10))
    watch = weakref.ref(decoder)
    gc.disable()
    try:
        del decoder
        assert watch() is None
    finally:
        gc.enable()


def test_sub_windows_are_cut_alike_in_calibration_and_live(calibrated, day_one):
    model = calibrated("iwlda", sub_windows=3)
    decoder = bcimod.Decoder(model)
    decoder.process(day_one.data, day_one.events)
    entries = decoder.state()._entries
    collected = entries["state.collected"].reshape(10, 3, -1)
    assert_allclose(collected, entries["refit.features"].reshape(30, 3, -1)[:10])

    def whole(window):
        one = bcimod.Decoder(modelled(model, window))
        return [one._last_trial() for _ in play(one, day_one, range(10))]

    for index, window in enumerate([(0.5, 1.5), (1.5, 2.5), (2.5, 3.5)]):
        assert_allclose(collected[:, index] - entries["refit.shift"], whole(window), atol=1e-3)


def modelled(model, window):
    """The same filters, with another window and no learning."""
    start, end = (round(each * model.sfreq) for each in window)
    spans = {"trial.end": end, "trial.span": end - start, "trial.frames": end - start}
    return bcimod.Model(model_file.pack(model._entries | spans | {"rule": "none"}))


@pytest.mark.parametrize(
    ("rule", "windows", "cause"), [("pmean", 3, "not of pmean"), ("iwlda", 50, "fewer than 8")]
)
def test_sub_windows_that_cannot_be_used(calibrated, rule, windows, cause):
    with pytest.raises(bcimod.Error, match=cause):
        calibrated(rule, sub_windows=windows)


def test_three_classes_are_refused():
    recording = simulate(trials=24, channels=6, sfreq=80, classes=3)
    with pytest.raises(bcimod.Error, match="iwlda cannot take 3 classes"):
        bcimod.calibrate(recording, {n: n for n in ("left", "right", "feet")}, adapt="iwlda")


@pytest.mark.parametrize(
    ("rule", "name", "value"),
    [
        ("iwlda", "state.seen", 99),
        ("iwlda", "state.collected", np.zeros(7)),
        ("iwlda", "refit.importance", "other"),
        ("iwlda", "refit.classes", "text"),
        ("alda", "state.recent", np.zeros(7)),
        ("alda", "state.recent", -np.ones(80)),
        ("alda", "state.covariance", np.zeros(72)),
    ],
)
def test_a_malformed_entry_is_refused(calibrated, rule, name, value):
    data = model_file.pack(calibrated(rule)._entries | {name: value})
    with pytest.raises(bcimod.Error, match=f"damaged.*{name}"):
        bcimod.Decoder(bcimod.Model(data))
