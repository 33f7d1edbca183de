"""`bcimod openvibe`, and the files that it writes."""

import ast
import json
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest

import bcimod
from bcimod.cli import main
from tests.openvibe.host import TYPES, box, settings_of

LIVE = [f"{kind}-{version}.xml" for kind in ("graz", "test", "acquire") for version in (3, 4)]
DOCUMENTS = [*LIVE, "replay.xml", "bcimod.mxb"]


@pytest.fixture
def write(tmp_path, capsys):
    """Runs the command, and gives what became of each file and what it warned of."""

    def run(*options):
        assert main(["openvibe", str(tmp_path / "lab"), "--json", *options]) == 0
        out, err = capsys.readouterr()
        return json.loads(out)["files"], err

    return run


@pytest.fixture
def lab(write, tmp_path):
    write()
    return tmp_path / "lab"


def wiring(path):
    """Each link as (source, output, target, input), once its stream types are seen to fit."""
    root, links = ET.parse(path), set()
    for link in root.findall("Links/Link"):
        ends, types = [], []
        for end, tag in (("Source", "Output"), ("Target", "Input")):
            node = root.find(f"Boxes/Box[Identifier='{link.findtext(f'{end}/BoxIdentifier')}']")
            index = int(link.findtext(f"{end}/Box{tag}Index"))
            ends += [node.findtext("Name"), index]
            types.append(TYPES[node.findall(f"{tag}s/{tag}/TypeIdentifier")[index].text])
        assert types[0] == types[1] or types == ["Signal", "StreamedMatrix"]
        links.add(tuple(ends))
    return links


def test_it_says_what_to_do_next(tmp_path, capsys):
    assert main(["openvibe", str(tmp_path / "new" / "lab")]) == 0
    out, err = capsys.readouterr()
    assert all(name in out for name in [*DOCUMENTS, "bcimod serve"])
    assert err == ""


@pytest.mark.parametrize("name", DOCUMENTS)
def test_documents_are_in_the_format_that_every_version_loads(lab, name):
    root = ET.parse(lab / name).getroot()
    assert root.findtext("FormatVersion") == "1"
    assert root.findall(".//Setting/Identifier") == root.findall(".//Input/Identifier") == []
    identifiers = [node.text for node in root.findall("*/*/Identifier")]
    assert len(set(identifiers)) == len(identifiers)


@pytest.mark.parametrize(("version", "signal", "port"), [(3, 1, "1024"), (4, 0, "8088")])
def test_graz_takes_signal_and_cues_from_the_acquisition_client(lab, version, signal, port):
    path = lab / f"graz-{version}.xml"
    assert wiring(path) >= {
        ("Acquisition client", signal, "bcimod", 0),
        ("Acquisition client", signal + 1, "bcimod", 1),
        ("Acquisition client", signal, "Generic stream writer", 0),
        ("Acquisition client", signal + 1, "Generic stream writer", 1),
        ("Graz stimulator", 0, "Graz visualization", 0),
        ("bcimod", 2, "Graz visualization", 1),
        ("Graz stimulator", 0, "Player Controller", 0),
    }
    assert settings_of(box(path, "Acquisition client"))["Acquisition server port"] == port
    assert settings_of(box(path, "Graz visualization"))["Show feedback"] == "true"


@pytest.mark.parametrize(("version", "signal"), [(3, 1), (4, 0)])
def test_acquisition_records_signal_and_cues_without_feedback(lab, version, signal):
    path = lab / f"acquire-{version}.xml"
    assert wiring(path) == {
        ("Acquisition client", signal, "Generic stream writer", 0),
        ("Acquisition client", signal + 1, "Generic stream writer", 1),
        ("Graz stimulator", 0, "Graz visualization", 0),
        ("Graz stimulator", 0, "Player Controller", 0),
    }
    assert settings_of(box(path, "Graz visualization"))["Show feedback"] == "false"


@pytest.mark.parametrize("name", LIVE)
def test_each_version_has_its_own_acquisition_client(lab, name):
    client = box(lab / name, "Acquisition client")
    prototype = client.findtext("Attributes/Attribute[Identifier='(0x4e7b798a, 0x183beafb)']/Value")
    assert (client.findtext("AlgorithmClassIdentifier"), prototype) == {
        "3": ("(0x35d225cb, 0x3e6e3a5f)", "(0x0d4656c0, 0xc95b1fa8)"),
        "4": ("(0x35d225cc, 0x3e6e3a60)", "(0xbafdbdf4, 0x33edcefc)"),
    }[name[-5]]


@pytest.mark.parametrize("name", ["graz-3.xml", "graz-4.xml"])
def test_nothing_starts_between_the_writers_that_read_the_time(lab, name):
    def place(node):  # OpenViBE starts boxes from top to bottom, and then from left to right
        y, x = "(0x1fa7a38f, 0x54edbe0b)", "(0x207c9054, 0x3c841b63)"
        return [int(node.findtext(f"Attributes/Attribute[Identifier='{a}']/Value")) for a in (y, x)]

    order = [n.findtext("Name") for n in sorted(ET.parse(lab / name).find("Boxes"), key=place)]
    assert order.index("CSV File Writer") == order.index("Generic stream writer") + 1


