"""A small scenario and helpers that the study tests share."""

import csv
import sys
import time
from pathlib import Path

import pytest

SCENARIO = """
horizon: 2
dt: 0.1
robots:
  robot: {model: integrator, start: [0, 0], max_speed: 1}
regions:
  goal: {circle: {center: [1, 0], radius: 0.3}}
predicates: {home: 'inside(robot, goal)'}
task: eventually home
learning: {iterations: 3, samples: 10, verification_episodes: 20}
"""
HEAD = "scenarios: tiny.yaml\nset: {method: paper}\n"
COMMAND = [sys.executable, "-m", "stl_pi2", "study", "study.yaml"]


@pytest.fixture(autouse=True)
def in_a_folder_with_the_scenario(tmp_path, monkeypatch):
    (tmp_path / "tiny.yaml").write_text(SCENARIO)
    monkeypatch.chdir(tmp_path)


def write_study(text):
    Path("study.yaml").write_text(text, encoding="utf-8")


def read_table(path):
    """Return the rows without their times, which no two runs share."""
    with open(path, encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


def journal_length(folder="out"):
    journal = Path(folder, "journal.jsonl")
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return result
