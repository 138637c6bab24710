"""Constraint tightening, as in tube MPC: what a plan leaves for the plant's deviations from it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, median
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.identification.plant_estimate import PlantEstimate
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem

GAIN_STEP = 1.8  # the factor by which the tracking gain is tuned under noise
_PLANNER_TOLERANCE = 1e-4  # of a literal's range, and of an input's limit
_MAX_SHARE = 0.2  # of a literal's range or an input's limit: no more is ever set aside


@dataclass(frozen=True, eq=False)
class Tightening:
    """The fields are keys of checkpoints.

    Attributes:
        gain: Of the tracking feedback that keeps deviations small, in 1/s.
        margins: (literals,), added to the robustness that each must keep, in its unit.
        spare: (inputs,), the share of each limit that is left for feedback.
        residual: (states, steps), a disturbance that the plan expects, in units per second.
        authority: The share of each input's limit that the plant delivers.
    """

    gain: float
    margins: Array
    spare: Array
    residual: Array | None = None
    authority: Array | float = 1.0

    @classmethod
    def initial(cls, model: PlanningModel, plant: PlantEstimate, gain: float | None) -> Tightening:
        """Return a guess from the noise alone. `gain` is the user's, if there is one.

        Under a gain k, white noise of σ on each step's rate leaves a tracking error with the
        standard deviation σ √(dt/2k) (Ornstein-Uhlenbeck). The margins are four of those.
        """
        problem = model.problem
        scales = model.scales
        if gain is None:
            gain = min(default_gain(problem, plant.noisy), plant.actuators.stable_gain(problem.dt))
        # As the noise on a position that would disturb as much.
        noise = float(median(plant.noise / scales.states)) * scales.units.length
        error = noise * np.sqrt(problem.dt / (2 * max(gain, 0.5 / problem.horizon)))
        margins = min(4 * error / scales.units.length, 0.03) * model.literal_scales
        spare = np.full(len(problem.input_limits), min(gain * error / scales.speed, _MAX_SHARE))
        return cls(gain, margins, spare, authority=plant.actuators.gains)

    def conditions(
        self, model: PlanningModel, drift: Drift, bounded: bool, padding: float = 1
    ) -> Conditions:
        """Return the tightened problem, with `padding` times the planner's tolerance on top.

        If `bounded`, plans also keep above the user's firm funnel bounds, and make whole stops.
        """
        levels = model.levels(self.margins, self.gain or 1 / model.problem.dt, bounded)
        levels += padding * _PLANNER_TOLERANCE * model.literal_scales[:, None]
        limits = model.problem.input_limits * (1 - self.spare - 5 * padding * _PLANNER_TOLERANCE)
        return Conditions(
            drift, levels, limits * self.authority, self.residual, whole_stops=bounded
        )

    def with_gain(self, factor: float, dt: float) -> Tightening:
        """Scale the gain. Deviations shrink, and feedback grows, with its square root."""
        gain = min(self.gain * factor, 0.9 / dt)
        change = np.sqrt(gain / self.gain)
        spare = np.minimum(self.spare * change, _MAX_SHARE)
        return dataclasses.replace(self, gain=gain, margins=self.margins / change, spare=spare)


def default_gain(problem: Problem, noisy: bool = False) -> float:
    """Return a tracking gain in 1/s: quick against the horizon, and stable at the step."""
    return min(0.3 / problem.dt, (80 if noisy else 40) / problem.horizon)


def robustness_loss(
    model: PlanningModel, plan: Plans, states: Array, inputs: Array, deviations: float = 0.0
) -> Array:
    """Return how far each literal's worst moment falls below the plan's, in a bad episode.

    That is ρ_plan - mean ρ + `deviations` · std ρ over the episodes, in the literal's unit. ρ is
    the literal's least value at the samples where the plan needs it.
    """
    needed = plan.needed[:, 0, :, None]
    planned_states = plan.states[: len(model.problem.start), 0].T[..., None]
    planned = _literal_values(model, planned_states, plan.inputs[:, 0].T[..., None])
    driven = _literal_values(model, states, inputs)
    with np.errstate(all="ignore"):
        worst_planned, worst = (np.where(needed, v, np.inf).min(axis=1) for v in (planned, driven))
        lost = worst_planned[:, 0] - worst.mean(axis=1) + deviations * worst.std(axis=1)
    return np.clip(np.nan_to_num(lost, nan=0, posinf=0), 0, _MAX_SHARE * model.literal_scales)


def _literal_values(model: PlanningModel, states: Array, inputs: Array) -> Array:
    """Return (literals, samples, episodes). The last sample has the last step's inputs."""
    held = np.concatenate([inputs, inputs[-1:]])
    times = model.problem.grid.times[:, None]
    return model.literal_values(states.swapaxes(0, 1), held.swapaxes(0, 1), times)


def feedback_share(problem: Problem, plan: Plans, batch: Batch) -> Array:
    """Return the share of each input's limit that feedback uses: its median standard deviation."""
    feedback = np.nan_to_num(batch.inputs - plan.inputs[:, 0].T[..., None])
    return np.minimum(median(feedback.std(axis=2), axis=0) / problem.input_limits, _MAX_SHARE)
