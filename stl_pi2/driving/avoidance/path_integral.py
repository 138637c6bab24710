"""Model predictive path integral control (Williams et al.): the PI² update in a receding horizon.

    u ← Σᵢ wᵢ uᵢ / Σᵢ wᵢ,    wᵢ = exp(−Jᵢ / λ),    J = Σₖ Δtₖ·(way to go + lack of room + breach)

for input sequences uᵢ that are drawn about the last result and from all that the limits allow. The
way to go from a place p at step k is min over j ≤ k of  c·|p − rⱼ| + (length from rⱼ to rₖ),
along the reference r. It draws a robot along its way, and not straight at a point round a corner.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.motion_models.base import BRAKING
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.world.obstacles import Cloud

STEPS = np.linspace(0.07, 0.28, 16)  # s: 2.8 in all, and short where a mistake is near
AHEAD = np.cumsum(STEPS)
ROOM = 0.5  # m from an obstacle or a person, beyond which more is worth nothing
OFF_THE_WAY = 1.5  # c

_SAMPLES = 192
_KNOTS = np.array([0.0, 0.4, 0.9, 1.7, 2.8])  # s: the noise is linear between these
_TEMPERATURE = 0.02  # λ
# Costs are in seconds at full speed, for each second.
_CRAMPED = 1.5  # with no room to spare
_BREACH = 30.0
_HEADWAY = 0.15  # s: a robot that would cross its room sooner is too fast
_REVERSING = 1.5  # at full speed
_FORESIGHT = 1.5  # s: the time constant with which later dangers count for less
_ATTITUDE = 0.3  # for a state that is no position, a whole size off its reference
_JERK = 0.02  # for changing an input by its limit from one step to the next


@dataclass(frozen=True, eq=False)
class Outlook:
    """What one cycle's sequences are judged in. The `way` has the reference of all robots, now and
    at the end of each step, (states, 1 + steps)."""

    time: float
    state: Array
    drift: Array
    last_command: Array
    way: Array
    planned_inputs: Array
    constraints: SafetyConstraints
    active: Array  # (rows, steps)
    felt: Cloud
    backing_out: bool

    @property
    def reference(self) -> Array:
        return self.way[:, 1:]


class PathIntegralController:
    """Steers one robot. The others are taken to keep to the reference."""

    def __init__(self, model: MotionModel) -> None:
        self._model = model
        problem = model.tuning.problem
        self._bounds = problem.input_bounds[model.inputs]
        self._rows = problem.position_rows[model.index][:2]
        self._speed = model.robot.speed(model.tuning.scales.units)
        self._random = np.random.default_rng(model.index)
        self._basis = np.array(
            [np.interp(AHEAD - STEPS, _KNOTS, row) for row in np.eye(len(_KNOTS))]
        )
        self._best: Array | None = None
        self._time = 0.0

    def reset(self) -> None:
        self._best = None

    def optimise(self, outlook: Outlook) -> Array:
        """Return the robot's inputs, (inputs, steps)."""
        samples = self._within_limits(self._draw(outlook), outlook.last_command)
        costs = self._costs(samples, outlook)
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        # The mean of a way to the left and one to the right may lead straight on.
        finalists = np.stack(
            [samples @ (weights / weights.sum()), samples[..., costs.argmin()]], -1
        )
        self._best = finalists[..., self._costs(finalists, outlook).argmin()]
        self._time = outlook.time
        return self._best

    def _draw(self, outlook: Outlook) -> Array:
        low, high = self._bounds.T[..., None, None]
        planned = outlook.planned_inputs[self._model.inputs]
        mean = planned
        if self._best is not None:
            begins = AHEAD - STEPS
            later = begins + outlook.time - self._time
            mean = np.array([np.interp(later, begins, row) for row in self._best])
        shape = len(mean), len(_KNOTS), _SAMPLES
        spread = (high - low) * np.geomspace(0.01, 0.4, _SAMPLES)
        noise = np.einsum("ikn,ks->isn", spread * self._random.standard_normal(shape), self._basis)
        samples = mean[..., None] + noise
        anywhere = low + (high - low) * self._random.random(shape)[..., ::4]
        samples[..., ::4] = np.einsum("ikn,ks->isn", anywhere, self._basis)
        samples[..., 1] = mean
        samples[..., 2] = planned
        samples[..., 3] = self._model.stop_now(
            outlook.state, outlook.last_command, outlook.drift, STEPS
        )
        return samples

    def _within_limits(self, samples: Array, last_command: Array) -> Array:
        model = self._model
        samples = np.clip(samples, *self._bounds.T[..., None, None])
        if model.limits_norm:
            samples /= np.maximum(model.load(samples, model.limits), 1.0)
        if np.isfinite(model.acceleration_limits).any():
            before = last_command[model.inputs, None]
            gaps = np.append(model.tuning.interval, BRAKING * STEPS[:-1])
            for step, seconds in enumerate(gaps):
                most = seconds * model.acceleration_limits[:, None]
                before = samples[:, step] = np.clip(samples[:, step], before - most, before + most)
        return samples

    def _costs(self, samples: Array, outlook: Outlook) -> Array:
        model = self._model
        cases = samples.shape[2]
        states = outlook.reference[..., None].repeat(cases, axis=2)
        inputs = outlook.planned_inputs[..., None].repeat(cases, axis=2)
        inputs[model.inputs] = samples
        states[model.states] = model.roll_out(
            outlook.state, samples, outlook.drift, STEPS, outlook.time
        )
        rates = self._way_to_go(states[self._rows], outlook) / self._speed
        rates += self._attitude(states, outlook)
        rates += np.exp(-AHEAD / _FORESIGHT)[:, None] * self._danger(states, inputs, outlook)
        if model.robot.heading_index is not None and not outlook.backing_out:
            unplanned = (
                np.minimum(outlook.planned_inputs[model.inputs.start], 0)[:, None] - samples[0]
            )
            rates += _REVERSING * np.maximum(unplanned, 0) / self._speed
        before = np.broadcast_to(
            outlook.last_command[model.inputs, None, None], samples[:, :1].shape
        )
        changes = np.diff(samples, axis=1, prepend=before) / model.limits[:, None, None]
        costs = STEPS @ rates + _JERK * (changes * changes).sum(axis=(0, 1))
        return np.nan_to_num(costs, nan=1e9, posinf=1e9)

    def _way_to_go(self, places: Array, outlook: Outlook) -> Array:
        way = outlook.way[self._rows]
        lengths = np.append(0.0, np.cumsum(np.hypot(*np.diff(way))))
        x, y = places.astype(np.float32)
        least = np.full(x.shape, np.inf, dtype=np.float32)
        for index, (px, py) in enumerate(way.T.tolist()):
            later = slice(max(index - 1, 0), None)
            dx, dy = x[later] - px, y[later] - py
            through = OFF_THE_WAY * np.sqrt(dx * dx + dy * dy) - lengths[index]
            np.minimum(least[later], through, out=least[later])
        return least + lengths[1:, None]

    def _attitude(self, states: Array, outlook: Outlook) -> Array:
        """Return the cost of a heading or a velocity that is off its reference."""
        model = self._model
        errors = (states - outlook.reference[..., None])[model.states]
        if (heading := model.robot.heading_index) is not None:
            errors[heading] = np.mod(errors[heading] + np.pi, 2 * np.pi) - np.pi
        errors /= model.tuning.metric.sizes[model.states, None, None]
        errors[list(model.robot.position_indices[:2])] = 0.0
        return _ATTITUDE * np.abs(errors).sum(axis=0)

    def _danger(self, states: Array, inputs: Array, outlook: Outlook) -> Array:
        constraints = outlook.constraints
        times = outlook.time + AHEAD
        rows = np.flatnonzero(constraints.robots[:, self._model.index] & outlook.active.any(axis=1))
        cramped = np.zeros(states.shape[1:])
        breach = hasty = np.zeros(states.shape[1:])
        if len(rows):
            spare = constraints.spare(states, inputs, times[:, None], rows)
            spare[~outlook.active[rows]] = np.inf
            # Where the plan itself keeps less room, in a door or a goal, that will do.
            planned = constraints.spare(outlook.reference, outlook.planned_inputs, times, rows)
            wanted = np.where(constraints.are_tracked[rows, None], ROOM, np.clip(planned, 0, ROOM))
            lack = np.clip(wanted[..., None] - spare, 0, ROOM)[constraints.on_states[rows]]
            cramped = lack.max(axis=0, initial=0.0) / ROOM
            breach = np.maximum(-spare, 0).max(axis=0)
            places = states[self._rows]
            moves = np.diff(
                places, axis=1, prepend=0 * places[:, :1] + outlook.state[self._rows, None, None]
            )
            nearest = spare[(constraints.are_live & constraints.on_states)[rows]].min(
                axis=0, initial=ROOM
            )
            hasty = np.maximum(
                _HEADWAY * np.hypot(*moves) / STEPS[:, None] - np.maximum(nearest, 0), 0
            )
        if len(outlook.felt.points):
            spare = outlook.felt.gap(*states[self._rows]) - self._model.robot.inscribed_radius
            breach = np.maximum(breach, -spare)
        # A wall is no safer for coming out at its back.
        breach = np.maximum.accumulate(breach, axis=0)
        return _CRAMPED * cramped**2 + _BREACH * ((breach > 0) / 4 + (breach + hasty / 2) / ROOM)
