"""The cues that we choose for each class, and the Lua script that sends them."""

import collections
import importlib

import numpy as np
import pytest

from bcimod.errors import Notice
from bcimod.plugins.openvibe import cues
from tests.openvibe.host import box, settings_of

LEFT, RIGHT, DOWN, UP = 769, 770, 774, 780


def plan(text):
    pairs = (entry.split("=") for entry in text.split())
    return cues.plan({name: events.split("|") for name, events in pairs})


@pytest.mark.parametrize(
    ("classes", "expected"),
    [
        ("r=770 l=769", [("l", 769, LEFT), ("r", 770, RIGHT)]),
        ("left=770 right=769", [("right", 769, LEFT), ("left", 770, RIGHT)]),
        ("right=T2 left=T1", [("left", 769, LEFT), ("right", 770, RIGHT)]),
        ("a=T1 b=T2", [("a", 769, LEFT), ("b", 770, RIGHT)]),
        ("Right_hand=2 left_hand=T1|1", [("left_hand", 1, LEFT), ("Right_hand", 2, RIGHT)]),
        ("right=770 f=771", [("f", 771, DOWN), ("right", 770, RIGHT)]),
        ("a=0x302 b=OVTK_GDF_Foot", [("b", 771, DOWN), ("a", 770, RIGHT)]),
        ("a=770.0 b=769.0", [("b", 769, LEFT), ("a", 770, RIGHT)]),
        ("a=77? b=?69", [("b", 769, LEFT), ("a", 770, RIGHT)]),
        ("hands=T1 feet=T2", [("hands", 780, UP), ("feet", 774, DOWN)]),
        ("rest=T0 left=T1", [("left", 769, LEFT), ("rest", 33025, None)]),
        ("a=769|770 b=T2", [("a", 769, LEFT), ("b", 774, DOWN)]),
        (
            "t=772 f=771 r=770 l=769",
            [("l", 769, LEFT), ("r", 770, RIGHT), ("t", 772, UP), ("f", 771, DOWN)],
        ),
    ],
)
def test_a_class_keeps_its_stimulation_and_gets_a_fitting_arrow(classes, expected):
    assert plan(classes) == expected


@pytest.mark.parametrize(
    ("classes", "trouble"),
    [
        ("a=1 b=2 c=3 d=4 e=5", "no arrow left for e"),
        ("left=769 rest=786", "will also cue rest"),
        ("left=76?|769 right=770", "sends 768 for another purpose"),
    ],
)
def test_a_class_that_a_run_cannot_cue_well_is_named(classes, trouble):
    with pytest.warns(Notice, match=trouble):
        plan(classes)


def test_an_arrow_that_fits_a_pattern_is_not_sent_as_a_second_cue():
    assert plan("left=769 feet=77?|771")[1].stimulations == [UP, 771]


@pytest.fixture(params=["lua51", "lua54"])  # a build of OpenViBE may have an old or a new Lua
def stimulate(request, scenario):
    """Runs a scenario's stimulator, and gives its stimulations as (code, time)."""

    def run(name, changes=None, **options):
        path = scenario("tcp://127.0.0.1:5555", name, **options)
        values = list((settings_of(box(path, "Graz stimulator")) | (changes or {})).values())
        script = values[0].replace("${Player_ScenarioDirectory}", str(path.parent))
        lua, sent = importlib.import_module(f"lupa.{request.param}").LuaRuntime(), []
        with open(script, encoding="ascii") as file:
            lua.execute(file.read())
        host = lua.table(
            get_setting=lambda _, position: values[position - 1],
            send_stimulation=lambda _, output, code, at, duration: sent.append((code, at)),
        )
        lua.globals().initialize(host)
        lua.globals().process(host)
        return sent

    return run


def test_a_run_has_the_stimulations_and_timing_of_the_graz_paradigm(stimulate):
    sent = stimulate("acquire-3.xml")
    assert sent[:5] == [(32769, 0), (32775, 5), (33282, 5), (32776, 25), (33282, 25)]
    assert [code for code, _ in sent[-2:]] == [1010, 32770]
    codes, times = np.reshape(sent[5:-2], (40, 6, 2)).transpose(2, 0, 1)
    assert (np.delete(codes, 3, axis=1) == [768, 786, 33282, 781, 800]).all()
    assert collections.Counter(codes[:, 3]) == {769: 20, 770: 20}
    assert 2 < np.count_nonzero(np.diff(codes[:, 3])) < 39  # neither in blocks nor in turns
    assert np.allclose(times - times[:, :1], [0, 0, 2, 3, 4.25, 8])
    pauses = times[1:, 0] - times[:-1, -1]
    assert 1.5 <= pauses.min() < pauses.max() <= 3.5


def test_feet_get_an_arrow_with_their_own_stimulation(stimulate):
    sent = stimulate("graz-4.xml", cues=plan("feet=771 left=769 right=770"))
    times = {wanted: [at for code, at in sent if code == wanted] for wanted in (769, 770, 771, 774)}
    assert [len(each) for each in times.values()] == [20] * 4
    assert times[771] == times[774]


def test_the_test_run_takes_about_a_minute(stimulate):
    assert stimulate("test-3.xml")[-1][1] <= 62


@pytest.mark.parametrize("change", [{"Cues": "left, right"}, {"Cue (s)": "1,25"}])
def test_a_bad_setting_stops_the_stimulator(stimulate, change):
    with pytest.raises(Exception, match="bcimod: "):
        stimulate("graz-3.xml", change)
