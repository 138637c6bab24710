"""The `funnels` section: curves γ(t) < Γ(t) that the user gives for a predicate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_formula
from stl_pi2.scenario.problem import Problem

METHODS = ("auto", "paper")


@dataclass(frozen=True, eq=False)
class GivenFunnel:
    """Curves have one value for each sample. `floor` bounds adaptation from below."""

    lower: Array
    upper: Array
    floor: Array
    adapt: bool
    methods: tuple[str, ...]


def read_funnels(entry: Entry, problem: Problem) -> dict[int, GivenFunnel]:
    """Return the funnels by index into `problem.predicates`."""
    funnels: dict[int, GivenFunnel] = {}
    indices = {predicate: index for index, predicate in enumerate(problem.predicates)}
    for key, item in entry.named().items():
        funnel = _read_funnel(item, problem.grid.times)
        named = read_formula(Entry(key, item.origin, item.path), problem.vocabulary)
        wanted = predicates(positive_form(named, problem.grid))
        if not wanted:
            raise item.error("this has no predicate to put a funnel on")
        for predicate in wanted:
            if predicate not in indices:
                known = ", ".join(problem.predicate_labels[:20])
                raise item.error(f"the task does not ask for '{predicate}'; it asks for {known}")
            index = indices[predicate]
            if index in funnels:
                raise item.error(f"'{predicate}' has a funnel already")
            funnels[index] = funnel
    return funnels


def _read_funnel(entry: Entry, times: Array) -> GivenFunnel:
    fields = entry.fields(("lower", "upper"), ("floor", "adapt", "only"))
    lower, upper = _read_curve(fields["lower"], times), _read_curve(fields["upper"], times)
    floor = np.full(len(times), -np.inf)
    if "floor" in fields:
        floor = _read_curve(fields["floor"], times)
    for wrong, rule in (
        (lower >= upper, "lower (γ) must be below upper (Γ)"),
        (floor > lower, "floor must not be above lower (γ)"),
    ):
        if wrong.any():
            raise entry.error(f"{rule}, which fails at t = {times[wrong.argmax()]:g} s")
    adapt = fields["adapt"].flag() if "adapt" in fields else True
    methods = (fields["only"].choice(METHODS),) if "only" in fields else METHODS
    return GivenFunnel(lower, upper, floor, adapt, methods)


def _read_curve(entry: Entry, times: Array) -> Array:
    """Read a constant, or [time, value] corners joined by straight lines."""
    if not isinstance(entry.content, list):
        return np.full(len(times), entry.number())
    corners = np.array([corner.numbers(2) for corner in entry.items()]).reshape(-1, 2)
    if len(corners) == 0 or (np.diff(corners[:, 0]) <= 0).any():
        raise entry.error("expected [time, value] pairs with increasing times")
    return np.interp(times, corners[:, 0], corners[:, 1])
