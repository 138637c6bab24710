"""Gives one robot of a fleet its trajectory from another plan."""

from __future__ import annotations

from collections.abc import Iterator

from stl_pi2.arrays import Array
from stl_pi2.planning.moves.base import Generation


def propose(generation: Generation) -> Iterator[Array]:
    """Yield parents with one robot replaced."""
    random = generation.random
    slices = generation.problem.state_slices
    for parent in generation.parents(generation.count if len(slices) > 1 else 0):
        if (donor := int(random.integers(len(generation.plans.merit)))) != parent:
            rows = slices[random.integers(len(slices))]
            child = generation.trajectory(parent).copy()
            child[rows] = generation.trajectory(donor)[rows]
            yield child
