"""The seam between a learner and a plant: ask for episodes of a policy, and get them back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy


@dataclass(frozen=True, eq=False)
class Request:
    """Run `count` episodes, and return the trajectories of the first `keep`.

    `offsets` (steps, inputs, count) is exploration, added to the feedforward. `seed` is a
    tuple of non-negative integers that fixes a simulated plant's noise. `quiet` switches that
    noise off; it is for the saved trajectory only, and no learner may use it.
    """

    policy: Policy
    count: int
    seed: tuple[int, ...]
    offsets: Array | None = None
    keep: int = 0
    quiet: bool = False


@dataclass(frozen=True, eq=False)
class Batch:
    """An episode that diverged has cost inf and robustness -inf."""

    cost: Array  # (count,)
    robustness: Array  # (count,)
    states: Array  # (samples, states, keep)
    inputs: Array  # (steps, inputs, keep), after limits


class EpisodeSource(Protocol):
    """A plant: simulated in this process, simulated behind a ROS node, or real."""

    @property
    def engine(self) -> str:
        """What runs the episodes, for result.json."""

    def run(self, request: Request) -> Batch: ...
