"""What a robot model provides. Everything is a term, so both engines and the planner share it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.terms import Point, Term, apply, clip, distance, least, variable
from stl_pi2.scenario.robots.footprint import Footprint


@dataclass(frozen=True)
class Sizes:
    """Of a robot of the user's own model: large changes of the states, and typical ones of the
    inputs from `trim`, the inputs that best hold the start."""

    states: tuple[float, ...]
    inputs: tuple[float, ...]
    trim: tuple[float, ...]
    seconds: float  # that the most pressing manoeuvre takes


@dataclass(frozen=True)
class Units:
    """The scenario's own scales, in which one set of defaults fits all scenarios."""

    length: float
    horizon: float
    dt: float
    sizes: Mapping[str, Sizes] = field(default_factory=dict, hash=False)  # by the robot's name
    ranges: Mapping[Term, float] = field(default_factory=dict, hash=False)  # of the predicates


@dataclass(frozen=True)
class Robot(ABC):
    """Its position, if it has one, is its states named x, y and perhaps z.

    Its body is a `footprint` that turns with its heading, or else a ball of some `radius`.
    """

    model: ClassVar[str]
    limit_keys: ClassVar[tuple[str, ...]] = ()  # scenario keys, and fields of the subclass
    option_keys: ClassVar[tuple[str, ...]] = ()  # the same, with defaults
    start_lengths: ClassVar[tuple[int, ...]]
    invertible: ClassVar[bool] = True  # whether `invert` gives the inputs from the rates

    name: str
    start: tuple[float, ...]
    _: KW_ONLY
    radius: float = 0.0
    footprint: Footprint | None = None
    start_inputs: tuple[float, ...] = ()  # just before the start, if it is not at rest

    @classmethod
    def full_start(cls, given: tuple[float, ...]) -> tuple[float, ...]:
        """Return all states, from those that `start` names."""
        return given

    @property
    def kind(self) -> str:
        """The model's name in the scenario."""
        return self.model

    @property
    @abstractmethod
    def state_keys(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def input_keys(self) -> tuple[str, ...]: ...

    @property
    def energy_weights(self) -> tuple[float, ...]:
        return (1.0,) * len(self.input_keys)

    @property
    def guide_stages(self) -> tuple[int, ...]:
        """For each input 0, or 1 if the guide solves it after those."""
        return (0,) * len(self.input_keys)

    @property
    def is_continuous(self) -> bool:
        """Whether its rates are a differential equation, or else only stand for Euler's step."""
        return False

    @property
    def feedback_names(self) -> list[str]:
        """Variables of `track` whose values the policy holds for each step."""
        return []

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
    def position_indices(self) -> tuple[int, ...]:
        keys = self.state_keys
        planar = "x" in keys and "y" in keys
        return tuple(keys.index(axis) for axis in "xyz" if axis in keys) if planar else ()

    @property
    def position(self) -> Point:
        return tuple(variable(f"{self.name}.{self.state_keys[i]}") for i in self.position_indices)

    @property
    def heading_index(self) -> int | None:
        """Which of its states is the heading, if any. In space, theta is usually the pitch."""
        keys = self.state_keys
        names = ("heading", "yaw", "psi") if "z" in keys else ("heading", "yaw", "theta", "psi")
        return next((keys.index(name) for name in names if name in keys), None)

    @property
    def inscribed_radius(self) -> float:
        """All that is this near to the position is within the body."""
        return self.footprint.inscribed_radius if self.footprint else self.radius

    @property
    def circumscribed_radius(self) -> float:
        """All of the body is this near to the position. It is 0 for a robot without one."""
        return self.footprint.circumscribed_radius if self.footprint else self.radius

    @property
    def discs(self) -> list[tuple[Point, float]]:
        """The centres, in the world, and the radii of discs that cover the body."""
        if not self.footprint:
            return [(self.position, self.radius)]
        x, y = self.position
        cos, sin = self._direction()
        return [
            ((x + (ahead * cos - left * sin), y + (ahead * sin + left * cos)), radius)
            for ahead, left, radius in self.footprint.discs.tolist()
        ]

    def clearance(self, gap: Callable[[Point], Term]) -> Term:
        """Return the distance from the body to something that is `gap` away from any point."""
        return least([gap(centre) - radius for centre, radius in self.discs])

    def gap(self, point: Point) -> Term:
        """Return the distance from a point to the body, negative inside it.

        A footprint counts as of any height.
        """
        if not self.footprint:
            return distance(self.position, point) - self.radius
        x, y = self.position
        return self.footprint.polygon.gap(self._in_body_frame(point[0] - x, point[1] - y))

    def separation(self, other: Robot) -> Term:
        """Return the distance between two bodies. It is exact unless both have footprints."""
        if not self.footprint and not other.footprint:
            return distance(self.position, other.position) - (self.radius + other.radius)
        covered, exact = sorted(
            (self, other), key=lambda one: (bool(one.footprint), len(one.discs), one.name)
        )
        return covered.clearance(exact.gap)

    def body_gaps(self, points: Array) -> Array:
        """As `gap`, for numbers, (..., 2), in the body's own frame."""
        if self.footprint:
            return self.footprint.gaps(points)
        return np.linalg.norm(points, axis=-1) - self.radius

    def _direction(self) -> tuple[Term, Term]:
        assert self.heading_index is not None
        heading = self.state[self.heading_index]
        return apply("cos", heading), apply("sin", heading)

    def _in_body_frame(self, x: Term, y: Term) -> tuple[Term, Term]:
        cos, sin = self._direction()
        return x * cos + y * sin, y * cos - x * sin

    def stores(self, rules: Sequence[Term]) -> dict[int, Term]:
        """Return the states, such as a charge, that some rules bound. Only own models have any."""
        return {}

    def slope(self, term: Term) -> list[Term]:
        """Return a term's gradient with respect to this robot's state."""
        return [derivative(term, name) for name in self.state_names]

    @property
    @abstractmethod
    def input_limits(self) -> tuple[float, ...]:
        """The largest size of each input."""

    @property
    def input_bounds(self) -> tuple[tuple[float, float], ...]:
        return tuple((-limit, limit) for limit in self.input_limits)

    @property
    def acceleration_limits(self) -> tuple[float, ...]:
        """How fast each input may change, or inf. `input_loads` of the changes stay below."""
        return (math.inf,) * len(self.input_keys)

    @property
    def reverse_limit(self) -> float:
        """The greatest speed backwards, in m/s, where `input_loads` do not limit it."""
        return math.inf

    def forward_speed(self, inputs: Sequence[Term]) -> Term | None:
        """Return the speed along the heading, if the robot cannot move any other way."""
        return None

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
        return (units.length,) * len(self.state_keys)

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        """Return the size of each input on an unhurried trip of one length."""
        return (units.length / units.horizon,) * len(self.input_keys)

    def trim(self, units: Units) -> tuple[float, ...]:
        """Return the inputs that come nearest to holding the start."""
        return (0.0,) * len(self.input_keys)

    def guide_inputs(self, guide: Sequence[Term], units: Units) -> list[Term]:
        """Turn the guide's outputs into inputs."""
        return [part * limit for part, limit in zip(guide, self.input_limits, strict=True)]

    def limited(self, inputs: Sequence[Term]) -> list[Term]:
        """Return the inputs as the robot applies them."""
        return [
            apply("max", apply("min", part, high), low)
            for part, (low, high) in zip(inputs, self.input_bounds, strict=True)
        ]

    def slewed(self, inputs: Sequence[Term], earlier: Sequence[Term], seconds: Term) -> list[Term]:
        """Return what the acceleration limits let the inputs reach, `seconds` after `earlier`."""
        limits = self.acceleration_limits
        wanted = [(now - before) / seconds for now, before in zip(inputs, earlier, strict=True)]
        parts = zip(inputs, earlier, self._within(wanted, limits), limits, strict=True)
        return [
            now if limit == math.inf else before + seconds * change
            for now, before, change, limit in parts
        ]

    def _within(self, parts: Sequence[Term], limits: Sequence[float]) -> list[Term]:
        return [clip(part, limit) for part, limit in zip(parts, limits, strict=True)]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        """Return convex terms that must each stay below the limit of the input they name."""
        return [(side, index) for index, part in enumerate(inputs) for side in (part, -part)]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        """Guess states (samples, states) that go with positions (samples, axes)."""
        return np.asarray(path)

    def retimed(self, states: Array, step: float) -> Array:
        """Mend states (samples, states) whose positions were sped up or slowed down."""
        return states
