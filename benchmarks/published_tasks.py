"""Tasks from other people's papers, built from the figures in their public code.

Each is a scenario as a dictionary, in words that the first release knows too. Random starts are
drawn afresh, so no instance is the very one that its source ran.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from stl_pi2.arrays import Array

Document = dict[str, Any]
Span = tuple[float, float, float, float]  # left, right, bottom, top


def _robots(starts: Any, **model: Any) -> Document:
    places = np.round(np.array(starts, dtype=float), 4).tolist()
    return {f"r{i}": model | {"start": start} for i, start in enumerate(places)}


def _box(*ends: float, grown: float = 0.0) -> Document:
    sides = (np.reshape(ends, (-1, 2)) + np.array([-grown, grown])).round(5).tolist()
    return {"box": dict(zip("xyz", sides, strict=False))}


def _all(parts: Iterable[str]) -> str:
    return "(" + " and ".join(parts) + ")"


def _apart(robots: Iterable[str], distance: float) -> str:
    pairs = itertools.combinations(robots, 2)
    return "always " + _all(f"dist({a}, {b}) >= {distance}" for a, b in pairs)


def _avoids(robot: str, regions: Iterable[str]) -> str:
    return "always " + _all(f"outside({robot}, {region})" for region in regions)


def _scattered(count: int, draw: Callable[[], Array], gap: float) -> list[Array]:
    places: list[Array] = []
    while len(places) < count:
        place = draw()
        if all(math.dist(place, other) >= gap for other in places):
            places.append(place)
    return places


# Sun, Chen, Mitra and Fan, "Multi-agent Motion Planning from Signal Temporal Logic Specifications"
# (github.com/sundw2014/STLPlanning). Obstacles are grown by the robot's size and tracking error,
# and goals shrunk by the error. The speed limit is on the 2-norm, where theirs is on the 1-norm.

_ERROR = 0.1
_LEAST_TIME = {"energy": 0.01, "settling_time": {"predicate": "done", "weight": 1}}


def _walls(prefix: str, lines: Sequence[Span], half_width: float, grown: float) -> Document:
    """Each line runs along an axis."""
    walls = {}
    for index, (left, right, bottom, top) in enumerate(lines):
        x, y = (half_width, 0.0) if left == right else (0.0, half_width)
        walls[f"{prefix}{index}"] = _box(left - x, right + x, bottom - y, top + y, grown=grown)
    return walls


def _room(width: float, height: float) -> list[Span]:
    return [
        (0, 0, 0, height),
        (width, width, 0, height),
        (0, width, 0, 0),
        (0, width, height, height),
    ]


def _door_puzzle(
    start: Any, horizon: float, regions: Document, keys: Any, half_key: float, walls: str
) -> Document:
    """`regions` has the goal, and a door for each key."""
    for index, (x, y) in enumerate(keys):
        regions[f"key{index}"] = _box(x, x, y, y, grown=half_key - _ERROR)
    locks = [f"(outside(r0, door{i}) until inside(r0, key{i}))" for i in range(len(keys))]
    return {
        "horizon": horizon,
        "dt": 0.1,
        "robots": _robots([start], model="integrator", max_speed=3),
        "regions": regions,
        "predicates": {"done": "inside(r0, goal)"},
        "task": _all([*locks, walls, "eventually done"]),
        "cost": _LEAST_TIME,
    }


def doors1(horizon: float = 30) -> Document:
    """doorpuzzle-1: five keys, each behind the door of the one before, in the least time."""
    inner = [(0, 7, 6, 6), (2, 2, 1, 4), (2, 4, 4, 4), (4, 4, 4, 6), (6, 6, 0, 5)]
    doors = [(2, 2, 0, 1), (6, 6, 5, 6), (6, 8, 2, 2), (0, 2, 4, 4), (7, 8, 6, 6)]
    walls = _walls("wall", [*_room(8, 8), *inner], 0.1, 0.4)
    goal = _box(0.5, 1.5, 6.5, 7.5, grown=-_ERROR)
    regions = walls | _walls("door", doors, 0.1, 0.4) | {"goal": goal}
    keys = [(5, 1), (3, 3), (1, 1), (7, 1), (3, 5)]
    return _door_puzzle((4.5, 2), horizon, regions, keys, 0.55, _avoids("r0", walls))


def _clear_of_line(a: Array, b: Array, half_width: float, grown: float) -> str:
    (x, y), (dx, dy) = (a + b) / 2, (b - a) / math.dist(a, b)
    return " or ".join(
        f"abs({u:.5f}*(r0.x - {x:.5f}) + {v:.5f}*(r0.y - {y:.5f})) >= {half + grown:.5f}"
        for u, v, half in ((dx, dy, math.dist(a, b) / 2), (-dy, dx, half_width))
    )


def doors2() -> Document:
    """doorpuzzle-2: six keys in the bays of a wheel with slanted walls, and six doors in a row."""
    across = [55, 104, 211, 300, 451, 453, 304, 211, 101, 119, 143, 197, 242, 239, 195, 144]
    down = [144, 44, 19, 89, 88, 202, 203, 272, 247, 146, 97, 85, 119, 175, 208, 195]
    corners = np.column_stack([across, 281 - np.array(down)]) * 20 / 532  # from pixels
    spokes = list(zip([0, 1, 2, 3, 6, 7, 8], range(9, 16), strict=True))
    lines = [(i, (i + 1) % 9) for i in range(9)] + spokes
    walls = _all(f"({_clear_of_line(corners[a], corners[b], 0.1, 0.42)})" for a, b in lines)
    keys = [
        corners[[*spokes[bay], *spokes[(bay + 1) % 7]]].mean(axis=0) for bay in (2, 1, 0, 6, 5, 4)
    ]
    (left, bottom), right, top = corners[6], corners[5, 0], corners[4, 1]
    *doors, x = left + (right - left) * np.array([1, 2, 3, 4, 5, 6, 6.5]) / 7
    regions = _walls("door", [(door, door, bottom, top) for door in doors], 0.1, 0.42)
    regions["goal"] = _box(x, x, (bottom + top) / 2, (bottom + top) / 2, grown=0.3 - _ERROR)
    return _door_puzzle(corners[9:].mean(axis=0), 40, regions, keys, 0.3, f"always {walls}")


def _through_the_wall(starts: Any, goals: Any, horizon: float, private: bool) -> Document:
    robots = _robots(starts, model="integrator", max_speed=3)
    walls = _walls("wall", [*_room(10, 4), (0, 4, 2, 2), (5, 10, 2, 2)], 0.05, 0.42)
    regions, clauses = dict(walls), [_apart(robots, 0.4)]
    for robot, (x, y) in zip(robots, goals, strict=True):
        regions[f"goal_{robot}"] = _box(x, x, y, y, grown=0.5 - _ERROR)
        regions[f"near_{robot}"] = _box(x, x, y, y, grown=0.5 + 0.42)
        others = [f"near_{other}" for other in robots if private and other != robot]
        clauses += [f"eventually inside({robot}, goal_{robot})", _avoids(robot, [*walls, *others])]
    return {
        "horizon": horizon,
        "dt": 0.05,
        "robots": robots,
        "regions": regions,
        "predicates": {"done": _all(f"inside({robot}, goal_{robot})" for robot in robots)},
        "task": _all(clauses),
        "cost": _LEAST_TIME,
    }


def wall1() -> Document:
    """wall-1: four robots through one narrow door, in the least time."""
    starts, goals = ([(x, y) for x in (2, 4, 6, 8)] for y in (0.5, 3.5))
    return _through_the_wall(starts, goals, 5, private=True)


def wall2() -> Document:
    """wall-2: the same door, with two robots from either side."""
    starts, goals = ([(x, y) for y in sides for x in (2, 8)] for sides in ((0.5, 3.5), (3.5, 0.5)))
    return _through_the_wall(starts, goals, 6, private=False)


def rover(count: int = 1) -> Document:
    """rover-1 and rover-2: visit four sites, recharge every 10 s, and report each visit."""
    robots = _robots([(5.5, 6.5), (5.5, 4.5)][:count], model="integrator", max_speed=3)
    posts = [(x, x, y, y + 1) for x in (3, 9) for y in (3, 7)]
    lines = [*_room(12, 11), *posts, (6, 6, 2, 9), (5, 7, 2, 2), (5, 7, 9, 9)]
    walls = _walls("wall", lines, 0.05, 0.42)
    regions, clauses = dict(walls), [_apart(robots, 0.42)] if count > 1 else []
    for index, (x, y) in enumerate(itertools.product((1.5, 10.5), (1.5, 9.5))):
        regions[f"site{index}"] = _box(x, x, y, y, grown=0.7 - _ERROR)
        regions[f"near{index}"] = _box(x, x, y, y, grown=0.7 + 0.42)
        clauses.append(
            "(" + " or ".join(f"eventually inside({r}, site{index})" for r in robots) + ")"
        )
    for index, (x, left) in enumerate(((1.5, 4), (10.5, 6))):
        regions[f"mast{index}"] = _box(x, x, 5.5, 5.5, grown=0.7 - _ERROR)
        regions[f"charger{index}"] = _box(left, left + 2, 4, 7, grown=-_ERROR)
    for robot in robots:
        away = _all(f"outside({robot}, near{index})" for index in range(4))
        charges, reports = (
            f"eventually[0,10] (inside({robot}, {kind}0) or inside({robot}, {kind}1))"
            for kind in ("charger", "mast")
        )
        clauses += [f"always {charges}", f"always ({away} or {reports})", _avoids(robot, walls)]
    return {"horizon": 30, "dt": 0.1, "robots": robots, "regions": regions, "task": _all(clauses)}


# STL-SVPIO (github.com/hzheng40/stl-svpio).


def corridor(count: int = 6, seed: int = 0) -> Document:
    """Robots cross a wall by a corridor that holds one at a time, within 3 s."""
    random = np.random.default_rng(seed)
    starts = _scattered(count, lambda: random.uniform((-7, -9.8), (-4, 9.8)), 0.22)
    robots = _robots(starts, model="double_integrator", max_acceleration=5)
    clauses = [_apart(robots, 0.2)]
    for robot in robots:
        clauses.append(f"always (abs({robot}.x) >= 0.8 or abs({robot}.y) <= 2.4)")
        clauses.append(f"eventually inside({robot}, corridor) and eventually {robot}.x >= 0")
    for a, b in itertools.combinations(robots, 2):
        clauses.append(f"always (outside({a}, corridor) or outside({b}, corridor))")
    regions = {"corridor": _box(-0.8, 0.8, -2.4, 2.4)}
    return {
        "horizon": 2.99,
        "dt": 0.01,
        "robots": robots,
        "regions": regions,
        "task": _all(clauses),
    }


def sync(side: int = 3, seed: int = 0) -> Document:
    """Robots from a ring reach a square of goals, all within 0.04 s of each other."""
    angles = 2 * np.pi * np.random.default_rng(seed).permutation(side**2) / side**2
    ring = 5 * np.column_stack([np.cos(angles), np.sin(angles)])
    robots = _robots(ring, model="double_integrator", max_acceleration=5)
    goals = itertools.product((1.56 * (np.arange(side) - (side - 1) / 2)).tolist(), repeat=2)
    regions = {
        f"goal_{robot}": {"circle": {"center": list(goal), "radius": 0.6}}
        for robot, goal in zip(robots, goals, strict=True)
    }
    there = _all(f"eventually[0,0.04] inside({robot}, goal_{robot})" for robot in robots)
    task = f"{_apart(robots, 0.24)} and eventually[0,1.95] {there}"
    return {"horizon": 1.99, "dt": 0.01, "robots": robots, "regions": regions, "task": task}


def four_keys() -> Document:
    """DoorPuzzle with four keys, of Vince Kurtz's stlpy. Its steps of 1 s can jump over walls."""
    blocks = [(8, 15.01, -0.01, 4), (8, 15.01, 6, 10.01), (3.5, 5, -0.01, 2.5)]
    blocks += [(-0.01, 2.5, 4, 6), (3.5, 5, 7.5, 10.01)]
    walls = {f"wall{index}": _box(*block) for index, block in enumerate(blocks)}
    regions, clauses = walls | {"goal": _box(14.1, 14.9, 4.1, 5.9)}, []
    for index, (x, y) in enumerate([(1, 1), (1, 8), (6, 8), (6, 1)]):
        regions[f"door{index}"] = _box(12.8 - 1.3 * index, 14 - 1.3 * index, 3.99, 6.01)
        regions[f"key{index}"] = _box(x, x + 1, y, y + 1)
        clauses.append(f"(outside(r0, door{index}) until inside(r0, key{index}))")
    bounds = "0 <= r0.x <= 15 and 0 <= r0.y <= 10 and abs(r0.vx) <= 2 and abs(r0.vy) <= 2"
    clauses += ["eventually inside(r0, goal)", _avoids("r0", walls), f"always ({bounds})"]
    return {
        "horizon": 25,
        "dt": 1,
        "robots": _robots([(6, 1)], model="double_integrator", max_acceleration=0.5),
        "regions": regions,
        "task": _all(clauses),
        "cost": {"energy": 0.001, "running": "0.001*(r0.vx^2 + r0.vy^2)"},
    }


