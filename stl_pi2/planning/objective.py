"""The cost of trajectories, with the task, the limits and the dynamics as penalties."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.checks import Checks
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import Model
from stl_pi2.planning.task_tree import Witnesses, task_nodes

# A broken limit or slip is worse than a missed predicate: the plant would not follow the plan.
_PHYSICS = 5.0
_WALL_PRICE = 10.0  # twice the least penalty for a point in the middle of a thin wall
_MOST_CHECKS = 16


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a plan has to meet, and what is known of the plant."""

    drift: Drift
    levels: Array  # (literals, samples)
    input_limits: Array
    residual: Array | None = None  # (states, steps): rates that the drift model leaves out


class Constraints(NamedTuple):
    """Three arrays (constraints, candidates, checks or steps), in the model's units."""

    pieces: Array  # at least 0, where needed
    spare: Array  # at least 0
    slips: Array  # 0


class Evaluation(NamedTuple):
    merit: Array
    inputs: Array
    excess: Constraints  # how far each constraint is broken, after its multiplier's shift


def resample(values: Array, count: int) -> Array:
    """Interpolate the last axis to `count` evenly spaced points."""
    return sample_at(values, np.linspace(0, values.shape[-1] - 1, count))


def sample_at(values: Array, places: Array) -> Array:
    below = np.minimum(places.astype(int), values.shape[-1] - 2)
    share = places - below
    return values[..., below] * (1 - share) + values[..., below + 1] * share


