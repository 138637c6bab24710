"""Moves one event, or a run of them, to another time: a search over the switching times."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.moves.base import Generation
from stl_pi2.planning.moves.time_warps import shifted


def propose(generation: Generation) -> Iterator[Array]:
    """Yield parents under a piecewise linear time warp."""
    random = generation.random
    end = generation.objective.steps
    for parent in generation.parents(2 * generation.count):
        robots = generation.draw_robots(parent)
        if len(events := generation.events(parent, robots)):
            first, last = np.sort(random.integers(len(events), size=2))
            last = first if random.random() < 0.5 else last
            places = shifted(events, first, last, generation.draw_shift(), end)
            yield generation.warped(generation.trajectory(parent), robots, places)
