"""A robot of one of the user's own models: any states, inputs and rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.terms import ZERO, Term, apply, constant, substitute, total, variable
from stl_pi2.scenario.robots.base import Robot, Units


@dataclass(frozen=True)
class Dynamics:
    """An entry of `models`. The rates are terms of the bare names, and of the time."""

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    rates: tuple[Term, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Custom(Robot):
    """Its feedback is u = K(t) (reference - x), with K from the policy."""

    model = "custom"
    invertible = False

    dynamics: Dynamics

    @property
    def kind(self) -> str:
        return self.dynamics.name

    @property
    def state_keys(self) -> tuple[str, ...]:
        return self.dynamics.states

    @property
    def input_keys(self) -> tuple[str, ...]:
        return self.dynamics.inputs

    @property
    def energy_weights(self) -> tuple[float, ...]:
        return self.dynamics.weights

    @property
    def input_bounds(self) -> tuple[tuple[float, float], ...]:
        return self.dynamics.bounds

    @property
    def input_limits(self) -> tuple[float, ...]:
        return tuple(max(-low, high) for low, high in self.input_bounds)

    @property
    def feedback_names(self) -> list[str]:
        return [f"gain:{u}:{x}" for u in self.input_names for x in self.state_names]

    def reach(self, seconds: float) -> float:
        return max(self.input_limits) * seconds * max(seconds, 1)

    def state_scales(self, units: Units) -> tuple[float, ...]:
        return (units.length,) * len(self.state_keys)

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        return tuple((high - low) / 4 for low, high in self.input_bounds)

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        own = dict(zip((*self.state_keys, *self.input_keys), (*self.state, *inputs), strict=True))
        return [substitute(rate, own) for rate in self.dynamics.rates]

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        raise TypeError("a user's model is not invertible: plan its inputs as variables")

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        rates = self.rates([variable(name) for name in self.input_names])
        rise = total(a * b for a, b in zip(self.slope(robustness), rates, strict=True))
        bounds = zip(self.input_names, self.input_bounds, strict=True)
        idle = {name: constant(min(max(0, low), high)) for name, (low, high) in bounds}
        return [
            substitute(derivative(rise, name), idle) * limit
            for name, limit in zip(self.input_names, self.input_limits, strict=True)
        ]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        errors = [goal - now for goal, now in zip(reference, self.state, strict=True)]
        gains = iter(map(variable, self.feedback_names))
        return [sum((next(gains) * error for error in errors), ZERO) for _ in self.input_keys]

    def limited(self, inputs: Sequence[Term]) -> list[Term]:
        return [
            apply("max", apply("min", part, high), low)
            for part, (low, high) in zip(inputs, self.input_bounds, strict=True)
        ]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        sized = zip(inputs, self.input_bounds, self.input_limits, strict=True)
        return [
            (load, index)
            for index, (part, (low, high), limit) in enumerate(sized)
            for load in (part + (limit - high), (limit + low) - part)
        ]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        states = np.tile(self.start, (len(path), 1))
        states[:, list(self.position_indices)] = path
        return states
