"""Generated missions of several kinds, on any map. Each is built round a simple way to meet it.

That way goes round a 2-opt tour of random places at 0.7 m/s. The robots' top speed is 1 m/s.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.mission_checks import Check, Recording
from benchmarks.pixels import Pixels

CLEARANCE = 0.35  # m: the radius and the margin
_SPEED = 0.7
_ROOM = 1.0  # m around each place
_APART = 2.0
_SPARE = 5  # places, for those that turn out to be walled in


def two_opt(ways: np.ndarray) -> list[int]:
    """Return a closed tour from place 0: the nearest neighbour's, improved by 2-opt moves."""
    tour = [0]
    while left := [place for place in range(len(ways)) if place not in tour]:
        tour.append(left[ways[tour[-1], left].argmin()])
    tour.append(0)
    improved = True
    while improved:
        improved = False
        for i, j in itertools.combinations(range(1, len(ways)), 2):
            a, b, c, d = tour[i - 1], tour[i], tour[j], tour[j + 1]
            if ways[a, c] + ways[b, d] < ways[a, b] + ways[c, d] - 1e-9:
                tour[i : j + 1] = tour[i : j + 1][::-1]
                improved = True
    return tour


class Layout:
    """Places p0, p1, ... in random order. The robot r starts at p0."""

    def __init__(self, pixels: Pixels, count: int, seed: int) -> None:
        self.pixels = pixels
        self.random = np.random.default_rng(seed)
        points = np.zeros((0, 2))
        while len(points) < count + _SPARE:
            point = pixels.random_point(self.random, _ROOM).round(2)
            if (np.linalg.norm(points - point, axis=1) >= _APART).all():
                points = np.vstack([points, point])
        ways = pixels.shortest_ways(points, CLEARANCE)
        reached = np.isfinite(ways)
        kept = np.flatnonzero(reached[reached.sum(axis=1).argmax()])[:count]
        self.points = points[kept]
        self.ways = ways[np.ix_(kept, kept)]
        self.names = [f"p{index}" for index in range(count)]
        self.tour = two_opt(self.ways)
        self.lap = float(self.ways[self.tour[:-1], self.tour[1:]].sum()) / _SPEED  # s

    def robot(self, place: int = 0) -> dict[str, Any]:
        start = [*self.points[place].tolist(), round(self.random.uniform(-3, 3), 2)]
        limits = {"max_speed": 1.0, "max_turn_rate": 1.5}
        return {"model": "unicycle", "start": start, "radius": 0.3} | limits

    def scenario(self, horizon: float, task: list[str], **more: Any) -> dict[str, Any]:
        regions = {
            name: {"circle": {"center": point, "radius": 0.5}}
            for name, point in zip(self.names, self.points.tolist(), strict=True)
        }
        return {
            "map": str(self.pixels.file),
            "horizon": math.ceil(horizon),
            "dt": 0.25,
            "robots": {"r": self.robot()},
            "task": " and ".join(task),
            "min_robustness": 0.05,
            **more,
            "regions": regions | more.get("regions", {}),
        }

    def near(self, place: int) -> str:
        """Return a term of a model that is 1 within 0.6 m of a place, and 0 elsewhere."""
        x, y = self.points[place].tolist()
        return f"0.5*(1 + tanh((0.6 - sqrt((x - ({x}))^2 + (y - ({y}))^2 + 0.0001))/0.1))"

    def with_store(self, rate: str, start: float) -> dict[str, Any]:
        """Return the keys for a unicycle with a fourth state, `level`."""
        model = {"states": ["x", "y", "theta", "level"], "inputs": {"v": 1.0, "omega": 1.5}}
        model |= {"weights": [1, 0.001], "rates": ["v*cos(theta)", "v*sin(theta)", "omega", rate]}
        robot = {"model": "cart", "start": [*self.robot()["start"], start], "radius": 0.3}
        return {"models": {"cart": model}, "robots": {"r": robot}}


Variant = tuple[dict[str, Any], Check]


