"""Follows the manual's links, and runs its examples, each page in order in an empty folder.

Every `python` block runs, and every `yaml` block with a top-level `task:` loads. A block that
follows a line ending in "`NAME.yaml`:" or "`NAME.csv`:" is saved under that name. On the pages in
WALKTHROUGHS, each `stl-pi2` command must succeed, and a `text` block must be in what they printed.
"""

import argparse
import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest

from stl_pi2.cli.main import main
from stl_pi2.scenario.loading import parse_scenario

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
WALKTHROUGHS = ("tutorial.md", "maps.md", "formulas.md", "monitor.md")
BLOCK = re.compile(r"(?:`([\w-]+\.(?:yaml|csv))`:\n\n)?^```(\w*)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_work(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "config/maps", tmp_path, dirs_exist_ok=True)  # as if saved by SLAM
    scope, commands = {"__name__": "example"}, 0
    for name, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        if language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "yaml" and re.search("^task:", code, re.M):
            parse_scenario(code, page.name)
        elif language == "text" and page.name in WALKTHROUGHS:
            assert code in capsys.readouterr().out
        elif page.name in WALKTHROUGHS:
            for command in re.findall("^stl-pi2 (.*)", code, re.M):
                assert main(shlex.split(command, comments=True)) == 0, command
                commands += 1
    assert commands or page.name not in WALKTHROUGHS


def test_every_command_has_the_options_that_it_is_shown_with():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES).replace("\\\n", "")
    commands = re.findall("^stl-pi2 (.*)", text, re.M)
    assert commands
    for command in commands:
        verb, *words = shlex.split(command, comments=True)
        parser = argparse.ArgumentParser(verb, allow_abbrev=False)
        importlib.import_module(f"stl_pi2.cli.{verb}").configure(parser)
        parser.parse_args(words)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each link that stays within the repository."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`[^`]*`", "", prose(page))):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall("^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), f"{file.name}#{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    assert {file for file, _ in links(index)} == set(ROOT.glob("docs/*.md")) - {index}


def test_the_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("stl_pi2/**/*.py"), *ROOT.glob("config/**/*.yaml")]
    text = "".join(source.read_text(encoding="utf-8") for source in sources)
    named = {ROOT / page for page in re.findall(r"docs/\w+\.md", text)}
    assert named and named <= set(PAGES)
