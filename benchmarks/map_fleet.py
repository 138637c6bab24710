"""Three robots with deliveries on STL_PI2_MAPS/depot.yaml, and two that share a corridor.

Each robot waits at its pick-up and then reaches its drop-off, both by deadlines. The drop-offs
have an order, and a person paces across the first robot's way. The paths are judged here again.
"""

from __future__ import annotations

import itertools
import logging
import math
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import Pixels, maps_folder
from stl_pi2.scenario.loading import parse_scenario

INSTANCES, _CORRIDORS = 20, 10
_NAMES = "abc"
_DT, _MARGIN, _RADIUS, _MAX_SPEED = 0.1, 0.02, 0.22, 0.8
_STATION, _WAIT = 0.3, 2.0  # a station's radius, and the seconds at a pick-up
_PERSON, _WALKING_SPEED, _BEAT = 0.35, 0.6, 3.0  # the beat is half the length that they pace
_SLACK = (1.2, 1.6)  # deadlines, over the time of the shortest way at full speed
_TURNS = 3.0  # seconds on top of that
_APART = 1.5  # metres between any two starts and stations


@dataclass(frozen=True)
class Deliveries:
    places: np.ndarray  # (robots, 3, 2): start, pick-up and drop-off
    headings: np.ndarray
    deadlines: np.ndarray  # (robots, 2)
    person: np.ndarray  # rows of time, x and y


def _robot(start: list[float]) -> dict[str, object]:
    limits = {"max_speed": _MAX_SPEED, "max_turn_rate": 2.0}
    return {"model": "unicycle", "start": start, "radius": _RADIUS} | limits


def random_deliveries(pixels: Pixels, index: int) -> Deliveries:
    random = np.random.default_rng(index)
    while True:
        points = np.array([pixels.random_point(random, _RADIUS + _STATION) for _ in range(9)])
        if min(math.dist(*pair) for pair in itertools.combinations(points, 2)) < _APART:
            continue
        places = points.reshape(3, 3, 2)
        legs = [leg for own in places for leg in itertools.pairwise(own)]
        ways = np.reshape([pixels.shortest_way(*leg, _RADIUS + _MARGIN) for leg in legs], (3, 2))
        if np.isinf(ways).any():
            continue
        seconds = ways / _MAX_SPEED * random.uniform(*_SLACK, (3, 2)) + _TURNS + [0, _WAIT]
        deadlines = np.ceil(seconds.cumsum(axis=1))
        deadlines[:, 1] = np.maximum.accumulate(deadlines[:, 1]) + np.arange(3)
        person = _pacing(places[0, 1:], deadlines[0].mean(), deadlines.max())
        near_starts = np.linalg.norm(_at(person, np.arange(4.0))[:, None] - places[:, 0], axis=2)
        if pixels.least_clearance(person[:2, 1:]) >= _PERSON and near_starts.min() > _APART:
            return Deliveries(places, random.uniform(-np.pi, np.pi, 3), deadlines, person)


def _pacing(leg: np.ndarray, meeting: float, horizon: float) -> np.ndarray:
    """Return waypoints across the leg's middle, which they pass at the time `meeting`."""
    x, y = (leg[1] - leg[0]) / math.dist(*leg)
    half = _BEAT / _WALKING_SPEED
    turns = np.arange(-math.ceil(meeting / half / 2) - 1, math.ceil(horizon / half / 2))
    ends = leg.mean(axis=0) + np.outer((-1.0) ** turns, [-y, x]) * _BEAT
    return np.column_stack([meeting + (2 * turns + 1) * half, ends])


def _at(waypoints: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(times, waypoints[:, 0], x) for x in waypoints[:, 1:].T])


def scenario_text(pixels: Pixels, work: Deliveries) -> str:
    robots, clauses = {}, []
    regions = {"person": {"circle": {"center": work.person.tolist(), "radius": _PERSON}}}
    for index, name in enumerate(_NAMES):
        start, pick, drop = work.places[index].tolist()
        robots[name] = _robot([*start, float(work.headings[index])])
        for kind, center in (("pick", pick), ("drop", drop)):
            regions[f"{kind}_{name}"] = {"circle": {"center": center, "radius": _STATION}}
        first, second = work.deadlines[index]
        loading = f"always[0,{_WAIT}] inside({name}, pick_{name})"
        clauses += [
            f"(outside({name}, drop_{name}) until[0,{first}] {loading})",
            f"eventually[0,{second}] inside({name}, drop_{name})",
            f"always clear({name}, person)",
        ]
    for earlier, later in itertools.pairwise(_NAMES):
        clauses.append(f"(outside({later}, drop_{later}) until inside({earlier}, drop_{earlier}))")
    document = {"map": str(pixels.file), "horizon": float(work.deadlines.max()), "dt": _DT}
    document |= {"robots": robots, "regions": regions, "task": " and ".join(clauses)}
    return yaml.safe_dump(document | {"min_robustness": _MARGIN})