def _patrol(periods: dict[str, int], horizon: int, dwell: int = 0) -> tuple[list[str], Check]:
    task = [
        f"always[0,{horizon - period - dwell}] eventually[0,{period}] "
        f"always[0,{dwell}] inside(r, {name})"
        for name, period in periods.items()
    ]
    return task, lambda run: all(
        run.recurs(run.inside(name), period, horizon - period - dwell, dwell)
        for name, period in periods.items()
    )


def mixed_periods(pixels: Pixels, seed: int) -> Variant:
    """Eight places with stays of 4 s, at periods of one to three laps."""
    layout = Layout(pixels, 8, seed)
    lap = 1.15 * (layout.lap + 8 * 4)
    periods = {name: round(lap * layout.random.choice([1, 1, 1.5, 3])) for name in layout.names}
    task, check = _patrol(periods, horizon := round(5 * lap), dwell=4)
    return layout.scenario(horizon, task), check


def two_on_patrol(pixels: Pixels, seed: int) -> Variant:
    """Either of two robots passes each of six places in less than a lap at the top speed."""
    layout = Layout(pixels, 6, seed)
    period = round(0.65 * layout.lap)
    horizon = 6 * period
    robots = {"r": layout.robot(), "s": layout.robot(layout.tour[3])}
    either = "any(inside(q, p) for q in robots)"
    task = [f"all(always[0,{horizon - period}] eventually[0,{period}] {either} for p in regions)"]
    return layout.scenario(horizon, task, robots=robots), lambda run: all(
        run.recurs(run.inside(name) | run.inside(name, "s"), period, horizon - period)
        for name in layout.names
    )


def tank(pixels: Pixels, seed: int) -> Variant:
    """Litres of water go to each of nine beds, and by the metre. There are two taps."""
    layout = Layout(pixels, 11, seed)
    beds = " + ".join(layout.near(place) for place in range(2, 11))
    leak = 30 / (layout.lap * _SPEED)
    taps = f"{layout.near(0)} + {layout.near(1)}"
    rate = f"0.08*({taps})*(100 - level) - 2*({beds}) - {leak:.4f}*v^2"
    task = [f"eventually always[0,6] inside(r, {name})" for name in layout.names[2:]]
    task.append("always r.level >= 10")
    scenario = layout.scenario(3 * layout.lap + 250, task, **layout.with_store(rate, 70))
    return (
        scenario,
        lambda run: (
            run.columns["r.level"].min() >= 10
            and all(run.stop(name, 6) for name in layout.names[2:])
        ),
    )


def bin_that_fills(pixels: Pixels, seed: int) -> Variant:
    """A sweeper patrols four places. Its bin fills in a lap and a half, and is emptied at p0."""
    layout = Layout(pixels, 5, seed)
    rate = f"{0.6 / (layout.lap * _SPEED):.5f}*sqrt(v^2 + 0.0001) - 0.1*{layout.near(0)}*level"
    period = round(1.3 * layout.lap + 30)
    task, check = _patrol(dict.fromkeys(layout.names[1:], period), 5 * period)
    task.append("always r.level <= 1")
    scenario = layout.scenario(5 * period, task, **layout.with_store(rate, 0.3))
    return scenario, lambda run: check(run) and run.columns["r.level"].max() <= 1


def one_way_square(pixels: Pixels, seed: int) -> Variant:
    """A patrol of five places, among which a square may only be crossed in one direction."""
    layout = Layout(pixels, 5, seed)
    while True:
        middle = layout.points[layout.tour[1:3]].mean(axis=0) + layout.random.normal(size=2)
        if np.abs(layout.points - middle).max(axis=1).min() > 2.5:
            break
    x, y = ([value - 1.5, value + 1.5] for value in middle.round(1).tolist())
    angle = int(layout.random.integers(8)) * math.pi / 4
    period = round(1.5 * layout.lap)
    task, check = _patrol(dict.fromkeys(layout.names, period), 4 * period)
    task.append(f"always (inside(r, square) -> r.v*cos(r.theta - {angle:.4f}) >= -0.06)")
    square = {"square": {"box": {"x": x, "y": y}}}

    def keeps_the_rule(run: Recording) -> bool:
        along = run.columns["r.v"] * np.cos(run.columns["r.theta"] - angle)
        return check(run) and bool((along[:-1][run.in_box("square")[:-1]] >= -0.06).all())

    return layout.scenario(4 * period, task, regions=square), keeps_the_rule


