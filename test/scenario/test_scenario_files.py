"""Scenario files as people save them, and as runs save them."""

import codecs
import json
import re

import numpy as np
import pytest
import yaml
from sample_scenario import TEXT, changed, meaning

from stl_pi2 import load_scenario, parse_formula
from stl_pi2.errors import InputError
from stl_pi2.scenario import document
from stl_pi2.scenario.loading import built_in_names, parse_scenario

CLEAN = parse_scenario(TEXT)
SAVED_FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "two marks": codecs.BOM_UTF8 * 2 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "windows-1252": changed("a wall", "a “wall” – größer… dt: 5").encode("cp1252"),
    "windows-1251": changed("a wall", "стена").encode("cp1251"),
    "shift-jis": changed("a wall", "壁と表").encode("shift_jis"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "end-of-file mark": TEXT + "\x1a",
    "exponents": changed("0.001", "1e-3").replace("dt: 0.1", "dt: 1E-1"),
    "integers for floats": re.sub(r"\.0\b", "", TEXT),
    "a float for an integer": changed("iterations: 2", "iterations: 2.0"),
    "leading zero": changed("max_turn_rate: 5.0", "max_turn_rate: 05"),
    "quoted numbers": re.sub(r"(?<=: )(\d+\.\d+)(?=[\n,}])", r'"\1"', TEXT),
    "typographic minus": TEXT.replace("-", "−"),
    "letter case": re.sub(
        r"\b(horizon|robots|model|unicycle|circle|radius|eventually|and|inside|false|improved)\b",
        lambda found: found[0].upper(),
        TEXT,
    ),
    "no for false": changed("false", "No"),
    "empty rows": "\n\n" + TEXT.replace("\n", "  \n\n"),
    "document markers": f"---\n{TEXT}...\n",
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "folded task": changed("task: eventually[0,2] home", "task: >\n  eventually[0,2] home\n "),
    "json": json.dumps(yaml.safe_load(TEXT), indent=2),
    "anchors": changed("energy: 1.0", "energy: *one").replace("speed: 1.0", "speed: &one 1.0"),
    "merge key": changed("model: unicycle", "<<: {model: unicycle, max_speed: 9}"),
    "parts inlined": changed("] home and", "] inside(rover, goal) and"),
    "parts used before they are defined": changed(
        "  home: inside(rover, goal)", "  home: goal\n  goal: inside(rover, goal)"
    ),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_scenario_loads_the_same_however_it_was_saved(tmp_path, form):
    content, path = SAVED_FORMS[form], tmp_path / "task.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert path.read_bytes() != TEXT.encode()
    loaded = load_scenario(path)
    assert meaning(loaded) == meaning(CLEAN) == meaning(parse_scenario(loaded.text))


def test_the_sample_means_what_it_says():
    problem = CLEAN.problem
    assert problem.start.tolist() == [1, 0.5, 3.5, 0.25, 3] and problem.steps == 20
    assert problem.input_limits.tolist() == [1, 1, 1.5, 5]
    assert problem.predicate_values(problem.start[None])[0] == pytest.approx(
        [0.5 - np.hypot(1.5, 0.25), 3.75, np.hypot(2.5, 0.25) - 0.2]
    )
    assert CLEAN.funnels[0].lower[[0, 10, 20]].tolist() == [-3, -1.5, 0]


def test_yaml_without_its_c_library_reads_the_same(monkeypatch):
    monkeypatch.setattr(document, "_LOADER", yaml.BaseLoader)
    assert meaning(parse_scenario(TEXT)) == meaning(CLEAN)
    with pytest.raises(InputError, match="scenario:4: YAML does not allow"):
        parse_scenario(changed("dt:", "\adt:"))


@pytest.mark.parametrize("name", ["no", "on", "null_1", "y", "e1", "inf"])
def test_names_that_yaml_would_guess_at_stay_names(name):
    loaded = parse_scenario(TEXT.replace("drone", name))
    assert parse_scenario(loaded.text).problem.robots[0].name == name


@pytest.mark.parametrize("name", built_in_names())
def test_saved_text_loads_to_the_same_scenario_and_text(name):
    loaded = load_scenario(name, {"plant.noise": 0.1 + 0.2, "horizon": "1.2e2"})
    again = parse_scenario(loaded.text, attachments=loaded.attachments)
    assert meaning(again) == meaning(loaded) and again.text == loaded.text
    assert (again.plant.noise, again.problem.horizon) == (0.1 + 0.2, 120)


@pytest.mark.parametrize(
    ("key", "value", "old", "new"),
    [
        ("plant.noise", "0.2", "noise: 0.0", "noise: 0.2"),
        ("Robots.drone.start", "[0, 1]", "[1.0, 0.5]", "[0, 1]"),
        ("robots.drone.start", np.array([0.0, 1.0]), "[1.0, 0.5]", "[0, 1]"),
        ("robots.drone.start.1", 7, "[1.0, 0.5]", "[1, 7]"),
        ("learning.adapt", False, "guide:", "adapt: false\n  guide:"),
        (
            "plant.drift",
            {"drone": ["min(drone.x, 1)", 0]},
            '"0.15*sin(drone.y)", -0.1',
            '"min(drone.x, 1)", 0',
        ),
        ("predicates.home", parse_formula("rover.x < 2"), "inside(rover, goal)", "rover.x < 2"),
    ],
)
def test_an_override_equals_editing_the_file(key, value, old, new):
    overridden = parse_scenario(TEXT, overrides={key: value})
    assert meaning(overridden) == meaning(parse_scenario(changed(old, new))) != meaning(CLEAN)


PIECES = [
    *"[]{}:,-#&*!|>'\"\n\t .019e\0é",
    "  ",
    "<<",
    "null",
    ".nan",
    "1e999",
    "---\n",
    "? ",
    "home",
]
VALUES = [
    "",
    "0",
    "-1",
    "1e-30",
    "1e30",
    "[]",
    "{}",
    "[[]]",
    "[1, 2]",
    "{a: b}",
    "true",
    "x",
    "safe",
]


def mutated(random):
    if random.random() < 0.4:
        values = list(re.finditer(r"\[[^\[\]]*\]|\{[^{}]*\}|[\w.]+", TEXT))
        start, end = values[random.integers(len(values))].span()
        return TEXT[:start] + VALUES[random.integers(len(VALUES))] + TEXT[end:]
    lines = TEXT.splitlines(keepends=True)
    if random.random() < 0.3:
        moved = lines.pop(random.integers(len(lines)))
        lines.insert(random.integers(len(lines)), moved * random.integers(3))
        return "".join(lines)
    at = random.integers(len(TEXT))
    return TEXT[:at] + PIECES[random.integers(len(PIECES))] + TEXT[at + random.integers(3) :]


def test_mutated_scenarios_give_a_scenario_or_our_error():
    random, accepted = np.random.default_rng(0), 0
    for _ in range(1000):
        try:
            loaded = parse_scenario(mutated(random), "task.yaml")
        except InputError as error:
            assert str(error).startswith("task.yaml:")
        else:
            accepted += 1
            assert meaning(parse_scenario(loaded.text)) == meaning(loaded)
    assert 50 < accepted < 500
