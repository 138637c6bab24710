"""What the default method has seen of the plant, and the episodes by which it sees more."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.allowances import noise_levels
from stl_pi2.learning.drift import fit_drift
from stl_pi2.learning.learner import Setup
from stl_pi2.learning.observations import no_observations, observe
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import Model
from stl_pi2.planning.objective import resample

_EXPLORATION_KNOTS = 11

RunEpisodes = Callable[[Policy, int, "Array | None", int], Batch]


class Experience:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, run: RunEpisodes, saved: Mapping[str, Any]) -> None:
        self.setup, self.run = setup, run
        self.observations: Array = saved.get("observations", no_observations(setup.problem))
        # The standard deviation of a step's rate, for each state.
        self.noise: Array = saved.get("noise", 0.0) + np.zeros(len(setup.problem.start))
        self._drift: Drift | None = None

    def to_state(self) -> dict[str, Any]:
        return {"observations": self.observations, "noise": self.noise}

    @property
    def noisy(self) -> bool:
        return bool(self.noise.any())

    @property
    def drift(self) -> Drift:
        """The fit to all that has been observed."""
        if self._drift is None:
            self._drift = fit_drift(self.setup.problem, self.observations, self.noise)
        return self._drift

    def observe(self, batch: Batch) -> None:
        self.observations = observe(
            self.setup.problem, self.observations, batch.states, batch.inputs, self.noisy
        )
        self._drift = None

    def listen(self, policy: Policy) -> Batch:
        """Run a policy twice. If the episodes differ, there is noise, and they show how much."""
        pair = self.run(policy, 2, None, 2)
        if not np.array_equal(pair.states[..., 0], pair.states[..., 1], equal_nan=True):
            self.noise = np.maximum(noise_levels(self.setup.problem, pair), 1e-30)
        return pair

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