def drones(count: int = 16, axes: int = 2, seed: int = 0) -> Document:
    """The reach-avoid task of Pant, Abbas, Quaye and Mangharam's Fly-by-Logic, within 10 s.

    All pass a block to one small goal. In space, they may also fly over it.
    """
    random, ends = np.random.default_rng(seed), slice(2 * axes)
    regions = {
        "goal": _box(*(1.5, 2, 1.5, 2, 0.5, 1)[ends]),
        "block": _box(*(-1, 1, -1, 1, 0, 1)[ends]),
        "room": _box(*(-2, 2, -2, 2, 0, 2)[ends]),
    }

    def beside_the_block() -> Array:
        place = random.uniform((-1.9, -1.9, 0.1)[:axes], 1.9)
        return place if np.abs(place[:2]).max() > 1.1 else beside_the_block()

    starts = _scattered(count, beside_the_block, 0.25)
    robots = _robots(starts, model="double_integrator", max_acceleration=1)
    clauses = [_apart(robots, 0.2)]
    for robot in robots:
        keeps = [f"abs({robot}.v{axis}) <= 0.751" for axis in "xyz"[:axes]]
        keeps += [f"outside({robot}, block)", f"inside({robot}, room)"]
        clauses += [f"eventually inside({robot}, goal)", f"always {_all(keeps)}"]
    return {"horizon": 10, "dt": 0.05, "robots": robots, "regions": regions, "task": _all(clauses)}


def cover(count: int = 32, seed: int = 0) -> Document:
    """The cover task of Eappen et al. (github.com/jeappen/mastl-gcbf): all visit three squares."""
    random = np.random.default_rng(seed)
    robots = _robots(
        _scattered(count, lambda: random.uniform(0, 4, 2), 0.2), model="integrator", max_speed=1
    )
    centres = [(0, 0), (2, 2), (2, 0)]
    regions = {f"goal{i}": _box(x, x, y, y, grown=0.5) for i, (x, y) in enumerate(centres)}
    visits = [f"eventually inside({robot}, {goal})" for robot in robots for goal in regions]
    task = _all([*visits, _apart(robots, 0.1)])
    return {"horizon": 15, "dt": 0.1, "robots": robots, "regions": regions, "task": task}
