"""The episodes that the default method asks of the plant."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.identification.plant_estimate import PlantEstimate
from stl_pi2.learning.learner import Setup
from stl_pi2.planning.model import PlanningModel
from stl_pi2.stopping import poll

_EXCITATION_KNOTS = 11
_NOISY_EPISODES = 400  # that verify a policy under noise
_NOISY_KEPT = 64  # of those, with their trajectories

# Of a policy, a count, offsets (steps, inputs, count) or None, and how many trajectories to keep.
RunEpisodes = Callable[[Policy, int, "Array | None", int], Batch]


class Experiments(NamedTuple):
    """Runs episodes, and keeps `plant`, the estimate, up to date with those that explore."""

    setup: Setup
    run: RunEpisodes
    plant: PlantEstimate

    @property
    def verifying_episodes(self) -> int:
        return _NOISY_EPISODES if self.plant.noisy else 1

    def verify(self, policy: Policy) -> Batch:
        """Run a policy as it is, often enough to judge it."""
        poll()
        return self.run(policy, self.verifying_episodes, None, _NOISY_KEPT)

    def repeat(self, policy: Policy) -> Batch:
        """Run a policy twice, which shows the noise."""
        pair = self.run(policy, 2, None, 2)
        self.plant.identify_noise(pair)
        return pair

    def excite(
        self,
        model: PlanningModel,
        policy: Policy,
        count: int,
        amplitude: Array | float,
        random: np.random.Generator,
    ) -> tuple[Array, Batch]:
        """Run and observe episodes with random offsets to the feedforward, and return both.

        An offset is piecewise linear, through Gaussian values whose standard deviation is
        `amplitude` · `learning.exploration` typical inputs.
        """
        spread = amplitude * np.array(self.setup.settings.exploration) * model.typical_inputs
        knots = random.standard_normal((len(spread), count, _EXCITATION_KNOTS))
        offsets = resample(knots * spread[:, None, None], model.problem.steps).transpose(2, 0, 1)
        batch = self.run(policy, count, offsets, count)
        self.plant.observe(batch)
        return offsets, batch
