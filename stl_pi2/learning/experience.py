"""What the default method has seen of the plant, and the episodes by which it sees more."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.drift import fit_drift, observe
from stl_pi2.learning.learner import Setup
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import Model
from stl_pi2.planning.objective import resample

_EXPLORATION_KNOTS = 11

RunEpisodes = Callable[[Policy, int, "Array | None", int], Batch]


class Experience:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, run: RunEpisodes, saved: Mapping[str, Any]) -> None:
        self.setup, self.run = setup, run
        nothing = np.zeros((2 * len(setup.problem.start), 0))
        self.observations: Array = saved.get("observations", nothing)
        self.noise: float = saved.get("noise", 0.0)  # the standard deviation of a step's rate
        self._drift: Drift | None = None

    def to_state(self) -> dict[str, Any]:
        return {"observations": self.observations, "noise": self.noise}

    @property
    def noisy(self) -> bool:
        return bool(self.noise)

    @property
    def drift(self) -> Drift:
        """The fit to all that has been observed."""
        if self._drift is None:
            self._drift = fit_drift(self.setup.problem, self.observations, self.noise)
        return self._drift

    def observe(self, batch: Batch) -> None:
        problem = self.setup.problem
        self.observations = observe(problem, self.observations, batch.states, batch.inputs)
        self._drift = None

    def explore(
        self, model: Model, policy: Policy, count: int, size: float, random: np.random.Generator
    ) -> tuple[Array, Batch]:
        """Run and observe episodes with smooth random changes to the feedforward."""
        spread = size * np.array(self.setup.settings.exploration) * model.typical_inputs
        knots = random.standard_normal((len(spread), count, _EXPLORATION_KNOTS))
        offsets = resample(knots * spread[:, None, None], model.problem.steps).transpose(2, 0, 1)
        batch = self.run(policy, count, offsets, count)
        self.observe(batch)
        return offsets, batch
