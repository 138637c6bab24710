"""Feedback along a plan for robots of the user's own models: a time-varying LQR.

With x and u the deviations from the plan, each in its own scale, and x' = A x + B u one step of
the model with its fitted drift, u = -K x minimises Σ xᵀQx + uᵀu. So K = (I + BᵀPB)⁻¹ BᵀPA, and
backwards in time P ← Q + AᵀP(A - BK) (Riccati's recursion).
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.custom import Custom
from stl_pi2.scenario.scales import scales_of

_TYPICAL_PACE = 1.6  # scales per manoeuvre, at which a typical input moves a state that it drives
_HELPER_WEIGHT = 0.1  # of a state that the task does not name
_HALVINGS = 8  # of a step, down to where Euler's method will do
_DEAREST = 1e14  # where no input holds an unstable state, P has no bound


def lqr_gains(
    problem: Problem,
    drift: Drift | None,
    states: Array,
    inputs: Array,
    gain: float,
    start: float = 0.0,
) -> Array | None:
    """Return `Policy.feedback` for a plan of states (samples, states) and inputs (steps, inputs).

    A state that an input drives directly returns at about `gain` per second, as in the built-in
    robots' tracking. States further from the inputs return more slowly. `start` is its first time.
    """
    if not problem.feedback_names:
        return None
    scales = scales_of(problem)
    drift = drift or Drift.zero(problem)
    parts = []
    for robot, rows, own in zip(
        problem.robots, problem.state_slices, problem.input_slices, strict=True
    ):
        if not isinstance(robot, Custom):
            continue
        along = states[:-1, rows].T, inputs[:, own].T
        jacobian = robot.dynamics.jacobian(*along, start + problem.dt * np.arange(len(inputs)))
        jacobian += np.nan_to_num(
            drift.restricted_to(rows, own).jacobian(*along), posinf=0, neginf=0
        )
        sizes = scales.states[rows]
        typical = scales.inputs[own]
        jacobian *= problem.dt * np.append(sizes, typical) / sizes[:, None]
        if robot.is_continuous:
            jacobian = _held_over_a_step(jacobian)
        stiffness = (gain * scales.units.sizes[robot.name].seconds / _TYPICAL_PACE) ** 2
        weights = np.array(
            [1.0 if name in scales.named else _HELPER_WEIGHT for name in robot.state_names]
        )
        gains = _riccati(jacobian, np.diag(stiffness * weights)) * typical[:, None] / sizes
        parts.append(gains.reshape(len(inputs), -1))
    return np.hstack(parts)


def _held_over_a_step(changes: Array) -> Array:
    """Return [A - I, B] for `changes` = dt·[∂F/∂x, ∂F/∂u], by scaling and squaring.

    Euler's A = I + dt·∂F/∂x would take a fast, stable mode for an unstable one.
    """
    size = changes.shape[1]
    with np.errstate(all="ignore"):
        changes = changes / 2**_HALVINGS
        for _ in range(_HALVINGS):
            changes = 2 * changes + changes[..., :size] @ changes
    return changes


def _riccati(changes: Array, weights: Array) -> Array:
    """Return K, (steps, inputs, states), for `changes` = [A - I, B] at each step."""
    size = len(weights)
    moves = changes[..., :size] + np.eye(size)
    pushes = changes[..., size:]
    effort = np.eye(pushes.shape[2])
    gains = np.zeros(pushes.swapaxes(1, 2).shape)
    price = weights
    with np.errstate(all="ignore"):
        for step in reversed(range(len(changes))):
            pull = pushes[step].T @ price
            try:
                gain = np.linalg.solve(effort + pull @ pushes[step], pull @ moves[step])
            except np.linalg.LinAlgError:
                gain = gains[step]
            closed = moves[step] - pushes[step] @ gain
            price = weights + gain.T @ gain + closed.T @ price @ closed  # stays symmetric
            if (largest := price.trace()) < np.inf:
                gains[step] = gain
                price = price / max(largest / _DEAREST, 1.0)
            else:
                price = weights
    return gains
