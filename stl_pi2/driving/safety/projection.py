"""Projects an unsafe command u₀ onto the safe ones. With the inputs u₁ … uₙ after it,

    minimise |u₀ − wanted|² + ε Σ |uₖ − backupₖ|²  subject to  h(x(τ), t + τ) ≥ level,  limits,

for each constraint h along the predicted states x(τ). It is solved by sequential quadratic
programming with a line search, from a safe manoeuvre if one is at hand, and then no step leaves
safety. Where no inputs keep a constraint, it is broken as late and as little as possible.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.motion_models.base import BRAKING
from stl_pi2.driving.safety.constraints import TOLERANCE
from stl_pi2.driving.safety.least_distance import solve_least_distance
from stl_pi2.driving.safety.prediction import Prediction, violation

_LATER_WEIGHT = 0.03  # √ε: what comes later may change far more than the command
_STEERING = 8.0  # how much more readily an input that costs nothing changes: turn, before braking
_BREACH = 1e-5  # of a row's range, that is as bad as changing an input by its limit
_NEARLY_ACTIVE = 0.05  # of a row's range: checks with more slack are left out of the program
_GRAZE = 0.0025  # of a row's range: a breach that is no deeper has no far side
_MOST_CONSTRAINTS = 40
_ITERATIONS = 5
_CONVERGED = 0.01  # of an input's limit
_NUDGE = 1e-6  # of an input's limit, for the Jacobian by differences
_STEP_SIZES = np.array([1.0, 0.97, 0.9, 0.75, 0.5, 0.25, 0.1])


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """Inputs (inputs, steps) with their slack (rows, checks) and its violation."""

    inputs: Array
    slack: Array
    violation: float


class Projection:
    """Changes the inputs of some robots in a `backup`, (inputs, steps), whose first is wanted."""

    def __init__(self, prediction: Prediction, backup: Array, models: list[MotionModel]) -> None:
        self._prediction = prediction
        self._backup = backup
        self._models = models
        self._free = np.r_[tuple(model.inputs for model in models)]
        self._limits = prediction.problem.input_limits[self._free, None]
        priced = np.concatenate([model.robot.energy_weights for model in models]) > 0
        ease = np.full((len(self._free), len(prediction.steps)), 1 / _LATER_WEIGHT)
        ease[:, 0] = np.where(priced, 1.0, _STEERING)
        self._ease = ease
        self._units = self._limits * ease  # of the program's variables

    def solve(self, warm_start: Array | None) -> Manoeuvre:
        """`warm_start` was safe a moment ago. A dodge that is put off must be found again."""
        starts = self._first_guesses(warm_start)
        slack = self._prediction.slack(starts)
        violations = violation(slack)
        changes = (starts[self._free, 0] - self._backup[self._free, :1]) / self._limits
        index = np.lexsort(((changes**2).sum(axis=0), violations))[0]
        best = Manoeuvre(starts[..., index], slack[..., index], violations[index])
        backup_slack = slack[..., 0].min(axis=1)

        for _ in range(_ITERATIONS):
            if (step := self._qp_step(best, backup_slack)) is None:
                break
            tried = self._safest(best.inputs[..., None] + step[..., None] * _STEP_SIZES)
            if tried.violation > best.violation:
                break
            best = tried
            left = min(self._size(step), self._size(best.inputs - self._backup))
            if not best.violation and left < _CONVERGED:
                break
        if best.violation:  # this is what the rest of each limit was kept for
            utmost = best.inputs[..., None].copy()
            utmost[self._free] /= BRAKING
            best = min(best, self._safest(self._reachable(utmost)), key=lambda m: m.violation)
        return best

    def _size(self, change: Array) -> float:
        return float(np.abs(change[self._free, :1] / self._limits).max())

    def _safest(self, cases: Array) -> Manoeuvre:
        cases = self._prediction.within_limits(cases, 1.0)
        slack = self._prediction.slack(cases)
        violations = violation(slack)
        index = violations.argmin()
        return Manoeuvre(cases[..., index], slack[..., index], violations[index])

    def _reachable(self, cases: Array) -> Array:
        """Bring the first inputs within what the acceleration limits allow."""
        now = self._prediction.now
        reach = (self._prediction.problem.acceleration_limits * now.elapsed)[:, None]
        last = now.last_command[:, None]
        cases[:, 0] = np.clip(cases[:, 0], last - reach, last + reach)
        return cases

    def _first_guesses(self, warm_start: Array | None) -> Array:
        """Return the backup, a stop, each input at each limit, and the warm start."""
        prediction, now = self._prediction, self._prediction.now
        stop = self._backup.copy()
        for model in self._models:
            stop[model.inputs] = model.stop_now(
                now.state, now.last_command, now.drift, prediction.steps
            )
        cases = np.repeat(stop[..., None], 2 + 2 * len(self._free), axis=2)
        cases[..., 0] = self._backup
        for number, row in enumerate(self._free, 1):
            bounds = BRAKING * prediction.problem.input_bounds[row]
            cases[row, :, 2 * number : 2 * number + 2] = bounds
        if warm_start is not None:
            cases = np.dstack([cases, self._backup])
            cases[self._free, :, -1] = warm_start[self._free]
        return prediction.within_limits(self._reachable(cases), BRAKING)

    def _qp_step(self, at: Manoeuvre, backup_slack: Array) -> Array | None:
        """Linearise the constraints at a manoeuvre, and return the step to their optimum."""
        free, units = self._free, self._units
        # In a fleet, few of the many rows matter at a time.
        near = np.flatnonzero(np.minimum(at.slack.min(axis=1), backup_slack) < _NEARLY_ACTIVE)
        nudges = np.zeros((*at.inputs.shape, units.size + 1))
        sizes = _NUDGE * (units / self._ease).ravel()
        nudges[free, :, 1:] = np.diag(sizes).reshape(*units.shape, -1)
        rows = near if 0 < 2 * len(near) < len(at.slack) else None
        nudged = self._prediction.slack(at.inputs[..., None] + nudges, rows)
        slack = nudged[..., 0]
        jacobian = (nudged[..., 1:] - nudged[..., :1]) / _NUDGE * self._ease.ravel()

        at_backup = slack - jacobian @ ((at.inputs - self._backup)[free] / units).ravel()
        chosen = _working_set(slack, at_backup)
        change = solve_least_distance(
            jacobian[chosen] / _BREACH,
            (TOLERANCE - at_backup[chosen]) / _BREACH,
            *self._input_inequalities(at.inputs),
        )
        if change is None:
            return None
        step = self._backup - at.inputs
        step[free] += change.reshape(units.shape) * units
        return step

    def _input_inequalities(self, inputs: Array) -> tuple[Array, Array]:
        """Return A and b, such that variables y keep the inputs within limits if A·y ≥ b."""
        problem, now = self._prediction.problem, self._prediction.now
        free, units = self._free, self._units
        backup = self._backup[free]
        bounds = problem.input_bounds[free]
        accelerations = problem.acceleration_limits[free]
        in_hand = (1 - BRAKING) * np.diff(bounds) / 2
        low = np.minimum(bounds[:, :1] + in_hand, backup)
        high = np.maximum(bounds[:, 1:] - in_hand, backup)
        low[:, 0] = np.maximum(bounds[:, 0], now.last_command[free] - accelerations * now.elapsed)
        high[:, 0] = np.minimum(bounds[:, 1], now.last_command[free] + accelerations * now.elapsed)
        each = np.diag(units.ravel()).reshape(*units.shape, -1)
        inequalities = [(each, low - backup), (-each, backup - high)]

        if (limited := np.isfinite(accelerations)).any():
            most = BRAKING * accelerations[limited, None] * self._prediction.gaps
            changes = np.diff(each[limited], axis=1)
            changed = np.diff(backup[limited])
            inequalities += [(changes, -most - changed), (-changes, changed - most)]
        for model in self._models:
            if model.limits_norm:  # the tangent of the limit, in the direction of the latest inputs
                own = (free >= model.inputs.start) & (free < model.inputs.stop)
                sizes = np.maximum(np.linalg.norm(inputs[model.inputs], axis=0), 1e-300)
                outwards = inputs[model.inputs] / sizes
                used = (outwards * backup[own]).sum(axis=0)
                normal = (outwards[..., None] * each[own]).sum(axis=0)
                inequalities.append((-normal, used - model.limits[0]))
        return (
            np.concatenate([matrix.reshape(-1, units.size) for matrix, _ in inequalities]),
            np.concatenate([bound.ravel() for _, bound in inequalities]),
        )


def _working_set(slack: Array, at_backup: Array) -> tuple[Array, Array]:
    """Pick the rows and checks that may bind, and whose gradients show the way out.

    Past the deepest point of a breach they point onwards, through a wall and out at its back.
    """
    rising = (slack[:, :-1] < -_GRAZE) & (np.diff(slack) > 0)
    deepest = np.where(rising.any(axis=1), rising.argmax(axis=1), slack.shape[1])
    near_side = np.arange(slack.shape[1]) < np.maximum(deepest, 1)[:, None]
    rows, checks = np.nonzero(near_side & (np.minimum(slack, at_backup) < _NEARLY_ACTIVE))
    if len(rows) <= _MOST_CONSTRAINTS:
        return rows, checks
    # The lowest, and an even spread of the others, which a change may make the lowest.
    lowest = np.argsort(slack[rows, checks], kind="stable")[: _MOST_CONSTRAINTS // 4]
    picks = np.union1d(lowest, np.linspace(0, len(rows) - 1, _MOST_CONSTRAINTS).astype(int))
    return rows[picks], checks[picks]
