"""Lets one robot pass its nearest encounter sooner or later, so that the other may go first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.moves.base import Generation
from stl_pi2.planning.moves.time_warps import shifted


def propose(generation: Generation) -> Iterator[Array]:
    """Yield parents with one robot shifted in time around its closest approach."""
    end = generation.objective.steps
    for parent in generation.parents((generation.count + 1) // 2):
        robot = int(generation.random.choice(sorted(generation.draw_robots(parent)) or [0]))
        states = generation.trajectory(parent)
        knot = _closest_approach(generation, states, robot)
        events = np.array(sorted({*generation.events(parent, frozenset([robot])), knot}))
        index = int(np.searchsorted(events, knot))
        places = shifted(events, index, index, generation.draw_shift(), end)
        yield generation.warped(states, [robot], places)


def _closest_approach(generation: Generation, states: Array, robot: int) -> int:
    """Return a knot at which the robot is nearest to another, or else any knot."""
    rows = generation.problem.position_rows
    others = [own[:2] for index, own in enumerate(rows) if len(own) and index != robot]
    if not others or not len(rows[robot]):
        return int(generation.random.integers(generation.objective.steps)) + 1
    gaps = np.linalg.norm(states[np.array(others)] - states[rows[robot][:2]], axis=1)
    return int(gaps.min(axis=0)[1:].argmin()) + 1
