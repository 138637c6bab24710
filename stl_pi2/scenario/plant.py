"""The `plant` section: the drift f(x), noise and environment, which only simulators may read."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from stl_pi2.errors import suggest
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.environment import ENVIRONMENT_KEYS, Environment, read_environment
from stl_pi2.scenario.expressions import read_term
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True)
class Plant:
    """`drift` has one term for each state, of the states, the inputs and the time.

    `noise` is the standard deviation on the rates: one for all, or one for each state.
    """

    drift: tuple[Term, ...]
    noise: float | tuple[float, ...] = 0.0
    environment: Environment = Environment()
    refinement: int = 1  # times the substeps that an own model seems to need


def read_plant(
    entry: Entry, problem: Problem, folders: Sequence[Path], attached: Mapping[str, bytes]
) -> Plant:
    """A file that it names is among the `attached` ones, or else in one of the `folders`."""
    fields = entry.fields((), ("consensus", "drift", "noise", *ENVIRONMENT_KEYS))
    drift = dict.fromkeys(problem.state_names, ZERO)
    positions = problem.vocabulary.points

    def robot(name: str, place: Entry) -> str:
        if name not in positions:
            raise place.error(f"unknown robot '{name}'{suggest(name, positions)}")
        return name

    if "consensus" in fields:
        consensus = fields["consensus"].fields(("gain",), ("edges",))
        gain = consensus["gain"].number()
        edges = list(itertools.combinations(positions, 2))
        if "edges" in consensus:
            edges = []
            for edge in consensus["edges"].items():
                a, b = (robot(end.text(), end) for end in edge.items(2))
                if a == b or (a, b) in edges or (b, a) in edges:
                    raise edge.error("an edge joins two different robots, and is listed once")
                edges.append((a, b))
        for a, b in edges:
            for here, there in zip(positions[a], positions[b], strict=False):
                pull = gain * (there - here)
                drift[here.name] += pull
                drift[there.name] -= pull
    for name, rates in fields["drift"].named().items() if "drift" in fields else ():
        for state, rate in _by_state(name, rates, problem):
            drift[state] += read_term(rate, problem.vocabulary)
    noise = _read_noise(fields["noise"], problem) if "noise" in fields else 0.0
    return Plant(tuple(drift.values()), noise, read_environment(fields, problem, folders, attached))


def _read_noise(entry: Entry, problem: Problem) -> float | tuple[float, ...]:
    if not isinstance(entry.content, dict):
        return entry.number(least=0)
    levels = dict.fromkeys(problem.state_names, 0.0)
    for name, own in entry.named().items():
        levels |= {state: level.number(least=0) for state, level in _by_state(name, own, problem)}
    return tuple(levels.values()) if any(levels.values()) else 0.0


def _by_state(name: str, rates: Entry, problem: Problem) -> list[tuple[str, Entry]]:
    """Read one robot's entry: by the names of its states, or as a list for its position."""
    robots = {robot.name: robot for robot in problem.robots}
    if name not in robots:
        raise rates.error(f"unknown robot '{name}'{suggest(name, robots)}")
    robot = robots[name]
    if robot.position and not isinstance(rates.content, dict):
        items = rates.items(*sorted({2, len(robot.position)}))
        return [(axis.name, rate) for axis, rate in zip(robot.position, items, strict=False)]
    for key, rate in rates.named().items():
        if key not in robot.state_keys:
            raise rate.error(f"unknown state '{key[:40]}'{suggest(key, robot.state_keys)}")
    return [(f"{name}.{key}", rate) for key, rate in rates.named().items()]
