"""The parameters of a planning problem: what may change between calls with nothing rebuilt."""

from __future__ import annotations

from dataclasses import dataclass

from stl_pi2.arrays import Array
from stl_pi2.planning.drift import Drift


@dataclass(frozen=True, eq=False)
class Conditions:
    """Plans obey ẋ = g(x)u + drift(x, u) + residual(t), and keep literal ≥ level where needed.

    Attributes:
        drift: The fitted model of the plant's unknown rates.
        levels: (literals, samples), each in its predicate's unit. `PlanningModel.levels` gives
            the task's own, with any margins on top.
        input_limits: (inputs,), the greatest magnitude that a plan may use, in each input's unit.
        residual: (states, steps), rates that the drift leaves out, in states' units per second.
    """

    drift: Drift
    levels: Array
    input_limits: Array
    residual: Array | None = None
