"""The candidate terms for a robot's drift: those that mechanics and its own model suggest."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import TIME, Term, apply, in_order, substitute, variable
from stl_pi2.scenario.robots import Robot

_FRICTION_WIDTH = 0.1  # of a state's scale
_MAX_PAIRED_STATES = 13  # past a rigid body's, pairs are too many to tell apart
_MAX_MODEL_TERMS = 100


class TermLibrary(NamedTuple):
    """Terms of `names`, which stand for a robot's states and then its inputs."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    values: Function


def library_for(robot: Robot, scales: tuple[float, ...]) -> TermLibrary:
    """Return the library for a robot whose states have these scales.

    The drift of a robot whose inputs follow from its motion cannot depend on them.
    """
    own = robot.state_names + robot.input_names
    names = tuple(f"own:{index}" for index in range(len(own)))
    plain = dict(zip(own, map(variable, names), strict=True))
    rates = robot.rates([variable(name) for name in robot.input_names])
    model = tuple(substitute(rate, plain) for rate in rates)
    return _library(names, model, scales, not robot.invertible)


@functools.lru_cache(maxsize=64)
def _library(
    names: tuple[str, ...], model: tuple[Term, ...], scales: tuple[float, ...], inputs: bool
) -> TermLibrary:
    allowed = names if inputs else names[: len(scales)]
    states = [variable(name) for name in names[: len(scales)]]
    # A wrong parameter leaves a multiple of a part of the model. The smaller parts come first.
    parts = [node for node in in_order(model) if node.args and TIME.name not in node.variables]
    terms = [*map(variable, allowed[len(scales) :]), *parts[:_MAX_MODEL_TERMS], *model]
    terms += _mechanical(states, scales, [node for node in parts if node.op in ("sin", "cos")])
    kept = tuple(
        term
        for term in dict.fromkeys(terms)
        if term.variables and term.variables <= set(allowed) and term not in states
    )
    return TermLibrary(names, kept, Function(kept, names))


def _mechanical(states: list[Term], scales: tuple[float, ...], waves: list[Term]) -> Iterator[Term]:
    """Yield drag, springs, gravity on an angle, outflow, friction, and forces that turn."""
    for state, scale in zip(states, scales, strict=True):
        size = apply("abs", state)
        yield from (state * size, state * state, state * state * state)
        yield from (apply("sin", state), apply("cos", state), apply("sqrt", size))
        yield apply("tanh", state / (_FRICTION_WIDTH * scale))
    if len(states) <= _MAX_PAIRED_STATES:
        yield from (a * b for a, b in itertools.combinations(states, 2))
        yield from (a * apply("abs", b) for a, b in itertools.permutations(states, 2))
        turns = [wave for wave in waves if wave.args[0] in states]
        yield from (state * wave for state in states for wave in turns)
