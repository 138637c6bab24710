"""Plants with what the fitted drift cannot express, for `learn(..., plant=...)`.

Each is stepped in plain Python, and its scenario has the model without the flaw.
"""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array


def _past(value: float, band: float) -> float:
    return math.copysign(max(abs(value) - band, 0.0), value)


class DeadBand:
    """A unicycle that ignores small commands, drives 20% too slowly and turns 30% too fast."""

    scenario = """
    horizon: 12
    dt: 0.15
    robots:
      bot: {model: unicycle, start: [0, 0, 0], max_speed: 1.2, max_turn_rate: 2}
    regions:
      shelf: {circle: {center: [2, 1.5], radius: 0.25}}
      dock: {circle: {center: [3.5, -0.5], radius: 0.2}}
      crate: {circle: {center: [2.9, 0.6], radius: 0.5}}
    task: F[0, 7] inside(bot, shelf) and G[11, 12] inside(bot, dock) and G outside(bot, crate)
    min_robustness: 0.05
    cost: {energy: 1, running: 0.1*bot.omega^2}
    """

    def reset(self, seed: int) -> Array:
        self._state = [0.0, 0.0, 0.0]
        return np.array(self._state)

    def step(self, inputs: Array) -> Array:
        speed, turn = inputs.tolist()
        speed, turn = 0.8 * _past(speed, 0.25), 1.3 * _past(turn, 0.4)
        x, y, heading = self._state
        way = 0.15 * speed
        self._state = [
            x + way * math.cos(heading),
            y + way * math.sin(heading),
            heading + 0.15 * turn,
        ]
        return np.array(self._state)


class Delay:
    """A puck whose commands arrive 0.4 s late."""

    scenario = """
    horizon: 8
    dt: 0.1
    robots:
      puck: {model: double_integrator, start: [0, 0], max_acceleration: 2}
    regions:
      gate: {circle: {center: [2, 1.5], radius: 0.2}}
      goal: {box: {x: [3.8, 4.2], y: [-0.2, 0.2]}}
      post: {circle: {center: [3.2, 0.9], radius: 0.5}}
    task: F[0, 3.5] inside(puck, gate) and G[7, 8] inside(puck, goal) and G outside(puck, post)
    min_robustness: 0.05
    """

    def reset(self, seed: int) -> Array:
        self._state = [0.0] * 4
        self._sent = collections.deque([[0.0, 0.0]] * 4)
        return np.array(self._state)

    def step(self, inputs: Array) -> Array:
        self._sent.append(inputs.tolist())
        (ax, ay), (x, y, vx, vy) = self._sent.popleft(), self._state
        self._state = [x + 0.1 * vx, y + 0.1 * vy, vx + 0.1 * ax, vy + 0.1 * ay]
        return np.array(self._state)


class Friction:
    """A flat arm of two links, whose joints stick until the torque is enough."""

    scenario = """
    horizon: 4
    dt: 0.05
    stepping: euler
    models:
      arm:
        states: [shoulder, elbow, shoulder_rate, elbow_rate]
        inputs: {shoulder_torque: 8, elbow_torque: 8}
        rates: [shoulder_rate, elbow_rate, shoulder_torque/(1.5 + 0.5*cos(elbow)), 2*elbow_torque]
    robots:
      arm: {model: arm, start: [0, 0.5, 0, 0]}
    regions:
      part: {circle: {center: [0.6, 1.3], radius: 0.1}}
      bin: {circle: {center: [1.5, -0.3], radius: 0.1}}
    predicates:
      picks: >
        inside([cos(arm.shoulder) + cos(arm.shoulder + arm.elbow),
                sin(arm.shoulder) + sin(arm.shoulder + arm.elbow)], part)
      drops: >
        inside([cos(arm.shoulder) + cos(arm.shoulder + arm.elbow),
                sin(arm.shoulder) + sin(arm.shoulder + arm.elbow)], bin)
    task: G[1.5, 1.8] picks and G[3.6, 4] drops
    min_robustness: 0.03
    """

    def reset(self, seed: int) -> Array:
        self._state = [0.0, 0.5, 0.0, 0.0]
        return np.array(self._state)

    def step(self, inputs: Array) -> Array:
        (shoulder, elbow, *rates), torques = self._state, inputs.tolist()
        inertias, later = (1.5 + 0.5 * math.cos(elbow), 0.5), []
        for rate, torque, inertia, sliding in zip(
            rates, torques, inertias, (0.8, 0.4), strict=True
        ):
            friction = sliding if rate else 1.5 * sliding
            later.append(_past(rate + 0.05 * torque / inertia, 0.05 * friction / inertia))
        self._state = [shoulder + 0.05 * rates[0], elbow + 0.05 * rates[1], *later]
        return np.array(self._state)
