"""Random tasks that are feasible by construction.

Robots first drive random tours in the true plant. Regions then go where they were or were
not, and deadlines after they arrived, so that this episode is a witness.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import Request
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.loading import Scenario, parse_scenario
from stl_pi2.simulation.simulator import Simulator

# The stops that each form needs, as indices of places; place 0 is the start.
FORMS = {
    "reach": (1,),
    "stay": (1,),
    "sequence": (1, 2, 3),
    "any_order": (1, 2, 3),
    "dwell": (1, 2),
    "or": (1, 2),
    "until": (1, 2),
    "recurrence": (1, 2, 1, 2),
    "negation": (1,),
    "response": (1, 2),
}


@dataclass(frozen=True, eq=False)
class RandomTask:
    scenario: Scenario
    forms: list[str]
    states: Array  # an episode that meets the task
    inputs: Array


def random_task(seed: int) -> RandomTask:
    for attempt in itertools.count():
        try:
            task = _Draft(np.random.default_rng((seed, attempt)), 1 + seed % 4).finish(seed)
        except InputError:  # such as a start inside an obstacle
            continue
        problem = task.scenario.problem
        if problem.score(task.states, task.inputs)[1] >= 1.3 * problem.min_robustness:
            return task
    raise AssertionError


def _number(value: float) -> float:
    return float(f"{value:.4g}")


class _Draft:
    def __init__(self, random: np.random.Generator, count: int) -> None:
        self.random = random
        self.size = _number(10 ** random.uniform(0, 2.5))  # the side of the map
        self.steps = int(random.choice([100, 150, 200, 300]))
        self.dt = float(random.choice([0.02, 0.05, 0.1, 0.2, 0.5]))
        self.horizon = self.steps * self.dt
        self.names = [f"r{index}" for index in range(count)]
        self.forms = [str(random.choice(list(FORMS))) for _ in self.names]
        self.regions: dict[str, Any] = {}
        tours = [self._tour(FORMS[form]) for form in self.forms]
        self.data: dict[str, Any] = {
            "horizon": self.horizon,
            "dt": self.dt,
            "robots": {n: self._robot(path) for n, path in zip(self.names, tours, strict=True)},
            "plant": self._plant(),
            "task": "true",
            "min_robustness": _number(self.size * random.choice([0.002, 0.005, 0.01])),
        }
        self.states, self.inputs, self.paths = self._drive(tours)

    def _tour(self, stops: tuple[int, ...]) -> Array:
        """Return a path that spends the first 65% of each stop's time getting there."""
        while True:
            places = self.random.uniform(0, self.size, (max(stops) + 1, 2))
            gaps = [np.hypot(*(a - b)) for a, b in itertools.combinations(places, 2)]
            if min(gaps) > 0.35 * self.size:
                break
        progress = np.linspace(0, len(stops), self.steps + 1)
        leg = np.minimum(progress.astype(int), len(stops) - 1)
        done = np.clip((progress - leg) / 0.65, 0, 1)[:, None]
        done = done**2 * (3 - 2 * done)
        order = np.array([0, *stops])
        source, target = places[order[leg]], places[order[leg + 1]]
        bend = self.random.uniform(-0.3, 0.3, len(stops))[leg, None] * np.sin(np.pi * done)
        return source + (target - source) * done + bend * (target - source)[:, ::-1] * [1, -1]

    def _robot(self, path: Array) -> dict[str, Any]:
        random = self.random
        velocity = np.gradient(path, self.dt, axis=0)
        model = random.choice(["integrator", "unicycle", "double_integrator"], p=[0.45, 0.3, 0.25])
        robot: dict[str, Any] = {"model": str(model), "start": [_number(x) for x in path[0]]}
        spare = random.uniform(0.9, 1.8)
        if model == "double_integrator":
            needed = np.abs(np.gradient(velocity, self.dt, axis=0)).max()
            return robot | {"max_acceleration": _number(spare * needed)}
        robot["max_speed"] = _number(spare * np.hypot(*velocity.T).max())
        if model == "unicycle":
            robot["start"].append(_number(random.uniform(-np.pi, np.pi)))
            robot["max_turn_rate"] = _number(random.uniform(25, 60) / self.horizon)
        return robot

    def _plant(self) -> dict[str, Any]:
        random, speed = self.random, 0.3 * self.size / self.horizon
        plant: dict[str, Any] = {"drift": {}}
        for name in self.names:
            a, b = (_number(x) for x in random.uniform(-speed, speed, 2))
            wave = _number(random.uniform(2, 8) / self.size)
            middle, size = self.size / 2, self.size
            plant["drift"][name] = [
                [a, b],
                [f"{a}*sin({wave}*{name}.y)", f"{b}*cos({wave}*{name}.x)"],
                [f"{2 * a}*({name}.y - {middle})/{size}", f"{2 * a}*({middle} - {name}.x)/{size}"],
                [f"{2 * a}*exp(-(dist({name}, [{middle}, {middle}])*{wave})^2)", b],
            ][random.integers(4)]
        if len(self.names) > 1 and random.random() < 0.3:
            plant["consensus"] = {"gain": _number(0.3 / self.horizon)}
        return plant

    def _drive(self, tours: list[Array]) -> tuple[Array, Array, list[Array]]:
        scenario = parse_scenario(yaml.safe_dump(self.data, sort_keys=False))
        problem = scenario.problem
        reference, feedforward = [], []
        for robot, path in zip(problem.robots, tours, strict=True):
            reference.append(robot.follow(path, self.dt, backwards=False))
            velocity = np.diff(path, axis=0) / self.dt
            feedforward.append(
                {
                    "integrator": velocity,
                    "unicycle": np.hypot(*velocity.T)[:, None] * [1, 0],
                    "double_integrator": np.diff(reference[-1][:, 2:], axis=0) / self.dt,
                }[robot.model]
            )
        none = np.zeros((self.steps + 1, 0))
        law = GuideLaw.of(scenario.settings)
        plan = np.hstack(feedforward), np.hstack(reference)
        policy = Policy(problem, law, Funnels(none, none), *plan, 0.3 / self.dt)
        batch = Simulator(problem, scenario.plant, "numpy").run(Request(policy, 1, (0,), keep=1))
        states = batch.states[..., 0]
        paths = [states[:, own][:, :2] for own in problem.state_slices]
        return states, batch.inputs[..., 0], paths

    def _region(self, centre: Array, radius: float) -> str:
        name = f"region{len(self.regions)}"
        if self.random.random() < 0.5:
            shape = {"circle": {"center": [_number(x) for x in centre], "radius": _number(radius)}}
        else:
            half = radius * self.random.uniform(0.6, 1.2, 2)
            x, y = ([_number(c - h), _number(c + h)] for c, h in zip(centre, half, strict=True))
            shape = {"box": {"x": x, "y": y}}
        self.regions[name] = shape
        return name

    def _goal(self, name: str, centre: Array) -> str:
        radius = self.size * self.random.uniform(0.04, 0.1)
        return f"inside({name}, {self._region(centre, radius)})"

    def _time(self, share: float) -> float:
        return _number(round(share * self.steps) * self.dt)

    def _clause(self, name: str, form: str, path: Array) -> str:
        count, time = len(FORMS[form]), self._time
        stops = [path[round((stop + 0.9) / count * self.steps)] for stop in range(count)]
        a, b, c = (self._goal(name, stop) for stop in (stops * 3)[:3])
        match form:
            case "reach":
                return f"eventually[{time(0.3)},{time(0.85)}] {a}"
            case "stay":
                return f"eventually[0,{time(0.8)}] always {a}"
            case "sequence":
                return f"eventually[0,{time(0.45)}] ({a} and eventually ({b} and eventually {c}))"
            case "any_order":
                return f"eventually {c} and eventually {a} and eventually {b}"
            case "dwell":
                return f"eventually[0,{time(0.6)}] always[0,{time(0.12)}] {a} and eventually {b}"
            case "or":
                other = self._goal(name, self.random.uniform(0, self.size, 2))
                return f"eventually[0,{time(0.6)}] ({other} or {a}) and eventually always {b}"
            case "until":
                return f"(not {b}) until[0,{time(0.7)}] {a} and eventually {b}"
            case "recurrence":
                window = f"eventually[0,{time(0.5)}]"
                return f"always[0,{time(0.3)}] ({window} {a} and {window} {b})"
            case "negation":
                return f"not eventually[0,{time(0.2)}] {a} and not always[0,{time(0.8)}] not {a}"
        response = f"always[0,{time(0.6)}] ({a} implies eventually[0,{time(0.7)}] {b})"
        return f"eventually[0,{time(0.5)}] {a} and {response}"

    def _obstacles(self) -> list[str]:
        """Put obstacles on the straight lines that the tours bent around."""
        clauses = []
        everywhere = np.concatenate(self.paths)
        for _ in range(self.random.integers(1, 5)):
            path = self.paths[self.random.integers(len(self.paths))]
            centres = path[self.random.integers(len(path), size=(2, 8))].mean(axis=0)
            room = np.hypot(*(everywhere[:, None] - centres).T).min(axis=1)
            radius = min(0.8 * room.max() - 0.02 * self.size, 0.2 * self.size)
            if radius > 0.03 * self.size:
                region = self._region(centres[room.argmax()], radius)
                clauses += [f"always outside({name}, {region})" for name in self.names]
        return clauses

    def _couplings(self) -> list[str]:
        clauses = []
        for (a, one), (b, other) in itertools.combinations(
            zip(self.names, self.paths, strict=True), 2
        ):
            gap = np.hypot(*(one - other).T)
            if gap.min() > 0.06 * self.size:
                least = _number(min(0.7 * gap.min(), 0.2 * self.size))
                clauses.append(f"always dist({a}, {b}) >= {least}")
            if self.random.random() < 0.15:
                clauses.append(f"always dist({a}, {b}) <= {_number(1.1 * gap.max())}")
            elif self.random.random() < 0.15:
                near = _number(gap.min() + 0.05 * self.size)
                clauses.append(f"eventually dist({a}, {b}) <= {near}")
        return clauses

    def finish(self, seed: int) -> RandomTask:
        clauses = list(map(self._clause, self.names, self.forms, self.paths))
        task = " and ".join(clauses + self._obstacles() + self._couplings())
        regions = {name: shape for name, shape in self.regions.items() if f"{name})" in task}
        text = yaml.safe_dump(self.data | {"regions": regions, "task": task}, sort_keys=False)
        return RandomTask(
            parse_scenario(text, f"random{seed}"), self.forms, self.states, self.inputs
        )
