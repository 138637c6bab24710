"""What a robot model provides. Everything is a term, so both engines and the planner share it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.terms import Point, Term, clip, variable


@dataclass(frozen=True)
class Units:
    """The scenario's own scales, in which one set of defaults fits all scenarios."""

    length: float
    horizon: float
    dt: float


@dataclass(frozen=True)
class Robot(ABC):
    """A planar robot whose first two states are its position."""

    model: ClassVar[str]
    state_keys: ClassVar[tuple[str, ...]]
    input_keys: ClassVar[tuple[str, ...]]
    limit_keys: ClassVar[tuple[str, ...]]  # scenario keys, and fields of the subclass
    start_lengths: ClassVar[tuple[int, ...]]  # states left out of `start` are zero
    energy_weights: ClassVar[tuple[float, ...]] = (1.0, 1.0)
    guide_stages: ClassVar[tuple[int, ...]] = (0, 0)  # stage 1 inputs are solved after stage 0

    name: str
    start: tuple[float, ...]

    @property
    def state_names(self) -> list[str]:
        return [f"{self.name}.{key}" for key in self.state_keys]

    @property
    def input_names(self) -> list[str]:
        return [f"{self.name}.{key}" for key in self.input_keys]

    @property
    def state(self) -> list[Term]:
        return [variable(name) for name in self.state_names]

    @property
    def position(self) -> Point:
        return self.state[0], self.state[1]

    def slope(self, term: Term) -> list[Term]:
        """Return a term's gradient with respect to this robot's state."""
        return [derivative(term, name) for name in self.state_names]

    @property
    @abstractmethod
    def input_limits(self) -> tuple[float, ...]:
        """The largest size of each input."""

    @abstractmethod
    def reach(self, seconds: float) -> float:
        """Return how far the robot can get."""

    @abstractmethod
    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        """Return the state's rate without drift: the known g(x)u."""

    @abstractmethod
    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        """Return the inputs that come nearest to `rates`, and the speeds that they leave unmet."""

    @abstractmethod
    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        """Return the paper's v: the rate of robustness for a unit of each guide output.

        `guide` holds the outputs of earlier stages, as fractions of their full scale.
        """

    @abstractmethod
    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        """Return feedback that is zero on the reference and returns to it at `gain` per second."""

    def speed(self, units: Units) -> float:
        """Return the speed that a full guide output asks for."""
        return self.input_limits[0]

    def state_scales(self, units: Units) -> tuple[float, ...]:
        """Return a large change of each state."""
        return units.length, units.length

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        """Return the size of each input on an unhurried trip of one length."""
        return (units.length / units.horizon,) * 2

    def guide_inputs(self, guide: Sequence[Term], units: Units) -> list[Term]:
        """Turn the guide's outputs into inputs."""
        return [part * limit for part, limit in zip(guide, self.input_limits, strict=True)]

    def limited(self, inputs: Sequence[Term]) -> list[Term]:
        """Return the inputs as the robot applies them."""
        return [clip(part, limit) for part, limit in zip(inputs, self.input_limits, strict=True)]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        """Return convex terms that must each stay below the limit of the input they name."""
        return [(side, index) for index, part in enumerate(inputs) for side in (part, -part)]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        """Guess states (samples, states) that go with positions (samples, 2)."""
        return np.asarray(path)

    def retimed(self, states: Array, step: float) -> Array:
        """Mend states (samples, states) whose positions were sped up or slowed down."""
        return states
