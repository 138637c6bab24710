"""200 crossings of two pavements, among recorded people who do not react.

The recordings are zara01 and zara02 of Lerner, Chrysanthou and Lischinski, "Crowds by Example".
Ways of 10 m lead through the middle of each pavement, straight across and aslant. Another 50 trips
start within the stream and go along it, where people who are faster come from behind. A robot
*drives into* someone if it moves towards them, at over 5 cm/s, as they touch.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import stl_pi2
from benchmarks.sensing_loop import charged_driver, drive, tracking_alone, worlds_folder
from stl_pi2.scenario.loading import parse_scenario

ACROSS = (0, 1, 3, 4, 5, 7)  # eighths of a turn
ALONG = (2, 6)
_PERSON = 0.25
_ROBOT = 0.25
_MOVING = 0.05  # m/s towards a person
_NOISE = 0.02  # m, of the tracks
_SCENARIO = """
horizon: 40
dt: 0.1
robots:
  bot:
    model: unicycle
    start: [{0[0]}, {0[1]}, {2}]
    max_speed: 1
    max_turn_rate: 2.5
    max_acceleration: 2.5
    max_turn_acceleration: 6
    radius: 0.25
regions:
  goal: {{circle: {{center: [{1[0]}, {1[1]}], radius: 0.5}}}}
  people: {{tracked: {{radius: 0.25}}}}
task: eventually always inside(bot, goal)
cost: {{energy: 0.01, settling_time: {{predicate: "inside(bot, goal)"}}}}
min_robustness: 0.05
"""


class Pavement:
    def __init__(self, name: str) -> None:
        rows = np.loadtxt(worlds_folder() / f"{name}.csv", delimiter=",", skiprows=1)
        self.walks = {
            int(who): rows[rows[:, 1] == who][:, [0, 2, 3]] for who in np.unique(rows[:, 1])
        }
        self.end = rows[:, 0].max()
        self.middle = np.median(rows[:, 2:], axis=0)

    def during(self, first: float, last: float) -> dict[int, np.ndarray]:
        return {who: w for who, w in self.walks.items() if w[0, 0] <= last and w[-1, 0] >= first}

    def route(self, eighths: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a start and a goal, in a direction from the x axis. People walk along y."""
        half = 5 * np.array([math.cos(eighths * math.pi / 4), math.sin(eighths * math.pi / 4)])
        return self.middle - half, self.middle + half


def people_at(walks: dict[int, np.ndarray], time: float) -> dict[int, np.ndarray]:
    return {
        who: np.array([np.interp(time, walk[:, 0], walk[:, axis]) for axis in (1, 2)])
        for who, walk in walks.items()
        if walk[0, 0] <= time <= walk[-1, 0]
    }


class Crossing(NamedTuple):
    time_ratio: float  # to the straight line's at full speed
    touched: bool
    drove_into: bool
    arrived: bool


def crossing(run: stl_pi2.Run, pavement: Pavement, begins: float, seed: int) -> Crossing:
    driver = charged_driver(run, finish_late=True)
    goal = driver.problem.regions["goal"].solid().middle[:2]
    straight = math.dist(driver.problem.start[:2], goal) - 0.5
    walks = pavement.during(begins, begins + 40)
    random = np.random.default_rng(seed)

    def sense(now: float, pose: np.ndarray):
        seen = people_at(walks, begins + now)
        seen = {who: place + _NOISE * random.standard_normal(2) for who, place in seen.items()}
        return lambda: driver.update_tracks("people", now, seen)

    touched, drove_into, in_contact = False, False, set()
    for step, (now, pose, speed) in enumerate(drive(driver, sense, 40)):
        if step % 2:
            continue
        offsets = {who: place - pose[:2] for who, place in people_at(walks, begins + now).items()}
        touching = {
            who for who, offset in offsets.items() if math.hypot(*offset) < _PERSON + _ROBOT
        }
        for who in touching - in_contact:
            towards = speed * offsets[who] @ [math.cos(pose[2]), math.sin(pose[2])]
            touched = True
            drove_into |= towards / math.hypot(*offsets[who]) > _MOVING
        in_contact = touching
        if math.dist(pose[:2], goal) <= 0.5:
            return Crossing(now / straight, touched, drove_into, True)
    return Crossing(now / straight, touched, drove_into, False)


def cases(
    directions: tuple[int, ...], count: int
) -> list[tuple[stl_pi2.Run, Pavement, float, int]]:
    """Trips begin at random moments at which nobody is within a metre of the start."""
    found = []
    random = np.random.default_rng(0)
    for pavement in map(Pavement, ("zara01", "zara02")):
        runs = []
        for start, goal in map(pavement.route, directions):
            heading = math.atan2(*(goal - start)[::-1])
            runs.append(stl_pi2.learn(parse_scenario(_SCENARIO.format(start, goal, heading))))
        enough = len(found) + count // 2
        while len(found) < enough:
            run, begins = runs[len(found) % len(runs)], random.uniform(0, pavement.end - 20)
            start = run.scenario.problem.start[:2]
            if all(math.dist(p, start) > 1 for p in people_at(pavement.walks, begins).values()):
                found.append((run, pavement, begins, len(found)))
    return found


def report(title: str, trips: list[tuple[stl_pi2.Run, Pavement, float, int]]) -> None:
    ratios, touched, drove_into, arrived = np.array([crossing(*trip) for trip in trips]).T
    print(
        f"{len(ratios)} {title}: {arrived.sum():.0f} arrive; "
        f"drove into someone in {drove_into.sum():.0f}, touched in "
        f"{touched.sum():.0f}; mean time {ratios.mean():.2f} times the straight line's",
        flush=True,
    )


def main() -> None:
    crossings = cases(ACROSS, 200)
    report("crossings", crossings)
    report("trips along the stream", cases(ALONG, 50))
    with tracking_alone():
        report("crossings without the sampling controller", crossings[::5])
