"""Steady straight motion of any robot in the plane: its trim, at each speed and in each direction.

The trim is the states and inputs z with ṗ(z) = velocity and ż = 0, for all states that the
position's rate depends on. Gauss-Newton steps of least norm find it. They go round the compass by
continuation, so a heading comes out as a state that gains 2π with each turn.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.robots import Robot

SHARES = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0])  # of the top speed, in the table
_DIRECTIONS = 16
_STEPS = 4  # of Gauss-Newton, from one direction to the next
_TOLERANCE = 0.02  # of the top speed


class Cruise:
    """Values are the robot's states and then its inputs.

    Attributes:
        top_speed: In m/s, over a trip of the given length.
        overhead: The seconds that a leg takes for a quarter turn, and for gathering speed.
        is_steady: Whether the robot can go straight in every direction, and also slowly.
    """

    def __init__(self, robot: Robot, stores: list[int], trip: float, horizon: float) -> None:
        """The states `stores` run down however the robot moves. `trip` is in metres."""
        self._names = robot.state_names + robot.input_names
        self._size = len(robot.start)
        self._plane = list(robot.position_indices)
        rates = robot.rates([variable(name) for name in robot.input_names])
        self.rates = Function(rates, self._names)
        held = set(self._plane)
        for _ in rates:
            read = frozenset[str]().union(*(rates[row].variables for row in held))
            held |= {row for row in range(self._size) if self._names[row] in read} - set(stores)
        others = sorted(held - set(self._plane))
        self._rows = self._plane + others
        self._free = others + list(range(self._size, len(self._names)))
        slopes = [derivative(rates[i], self._names[j]) for i in self._rows for j in self._free]
        self._slopes = Function(slopes, self._names)
        self._bounds = np.array(robot.input_bounds).T
        self.top_speed = _top_speed(robot, trip, horizon)

        self.rest = np.append(robot.start, np.clip(0.0, *self._bounds))
        self._ahead = self._forward_direction()
        self._table, miss = self._trims()
        self.is_steady = bool(miss < _TOLERANCE * self.top_speed)
        gained = (self._table[..., -1] - self._table[..., 0]).mean(axis=1)
        self._winding = np.where(np.abs(gained) > 1, gained, 0.0)
        self.overhead = self._turning_time() + self.top_speed / min(robot.acceleration_limits[:1])

    def values(self, points: Array, directions: Array, speeds: Array | float) -> Array:
        """Return (values, cases) at `points` (cases, 2). Directions, in rad, may wind."""
        turns, part = np.divmod((directions - self._ahead) / math.tau, 1.0)
        column, across = np.divmod(np.minimum(part * _DIRECTIONS, _DIRECTIONS - 1e-9), 1.0)
        level = np.interp(speeds / self.top_speed, SHARES, np.arange(len(SHARES)) * (1 - 1e-9))
        row, up = np.divmod(level, 1.0)
        values = self._winding[:, None] * turns
        for (i, a), (j, b) in itertools.product(*([(0, 1 - s), (1, s)] for s in (up, across))):
            rows = np.broadcast_to(row + i, column.shape).astype(int)
            values = values + a * b * self._table[:, rows, column.astype(int) + j]
        values[self._plane] = points.T
        return values

    def standing(self, points: Array) -> Array:
        """Return (values, cases) at rest."""
        values = np.tile(self._table[:, 0, :1], len(points))
        values -= SHARES[0] / np.diff(SHARES)[0] * np.diff(self._table[:, :2, 0], axis=1)
        values[self._plane] = points.T
        return values

    def follow(self, path: Array, step: float) -> Array:
        """Guess the states (samples, states) that go with positions (samples, 2)."""
        moves = np.diff(path, axis=0, append=path[-1:])
        speeds = np.hypot(*moves.T) / step
        moving = np.flatnonzero(speeds > 1e-3 * self.top_speed)
        angles = np.unwrap(np.append(self._ahead, np.arctan2(*moves[moving].T[::-1])))
        directions = np.interp(np.arange(len(path)), np.append(-1, moving), angles)
        states = self.values(path, directions, speeds)[: self._size].T
        states[0] = self.rest[: self._size]
        return states

    def _jacobian(self, values: Array) -> Array:
        slopes = np.nan_to_num(self._slopes(values, time=0.0), posinf=0, neginf=0)
        return slopes.T.reshape(-1, len(self._rows), len(self._free))

    def _forward_direction(self) -> float:
        """Return where the start points: the way in which its most telling variable moves it."""
        slopes = self._jacobian(self.rest[:, None])[0, :2]
        sizes = np.linalg.norm(slopes, axis=0)
        # A heading moves a robot that is under way too, but sideways.
        sideways = np.array([self._is_angle(index) for index in self._free])
        x, y = slopes[:, np.argmax(np.where(sideways, -1, sizes))]
        return math.atan2(y, x)

    def _is_angle(self, index: int) -> bool:
        probes = np.tile(self.rest[:, None] + 0.3, 3)
        probes[index] += [0.0, math.tau, 1.0]
        first, turned, moved = self.rates(probes, time=0.0)[self._plane].T
        return np.allclose(first, turned) and not np.allclose(first, moved)

    def _trims(self) -> tuple[Array, float]:
        """Return (values, speeds, directions + 1), and the greatest rate that is left unmet."""
        values = np.tile(self.rest[:, None], len(SHARES))
        wanted = np.zeros((len(self._rows), len(SHARES)))
        table = []
        miss = 0.0
        for angle in self._ahead + np.linspace(0, math.tau, _DIRECTIONS + 1):
            wanted[:2] = np.outer([math.cos(angle), math.sin(angle)], SHARES * self.top_speed)
            for _ in range(_STEPS):
                short = np.nan_to_num(wanted - self.rates(values, time=0.0)[self._rows])
                change = np.linalg.pinv(self._jacobian(values), 1e-8) @ short.T[..., None]
                values[self._free] += change[..., 0].T
            miss = max(miss, float(np.abs(short).max()))
            table.append(values.copy())
        trims = np.stack(table, axis=-1)
        slowest = trims[self._size :, 0].T
        held = np.abs(slowest - slowest.clip(*self._bounds)) <= 0.1 * np.ptp(self._bounds, axis=0)
        return trims, miss if held.all() else math.inf

    def _turning_time(self) -> float:
        angles = np.flatnonzero(self._winding[: self._size])
        corners = np.array(list(itertools.product(*self._bounds.T))).T
        values = np.tile(self._table[:, len(SHARES) // 2, :1], corners.shape[1])
        values[self._size :] = corners
        fastest = np.abs(self.rates(values, time=0.0)[angles]).max(axis=1, initial=0.0)
        return float((math.pi / 2 / fastest[fastest > 0]).max(initial=0.0))


def _top_speed(robot: Robot, trip: float, horizon: float) -> float:
    """Return the mean speed of a trip from rest to rest: half of it is covered in half the time."""
    seconds = horizon / 2
    for _ in range(4):
        speed = robot.reach(seconds) / seconds
        seconds = min(math.sqrt(seconds * trip / 2 / (speed or 1.0)), horizon)
    return speed
