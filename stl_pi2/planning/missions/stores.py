"""Stores: states such as a charge, a tank or a temperature, that run down and recover somewhere.

`Robot.stores` says which states these are. The task need not name the stations: they are the
points where the store recovers fastest.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term, fold
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.missions.cruise import SHARES
from stl_pi2.planning.missions.places import climbed, radius_within
from stl_pi2.planning.missions.terrain import Spot, Terrain
from stl_pi2.planning.routing.itineraries import points_at
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.robots.custom import Custom

CAUTION = 1.08  # times the drain of straight motion, for turns and for what a trim leaves out
_LEVELS = 64
_SLOWEST_FILL = 0.1  # of the rate when empty: a store counts as full where it fills slower
_WEAKEST_STATION = 0.3  # of the best one's rate
_MOST_STATIONS = 8
_FITS = 3  # rounds of fitting inputs and integrating stores
_LOOKS = 48  # along a way

Rates = Callable[[Array], Array]  # of a robot's states, for its states and inputs (values, cases)


class Store:
    """Its *level* is how far the state is from the bound that it runs towards, in its unit."""

    def __init__(
        self, robot: Robot, row: int, bound: Term, terrain: Terrain, rates: Rates, seeds: Array
    ) -> None:
        self.row = row
        self._name = robot.state_names[row]
        self._terrain = terrain
        self._rates = rates
        self._sign = 1.0
        self._empty = robot.start[row]
        cruise = terrain.cruise
        points = terrain.roadmap.points
        directions = np.arange(len(points), dtype=float)
        under_way = self._rate(cruise.values(points, directions, cruise.top_speed / 2), 0.0)
        self._usual = points[np.argsort(under_way)[len(points) // 2]]
        self._sign = -1.0 if np.median(under_way) > 0 else 1.0
        kept = Function([bound], [self._name])
        left, room = (self._distance_to_bound(kept, side * self._sign) for side in (-1, 1))
        if left == math.inf:  # nothing is in its way
            left = 1e6 * (abs(robot.start[row]) or 1.0)
        self._empty -= self._sign * left
        self.start = left
        self._top = left + min(room, 3 * max(left, abs(robot.start[row])))
        self._drains = [self._worst_drain(share * cruise.top_speed) for share in SHARES]
        self._idle = self._worst_drain(0.0)
        self.stations = self._find_stations(seeds)
        self._filling = {spot: self._filling_curve(spot) for spot in self.stations}
        self.drain_at = functools.cache(self._drain_at)
        self._extra_drain = functools.cache(self._mean_extra_drain)

    def state(self, level: Array | float) -> Array | float:
        return self._empty + self._sign * level

    def used(self, source: Spot, target: Spot, length: float, seconds: float) -> float:
        """Return how much of the level a leg takes."""
        if not seconds:
            return 0.0
        share = length / seconds / self._terrain.cruise.top_speed
        usual = float(np.interp(share, [0.0, *SHARES], [self._idle, *self._drains]))
        return seconds * (usual + self._extra_drain(source, target))

    @property
    def drain(self) -> float:
        """Per second, at half the top speed."""
        return max(self._drains[len(SHARES) // 2], 1e-12)

    def filled(self, station: Spot, level: float, wanted: float) -> tuple[float, float]:
        """Return the seconds that it takes to get as near as may be to a level, and that level."""
        levels, seconds = self._filling[station]
        wanted = max(min(wanted, levels[-1]), level)
        return _between(wanted, levels, seconds) - _between(level, levels, seconds), wanted

    def after(self, station: Spot, level: float, seconds: float) -> float:
        """Return the level after so long at a station."""
        levels, times = self._filling[station]
        return max(float(np.interp(_between(level, levels, times) + seconds, times, levels)), level)

    def level_for(self, conditions: list[Term]) -> float:
        """Return the least level at which those terms that read only this store are at least 0."""
        own = [term for term in conditions if term.variables == {self._name}]
        if not own:
            return 0.0
        levels = np.linspace(0, self._top, 4 * _LEVELS)
        spare = Function([fold("min", own)], [self._name])(np.array([self.state(levels)]))[0]
        return float(levels[(spare >= 0).argmax()])

    def radius_of(self, station: Spot) -> float:
        """Return how far from a station the store still fills as fast as is counted on."""
        least = self._at_rest(np.array(station), 0.0) / CAUTION
        spacing = self._terrain.roadmap.spacing
        return radius_within(lambda points: self._at_rest(points, 0.0) >= least, station, spacing)

    def _rate(self, values: Array, level: Array | float) -> Array:
        values[self.row] = self.state(level)
        return self._sign * np.nan_to_num(self._rates(values)[self.row])

    def _distance_to_bound(self, kept: Function, direction: float) -> float:
        """Return how far the state can go from its start: by doubling, and then by sections."""
        steps = np.append(0.0, 2.0 ** np.arange(-30, 30))
        for _ in range(4):
            broken = ~(kept((self._empty + direction * steps)[None])[0] >= 0)
            if not broken[-1]:
                return math.inf
            last = max(int(np.flatnonzero(~broken).max(initial=0)), 0)
            steps = np.linspace(steps[last], steps[last + 1], _LEVELS)
        return float(steps[0])

    def _worst_drain(self, speed: float) -> float:
        """The worst of the levels up to the first, on average over the directions."""
        cruise = self._terrain.cruise
        directions = np.tile(np.arange(8) * math.tau / 8, 2)
        points = np.tile(self._usual, (len(directions), 1))
        values = cruise.values(points, directions, speed) if speed else cruise.standing(points)
        rates = self._rate(values, np.repeat([0.0, self.start], 8)).reshape(2, -1).mean(axis=1)
        return CAUTION * max(-float(rates.min()), 0.0)

    def _at_rest(self, points: Array, level: Array | float) -> Array:
        values = self._terrain.cruise.standing(points.reshape(-1, 2))
        return self._rate(values, level).reshape(points.shape[:-1])

    def _drain_at(self, spot: Spot) -> float:
        """Per second, for a robot that stands there."""
        rates = self._at_rest(np.array([spot, spot]), np.array([0.0, self.start]))
        return CAUTION * max(-float(rates.min()), 0.0)

    def _mean_extra_drain(self, source: Spot, target: Spot) -> float:
        """Some places take more than others. What a station gives in passing is not counted."""
        corners = self._terrain.way(source, target).corners
        points = points_at(corners, np.linspace(0, along(corners)[-1], _LOOKS))
        rates = self._at_rest(np.vstack([self._usual, points]), self.start)
        return CAUTION * float(np.maximum(rates[0] - rates[1:], 0).mean())

    def _find_stations(self, seeds: Array) -> list[Spot]:
        terrain = self._terrain
        spacing = terrain.roadmap.spacing

        def gain(points: Array) -> Array:
            return np.where(terrain.room(points) >= 0, self._at_rest(points, 0.0), -np.inf)

        points = climbed(gain, seeds[np.argsort(-gain(seeds))[: 16 * _MOST_STATIONS]], spacing / 2)
        gains = gain(points)
        least = max(_WEAKEST_STATION * gains.max(), 0.0)
        stations: list[Spot] = []
        while len(stations) < _MOST_STATIONS and gains.max() > least:
            best = points[gains.argmax()]
            between = gain(np.linspace(best, points, 8)).min(axis=0)
            joined = between >= np.minimum(gains, least)
            # On a plateau, the middle is the safest.
            middle = points[joined & (gains >= 0.999 * gains.max())].mean(axis=0)
            x, y = (middle if gain(middle) >= 0.99 * gains.max() else best).tolist()
            stations.append((x, y))
            gains[joined] = -np.inf
        return stations

    def _filling_curve(self, station: Spot) -> tuple[list[float], list[float]]:
        """Return levels, and the seconds in which each is reached from 0."""
        levels = np.linspace(0, self._top, 4 * _LEVELS)
        rates = self._at_rest(np.tile(station, (len(levels), 1)), levels) / CAUTION
        count = max(int(np.logical_and.accumulate(rates >= _SLOWEST_FILL * rates[0]).sum()), 2)
        slowest = np.maximum(np.minimum(rates[1:count], rates[: count - 1]), 1e-12)
        seconds = np.append(0.0, (np.diff(levels[:count]) / slowest).cumsum())
        return levels[:count].tolist(), seconds.tolist()


def with_true_levels(problem: Problem, drift: Drift, guess: Array) -> Array:
    """Return a guess (states, samples) whose stores follow from the rest of it.

    A timetable's levels are on the safe side, and the optimiser would bend the path to fit them.
    """
    guess = guess.copy()
    rules = [predicate.term for predicate in problem.predicates]
    for index, robot in enumerate(problem.robots):
        if isinstance(robot, Custom) and (stores := list(robot.stores(rules))):
            rows = problem.state_slices[index]
            own = drift.restricted_to(rows, problem.input_slices[index], problem.start)
            _integrate(robot, own, stores, guess[rows], problem.dt)
    return guess


def _integrate(robot: Custom, drift: Drift, stores: list[int], states: Array, dt: float) -> None:
    """Newton's method, in place: fit the inputs to the other states, and step the stores."""
    others = np.delete(np.arange(len(states)), stores)
    low, high = np.array(robot.input_bounds).T[..., None]
    times = dt * np.arange(states.shape[1] - 1)
    inputs = np.clip(np.zeros(len(times)), low, high)
    for _ in range(_FITS):
        point = states[:, :-1], inputs
        rates = robot.dynamics.rates_at(*point, times) + drift.rates(*point)
        slopes = robot.dynamics.jacobian(*point, times) + drift.jacobian(*point)
        short = np.nan_to_num(np.diff(states) / dt - rates)[others].T[..., None]
        change = np.linalg.pinv(slopes[:, others, len(states) :], 1e-6) @ short
        inputs = np.clip(inputs + change[..., 0].T, low, high)
        for row in stores:
            levels = [states[row, 0]]
            linear = np.column_stack([states[row, :-1], rates[row], slopes[:, row, row]])
            for old, rate, slope in linear.tolist():
                levels.append(levels[-1] + dt * (rate + slope * (levels[-1] - old)))
            states[row] = levels


def _between(x: float, xs: list[float], ys: list[float]) -> float:
    """Interpolate one number, and extrapolate at the ends."""
    i = min(max(bisect.bisect(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1] or 1.0)
