"""`bcimod openvibe`, and the files that it writes."""

import ast
import json
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest

import bcimod
from bcimod.cli import main
from tests.openvibe.host import TYPES, settings_of

DOCUMENTS = ["graz-3.xml", "graz-4.xml", "replay.xml", "bcimod.mxb"]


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


def box(path, name):
    return ET.parse(path).find(f"Boxes/Box[Name='{name}']")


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
        ("bcimod", 0, "Graz visualization", 1),
        ("Graz stimulator", 0, "Player Controller", 0),
    }
    assert settings_of(box(path, "Acquisition client"))["Acquisition server port"] == port
    assert settings_of(box(path, "Graz visualization"))["Show feedback"] == "true"


@pytest.mark.parametrize(
    ("name", "reader"), [("a.ov", "Generic stream reader"), ("a.CSV", "CSV File Reader")]
)
def test_replay_plays_the_chosen_recording_and_stops(write, lab, tmp_path, name, reader):
    (tmp_path / name).touch()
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
    assert list(settings_of(root)) == ["Server", "Classes", "Stream", "Learning", "Timeout (s)"]
    linked = [node.text for node in root.findall("*/*/LinkedBoxIdentifier")]
    assert linked == [root.findtext("Boxes/Box/Identifier")] * 4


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
        assert [files[name] for name in DOCUMENTS] == ["kept", others, others, others]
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
