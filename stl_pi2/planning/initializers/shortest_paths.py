"""The sketches as they are: shortest paths and detours through the stops of good schedules."""

from __future__ import annotations

from collections.abc import Iterator

from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.optimiser.continuation import FIRM, SOFT


def guesses(search: Search) -> Iterator[Guesses]:
    """Start every second sketch under soft penalties, and the others under firm ones."""
    for first, weights in enumerate((FIRM, SOFT)[: len(search.sketches)]):
        yield Guesses(search.states[:, first::2], search.needed[:, first::2], weights)
