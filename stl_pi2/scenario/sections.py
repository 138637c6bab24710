"""Reads the sections that make up the problem: time, robots, regions, task and cost."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from stl_pi2 import limits
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Predicate,
    Truth,
    Until,
    clauses,
    is_temporal,
)
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import closed
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import check_name, read_formula, read_parts, read_term
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.scenario.regions import read_region
from stl_pi2.scenario.robots.reading import read_robot
from stl_pi2.scenario.safety import term_of
from stl_pi2.scenario.surroundings import clearances, is_perceived, read_surroundings

if TYPE_CHECKING:
    from stl_pi2.scenario.maps.occupancy import OccupancyMap


def read_problem(fields: dict[str, Entry], floor: OccupancyMap | None = None) -> Problem:
    dt, steps = _read_time(fields["horizon"], fields["dt"])
    named = {
        key: fields[key].named() if key in fields else {}
        for key in ("robots", "regions", "predicates", "models", "signals")
    }
    if not 1 <= len(named["robots"]) <= limits.ROBOTS:
        count = len(named["robots"])
        raise fields["robots"].error(f"expected 1 to {limits.ROBOTS} robots, found {count}")
    for entries in named.values():
        for name, entry in entries.items():
            check_name(name, entry)
    for name in sorted(named["predicates"].keys() & named["robots"].keys()):
        raise named["predicates"][name].error("a robot has this name already")
    models = {}
    euler = "stepping" in fields and fields["stepping"].choice(("accurate", "euler")) == "euler"
    if named["models"]:
        from stl_pi2.scenario.models import read_dynamics

        models = {
            name: read_dynamics(name, entry, not euler) for name, entry in named["models"].items()
        }
    robots = tuple(read_robot(name, entry, models) for name, entry in named["robots"].items())
    perceived = {name: entry for name, entry in named["regions"].items() if is_perceived(entry)}
    regions = {
        name: read_region(entry)
        for name, entry in named["regions"].items()
        if name not in perceived
    }
    taken = {*named["robots"], *named["regions"], *named["predicates"]}
    surroundings = read_surroundings(perceived, named["signals"], taken)
    margin = fields["min_robustness"].number() if "min_robustness" in fields else 0.0
    world = Problem(robots, regions, Truth(True), margin, Cost(energy=1.0), dt, steps, map=floor)
    if "between_samples" in fields:
        world = dataclasses.replace(world, between_samples=fields["between_samples"].flag())
    world = _with_parts(dataclasses.replace(world, surroundings=surroundings), named["predicates"])
    task = read_formula(fields["task"], world.open_vocabulary)
    written = set(clauses(task))
    if added := [clause for clause in _clearances(world) if clause not in written]:
        task = And((task, *added))
    cost = _read_cost(fields["cost"], world) if "cost" in fields else world.cost
    problem = dataclasses.replace(world, cost=cost).with_task(task)
    _check_size(problem, fields["task"])
    if floor is not None:
        from stl_pi2.scenario.maps.mistakes import check_places

        check_places(problem, fields)
    _check_start(problem, fields["task"])
    return problem


def _with_parts(world: Problem, entries: dict[str, Entry]) -> Problem:
    parts = read_parts(entries, world.open_vocabulary)
    return dataclasses.replace(
        world,
        parts={name: closed(part, world.min_robustness) for name, part in parts.items()},
        surroundings=dataclasses.replace(world.surroundings, parts=parts),
    )


def _read_time(horizon: Entry, step: Entry) -> tuple[float, int]:
    dt = step.number(above=0)
    steps = horizon.number(above=0) / dt
    if steps + 1 > limits.SAMPLES:
        raise step.error(f"gives {steps + 1:.3g} samples, past the limit of {limits.SAMPLES:,}")
    if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
        raise step.error(f"the horizon must be a whole number of steps, not {steps:.8g}")
    return dt, round(steps)


def _clearances(world: Problem) -> Iterator[Formula]:
    """Yield the clauses that a map, the robots' bodies and what they sense add to the task."""
    for robot in world.robots:
        if world.map is not None and robot.position:
            gap = robot.clearance(world.map.gap)
            yield Predicate(gap, f"clear({robot.name}, map)").always()
    bodies = [robot for robot in world.robots if robot.circumscribed_radius]
    for a, b in itertools.combinations(bodies, 2):
        yield Predicate(a.separation(b), f"clear({a.name}, {b.name})").always()
    yield from clearances(world, world.surroundings.regions, [r.name for r in world.robots])


def _read_cost(entry: Entry, world: Problem) -> Cost:
    fields = entry.fields((), ("energy", "settling_time", "running", "robustness"))
    if not fields:
        return world.cost
    cost = Cost(fields["energy"].number(least=0) if "energy" in fields else 0.0)
    if "robustness" in fields:
        cost = dataclasses.replace(cost, robustness=fields["robustness"].number(least=0))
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
    inputs = set(problem.input_names)
    found = []
    for clause in clauses(problem.positive_task):
        now = clause.left if isinstance(clause, Until) else clause
        while isinstance(now, Always) and now.interval.start == 0:
            now = now.operand
        if not is_temporal(now) and not (term := term_of(now)).variables & inputs:
            found.append((clause, term))
    values = Function([term for _, term in found], problem.state_names)(problem.start, time=0.0)
    yield from zip((clause for clause, _ in found), values.tolist(), strict=True)


def _check_start(problem: Problem, task: Entry) -> None:
    """Refuse a start that breaks an `always` clause, since no policy can mend that."""
    for clause, value in start_margins(problem):
        if isinstance(clause, Always) and not value >= min(0.0, problem.min_robustness):
            raise task.error(f"the start already breaks '{clause}' (robustness {value:.4g})")
