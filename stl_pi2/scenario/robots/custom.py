"""A robot of one of the user's own models: any states, inputs and rates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import ZERO, Term, constant, fold, substitute, total, variable
from stl_pi2.scenario.robots.base import Robot, Units

if TYPE_CHECKING:
    from stl_pi2.scenario.robots.dynamics import Dynamics

_BRISK = 4.0  # times the pace of an unhurried trip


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
    def is_continuous(self) -> bool:
        return self.dynamics.is_continuous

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

    @property
    def own_rates(self) -> list[Term]:
        """The rates, as terms of this robot's states and inputs."""
        return self.rates([variable(name) for name in self.input_names])

    def forward_speed(self, inputs: Sequence[Term]) -> Term | None:
        if len(self.position) != 2 or self.heading_index is None:
            return None
        x, y = self.position_indices
        if not self.dynamics.rolls(self.start, x, y, self.heading_index):
            return None
        return substitute(self.rates(inputs)[x], {self.state_names[self.heading_index]: ZERO})

    def stores(self, rules: Sequence[Term]) -> dict[int, Term]:
        """Return the states that run down and recover somewhere, each with the least of its rules.

        Such a state has a rule of its own, and a rate that depends on where the robot is. It is no
        speed: the position's rate does not read it.
        """
        rates = self.dynamics.rates
        moving = {*"xyz"}.union(*(rates[row].variables for row in self.position_indices))
        found = {}
        for row, (key, name) in enumerate(zip(self.state_keys, self.state_names, strict=True)):
            own = [rule for rule in rules if rule.variables == {name}]
            if own and self.position and key not in moving and rates[row].variables & {"x", "y"}:
                found[row] = fold("min", own)
        return found

    def reach(self, seconds: float) -> float:
        """An estimate from trials, for the next longer of a few durations."""
        if seconds <= 0 or not self.position_indices:
            return 0.0
        longer = 2.0 ** math.ceil(math.log2(seconds))
        way = self.dynamics.farthest(self.start, self.position_indices, longer)
        return way * seconds / longer

    def speed(self, units: Units) -> float:
        return _BRISK * units.length / units.horizon

    def state_scales(self, units: Units) -> tuple[float, ...]:
        return units.sizes[self.name].states

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        return units.sizes[self.name].inputs

    def trim(self, units: Units) -> tuple[float, ...]:
        return units.sizes[self.name].trim

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        own = dict(zip((*self.state_keys, *self.input_keys), (*self.state, *inputs), strict=True))
        return [substitute(rate, own) for rate in self.dynamics.rates]

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        raise TypeError("a user's model is not invertible: plan its inputs as variables")

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        """Each is the slope of ρ̇ across an input's typical values, with the others at the trim.

        That is the paper's ∇ρ·g(x) if the model is affine in its inputs. It counts in lengths,
        as the guide's constants assume, whatever the predicate measures.
        """
        rise = total(a * b for a, b in zip(self.slope(robustness), self.own_rates, strict=True))
        trim = dict(zip(self.input_names, map(constant, self.trim(units)), strict=True))
        lengths = units.length / units.ranges.get(robustness, units.length)
        directions = []
        for name, (low, high), typical, scale in zip(
            trim, self.input_bounds, self.typical_inputs(units), self._full(units), strict=True
        ):
            low, high = max(trim[name].value - typical, low), min(trim[name].value + typical, high)
            less, more = (substitute(rise, trim | {name: constant(end)}) for end in (low, high))
            directions.append(
                ZERO if less is more else (more - less) * (lengths * scale / (high - low))
            )
        return directions

    def guide_inputs(self, guide: Sequence[Term], units: Units) -> list[Term]:
        return [part * scale for part, scale in zip(guide, self._full(units), strict=True)]

    def _full(self, units: Units) -> list[float]:
        """Return each input for a full output of the guide: enough to move at `speed`."""
        sized = zip(self.typical_inputs(units), self.input_limits, strict=True)
        return [min(_BRISK * typical, limit) for typical, limit in sized]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        errors = [goal - now for goal, now in zip(reference, self.state, strict=True)]
        gains = iter(map(variable, self.feedback_names))
        return [sum((next(gains) * error for error in errors), ZERO) for _ in self.input_keys]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        sized = zip(inputs, self.input_bounds, self.input_limits, strict=True)
        return [
            (load, index)
            for index, (part, (low, high), limit) in enumerate(sized)
            for load in (part + (limit - high), (limit + low) - part)
        ]

    def retimed(self, states: Array, step: float) -> Array:
        """A state that is the rate of another follows the new pace."""
        states, keys = states.copy(), self.state_keys
        for row, rate in enumerate(self.dynamics.rates):
            if rate.op == "variable" and rate.name in keys and rate.name != keys[row]:
                states[1:, keys.index(rate.name)] = np.gradient(states[:, row], step)[1:]
        return states

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        """The other states stay as they start; the planner makes them obey the model."""
        states = np.tile(self.start, (len(path), 1))
        states[:, list(self.position_indices)] = path
        return states
