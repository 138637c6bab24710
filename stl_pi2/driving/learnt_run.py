"""What the Driver takes from a learnt run."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import numpy as np

from stl_pi2.driving.drift_estimate import DriftEstimate
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import USER_PLANT
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.learning.identification.actuator_fit import fit_actuators


class Run(Protocol):
    """A `stl_pi2.Run`: its policy, the verdict's episode, and what was observed of the plant."""

    def __hash__(self) -> int: ...

    @property
    def policy(self) -> Policy: ...

    @property
    def verdict(self) -> Any: ...

    @property
    def observed(self) -> dict[str, Any]: ...

    @property
    def engine(self) -> str: ...

    @property
    def robot_episodes(self) -> int: ...


class LearntRun:
    """`episode` is the run's own, with the inputs that took effect."""

    def __init__(self, run: Run) -> None:
        self.policy = run.policy
        self.problem = problem = run.policy.problem
        self.is_noisy = run.verdict.statistics is not None
        self.is_of_user_plant = run.engine == USER_PLANT
        states, commands = run.verdict.states, run.verdict.inputs
        if not (np.isfinite(states).all() and np.isfinite(commands).all()):
            raise InputError("the run's own episode diverged, so there is no plan to drive")
        self.actuator = _actuator_of(run)
        self.episode = Plan(0.0, problem.dt, states, self.actuator.delivered(problem, commands))
        self.robustness = float(problem.score(states, self.episode.inputs)[1])
        self.drift = DriftEstimate.learnt(problem, run.observed)
        if self.is_of_user_plant and not self.drift.explains(self.episode):
            # A new plan would make use of what it has wrong.
            self.drift = DriftEstimate.none(problem)

    @staticmethod
    @functools.lru_cache(maxsize=2)  # each episode has its own Driver
    def of(run: Run) -> LearntRun:
        return LearntRun(run)

    def tuning(self) -> Tuning:
        gain = self.policy.tracking_gain
        return Tuning(self.problem, self.episode, self.drift, gain, self.is_noisy)


def _actuator_of(run: Run) -> ActuatorModel:
    """Return how a robot or the user's simulator answered, in whole steps and for all inputs."""
    problem, verdict = run.policy.problem, run.verdict
    if "response" in run.observed:
        found = ActuatorModel.from_state(run.observed["response"])
    elif run.engine == USER_PLANT or run.robot_episodes:
        found = fit_actuators(problem, verdict.states[..., None], verdict.inputs[..., None])
    else:
        return ActuatorModel.uniform(problem)
    delay, lag = (problem.dt * round(seconds / problem.dt) for seconds in (found.delay, found.lag))
    return ActuatorModel.uniform(problem, delay, lag)
