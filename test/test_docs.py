"""Runs the manual's examples, each page in order in an empty folder.

Every `python` block runs, and every `yaml` block with a top-level `task:` loads. A block that
follows a line ending in "`NAME.yaml`:" or "`NAME.csv`:" is saved under that name. On the pages in
WALKTHROUGHS, each `stl-pi2` command must succeed, and a `text` block must be in what they printed.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from stl_pi2.cli.main import main
from stl_pi2.scenario.loading import parse_scenario

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
WALKTHROUGHS = ("tutorial.md", "maps.md", "formulas.md", "monitor.md")
BLOCK = re.compile(r"(?:`([\w-]+\.(?:yaml|csv))`:\n\n)?^```(\w*)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
