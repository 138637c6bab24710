"""The best sketches, retimed by prioritized planning so that the robots take turns."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from stl_pi2.arrays import Array
from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.optimiser.continuation import FIRM
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.optimiser.objective import Objective

_CROWD = 10  # robots
_HOMOTOPY = ((10.0, 1e6), (3.0, 1e6), (1.5, 1e5), (1.0, 1e5))  # factors on the limits, and weights


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield guesses where the plans so far are congested, and robots clash in the sketches."""
    objective = search.objective
    sketcher = search.sketcher
    # To time a crowd one by one takes long, and is the last resort.
    affordable = len(objective.model.problem.robots) <= _CROWD
    if not (search.congested if affordable else search.effort or search.infeasible):
        return
    from stl_pi2.planning.fleets.prioritized import PrioritizedPlanner  # most runs need not load it

    # An order of priority may fail where another works, so go on until one does.
    for first in range(0, len(search.sketches), search.shortlist):
        retimed = []
        for rank, sketch in enumerate(search.sketches[first : first + search.shortlist]):
            planner = PrioritizedPlanner(objective, sketcher.router, sketch)
            if (resolved := planner.resolved(search.random, hasty=rank % 3 != 1)) is not None:
                retimed.append(resolved)
        if retimed:
            yield _smoothed(objective, sketcher.states(retimed))
        if not retimed or not search.infeasible:
            return


def _smoothed(objective: Objective, states: Array) -> Guesses:
    """Bring the input limits in gradually, by a homotopy method.

    Sudden stops break them so badly that the first Newton step would give up the turns.
    """
    conditions = objective.conditions
    needed = objective.choose(objective.completed(states), FIRM[-1])[0]
    for factor, weight in _HOMOTOPY:
        relaxed = dataclasses.replace(conditions, input_limits=factor * conditions.input_limits)
        stage = Objective(objective.model, relaxed, objective.steps)
        states = optimise(stage, states, (weight,), 15, needed).states
    return Guesses(states, weights=FIRM[-1:], iterations=15)
