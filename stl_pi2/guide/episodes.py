"""The seam between a learner and a plant: ask for episodes of a policy, and get them back."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.safety import Breach, clear_between

USER_PLANT = "plant"  # the `engine` of the user's own simulator, which cannot be `quiet`


@dataclass(frozen=True, eq=False)
class Request:
    """Run `count` episodes, and return the trajectories of the first `keep`.

    `offsets` (steps, inputs, count) is exploration, added to the feedforward. `seed` is a
    tuple of non-negative integers that fixes a simulated plant's noise. `quiet` switches that
    noise off; it is for the saved trajectory only, and no learner may use it. `judged` asks for
    the check between samples, which exploration can do without.
    """

    policy: Policy
    count: int
    seed: tuple[int, ...]
    offsets: Array | None = None
    keep: int = 0
    quiet: bool = False
    judged: bool = False


@dataclass(frozen=True, eq=False)
class Batch:
    """An episode that diverged has cost inf and robustness -inf."""

    cost: Array  # (count,)
    robustness: Array  # (count,)
    states: Array  # (samples, states, keep)
    inputs: Array  # (steps, inputs, keep), after limits
    clear: Array | None = None  # (count,), if judged: False where only the samples meet the task
    breaches: Sequence[Breach] = ()  # what a robot's odometry showed between the samples

    @classmethod
    def of(
        cls, request: Request, states: Array, inputs: Array, values: Array | None = None
    ) -> Batch:
        """Score episodes, and keep them all. `values` are their predicates', if at hand."""
        problem = request.policy.problem
        cost, robustness = problem.score(states, inputs, values)
        clear = None
        if request.judged:
            clear = np.ones(len(cost), dtype=bool)
            met = robustness >= problem.min_robustness
            if met.any():
                clear[met] = clear_between(problem, states[..., met], inputs[..., met])
        return cls(cost, robustness, states, inputs, clear)

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        columns = zip(
            *((b.cost, b.robustness, b.states, b.inputs, b.clear) for b in batches), strict=True
        )
        cost, robustness, states, inputs, *clear = (
            np.concatenate(parts, axis=-1) for parts in columns if parts[0] is not None
        )
        return cls(cost, robustness, states, inputs, clear[0] if clear else None)

    def keeping(self, count: int) -> Batch:
        """Return a copy with the trajectories of only the first episodes."""
        states, inputs = (part[..., : max(count, 0)].copy() for part in (self.states, self.inputs))
        return dataclasses.replace(self, states=states, inputs=inputs)

    def met(self, min_robustness: float) -> Array:
        """Say for each episode whether it meets the task."""
        at_samples = (self.robustness >= min_robustness) & np.isfinite(self.cost)
        return at_samples if self.clear is None else np.logical_and(at_samples, self.clear)


class EpisodeSource(Protocol):
    """A plant: simulated in this process, simulated behind a ROS node, or real."""

    @property
    def engine(self) -> str:
        """What runs the episodes, for result.json."""

    def run(self, request: Request) -> Batch: ...
