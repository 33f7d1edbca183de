import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

import bcimod
from bcimod.evaluation.workers import start_workers
from bcimod.report import study_report
from bcimod.report.scalp import placed
from tests.evaluation.support import command, document, save, small


class Page(HTMLParser):
    """A report's tags, its text, and the text in each of its plots."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.plots = set(), "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attrs = dict(attrs)
        assert attrs.keys() <= {*"lang charset name content http-equiv class style src alt".split()}  # noqa: SIM905
        if tag == "img":
            kind, _, data = attrs["src"].partition(",")
            assert kind == "data:image/svg+xml;base64"
            svg = ElementTree.fromstring(base64.b64decode(data))
            self.plots[attrs["alt"]] = [each.text for each in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += data


def test_the_demo_writes_a_whole_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, errors = command("demo", "--report", "--json")
    assert (status, errors) == (0, [])
    told = json.loads(out)
    page = Page(tmp_path / told["report"])
    assert "simulated" in page.text
    assert f"Without adaptation{told['static_accuracy']:.1%}" in page.text
    assert len(page.plots) == 7
    assert any("peak at" in text for text in page.plots["CSP patterns, and the main change"])


def test_names_stay_text(tmp_path):
    channels = ["$x^$", "<script>", "&lt;", "_\\frac"]
    for day in (1, 2):
        recording = small(day=day)
        recording.events = [(at, f"<u>{name}") for at, name in recording.events]
        save(tmp_path / "a&amp;$b$" / f"{day}.fif", recording, channels)
    files = (tmp_path / "{subject}" / f"{day}.fif" for day in (1, 2))
    classes = '"><em>$a$=<u>left,bell\a=<u>right'
    found = document(*files, "--methods", "pmean:clock=self-paced", "--filters", 1, classes=classes)
    (subject,) = found["subjects"]
    assert subject["methods"]["pmean:clock=self-paced"]["removal"] is None
    channels[2] = subject["diagnostics"]["spatial"]["channels"][2] = "中文"  # not in FIF
    subject["diagnostics"]["r_squared"]["channels"] = channels
    found["subjects"].append(subject | {"name": "</summary><s>\udcff", "diagnostics": {}})
    found["failures"].append({"subject": "<q>", "lost": None, "error": "<a href=x>"})
    with start_workers() as workers:
        study_report.write_report(tmp_path / "report.html", found, workers)

    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "u", "em", "s", "q", "a", "link"}
    for name in ("a&amp;$b$", '"><em>$a$', "<u>left", "bell\\x07", "<s>\\udcff", "<a href=x>"):
        assert name in page.text
    for title in ("r² by channel and frequency", "CSP patterns, and the main change"):
        assert set(channels) <= set(page.plots[title])
    assert "filters=1" in page.text
    assert "Each subject against static" in page.plots


def test_channels_are_placed_as_on_a_head(shared):
    names = bcimod.read(shared / "data" / "eegmmidb" / "S001R03.edf").ch_names
    places = {names[c].strip("."): place for c, place in placed(names).items()}
    assert len(places) == 64
    assert places["T7"][0] < places["C3"][0] < 0 < places["C4"][0]
    assert places["Oz"][1] < 0 < places["Fz"][1]
    assert np.hypot(*places["Cz"]) < 0.015
    assert len(placed([f"EEG {name}-REF" for name in places])) == 64
    assert not placed(["C5", "C3", "C1", "Cz", "C2", "C4", "C6"])
    assert not placed([f"{bank}{number}" for bank in "ABCDEF" for number in range(1, 33)])
