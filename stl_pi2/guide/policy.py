"""The feedback policy: guide + feedforward + tracking, limited once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, RunFault
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.settings import GUIDES

ARRAY_NAMES = ("law", "lower", "upper", "feedforward", "reference", "tracking_gain")


@dataclass(frozen=True, eq=False)
class Policy:
    """`feedforward` is (steps, inputs) and `reference` is (samples, states).

    `tracking_gain` (1/s) pulls the state towards the reference; 0 is the paper's policy. A robot
    of the user's own model is pulled by its part of `feedback`, (steps, problem.feedback_names).
    """

    problem: Problem
    law: GuideLaw
    funnels: Funnels
    feedforward: Array
    reference: Array
    tracking_gain: float = 0.0
    feedback: Array | None = None

    @classmethod
    def idle(cls, problem: Problem, law: GuideLaw) -> Policy:
        """Return a policy that does nothing."""
        off = np.zeros((problem.grid.samples, len(problem.predicates)))
        feedforward = np.zeros((problem.steps, len(problem.input_names)))
        reference = np.tile(problem.start, (problem.grid.samples, 1))
        return cls(problem, law, Funnels(off, off), feedforward, reference)

    @property
    def gains(self) -> Array:
        """`feedback`, or zeros if there is none."""
        shape = self.problem.steps, len(self.problem.feedback_names)
        return np.zeros(shape) if self.feedback is None else self.feedback

    def __call__(self, time: float, state: Sequence[float] | Array) -> Array:
        """Return the inputs at `time` seconds into the episode; zeros from the horizon on."""
        values = self.problem.checked_state(state)
        if not 0 <= time < math.inf:
            raise InputError(f"the time must be 0 or later, not {time}")
        step = math.floor(time / self.problem.dt + 1e-6)
        if step >= self.problem.steps:
            return np.zeros(len(self.problem.input_names))
        inputs = self.act(step, values[:, None])[0][:, 0]
        if not np.isfinite(inputs).all():
            raise RunFault(f"the policy's command is not finite at the state {values.tolist()}")
        return inputs

    def act(self, step: int, states: Array, offset: Array | float = 0.0) -> tuple[Array, Array]:
        """Return inputs and predicate values for states of shape (states, episodes)."""
        controller = controller_of(self.problem)
        time = step * self.problem.dt
        values = controller.predicates(states, time=time)
        upper = self.funnels.upper[step]
        inverse_width = self.funnels.inverse_width[step]
        with np.errstate(all="ignore"):
            xi = (upper[:, None] - values) * inverse_width[:, None]
            guided = controller.guide(self.law, states, xi, time)
            inputs = self.feedforward[step, :, None] + offset + guided
            if self.tracking_gain:
                gains = np.array([self.tracking_gain]), self.gains[step]
                inputs += controller.tracking(
                    states, self.reference[step], inputs, *gains, time=time
                )
        return controller.limited(inputs), values

    def guide_along(self, states: Array) -> Array:
        """Return the guide's share of the input, (steps, inputs), along one trajectory."""
        controller = controller_of(self.problem)
        times = self.problem.grid.times
        with np.errstate(all="ignore"):
            depth = self.funnels.upper - controller.predicates(states.T, time=times).T
            xi = (depth * self.funnels.inverse_width)[:-1]
        return controller.guide(self.law, states[:-1].T, xi.T, times[:-1]).T

    def to_arrays(self) -> dict[str, Array]:
        """Return the policy as named float arrays, for files and messages."""
        combination, *constants = dataclasses.astuple(self.law)
        arrays = {
            "law": np.array([GUIDES.index(combination), *constants], dtype=float),
            "lower": self.funnels.lower,
            "upper": self.funnels.upper,
            "feedforward": self.feedforward,
            "reference": self.reference,
            "tracking_gain": np.array([self.tracking_gain]),
        }
        if self.problem.feedback_names:
            arrays["feedback"] = self.gains
        # One memory order wherever the policy has been, since the order of sums follows it.
        return {name: np.ascontiguousarray(values) for name, values in arrays.items()}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Array]) -> Policy:
        """Undo `to_arrays`; the arrays may have been flattened."""
        samples = problem.grid.samples
        shapes = {
            "law": (len(dataclasses.fields(GuideLaw)),),
            "lower": (samples, len(problem.predicates)),
            "upper": (samples, len(problem.predicates)),
            "feedforward": (problem.steps, len(problem.input_names)),
            "reference": (samples, len(problem.state_names)),
            "tracking_gain": (1,),
        }
        if problem.feedback_names:
            shapes["feedback"] = problem.steps, len(problem.feedback_names)
        parts = {}
        for key, shape in shapes.items():
            values = np.asarray(arrays.get(key, np.nan), dtype=float)
            if values.size != math.prod(shape) or not np.isfinite(values).all():
                raise InputError(f"the policy's '{key}' is not {math.prod(shape)} finite numbers")
            parts[key] = values.reshape(shape)
        combination, *constants = parts["law"].tolist()
        if combination not in range(len(GUIDES)):
            raise InputError("the policy's 'law' names no known guide")
        return cls(
            problem,
            GuideLaw(GUIDES[int(combination)], *constants),
            Funnels(parts["lower"], parts["upper"]),
            parts["feedforward"],
            parts["reference"],
            float(parts["tracking_gain"][0]),
            parts.get("feedback"),
        )
