"""One of the user's own models, ẋ = F(x, u, t), as terms and as NumPy functions."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term

_FINITE = 1e100  # a slope past this is a singularity, and says nothing of its surroundings
_REACH_TRIALS, _REACH_STEPS, _REACH_PHASES = 128, 60, 3
_PROBES = 8
_FARTHEST = 1e12  # an unstable model has no reach, but its users need a number


@dataclass(frozen=True)
class Dynamics:
    """An entry of `models`. The rates are terms of the bare names, and of the time."""

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    rates: tuple[Term, ...]
    weights: tuple[float, ...]
    is_continuous: bool = True  # if not, it is meant as x₊ = x + dt·F

    def rates_at(self, states: Array, inputs: Array, time: Array | float) -> Array:
        """Return F, for states (states, ...) and inputs (inputs, ...)."""
        return _functions(self)[0](states, inputs, time=time)

    def jacobian(self, states: Array, inputs: Array, time: Array | float) -> Array:
        """Return ∂F/∂(x, u) as (..., states, states + inputs), with 0 where there is none."""
        slopes = np.moveaxis(_functions(self)[1](states, inputs, time=time), 0, -1)
        slopes = np.where(np.abs(slopes) < _FINITE, slopes, 0.0)
        return slopes.reshape(*states.shape[1:], len(self.states), -1)

    def rolls(self, start: tuple[float, ...], x: int, y: int, heading: int) -> bool:
        """Say whether (ẋ, ẏ) = v (cos θ, sin θ) for a v free of θ, at random states and inputs."""
        random = np.random.default_rng(0)
        states = random.normal(start, size=(_PROBES, len(start))).T
        low, high = np.transpose(self.bounds)
        inputs = random.uniform(low, high, (_PROBES, len(low))).T
        turned = self.rates_at(states, inputs, 0.0)[[x, y]]
        direction = np.array([np.cos(states[heading]), np.sin(states[heading])])
        states[heading] = 0.0
        speed = self.rates_at(states, inputs, 0.0)[x]
        return bool(speed.any() and np.allclose(turned, speed * direction, rtol=1e-9, atol=0))

    def farthest(self, start: tuple[float, ...], rows: tuple[int, ...], seconds: float) -> float:
        """Return the longest way that the states `rows` travel under some extreme inputs.

        It is the way's length and not its span, so that a model that circles is not underrated.
        """
        return _farthest(self, start, rows, seconds)


@functools.lru_cache(maxsize=64)
def _functions(dynamics: Dynamics) -> tuple[Function, Function]:
    names = dynamics.states, dynamics.inputs
    slopes = [derivative(rate, name) for rate in dynamics.rates for name in sum(names, ())]
    return Function(dynamics.rates, *names), Function(slopes, *names)


@functools.lru_cache(maxsize=1024)
def _farthest(
    dynamics: Dynamics, start: tuple[float, ...], rows: tuple[int, ...], seconds: float
) -> float:
    random = np.random.default_rng(0)
    low, high = np.array(dynamics.bounds).T[..., None]
    choices = random.integers(3, size=(_REACH_PHASES, len(low), _REACH_TRIALS))
    choices[..., ::2] = choices[0, :, ::2]  # every second trial holds its inputs
    states = np.tile(np.array(start)[:, None], _REACH_TRIALS)
    travelled, step = np.zeros(_REACH_TRIALS), seconds / _REACH_STEPS
    with np.errstate(all="ignore"):
        for index in range(_REACH_STEPS):
            inputs = low + (high - low) / 2 * choices[index * _REACH_PHASES // _REACH_STEPS]
            change = step * dynamics.rates_at(states, inputs, index * step)
            travelled += np.nan_to_num(np.linalg.norm(change[list(rows)], axis=0))
            states = states + change
    return float(min(travelled.max(), _FARTHEST))
