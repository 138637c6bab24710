"""What an initializer is given, and what it yields."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.optimiser.continuation import FIRM
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.routing.itineraries import Sketch
from stl_pi2.planning.routing.sketches import Sketcher


class Guesses(NamedTuple):
    """Trajectories for the optimiser to start from, and how it should start."""

    states: Array  # (states, candidates, knots)
    needed: Array | None = None  # their witnesses; by default those that they violate least
    weights: tuple[float, ...] = FIRM
    iterations: int = 12  # at most, under each weight


@dataclass(eq=False)
class Search:
    """One global search, as far as it has come."""

    objective: Objective
    sketcher: Sketcher
    sketches: list[Sketch]  # the most promising first
    states: Array  # the same as trajectories, (states, sketches, knots)
    needed: Array  # and their witnesses
    shortlist: int  # how many of them an initializer that takes long should use
    effort: int
    random: np.random.Generator
    plans: Plans | None = None  # all so far, the best first

    @property
    def infeasible(self) -> bool:
        """Whether there is no plan yet, or the best violates the task."""
        return self.plans is None or bool(self.plans.violated[:, 0].any())

    @property
    def congested(self) -> bool:
        """Whether the best plan or most plans violate the task, or an earlier search failed."""
        if self.effort or self.plans is None or self.infeasible:
            return True
        return bool(self.plans.violated.any(axis=0).mean() > 0.5)


Initializer = Callable[[Search], Iterator[Guesses]]