class Objective:
    """An augmented Lagrangian over states at `steps + 1` knots; inputs follow from the states."""

    def __init__(self, model: Model, conditions: Conditions, steps: int) -> None:
        problem = model.problem
        self.model, self.conditions, self.steps = model, conditions, steps
        self.step = problem.horizon / steps
        self.task, self.settling = task_nodes(model, steps)
        self.levels = resample(conditions.levels, steps + 1) / model.literal_scales[:, None]
        self._limits = (conditions.input_limits / model.typical_inputs)[model.limited_inputs]
        # Where in a long step its rate is taken, to agree with the plant's short Euler steps.
        self._lead = (1 - problem.dt / self.step) / 2
        self._residual: Array | float = 0.0
        if conditions.residual is not None:
            travelled = np.pad(conditions.residual.cumsum(axis=1) * problem.dt, ((0, 0), (1, 0)))
            self._residual = np.diff(resample(travelled, steps + 1))[:, None] / self.step
        self._input_count = len(problem.input_names)
        wanted = max(
            (wall.route / steps / wall.half_width for wall in model.walls.values()), default=1
        )
        self._checks = Checks(math.ceil(min(wanted, problem.steps / steps, _MOST_CHECKS)))
        self._piece_levels = self._checks.of(self.levels[model.owners, None])
        self._least_weights = np.zeros((len(model.owners), 1, 1))
        for literal, wall in model.walls.items():
            self._least_weights[model.owners == literal] = _WALL_PRICE / wall.depth**2

    def witnesses(self, states: Array) -> Witnesses:
        values = self.model.literal_values(states) / self.model.literal_scales[:, None, None]
        slack = np.clip(np.nan_to_num(values - self.levels[:, None], nan=-1), -10, 10)
        # The second term breaks ties between choices that all hold, in favour of more room.
        return Witnesses(np.minimum(slack, 0) ** 2 + 1e-10 * np.exp(-10 * np.maximum(slack, 0)))

    def choose(self, states: Array, weight: float) -> tuple[Array, Array]:
        """Return where each literal is needed, and the merit that the choice itself adds."""
        witnesses = self.witnesses(states)
        at_start = np.broadcast_to(witnesses.knots == 0, states.shape[1:])
        witnesses.require(self.task, at_start)
        if revised := witnesses.without_contradictions(self.model.opposites):
            witnesses = revised
            witnesses.require(self.task, at_start)
        merit = np.zeros(states.shape[1])
        if self.settling is not None:
            remaining = witnesses.violation(self.settling)[:, ::-1].cumsum(axis=1)[:, ::-1]
            price = self.model.problem.cost.settling_weight / self.model.cost_scale
            waiting = price * self.step * np.append(witnesses.knots, self.steps)
            settles = (np.pad(remaining, ((0, 0), (0, 1))) * weight / 2 + waiting).argmin(axis=1)
            witnesses.require(self.settling, witnesses.knots >= settles[:, None])
            merit += waiting[settles]
        # Also what no literal accounts for, such as `false` or a window past the horizon.
        merit += 1e6 * (witnesses.violation(self.task)[:, 0] >= 1e3)
        return witnesses.needed, merit

    def _motion(self, states: Array) -> tuple[Array, Array]:
        change = np.diff(states)
        middle = states[..., :-1] + self._lead * change
        return middle, change / self.step - self.conditions.drift.rates(middle) - self._residual

    def evaluate(
        self, states: Array, needed: Array, weight: float, shifts: Constraints | None = None
    ) -> Evaluation:
        model = self.model
        demands = model.demands(*self._motion(states))
        inputs, slips = demands[: self._input_count], demands[self._input_count :]
        pieces = model.pieces.values(self._checks.of(states)) - self._piece_levels
        pieces[np.isnan(pieces)] = -1.0
        pieces *= self._stretch(weight)
        spare = model.spare_input.values(inputs) + self._limits[:, None, None]
        if shifts is not None:
            pieces, spare, slips = (
                pieces - shifts.pieces,
                spare - shifts.spare,
                slips + shifts.slips,
            )
        pieces = np.where(self._checks.needed(needed)[model.owners], np.maximum(-pieces, 0), 0)
        excess = Constraints(pieces, np.maximum(-spare, 0), slips)
        physics = _PHYSICS / self.steps * (_squares(excess.spare) + _squares(slips))
        merit = weight / 2 * (_squares(excess.pieces) + physics)
        merit += self.step * np.einsum("j,jbk,jbk->b", model.input_weights, inputs, inputs)
        if model.running is not None:
            merit -= model.running.values(states[..., :-1])[0].sum(axis=1) * self._running_weight
        return Evaluation(np.where(np.isfinite(merit), merit, np.inf), inputs, excess)

    def in_walls(self, at: Evaluation, weight: float) -> Array:
        """Return which candidates are over half way to a wall's middle, (walls, candidates)."""
        walls = np.flatnonzero(self._least_weights)
        depths = at.excess.pieces[walls] / self._stretch(weight)[walls]
        return (self._least_weights[walls] * depths**2 > _WALL_PRICE / 4).any(axis=2)

    def _stretch(self, weight: float) -> Array:
        """Return a factor for each piece. Without it, crossing a shallow wall would pay."""
        return np.sqrt(np.maximum(self._least_weights / weight, 1))

    @property
    def _running_weight(self) -> float:
        return self.step / self.model.cost_scale

    def newton_system(
        self, states: Array, at: Evaluation, weight: float
    ) -> tuple[Array, Array, Array]:
        """Return the gradient and the Gauss-Newton Hessian's diagonal and upper blocks.

        Their shapes begin with (candidates, knots), and the upper blocks' with one knot fewer.
        """
        model, size, count = self.model, len(states), self._input_count
        excess, stretch = at.excess.pieces, self._stretch(weight)
        gradient, diagonal, upper = self._checks.onto_knots(
            *model.pieces.newton_terms(
                self._checks.of(states),
                weight * stretch * excess,
                weight * stretch**2 * (excess > 0),
            )
        )
        if model.running is not None:
            pull = np.zeros((1, *states.shape[1:]))
            pull[..., :-1] = self._running_weight
            slope, curvature = model.running.newton_terms(states, pull, 0 * pull)
            gradient, diagonal = gradient + slope, diagonal + curvature

        middle, rates = self._motion(states)
        by_state, by_rate = model.demand_slopes(middle, rates)
        by_state = by_state - by_rate @ self.conditions.drift.slopes(middle)
        ends = (1 - self._lead) * by_state - by_rate / self.step
        ends = np.concatenate([ends, self._lead * by_state + by_rate / self.step], axis=-1)

        firmness, effort = weight * _PHYSICS / self.steps, 2 * self.step * model.input_weights
        pull, stiffness = model.spare_input.newton_terms(
            at.inputs, firmness * at.excess.spare, firmness * (at.excess.spare > 0)
        )
        pull = np.concatenate(
            [
                pull + effort * np.moveaxis(at.inputs, 0, -1),
                firmness * np.moveaxis(at.excess.slips, 0, -1),
            ],
            axis=-1,
        )
        slope = np.einsum("...d,...dj->...j", pull, ends)
        weights = np.append(effort, np.full(ends.shape[-2] - count, firmness))
        hessian = ends.swapaxes(-1, -2) @ (weights[:, None] * ends)
        if ends.ndim == 2:  # the same at every knot
            hessian = np.tile(hessian, (*slope.shape[:-1], 1, 1))
        limited = at.excess.spare.any(axis=0)
        own = np.broadcast_to(ends[..., :count, :], (*limited.shape, count, 2 * size))[limited]
        hessian[limited] += own.swapaxes(-1, -2) @ (stiffness[limited] @ own)
        gradient[:, :-1] += slope[..., :size]
        gradient[:, 1:] += slope[..., size:]
        diagonal[:, :-1] += hessian[..., :size, :size]
        diagonal[:, 1:] += hessian[..., size:, size:]
        return gradient, diagonal, hessian[..., :size, size:] + upper


def _squares(values: Array) -> Array:
    return np.einsum("jbk,jbk->b", values, values)
