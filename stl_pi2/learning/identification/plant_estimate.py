"""All that the default method has identified of the plant: its drift, noise and actuators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, median
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import no_observations, observe
from stl_pi2.learning.identification.residuals import mean_residual, noise_levels, prediction_error
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem

_RESPONSE_EPISODES = 3  # of each batch
_MISMATCH = 0.08  # a prediction error past which the model cannot express the plant
_WORTHWHILE = 0.95  # an actuator model that leaves more than this share of that error is dropped


class PlantEstimate:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, problem: Problem, saved: Mapping[str, Any]) -> None:
        self.problem = problem
        self.observations: Array = saved.get("observations", no_observations(problem))
        # The standard deviation of a step's rate, for each state.
        self.noise: Array = saved.get("noise", 0.0) + np.zeros(len(problem.start))
        known = saved.get("response")
        self.actuators = (
            ActuatorModel.from_state(known) if known else ActuatorModel.uniform(problem)
        )
        self._drift: Drift | None = None

    def to_state(self) -> dict[str, Any]:
        return {
            "observations": self.observations,
            "noise": self.noise,
            "response": self.actuators.to_state(),
        }

    @property
    def noisy(self) -> bool:
        return bool(self.noise.any())

    @property
    def drift(self) -> Drift:
        """The fit to all that has been observed."""
        if self._drift is None:
            self._drift = fit_drift(self.problem, self.observations, self.noise)
        return self._drift

    def observe(self, batch: Batch) -> None:
        """Add episodes to the data for the drift."""
        episodes = self._as_delivered(batch)
        self.observations = observe(self.problem, self.observations, *episodes, self.noisy)
        self._drift = None

    def identify_noise(self, pair: Batch) -> None:
        """Take two episodes of one policy. If they differ, they show how much noise there is."""
        if not np.array_equal(pair.states[..., 0], pair.states[..., 1], equal_nan=True):
            self.noise = np.maximum(noise_levels(self.problem, pair.states, pair.inputs), 1e-30)

    def identify_actuators(self, batches: list[Batch]) -> None:
        """Take up a delay, lag or gain, if it explains these episodes: all that were observed."""
        problem = self.problem
        ideal = self.actuators, self.observations, self.drift
        before = self._prediction_error(batches)
        if before <= _MISMATCH:
            return
        from stl_pi2.learning.identification.actuator_fit import fit_actuators

        every = Batch.joined([batch.keeping(_RESPONSE_EPISODES) for batch in batches])
        self.actuators = fit_actuators(problem, every.states, every.inputs, excited=True)
        for robot, own in zip(problem.robots, problem.input_slices, strict=True):
            if not robot.invertible:  # its drift takes up a factor, and so does its plan's cost
                self.actuators.gains[own] = 1.0
        self.observations = no_observations(problem)
        for batch in batches:
            self.observe(batch)
        if self._prediction_error(batches) > _WORTHWHILE * before:
            self.actuators, self.observations, self._drift = ideal

    def mismatches(self, batch: Batch) -> bool:
        """Say whether the plant answers exploration in a way that the drift cannot express."""
        return not self.actuators.is_ideal or self._prediction_error([batch]) > _MISMATCH

    def residual(self, batch: Batch, window: int, plan: Plans | None = None) -> Array:
        """Return the rates that the model left out of episodes, (states, steps), in units/s.

        They are means over `window` steps. Given the episodes' `plan`, they include what no
        command could deliver of it, such as the first moments of a delay.
        """
        problem = self.problem
        actuators = self.actuators
        left = mean_residual(problem, self.drift, *self._as_delivered(batch), window)
        if plan is None or actuators.is_ideal:
            return left
        states = plan.states[: len(problem.start), 0, :-1]
        wanted = plan.inputs[:, 0]
        commands = actuators.commands_for(wanted.T, problem.dt)
        arrived = actuators.delivered(problem, commands[..., None])[..., 0].T
        got, planned = (
            controller_of(problem).rates(states, inputs, time=problem.grid.times[:-1])
            + self.drift.rates(states, inputs)
            for inputs in (arrived, wanted)
        )
        return left + np.nan_to_num(got - planned, posinf=0, neginf=0)

    def _as_delivered(self, batch: Batch) -> tuple[Array, Array]:
        """Return the states, and the inputs that took effect."""
        return batch.states, self.actuators.delivered(self.problem, batch.inputs)

    def _prediction_error(self, batches: list[Batch]) -> float:
        errors = [
            prediction_error(self.problem, self.drift, *self._as_delivered(batch), self.noise)
            for batch in batches
        ]
        return float(median(errors))
