"""A mission's timetable, which sees what sketches do not: stores, directions and moving places."""

from __future__ import annotations

from collections.abc import Iterator

from stl_pi2.arrays import resample
from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.optimiser.continuation import FIRM


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield one guess for a task with stores, or with the others if no plan meets it as yet."""
    objective = search.objective
    model = objective.model
    problem = model.problem
    own_models = not all(robot.invertible for robot in problem.robots)
    if model.reads_only_places or not (own_models or search.infeasible):
        return
    from stl_pi2.planning.missions import mission_planner  # most runs need not load it

    if mission_planner.is_blind_to(problem, search.infeasible):
        seed = int(search.random.integers(2**31))
        plan = mission_planner.plan(model, objective.conditions, seed, search.effort)
        if plan is not None:
            states = plan.states[: len(problem.start)]
            yield Guesses(resample(states, objective.steps + 1), weights=FIRM[-1:])
