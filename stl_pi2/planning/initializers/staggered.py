"""The best schedules again, with the robots done one after another, so that fewer meet."""

from __future__ import annotations

from collections.abc import Iterator

from stl_pi2.planning.initializers.base import Guesses, Search


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield guesses for a fleet whose plans so far are congested."""
    if search.congested and len(search.objective.model.problem.robots) > 1:
        sketcher = search.sketcher
        yield Guesses(sketcher.states(sketcher.staggered(search.shortlist)))
