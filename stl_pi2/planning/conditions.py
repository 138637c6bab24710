"""The parameters of a planning problem: what may change between calls with nothing rebuilt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from stl_pi2.arrays import Array
from stl_pi2.planning.drift import Drift


class Preferences(NamedTuple):
    """Soft constraints: a plan pays price·max(level − predicate, 0)² at each sample."""

    levels: Array  # (predicates, samples), and −∞ where there is none
    prices: Array  # (predicates,), in the planner's cost scale


@dataclass(frozen=True, eq=False)
class Conditions:
    """Plans obey ẋ = g(x)u + drift(x, u) + residual(t), and keep literal ≥ level where needed.

    Attributes:
        drift: The fitted model of the plant's unknown rates.
        levels: (literals, samples), each in its predicate's unit. `PlanningModel.levels` gives
            the task's own, with any margins on top.
        input_limits: (inputs,), the greatest magnitude that a plan may use, in each input's unit.
        residual: (states, steps), rates that the drift leaves out, in states' units per second.
        whole_stops: A stay such as `eventually always[0,3]` begins early enough to end by the
            horizon. Otherwise that is only preferred.
        preferences: Levels that are only wished for.
        forward_allowance: The share that a plan may cost more for never reversing. By default
            it only settles what is all but a tie.
        forwards: The indices of robots that must not reverse.
    """

    drift: Drift
    levels: Array
    input_limits: Array
    residual: Array | None = None
    preferences: Preferences | None = None
    forward_allowance: float = 0.005
    forwards: frozenset[int] = frozenset()
    whole_stops: bool = False
