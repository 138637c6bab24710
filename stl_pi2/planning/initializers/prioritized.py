"""The best sketches, retimed by prioritized planning so that the robots take turns."""

from __future__ import annotations

from collections.abc import Iterator

from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.initializers.relaxed_limits import with_rising_limits

_CROWD = 10  # robots


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield guesses where the plans so far are congested, and robots clash in the sketches."""
    objective = search.objective
    sketcher = search.sketcher
    # To time a crowd one by one takes long, and is the last resort.
    affordable = len(objective.model.problem.robots) <= _CROWD
    if not (search.congested if affordable else search.effort or search.infeasible):
        return
    from stl_pi2.planning.fleets.prioritized import PrioritizedPlanner  # most runs need not load it

    # An order of priority may fail where another works, so try up to three batches.
    for first in range(0, len(search.sketches), search.shortlist)[:3]:
        retimed = []
        for rank, sketch in enumerate(search.sketches[first : first + search.shortlist]):
            planner = PrioritizedPlanner(objective, sketcher.router, sketch)
            if (resolved := planner.resolved(search.random, hasty=rank % 3 != 1)) is not None:
                retimed.append(resolved)
        if retimed:
            yield with_rising_limits(objective, sketcher.states(retimed))
        if not retimed or not search.infeasible:
            return