def test_the_classes_of_a_model_are_written_with_left_and_right_first(
    write, lab, three_classes, capsys
):
    write("--model", str(three_classes), "--learning", "supervised")
    for name in LIVE:
        assert settings_of(box(lab / name, "Graz stimulator"))["Cues"] == "769, 770, 774+771"
    boxes = [box(lab / name, "bcimod") for name in ("graz-4.xml", "test-3.xml", "replay.xml")]
    for settings in map(settings_of, [*boxes, ET.parse(lab / "bcimod.mxb").getroot()]):
        assert settings["Classes"] == "left=769, right=770, feet=771"
        assert settings["Learning"] == "supervised"
    assert main(["openvibe", str(lab), "--classes", "feet=771,right=770"]) == 0
    assert "Class feet: stimulation 771, down arrow, moves the bar left" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("Time (s);C3;C4;Sampling Rate", "old CSV style"),
        ("Time:2,End Time,left,right,Event Id,Event Date,Event Duration", "not a signal"),
    ],
)
def test_a_csv_file_that_openvibe_cannot_play_is_refused(tmp_path, capsys, heading, cause):
    (tmp_path / "run.csv").write_text(f"{heading}\n")
    assert main(["openvibe", str(tmp_path / "lab"), "--recording", str(tmp_path / "run.csv")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "lab").exists()


@pytest.mark.parametrize(
    ("name", "reader"), [("a.ov", "Generic stream reader"), ("a.CSV", "CSV File Reader")]
)
def test_replay_plays_the_chosen_recording_and_stops(write, lab, tmp_path, name, reader):
    (tmp_path / name).write_text("Time:512Hz,Epoch,C3,Event Id,Event Date,Event Duration\n")
    write("--recording", str(tmp_path / name))
    assert settings_of(box(lab / "replay.xml", reader))["Filename"] == (tmp_path / name).as_posix()
    assert wiring(lab / "replay.xml") == {
        (reader, 0, "bcimod", 0),
        (reader, 1, "bcimod", 1),
        ("bcimod", 0, "CSV File Writer", 0),
        ("bcimod", 1, "CSV File Writer", 1),
        (reader, 0, "Timeout", 0),
        ("Timeout", 0, "Player Controller", 0),
    }


def test_the_metabox_keeps_the_identity_that_saved_scenarios_refer_to(lab):
    root = ET.parse(lab / "bcimod.mxb").getroot()
    attribute = root.find("Attributes/Attribute[Identifier='(0x198dd621, 0xab7f153f)']")
    assert attribute.findtext("Value") == "(0xaeacf255, 0xaacae365)"
    settings = settings_of(root)  # they pass by position, and those of release 0.1 end early
    assert list(settings)[:5] == ["Server", "Classes", "Stream", "Learning", "Timeout (s)"]
    assert settings["Feedback"] == "probabilities"
    linked = [node.text for node in root.findall("*/*/LinkedBoxIdentifier")]
    assert linked == [root.findtext("Boxes/Box/Identifier")] * 5


def test_the_box_needs_python_37_syntax_and_the_standard_library_only(lab):
    for path in (lab / "bcimod-box").glob("*.py"):
        ast.parse(path.read_text("ascii"), feature_version=(3, 7))
    program = "import sys; sys.path.append(sys.argv[1]); __import__('bcimod-box.classifier')"
    subprocess.run([sys.executable, "-I", "-S", "-c", program, lab], check=True)


def test_running_again_changes_nothing(write, lab):
    script = lab / "bcimod-box/script.py"
    script.write_bytes(script.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    files, warnings = write()
    assert set(files.values()) == {"unchanged"}
    assert warnings == ""


def test_an_upgrade_replaces_only_what_was_not_edited(write, lab, monkeypatch):
    original = (lab / "graz-3.xml").read_bytes()
    (lab / "graz-3.xml").write_text("mine")
    (lab / "replay.xml").unlink()
    monkeypatch.setattr(bcimod, "__version__", "99")
    for others in ("written", "unchanged"):
        files, warnings = write()
        assert [files[name] for name in DOCUMENTS] == ["kept", *[others] * 7]
        assert "graz-3.xml" in warnings
        assert (lab / "graz-3.xml").read_text() == "mine"
    assert ET.parse(lab / "graz-4.xml").findtext("CreatorVersion") == "99"
    (lab / "graz-3.xml").write_bytes(original)
    assert write()[0]["graz-3.xml"] == "written"


@pytest.mark.parametrize("manifest", [None, "", "[]", '{"version": 2, "sha256": {}}'])
def test_without_a_usable_manifest_whatever_differs_is_kept(write, lab, manifest):
    path = lab / ".bcimod-openvibe.json"
    path.unlink() if manifest is None else path.write_text(manifest)
    (lab / "replay.xml").write_text("mine")
    assert write()[0]["replay.xml"] == "kept"
    assert (lab / "replay.xml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["taken"], "cannot make the folder"),
        (["co$t"], "cannot use a path with '$'"),
        (["lab", "--recording", "absent.ov"], "no file absent.ov"),
        (["lab", "--recording", "run.edf"], ".ov and .csv"),
        (["lab", "--model", "absent.bcimod"], "absent.bcimod"),
        (["lab", "--model", "m", "--classes", "a=1,b=2"], "not both"),
        (["lab", "--classes", "left=769"], "two or more classes"),
        (["lab", "--classes", "a=769,b=769"], "a stimulation of its own"),
        (["lab", "--classes", "co$t=769,b=770"], "class name 'co$t'"),
        (["lab", "--connect", "ipc://x"], "must look like tcp://"),
    ],
)
def test_a_mistake_gives_one_line_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert main(["openvibe", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_supervised_learning_with_a_rule_that_takes_no_labels_gets_a_warning(
    write, model_file, three_classes
):
    assert "pmean takes no labels" in write("--model", str(model_file), "--learning=supervised")[1]
    assert write("--model", str(three_classes), "--learning=supervised")[1] == ""
