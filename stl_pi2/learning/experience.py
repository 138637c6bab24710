"""What the default method has seen of the plant, and the episodes by which it sees more."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning import allowances
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import no_observations, observe
from stl_pi2.learning.learner import Setup
from stl_pi2.learning.plan_policy import policy_for
from stl_pi2.learning.response import Response
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.plans import Plans

_EXPLORATION_KNOTS = 11
_RESPONSE_EPISODES = 3  # of each batch
_SURPRISE = 0.08  # of the plant's answer to exploration: past this, the model cannot express it
_WORTH = 0.95  # a response that leaves more than this share of the surprise is not taken up
_USUAL = 0.7  # of the steps, by which that is judged: the rest may be near a singularity

RunEpisodes = Callable[[Policy, int, "Array | None", int], Batch]


class Experience:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, run: RunEpisodes, saved: Mapping[str, Any]) -> None:
        self.setup, self.run = setup, run
        self.observations: Array = saved.get("observations", no_observations(setup.problem))
        # The standard deviation of a step's rate, for each state.
        self.noise: Array = saved.get("noise", 0.0) + np.zeros(len(setup.problem.start))
        known = saved.get("response")
        self.response = Response(**known) if known else Response.plain(setup.problem)
        self._drift: Drift | None = None

    def to_state(self) -> dict[str, Any]:
        return {
            "observations": self.observations,
            "noise": self.noise,
            "response": vars(self.response),
        }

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
        batch = self._delivered(batch)
        self.observations = observe(
            self.setup.problem, self.observations, batch.states, batch.inputs, self.noisy
        )
        self._drift = None

    def _delivered(self, batch: Batch) -> Batch:
        inputs = self.response.delivered(self.setup.problem, batch.inputs)
        return dataclasses.replace(batch, inputs=inputs)

    def _surprise(self, batches: list[Batch], share: float = 1.0) -> float:
        problem, delivered = self.setup.problem, map(self._delivered, batches)
        each = [allowances.surprise(problem, self.drift, b, self.noise, share) for b in delivered]
        return float(np.median(each))

    def surprised_by(self, batch: Batch) -> bool:
        """Say whether the plant answers exploration in a way that the drift cannot express."""
        return not self.response.is_plain or self._surprise([batch]) > _SURPRISE

    def learn_response(self, batches: list[Batch]) -> None:
        """Take up a delay, lag or factor, if it explains these episodes: all that were observed."""
        problem, plain = self.setup.problem, (self.response, self.observations, self.drift)
        if self._surprise(batches) <= _SURPRISE:
            return
        before = self._surprise(batches, _USUAL)
        from stl_pi2.learning.response_fit import fit_response

        every = Batch.joined([batch.keeping(_RESPONSE_EPISODES) for batch in batches])
        self.response = fit_response(problem, every.states, every.inputs, varied=True)
        for robot, own in zip(problem.robots, problem.input_slices, strict=True):
            if not robot.invertible:  # its drift takes up a factor, and so does its plan's cost
                self.response.factors[own] = 1.0
        self.observations = no_observations(problem)
        for batch in batches:
            self.observe(batch)
        if self._surprise(batches, _USUAL) > _WORTH * before:
            self.response, self.observations, self._drift = plain

    def policy_for(self, plan: Plans, margins: Array, gain: float, earlier: Policy) -> Policy:
        """Return a policy whose commands deliver the first of some plans."""
        commands = self.response.commands_for(plan.inputs[:, 0].T, self.setup.problem.dt)
        commanded = dataclasses.replace(plan, inputs=commands.T[:, None])
        return policy_for(self.setup, commanded, margins, gain, earlier, self.drift)

    def residual(
        self, model: PlanningModel, batch: Batch, window: int, plan: Plans | None
    ) -> Array:
        """Return the rates that the model left out of a plan's episodes, (states, steps).

        They include what no command could deliver, such as the first moments of a delay.
        """
        problem, response = model.problem, self.response
        left = allowances.unmodelled_rates(model, self.drift, self._delivered(batch), window)
        if plan is None or response.is_plain:
            return left
        states, wanted = plan.states[: len(problem.start), 0, :-1], plan.inputs[:, 0]
        commands = response.commands_for(wanted.T, problem.dt)
        arrived = response.delivered(problem, commands[..., None])[..., 0].T
        got, planned = (
            controller_of(problem).rates(states, inputs, time=problem.grid.times[:-1])
            + self.drift.rates(states, inputs)
            for inputs in (arrived, wanted)
        )
        return left + np.nan_to_num(got - planned, posinf=0, neginf=0)

    def listen(self, policy: Policy) -> Batch:
        """Run a policy twice. If the episodes differ, there is noise, and they show how much."""
        pair = self.run(policy, 2, None, 2)
        if not np.array_equal(pair.states[..., 0], pair.states[..., 1], equal_nan=True):
            self.noise = np.maximum(allowances.noise_levels(self.setup.problem, pair), 1e-30)
        return pair

    def explore(
        self,
        model: PlanningModel,
        policy: Policy,
        count: int,
        size: Array | float,
        random: np.random.Generator,
    ) -> tuple[Array, Batch]:
        """Run and observe episodes with smooth random changes to the feedforward."""
        spread = size * np.array(self.setup.settings.exploration) * model.typical_inputs
        knots = random.standard_normal((len(spread), count, _EXPLORATION_KNOTS))
        offsets = resample(knots * spread[:, None, None], model.problem.steps).transpose(2, 0, 1)
        batch = self.run(policy, count, offsets, count)
        self.observe(batch)
        return offsets, batch
