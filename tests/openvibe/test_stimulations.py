"""The names of OpenViBE's stimulations."""

import pytest

from bcimod.recordings.stimulations import stimulation_code, stimulation_name


@pytest.mark.parametrize(
    ("name", "event"),
    [
        ("OVTK_GDF_Left", "769"),
        ("OVTK_GDF_Foot", "771"),
        ("OVTK_GDF_Up", "780"),
        ("OVTK_GDF_Feedback_Continuous", "781"),
        ("OVTK_GDF_Beep", "785"),
        ("OVTK_StimulationId_Beep", "33282"),
        ("OVTK_StimulationId_BaselineStop", "32776"),
        ("OVTK_StimulationId_Label_0A", "33034"),
        ("OVTK_StimulationId_AddedSamplesEnd", "33554"),
    ],
)
def test_a_name_and_its_code_find_each_other(name, event):
    assert stimulation_name(event) == name
    assert stimulation_code(name) == stimulation_code(name.upper()) == event
    assert stimulation_code(hex(int(event))) == stimulation_code(f"0X{int(event):08X}") == event


def test_a_name_that_repeats_its_code_is_read_and_not_shown():
    assert stimulation_code("OVTK_StimulationId_Number_1F") == "31"
    assert stimulation_name("31") is None


@pytest.mark.parametrize("text", ["", "T1", "Left", "OVTK_GDF_", "0x", "0x3g", "0769", "12345"])
def test_other_events_are_not_stimulations(text):
    assert stimulation_code(text) is None
    assert stimulation_name(text) is None
