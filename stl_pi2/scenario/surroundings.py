"""What a scenario names but cannot know beforehand: sensed and tracked regions, and signals.

Formulas read them through `logic/readings.py`. Until a World is bound to them, the regions are
empty and each signal has its first value.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import And, Formula, clauses
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.readings import FAR, Source, reading
from stl_pi2.logic.terms import TIME, Point, Term, constant
from stl_pi2.scenario.document import Entry

if TYPE_CHECKING:
    from stl_pi2.scenario.problem import Problem

_KINDS = ("sensed", "tracked")
_PERSON = 0.25  # m: the radius of a tracked disc, unless the scenario gives one


class Placeholder(Source):
    """A region's readings have the arguments x, y and the time, and a signal's the time alone."""

    def __init__(self, label: str, value: float) -> None:
        self.name = f"placeholder:{label}:{value!r}"
        self.label = label
        self._value = value

    def __call__(self, *arguments: Array) -> Array:
        return np.full(np.broadcast(*arguments).shape, self._value)

    def closed(self, *arguments: Term) -> Term:
        return constant(self._value)


def robustness_of(value: bool | float) -> float:
    """Return what a signal's value reads as. A flag holds or fails by any margin."""
    return (FAR if value else -FAR) if isinstance(value, bool) else value


@dataclass(frozen=True)
class Surroundings:
    """`task` and `parts` are the problem's, with their readings. With none, `task` is None."""

    sensed: tuple[str, ...] = ()
    tracked: Mapping[str, float] = field(default_factory=dict)  # the radius of each one's discs
    signals: Mapping[str, bool | float] = field(default_factory=dict)  # their first values
    task: Formula | None = None
    parts: Mapping[str, Formula] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.regions or self.signals)

    @property
    def regions(self) -> tuple[str, ...]:
        return (*self.sensed, *self.tracked)

    def gap(self, region: str, point: Point) -> Term:
        return reading(Placeholder(region, FAR), point[0], point[1], TIME)

    def signal(self, name: str) -> Term:
        return reading(Placeholder(name, robustness_of(self.signals[name])), TIME)


def is_perceived(region: Entry) -> bool:
    """Say whether a region's entry is for a sensed or a tracked one."""
    return isinstance(region.content, dict) and any(key.lower() in _KINDS for key in region.named())


def read_surroundings(
    regions: Mapping[str, Entry], signals: Mapping[str, Entry], taken: Iterable[str]
) -> Surroundings:
    """`taken` has the names of the robots, the regions and the predicates."""
    sensed = []
    tracked = {}
    for name, entry in regions.items():
        fields = entry.fields((), _KINDS)
        if len(fields) > 1:
            raise entry.error("a region is sensed or tracked, not both")
        if "sensed" in fields:
            fields["sensed"].fields(())
            sensed.append(name)
        else:
            radius = fields["tracked"].fields((), ("radius",)).get("radius")
            tracked[name] = _PERSON if radius is None else radius.number(above=0)
    for name, entry in signals.items():
        if name in taken:
            raise entry.error("a robot, a region or a predicate has this name already")
    values = {name: _first_value(entry) for name, entry in signals.items()}
    return Surroundings(tuple(sensed), tracked, values)


def _first_value(entry: Entry) -> bool | float:
    return entry.flag() if entry.text()[:1].isalpha() else entry.number()


def clearances(problem: Problem, regions: Iterable[str], robots: Iterable[str]) -> list[Formula]:
    """Return the clauses that keep some robots clear of some sensed or tracked regions."""
    known = problem.open_vocabulary
    placed = [robot for robot in robots if robot in known.points]
    texts = [f"always clear({robot}, {region})" for region in regions for robot in placed]
    return [parse_formula(text, known) for text in texts]


def with_sensed_region(problem: Problem, robot_names: Iterable[str]) -> Problem:
    """Give a problem that has no sensed region one, which these robots must keep clear of."""
    known = problem.surroundings
    if known.sensed:
        return problem
    name = "obstacles"
    taken = {*problem.regions, *known.regions, *known.signals, *problem.vocabulary.bodies}
    while name in taken:
        name += "_"
    wider = dataclasses.replace(problem, surroundings=dataclasses.replace(known, sensed=(name,)))
    task = And((*clauses(problem.open_task), *clearances(wider, [name], robot_names)))
    surroundings = dataclasses.replace(wider.surroundings, task=task)
    return dataclasses.replace(problem, surroundings=surroundings)
