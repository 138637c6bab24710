"""Collects the moves' proposals, and picks those that are worth optimising."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.moves import MOVES
from stl_pi2.planning.moves.base import Generation
from stl_pi2.planning.optimiser.continuation import SOFT
from stl_pi2.planning.optimiser.gauss_newton import assess
from stl_pi2.stopping import poll


def neighbours(generation: Generation) -> tuple[Array, list[str]]:
    """Return trajectories, (rows, candidates, knots), and the name of the move that made each.

    The screened moves fill up to `generation.count`, and never with the same plan twice.
    """
    proposals: list[tuple[str, Array]] = []
    for name, move in sorted(MOVES.items(), key=lambda item: item[1].screened):
        for states in move.propose(generation):
            poll()
            proposals.append((name, states))
    if not proposals:
        return generation.plans.states[:, :0], []
    names, trajectories = zip(*proposals, strict=True)
    bold = sum(not MOVES[name].screened for name in names)
    screened = assess(generation.objective, np.stack(trajectories, axis=1), SOFT[0])
    order = bold + np.argsort(screened.merit[bold:], kind="stable")
    best_of_each = {generation.plan_key(screened, index): index for index in order[::-1]}
    keys = {index: key for key, index in best_of_each.items() if key not in generation.tried}
    order = order[np.isin(order, list(keys))]
    wanted = max(generation.count - bold, generation.count * 2 // 3)
    # The screen misjudges changes that pay off only after optimising, so luck picks half.
    sure = (wanted + 1) // 2
    lucky = generation.random.permutation(order[sure : max(len(order) * 2 // 3, wanted)])
    picked = [*order[:sure], *lucky[: wanted - sure]]
    generation.tried.update(keys[index] for index in picked)
    chosen = [*range(bold), *picked]
    return screened.states[:, chosen], [names[index] for index in chosen]
