"""The best sketches, with the input limits brought in gradually: a homotopy method.

A sketch's corners and sudden stops may break the limits so badly that the first Newton step gives
up its way, and leaves the robot on the wrong side of a wall.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from stl_pi2.arrays import Array
from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.optimiser.continuation import FIRM
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.optimiser.objective import Objective

_HOMOTOPY = ((10.0, 1e6), (3.0, 1e6), (1.5, 1e5), (1.0, 1e5))  # factors on the limits, and weights


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield guesses if there is a wall to end up behind, and no plan meets the task as yet."""
    if search.objective.model.walls and search.infeasible:
        yield with_rising_limits(search.objective, search.states[:, :2])


def with_rising_limits(objective: Objective, states: Array) -> Guesses:
    conditions = objective.conditions
    needed = objective.choose(objective.completed(states), FIRM[-1])[0]
    for factor, weight in _HOMOTOPY:
        relaxed = dataclasses.replace(conditions, input_limits=factor * conditions.input_limits)
        stage = Objective(objective.model, relaxed, objective.steps)
        states = optimise(stage, states, (weight,), 15, needed).states
    return Guesses(states, weights=FIRM[-1:], iterations=15)
