"""One step of `complex`, written by hand for NumPy and for JAX, as a user of each would.

These know the scenario's structure, and share no code with the engines.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy

# Each predicate is sign·(‖mix·positions - centre‖ - radius), in the order of the task.
_MIX = np.array(
    [[1, 0, 0], [0, 1, 0], [1, -1, 0], [1, -1, 0], [1, 0, 0], [0, 1, 0], [0.5, 0.5, -1]]
)
_CENTRE = np.array([[2, 4.2], [3, 4.2], [0, 0], [0, 0], [2.5, 2.5], [2.5, 2.5], [0, 0]])
_RADIUS = np.array([0.1, 0.1, 1.1, 0.9, 1.2, 1.2, 0.1])
_SIGN = np.array([-1.0, -1, -1, 1, 1, 1, -1])
_CONSENSUS = 0.1 * (np.ones((3, 3)) - 3 * np.eye(3))

Rollouts = Callable[[], Any]  # returns states, inputs and predicate values


def _solve_unrolled(matrix: Any, right: Any) -> list[Any]:
    """Solve by elimination on scalars, which XLA fuses; its own solver calls LAPACK per episode."""
    size = len(right)
    a = [[matrix[i, j] for j in range(i + 1)] for i in range(size)]
    b = [right[i] for i in range(size)]
    for j in range(size):
        for i in range(size - 1, j, -1):
            factor = a[i][j] / a[j][j]
            a[i][j + 1 :] = [a[i][k] - factor * a[k][j] for k in range(j + 1, i + 1)]
            b[i] = b[i] - factor * b[j]
    for j in reversed(range(size)):
        b[j] = (b[j] - sum(a[i][j] * b[i] for i in range(j + 1, size))) / a[j][j]
    return b


def with_jax(policy: Policy, offsets: Array, unrolled: bool) -> Rollouts:
    """jit(scan(vmap(step))) in float64, with the arguments already on the device."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    law, dt = policy.law, policy.problem.dt

    def step(x: Any, planned: Any, upper: Any, inverse_width: Any) -> Any:
        apart = (_MIX[:, :, None] * x.reshape(3, 2)).sum(axis=1) - _CENTRE
        distance = jnp.sqrt((apart**2).sum(axis=1))
        rho = _SIGN * (distance - _RADIUS)
        v = (_MIX[:, :, None] * (apart * (_SIGN / distance)[:, None])[:, None]).reshape(7, 6)
        xi = jnp.maximum((upper - rho) * inverse_width, 0)
        gain = law.gain_slope * xi + law.gain_step / (1 + jnp.exp(law.gain_steepness * (1 - xi)))
        weighted = v * (xi / jnp.maximum(xi.sum(), 1e-300))[:, None]
        normal = weighted.T @ v + law.regulariser * jnp.eye(6)
        if unrolled:
            guide = jnp.stack(_solve_unrolled(normal, gain @ weighted))
        else:
            guide = jax.scipy.linalg.solve(normal, gain @ weighted, assume_a="pos")
        u = (planned + guide).reshape(3, 2)
        u = u / jnp.maximum(jnp.sqrt((u**2).sum(axis=1, keepdims=True)), 1)
        drift = (_CONSENSUS[:, :, None] * x.reshape(3, 2)).sum(axis=1)
        later = x + dt * (u + drift).ravel()
        return later, (later, u.ravel(), rho)

    @jax.jit
    def roll_out(start: Any, *per_step: Any) -> Any:
        batched = jax.vmap(step, in_axes=(0, 0, None, None))
        return jax.lax.scan(lambda x, given: batched(x, *given), start, per_step)[1]

    arguments = jax.device_put(
        (
            np.tile(policy.problem.start, (offsets.shape[-1], 1)),
            (policy.feedforward[..., None] + offsets).swapaxes(1, 2).copy(),
            policy.funnels.upper[:-1],
            policy.funnels.inverse_width[:-1],
        )
    )
    return lambda: jax.block_until_ready(roll_out(*arguments))


def with_numpy(policy: Policy, offsets: Array) -> Rollouts:
    """A loop over time, with every operation across the batch."""
    law, problem, count = policy.law, policy.problem, offsets.shape[-1]
    mix, consensus = np.kron(_MIX, np.eye(2)), np.kron(_CONSENSUS, np.eye(2))
    regulariser = law.regulariser * np.eye(6)

    def roll_out() -> tuple[Array, Array, Array]:
        states, inputs, values = (np.empty((problem.steps, count, size)) for size in (6, 6, 7))
        planned = (policy.feedforward[..., None] + offsets).swapaxes(1, 2)
        x = np.tile(problem.start, (count, 1))
        for k in range(problem.steps):
            apart = x @ mix.T - _CENTRE.ravel()
            distance = np.sqrt(apart[:, ::2] ** 2 + apart[:, 1::2] ** 2)
            values[k] = rho = _SIGN * (distance - _RADIUS)
            unit = apart.reshape(count, 7, 2) * (_SIGN / distance)[..., None]
            v = (unit.swapaxes(0, 1) @ mix.reshape(7, 2, 6)).swapaxes(0, 1)
            xi = np.maximum((policy.funnels.upper[k] - rho) * policy.funnels.inverse_width[k], 0)
            gain = law.gain_slope * xi + law.gain_step / (1 + np.exp(law.gain_steepness * (1 - xi)))
            alpha = xi / np.maximum(xi.sum(axis=1, keepdims=True), 1e-300)
            weighted = (v * alpha[..., None]).swapaxes(1, 2)
            guide = np.linalg.solve(weighted @ v + regulariser, weighted @ gain[..., None])
            u = planned[k] + guide[..., 0]
            speed = np.sqrt(u[:, ::2] ** 2 + u[:, 1::2] ** 2)
            inputs[k] = u = u / np.maximum(speed, 1).repeat(2, axis=1)
            states[k] = x = x + problem.dt * (u + x @ consensus)
        return states, inputs, values

    return roll_out