def _paths(run: stl_pi2.Run) -> np.ndarray:
    """Return (robots, samples, 2)."""
    states = run.verdict.states
    return states.reshape(len(states), -1, 3)[..., :2].swapaxes(0, 1)


def _never_touch(pixels: Pixels, paths: np.ndarray, person: np.ndarray | None = None) -> bool:
    samples = _DT * np.arange(paths.shape[1])
    times = np.linspace(0, samples[-1], 20 * len(samples))
    bodies = [(_at(np.column_stack([samples, path]), times), _RADIUS) for path in paths]
    bodies += [] if person is None else [(_at(person, times), _PERSON)]
    apart = all(
        np.linalg.norm(one - other, axis=1).min() >= first + second
        for (one, first), (other, second) in itertools.combinations(bodies, 2)
    )
    return apart and all(pixels.least_clearance(path) >= _RADIUS for path in paths)


def _delivered(work: Deliveries, paths: np.ndarray) -> bool:
    inside = np.linalg.norm(paths[:, None] - work.places[:, 1:, None], axis=3) <= _STATION
    stay = round(_WAIT / _DT) + 1
    loading = np.lib.stride_tricks.sliding_window_view(inside[:, 0], stay, axis=1).all(axis=2)
    picked, dropped = _DT * loading.argmax(axis=1), _DT * inside[:, 1].argmax(axis=1)
    in_time = (np.column_stack([picked, dropped]) <= work.deadlines + _DT / 2).all()
    in_order = (picked < dropped).all() and (np.diff(dropped) >= 0).all()
    return bool(loading.any(axis=1).all() and in_time and in_order)


def deliver(pixels: Pixels, work: Deliveries) -> tuple[bool, float]:
    """Return whether the task was met, and the CPU seconds."""
    started = time.process_time()
    run = stl_pi2.learn(parse_scenario(scenario_text(pixels, work)))
    seconds, paths = time.process_time() - started, _paths(run)
    sound = _delivered(work, paths) and _never_touch(pixels, paths, work.person)
    return run.satisfied and sound, seconds


def pass_in_a_corridor(folder: Path, index: int) -> tuple[bool, float]:
    """Two robots swap ends. Even instances have a room at each end; odd ones only one lay-by."""
    random, side = np.random.default_rng(index), 0.05
    half, bay = random.uniform(1.3, 1.8) * _RADIUS, random.uniform(2.5, 6.7)
    x, y = np.meshgrid(side * np.arange(0.5, 200), side * np.arange(0.5, 60))
    wide = (bay < x) & (x < bay + 0.8) & (y > 1.5) & (y < 2.7) if index % 2 else abs(x - 5) > 2
    Image.fromarray(np.uint8(254) * (wide | (abs(y - 1.5) < half))[::-1]).save(folder / "hall.png")
    (folder / "hall.yaml").write_text(
        f"{{image: hall.png, resolution: {side}, origin: [0, 0, 0], negate: 0, "
        f"occupied_thresh: 0.65, free_thresh: 0.196}}"
    )
    ends = np.array([[1.0, 1.5], [9.0, 1.5]])
    document = {
        "map": str(folder / "hall.yaml"),
        "horizon": int(random.integers(25, 45)),
        "dt": _DT,
        "robots": {"a": _robot([1, 1.5, 0]), "b": _robot([9, 1.5, math.pi])},
        "task": "eventually always (dist(a, [9, 1.5]) <= 0.2 and dist(b, [1, 1.5]) <= 0.2)",
        "min_robustness": _MARGIN,
    }
    started = time.process_time()
    run = stl_pi2.learn(parse_scenario(yaml.safe_dump(document)))
    seconds, paths = time.process_time() - started, _paths(run)
    arrived = bool((np.linalg.norm(paths[:, -1] - ends[::-1], axis=1) <= 0.2).all())
    return run.satisfied and arrived and _never_touch(Pixels(folder / "hall.yaml"), paths), seconds


def _print(name: str, outcomes: list[tuple[bool, float]]) -> None:
    met, seconds = zip(*outcomes, strict=True)
    print_row(name, f"{sum(met)} of {len(met)}", f"{np.median(seconds):.1f}", f"{max(seconds):.1f}")


def main() -> None:
    logging.getLogger("stl_pi2").setLevel(logging.ERROR)
    depot = Pixels(maps_folder() / "depot.yaml")
    print_header("Random instances", "Task", "Met", "Median CPU seconds", "Most CPU seconds")
    _print("deliveries", [deliver(depot, random_deliveries(depot, i)) for i in range(INSTANCES)])
    with tempfile.TemporaryDirectory() as folder:
        _print("corridor", [pass_in_a_corridor(Path(folder), i) for i in range(_CORRIDORS)])
