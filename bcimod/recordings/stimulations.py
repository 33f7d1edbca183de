"""The names of OpenViBE's stimulations, as of its version 3.4.

OpenViBE's files hold only a stimulation's code, so a recording names the event by that code, in
decimal: "769" is OVTK_GDF_Left, or 0x301.
"""

import re

# Each entry has the names of consecutive codes, from the code that is its key.
_GDF = {
    0x101: "Artifact_EOG_Large Artifact_ECG Artifact_EMG Artifact_Movement",
    0x105: "Artifact_Failing_Electrode Artifact_Sweat Artifact_50_60_Hz_Interference",
    0x108: "Artifact_Breathing Artifact_Pulse Artifact_EOG_Small",
    0x10F: "Calibration",
    0x111: "EEG_Sleep_Splindles EEG_K_Complexes EEG_Saw_Tooth_Waves EEG_Idling_EEG_Eyes_Open",
    0x115: "EEG_Idling_EEG_Eyes_Closed EEG_Spike EEG_Seizure",
    0x121: "VEP AEP SEP",
    0x12F: "TMS",
    0x131: "SSVEP SSAEP SSSEP",
    0x300: "Start_Of_Trial Left Right Foot Tongue class5 Down class7 class8 class9 class10",
    0x30B: "class11 Up Feedback_Continuous Feedback_Discrete Cue_Unknown_Undefined",
    0x311: "Beep Cross_On_Screen Flashing_Light",
    0x320: "End_Of_Trial",
    0x381: "Correct Incorrect",
    0x3F2: "End_Of_Session",
    0x3FF: "Rejection",
    0x401: "OAHE RERA CAHE CSB Sleep_Hypoventilation",
    0x40E: "Maximum_Inspiration Start_Of_Inspiration Wake Stage_1 Stage_2 Stage_3 Stage_4 REM",
    0x420: "Lights_On",
    0x431: "Eyes_Left Eyes_Right Eyes_Up Eyes_Down Horizontal_Eye_Movement Vertical_Eye_Movement",
    0x437: "Rotation_Clockwise Rotation_Counterclockwise Eye_Blink",
    0x441: "Left_Hand_Movement Right_Hand_Movement Head_Movement Tongue_Movement Swallowing",
    0x446: "Biting Foot_Movement Foot_Right_Movement Arm_Movement Arm_Right_Movement",
    0x501: "ECG_Fiducial_Point_QRS_Complex ECG_P_Wave ECG_QRS_Complex ECG_R_Point",
    0x506: "ECG_T_Wave ECG_U_Wave",
    0x580: "Start 25_Watt 50_Watt 75_Watt 100_Watt 125_Watt 150_Watt 175_Watt 200_Watt 225_Watt",
    0x58A: "250_Watt 275_Watt 300_Watt 325_Watt 350_Watt",
    0x7FFE: "Start_Of_New_Segment Non_Equidistant_Sampling_Value",
    0x8420: "Lights_Off",
}
_OWN = {
    0x8001: "ExperimentStart ExperimentStop SegmentStart SegmentStop TrialStart TrialStop",
    0x8007: "BaselineStart BaselineStop RestStart RestStop VisualStimulationStart",
    0x800C: "VisualStimulationStop",
    0x8010: "VisualSteadyStateStimulationStart VisualSteadyStateStimulationStop Button1_Pressed",
    0x8013: "Button1_Released Button2_Pressed Button2_Released Button3_Pressed Button3_Released",
    0x8018: "Button4_Pressed Button4_Released",
    0x8201: "Train Beep DoubleBeep EndOfFile Target NonTarget TrainCompleted Reset",
    0x8209: "ThresholdPassed_Positive",
    0x8210: "ThresholdPassed_Negative",
    0x8301: "NoArtifact Artifact",
    0x8310: "RemovedSamples AddedSamplesBegin AddedSamplesEnd",
    0x8100: " ".join(f"Label_{number:02X}" for number in range(256)),
}
_NAMES = {
    str(code): prefix + name
    for prefix, table in (("OVTK_GDF_", _GDF), ("OVTK_StimulationId_", _OWN))
    for first, names in table.items()
    for code, name in enumerate(names.split(), first)
}
_CODES = {name.lower(): event for event, name in _NAMES.items()}
# These names only repeat their code, so they are read and never shown.
_CODES |= {f"ovtk_stimulationid_number_{code:02x}": str(code) for code in range(32)}
_HEXADECIMAL = re.compile("0x[0-9a-f]{1,16}")


def stimulation_code(text: str) -> str | None:
    """Find the event that a stimulation's name or hexadecimal code stands for.

    Parameters
    ----------
    text : str
        A name such as "OVTK_GDF_Left", or a code such as "0x301". Case is ignored.

    Returns
    -------
    str or None
        The code in decimal, such as "769", or None if `text` is neither of those.
    """
    text = text.strip().lower()
    return str(int(text, 16)) if _HEXADECIMAL.fullmatch(text) else _CODES.get(text)


def stimulation_name(event: str) -> str | None:
    """Find OpenViBE's name for an event.

    Parameters
    ----------
    event : str
        An event of a recording, such as "769".

    Returns
    -------
    str or None
        The name, such as "OVTK_GDF_Left", or None if the event has none.
    """
    return _NAMES.get(event)
