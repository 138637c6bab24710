"""What both methods share: their view of the world, their progress records, their state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.adaptation import Adapter, adapt_funnels
from stl_pi2.guide.episodes import Batch, EpisodeSource, Request
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.funnels import GivenFunnel
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.settings import Settings

SHOWN_SAMPLES = 12  # sampled trajectories that each iteration hands to its observer

# Streams of random numbers. The verdict's episodes share none with learning.
EXPLORATION, LEARNING_NOISE, VERDICT_NOISE, REPLAY_NOISE = range(4)


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a learner is given. There is no plant in it."""

    problem: Problem
    settings: Settings
    funnels: dict[int, GivenFunnel]
    seed: int
    source: EpisodeSource
    adapter: Adapter = adapt_funnels


@dataclass(frozen=True, eq=False)
class Progress:
    """The state of learning after an iteration; iteration 0 is the start."""

    iteration: int
    episodes: int
    cost: float
    robustness: float
    update: str  # what produced the policy
    policy: Policy  # what the run would save if it ended now
    trajectory: Array  # an episode of it, (samples, states)
    inputs: Array  # that episode's, (steps, inputs)
    samples: Array  # some of this iteration's exploring episodes, (samples, states, episodes)


class Learner(ABC):
    """Advances one iteration at a time.

    All that changes is in `state`: plain numbers, text, lists, dicts and arrays. Random numbers
    depend only on the seed and that state, so a restored learner continues identically.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.problem = setup.problem
        self.settings = setup.settings
        self.state: dict[str, Any] = {"iteration": -1, "episodes": 0, "finished": False}

    @property
    def finished(self) -> bool:
        return bool(self.state["finished"])

    @property
    @abstractmethod
    def policy(self) -> Policy:
        """The result so far."""

    def step(self) -> Progress:
        self.state["iteration"] += 1
        random = np.random.default_rng((self.setup.seed, EXPLORATION, self.state["iteration"]))
        progress = self._iterate(random)
        budget = self.settings.max_episodes or np.inf
        if (
            self.state["iteration"] >= self.settings.iterations
            or self.state["episodes"] + self._episodes_per_iteration() > budget
        ):
            self.state["finished"] = True
        return progress

    @abstractmethod
    def _iterate(self, random: np.random.Generator) -> Progress: ...

    @abstractmethod
    def _episodes_per_iteration(self) -> int:
        """The most that the next iteration can take."""

    def _run(self, policy: Policy, count: int, offsets: Array | None, keep: int) -> Batch:
        seed = (self.setup.seed, LEARNING_NOISE, self.state["episodes"])
        self.state["episodes"] += count
        request = Request(policy, count, seed, offsets, min(keep, count), judged=offsets is None)
        return self.setup.source.run(request)
