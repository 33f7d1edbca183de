"""The manual against the product."""

import re
import shlex
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

from bcimod import cli
from bcimod.calibration import PIPELINES
from bcimod.calibration.pipeline import CommonOptions
from bcimod.classifiers.rules import RULES, RuleOptions

ROOT = Path(__file__).parents[2]
PAGES = {p: p.read_text(encoding="utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
every_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[ROOT / "README.md"]


def test_every_option_rule_and_command_is_in_the_manual():
    manual = "\n".join(PAGES.values())
    kinds = [CommonOptions, RuleOptions, *(spec.options for spec in PIPELINES.values())]
    wanted = [f"`{each.name}`" for kind in kinds for each in fields(kind)]
    wanted += [f"`{rule}`" for rule in RULES] + [f"bcimod {name}" for name in cli.COMMANDS]
    assert [text for text in wanted if text not in manual] == []


def test_the_commands_in_the_manual_parse(monkeypatch):
    for name in cli.COMMANDS:
        monkeypatch.setattr(import_module(f"bcimod.cli.{name}"), "run", lambda _: 0)
    manual = "\n".join(PAGES.values()).replace("\\\n", "")
    lines = re.findall(r"^ *(?:\$ )?bcimod ([a-z0-9]+ .*)", manual, re.MULTILINE)
    commands = [
        shlex.split(line, comments=True) for line in lines if line.split()[0] in cli.COMMANDS
    ]
    assert len(commands) > 15
    assert [command for command in commands if cli.main(command) != 0] == []
