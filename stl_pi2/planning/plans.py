"""What the planner returns: a batch of scored trajectories."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from stl_pi2.arrays import Array

_GIVE = 2e-3  # of a literal's range: more than one that can be met gives way in a search


@dataclass(frozen=True, eq=False)
class Plans:
    """Trajectories with their inputs, their witnesses, and a score in which less is better.

    Indexing picks candidates, and `+` joins two batches. The fields are keys of checkpoints.
    """

    states: Array  # (rows, candidates, knots): the problem's states, then as in variables.py
    inputs: Array  # (inputs, candidates, steps)
    needed: Array  # (literals, candidates, knots)
    merit: Array  # (candidates,)
    # (literals, candidates): the worst where each is needed, in units of its range.
    shortfall: Array = field(default_factory=lambda: np.zeros((0, 1)))
    # (candidates,): the worst broken limit or defect, in units of a typical motion.
    overload: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def violated(self) -> Array:
        """Say which literals fall short by more than a penalty allows, (literals, candidates)."""
        return self.shortfall > _GIVE

    def _parts(self) -> list[Array]:
        return list(vars(self).values())

    def __getitem__(self, chosen: Array | slice | list[int]) -> Plans:
        return Plans(*(p[:, chosen] if p.ndim > 1 else p[chosen] for p in self._parts()))

    def __add__(self, other: Plans) -> Plans:
        pairs = zip(self._parts(), other._parts(), strict=True)
        return Plans(*(np.concatenate(pair, axis=min(pair[0].ndim - 1, 1)) for pair in pairs))

    def best_first(self) -> Plans:
        """Return the same plans in the order of their merit."""
        return self[np.argsort(self.merit, kind="stable")]