def meeting(pixels: Pixels, seed: int) -> Variant:
    """Three stops, and 5 s beside a trolley that goes to and fro."""
    layout = Layout(pixels, 5, seed)
    horizon = 1.5 * layout.lap + 30
    ends = layout.points[4], layout.points[4]
    while np.linalg.norm(ends[1] - ends[0]) < 4 or pixels.least_clearance(np.array(ends)) < 0.5:
        ends = ends[0], ends[0] + layout.random.uniform(-8, 8, 2).round(2)
    seconds = float(np.linalg.norm(ends[1] - ends[0])) / 0.4
    turns = range(math.ceil(horizon / seconds) + 1)
    waypoints = [[round(turn * seconds, 2), *ends[turn % 2].tolist()] for turn in turns]
    trolley = {"trolley": {"circle": {"center": waypoints, "radius": 0.6}}}
    names = [*layout.names[1:4], "trolley"]
    task = [f"eventually always[0,5] inside(r, {name})" for name in names]
    scenario = layout.scenario(horizon, task, regions=trolley)
    return scenario, lambda run: all(run.stop(name, 5) for name in names)


def orders(pixels: Pixels, seed: int) -> Variant:
    """Three robots carry seven orders."""
    layout = Layout(pixels, 17, seed)
    pairs = list(zip(range(3, 10), range(10, 17), strict=True))
    seconds = np.zeros(3)
    here = [0, 1, 2]
    for pick, drop in pairs:
        robot = seconds.argmin()
        seconds[robot] += (layout.ways[here[robot], pick] + layout.ways[pick, drop]) / _SPEED + 6
        here[robot] = drop
    task = [
        f"any(eventually (always[0,3] inside(q, p{pick}) and "
        f"eventually always[0,3] inside(q, p{drop})) for q in robots)"
        for pick, drop in pairs
    ]
    robots = {name: layout.robot(place) for place, name in enumerate("rsu")}
    return layout.scenario(seconds.max(), task, robots=robots), lambda run: all(
        run.carries(f"p{pick}", f"p{drop}", 3) for pick, drop in pairs
    )


def windows_of(layout: Layout, dwell: int, width: int) -> list[tuple[int, int]]:
    """Return a window for each place but p0, round the arrivals of a tour with a few swaps."""
    order = layout.tour[:-1]
    for first in layout.random.integers(1, len(order) - 3, 3):
        order[first], order[first + 3] = order[first + 3], order[first]
    arrivals = np.zeros(len(order))
    arrivals[order[1:]] = (layout.ways[order[:-1], order[1:]] / _SPEED + dwell).cumsum()
    opens = np.maximum(arrivals - width * layout.random.random(len(order)), 0).astype(int)
    return [(first, first + width) for first in opens[1:].tolist()]


def tour_with_windows(layout: Layout, windows: list[tuple[int, int]], dwell: int) -> Variant:
    stops = list(zip(layout.names[1:], windows, strict=True))
    task = [f"eventually[{a},{b}] always[0,{dwell}] inside(r, {name})" for name, (a, b) in stops]
    scenario = layout.scenario(max(closes for _, closes in windows) + dwell, task)
    return scenario, lambda run: all(run.stop(name, dwell, *window) for name, window in stops)


VARIANTS: dict[str, Callable[[Pixels, int], Variant]] = {
    kind.__name__: kind
    for kind in (
        mixed_periods,
        two_on_patrol,
        tank,
        bin_that_fills,
        one_way_square,
        meeting,
        orders,
    )
}
