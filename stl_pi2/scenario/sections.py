"""Reads the sections that make up the problem: time, robots, regions, task and cost."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

from stl_pi2 import limits
from stl_pi2.logic.formula import Always, Formula, Truth, Until, clauses, is_temporal, predicates
from stl_pi2.logic.parser import is_reserved
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_formula, read_parts, read_term
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.scenario.regions import Box, Circle, Region
from stl_pi2.scenario.robots import MODELS, Robot

_NAME = re.compile(r"[^\W\d]\w*")
_ROS_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")


def read_problem(fields: dict[str, Entry]) -> Problem:
    dt, steps = _read_time(fields["horizon"], fields["dt"])
    named = {
        key: fields[key].named() if key in fields else {}
        for key in ("robots", "regions", "predicates")
    }
    if not 1 <= len(named["robots"]) <= limits.ROBOTS:
        count = len(named["robots"])
        raise fields["robots"].error(f"expected 1 to {limits.ROBOTS} robots, found {count}")
    for entries in named.values():
        for name, entry in entries.items():
            _check_name(name, entry)
    for name in sorted(named["predicates"].keys() & named["robots"].keys()):
        raise named["predicates"][name].error("a robot has this name already")
    robots = tuple(_read_robot(name, entry) for name, entry in named["robots"].items())
    regions = {name: _read_region(entry) for name, entry in named["regions"].items()}
    margin = fields["min_robustness"].number() if "min_robustness" in fields else 0.0
    world = Problem(robots, regions, Truth(True), margin, Cost(energy=1.0), dt, steps)
    world = dataclasses.replace(world, parts=read_parts(named["predicates"], world.vocabulary))
    task = read_formula(fields["task"], world.vocabulary)
    cost = _read_cost(fields["cost"], world) if "cost" in fields else world.cost
    problem = dataclasses.replace(world, task=task, cost=cost)
    _check_size(problem, fields["task"])
    _check_start(problem, fields["task"])
    return problem


def _read_time(horizon: Entry, step: Entry) -> tuple[float, int]:
    dt = step.number(above=0)
    steps = horizon.number(above=0) / dt
    if steps + 1 > limits.SAMPLES:
        raise step.error(f"gives {steps + 1:.3g} samples, past the limit of {limits.SAMPLES:,}")
    if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
        raise step.error(f"the horizon must be a whole number of steps, not {steps:.8g}")
    return dt, round(steps)


def _check_name(name: str, entry: Entry) -> None:
    if not _NAME.fullmatch(name) or len(name) > 100:
        raise entry.error("a name is a letter followed by up to 99 letters, digits or underscores")
    if is_reserved(name):
        raise entry.error(f"'{name}' is a keyword in formulas; choose another name")


def _read_robot(name: str, entry: Entry) -> Robot:
    if not _ROS_NAME.fullmatch(name):
        raise entry.error(
            "ROS cannot use this name in a topic: use ASCII letters and digits, starting with a "
            "letter, with single underscores between them"
        )
    any_limit = {key for model in MODELS.values() for key in model.limit_keys}
    model = MODELS[entry.fields(("model",), ("start", *any_limit))["model"].choice(MODELS)]
    fields = entry.fields(("model", "start", *model.limit_keys))
    start = fields["start"].numbers(*model.start_lengths)
    start += (0.0,) * (len(model.state_keys) - len(start))
    return model(name, start, **{key: fields[key].number(above=0) for key in model.limit_keys})


def _read_region(entry: Entry) -> Region:
    shapes = entry.fields((), ("circle", "box"))
    if len(shapes) != 1:
        raise entry.error("a region is one circle or one box")
    if "circle" in shapes:
        fields = shapes["circle"].fields(("center", "radius"))
        return Circle(fields["center"].numbers(2), fields["radius"].number(above=0))
    sides = {}
    for axis, side in shapes["box"].fields(("x", "y")).items():
        low, high = sides[axis] = side.numbers(2)
        if low >= high:
            raise side.error(f"expected [low, high], but {low:g} is not below {high:g}")
    return Box(**sides)


def _read_cost(entry: Entry, world: Problem) -> Cost:
    fields = entry.fields((), ("energy", "settling_time", "running"))
    if not fields:
        return world.cost
    cost = Cost(fields["energy"].number(least=0) if "energy" in fields else 0.0)
    if "running" in fields:
        cost = dataclasses.replace(cost, running=read_term(fields["running"], world.vocabulary))
    if "settling_time" in fields:
        settling = fields["settling_time"].fields(("predicate",), ("weight",))
        cost = dataclasses.replace(
            cost,
            settling=read_formula(settling["predicate"], world.vocabulary),
            settling_weight=settling["weight"].number(least=0) if "weight" in settling else 1.0,
        )
    return cost


def _check_size(problem: Problem, task: Entry) -> None:
    if len(problem.predicates) > limits.PREDICATES:
        raise task.error(f"has more than the limit of {limits.PREDICATES:,} predicates")
    width = len(problem.state_names) + len(problem.input_names) + len(problem.predicates)
    if problem.grid.samples * width > limits.EPISODE_VALUES:
        raise task.error(
            f"samples × (states + inputs + predicates) is past the limit of "
            f"{limits.EPISODE_VALUES:,}; use a larger dt"
        )


def start_margins(problem: Problem) -> Iterator[tuple[Formula, float]]:
    """Yield each clause that depends on the start, with the most robustness that it leaves."""
    start = dict(zip(problem.state_names, problem.start[:, None], strict=True))
    for clause in clauses(problem.positive_task):
        now = clause.left if isinstance(clause, Until) else clause
        while isinstance(now, Always) and now.interval.start == 0:
            now = now.operand
        if not is_temporal(now):
            own = {name: start[name] for part in predicates(now) for name in part.term.variables}
            yield clause, float(Signals.of(now, own, Grid(problem.dt, 1)).robustness(now))


def _check_start(problem: Problem, task: Entry) -> None:
    """Refuse a start that breaks an `always` clause, since no policy can mend that."""
    for clause, value in start_margins(problem):
        if isinstance(clause, Always) and not value >= min(0.0, problem.min_robustness):
            raise task.error(f"the start already breaks '{clause}' (robustness {value:.4g})")
