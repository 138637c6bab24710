"""Carries a policy from simulation to a robot, one robot episode at a time."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.corrections import ON_A_ROBOT
from stl_pi2.learning.identification.actuator_fit import fit_actuators
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import no_observations, observe
from stl_pi2.learning.identification.residuals import mean_residual, noise_levels
from stl_pi2.learning.learner import Learner, Progress, Setup
from stl_pi2.learning.plan_policy import policy_for
from stl_pi2.learning.tightening import Tightening, default_gain, robustness_loss
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.planner import Planner
from stl_pi2.planning.plans import Plans

_CONFIRMATIONS = 3  # episodes in a row that must meet the task
_RECENT = 3  # episodes that show what the drift model leaves out
_MIN_MARGIN = 0.008  # of a predicate's range: one episode is never quite like the next
_MIN_NOISE = 0.2  # of a brisk rate: the least noise that the drift's fit assumes
_SPARE = 0.05  # of each input's limit, for feedback


class TransferLearner(Learner):
    """Drives the policy. If it falls short, fits lag and drift to all episodes, and plans again."""

    def __init__(self, setup: Setup, start: Policy, trajectory: Array) -> None:
        super().__init__(setup)
        problem = self.problem
        cost = float(problem.score(trajectory, start.feedforward)[0])
        self._planner = Planner(problem, setup.funnels).expecting(cost)
        model = self._planner.model
        self._gain = self.settings.tracking_gain or default_gain(problem)
        margins = np.zeros(len(model.literals))
        conditions = Tightening(self._gain, margins, 0 * problem.input_limits).conditions(
            model, Drift.zero(problem), bounded=False
        )
        plan = self._planner.evaluate(conditions, trajectory.T[:, None])
        self.state |= {
            "policy": start.to_arrays(),
            "plan": vars(plan),
            "margins": margins,
            "relearn": False,
            "confirmed": 0,
            "best": {"policy": start.to_arrays(), "robustness": -np.inf},
            "states": np.zeros((*trajectory.shape, 0)),
            "inputs": np.zeros((*start.feedforward.shape, 0)),
        }

    @property
    def policy(self) -> Policy:
        return Policy.from_arrays(self.problem, self.state["best"]["policy"])

    def _episodes_per_iteration(self) -> int:
        return 1

    def _iterate(self, random: np.random.Generator) -> Progress:
        state = self.state
        problem = self.problem
        policy = Policy.from_arrays(problem, state["policy"])
        update = "relearned" if state["relearn"] else "driven"
        if state["relearn"]:
            policy = self._relearn(policy, random)
            state["policy"] = policy.to_arrays()
        batch = self._run(policy, 1, None, 1)
        robustness = float(batch.robustness[0])
        if np.isfinite(batch.states).all():
            for key in ("states", "inputs"):
                state[key] = np.concatenate([state[key], getattr(batch, key)], axis=2)
        # A bare pass confirms nothing: the next episode would miss as often as not.
        room = 0.4 * _MIN_MARGIN * min(self._planner.model.scales.predicates, default=0.0)
        met = bool(batch.met(problem.min_robustness + room)[0])
        state["confirmed"] = state["confirmed"] + 1 if met else 0
        state["relearn"] = not met and state["states"].size > 0
        state["finished"] = state["confirmed"] >= _CONFIRMATIONS
        if met or robustness > state["best"]["robustness"]:
            state["best"] = {"policy": state["policy"], "robustness": robustness}
        return Progress(
            iteration=state["iteration"],
            episodes=state["episodes"],
            cost=float(batch.cost[0]),
            robustness=robustness,
            update=update,
            policy=self.policy,
            trajectory=batch.states[..., 0],
            inputs=batch.inputs[..., 0],
            samples=batch.states,
        )

    def _relearn(self, policy: Policy, random: np.random.Generator) -> Policy:
        """Identify the robot from all its episodes, and take one round of corrections."""
        state = self.state
        problem = self.problem
        model = self._planner.model
        states = state["states"]
        actuators = fit_actuators(problem, states, state["inputs"])
        delivered = actuators.delivered(problem, state["inputs"])
        recent = states[..., -_RECENT:], delivered[..., -_RECENT:]
        # Episodes along one route say little about others, so the fit is kept cautious.
        scales = model.scales
        least_noise = _MIN_NOISE * scales.speed * scales.states / scales.units.length
        noise = np.maximum(noise_levels(problem, *recent), least_noise)
        observations = observe(problem, no_observations(problem), states, delivered)
        drift = fit_drift(problem, observations, noise)

        plan = Plans(**state["plan"])
        loss = _MIN_MARGIN * model.literal_scales
        if states.shape[2] > 1:  # what the first episode lost, the fit now explains
            loss = loss + robustness_loss(model, plan, states[..., -1:], delivered[..., -1:])
        state["margins"] = ON_A_ROBOT.next_margins(state["margins"], loss)
        tightening = Tightening(
            gain=self.settings.tracking_gain or min(self._gain, actuators.stable_gain(problem.dt)),
            margins=state["margins"],
            spare=1 - actuators.gains * (1 - _SPARE),
            residual=mean_residual(problem, drift, *recent, ON_A_ROBOT.window(problem.steps)),
        )
        conditions = tightening.conditions(model, drift, bounded=False)
        plan = self._planner.retime(conditions, plan.states, plan.needed[:, 0], random)
        plan = self._planner.refine(conditions, plan)
        state["plan"] = vars(plan)
        return policy_for(
            self.setup, plan, tightening.margins, tightening.gain, policy, drift, actuators
        )
