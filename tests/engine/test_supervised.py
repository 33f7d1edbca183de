"""Supervised streams, and the cue that each trial reports."""

import numpy as np
import pytest

import bcimod
from bcimod.decoding.playback import play
from tests.engine.support import altered, day, learned, model_of, stream, trials_of


def crowded():
    """Trials that overlap, end together, and end on the sample of the next cue."""
    extra = [(1300, "left"), (1300, "right"), (1860, "left"), (2000, "right")]
    return altered(day(2, 8), events=day(2, 8).events + extra)


@pytest.mark.parametrize("kind", ["auto", "cmac", "csem", "alda", "supervised", "pmean"])
@pytest.mark.parametrize("block", [7, 16, 5000])
def test_it_learns_exactly_as_replay_does_with_labels(kind, block):
    told, supervised = (
        bcimod.Decoder(model_of(kind)),
        bcimod.Decoder(model_of(kind), supervised=True),
    )
    expected = [each.out for each in play(told, model_of(kind), crowded(), 16, "labels")]
    assert trials_of(stream(supervised, crowded(), block)) == trials_of(expected)
    np.testing.assert_array_equal(learned(supervised), learned(told))


@pytest.mark.parametrize("clock", ["trial", "self-paced"])
def test_every_block_is_as_if_the_host_had_given_the_feedback(clock):
    model = model_of("auto")
    played = list(play(bcimod.Decoder(model, clock=clock), model, crowded(), 100, "labels"))
    supervised = bcimod.Decoder(model, clock=clock, supervised=True)
    outputs = stream(supervised, crowded(), [each.end for each in played[:-1]])
    assert outputs == [each.out for each in played]
    assert outputs != stream(
        bcimod.Decoder(model, clock=clock), crowded(), [e.end for e in played[:-1]]
    )


def test_a_cue_without_a_class_and_a_pause_teach_it_no_label():
    blind = altered(day(2, 6), events=[(at, "trial") for at, _ in day(2, 6).events])
    decoder = bcimod.Decoder(model_of("auto"), supervised=True)
    assert stream(decoder, blind) == stream(bcimod.Decoder(model_of("auto")), blind)
    decoder.reset()
    decoder.pause()
    stream(decoder, day(2, 6))
    np.testing.assert_array_equal(learned(decoder), learned(model_of("auto")))


def test_each_trial_says_what_was_cued_however_many_a_block_decides():
    names = np.random.default_rng(0).choice(["left", "right", "trial"], 600).tolist()
    test = altered(day(2, 8), events=[(10 * index, name) for index, name in enumerate(names)])
    trials = trials_of(stream(bcimod.Decoder(model_of("pmean")), test, []))
    assert [trial.cue for trial in trials] == [None if n == "trial" else n for n in names]
