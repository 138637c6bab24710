"""What the optimiser moves at each knot, and the names by which a penalty's term reads it.

A term belongs to a knot k, and may read knots k and k + 1; past the end it reads the last again.
An input that is a variable stands at the knot that ends its step. So the first knot holds the
start and the inputs before it, and none of it moves.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.logic.terms import TIME, Term, variable
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

MARGIN = variable("margin:")  # the robustness beyond the least, if the cost rewards it
_INPUT_RANGE = 4.0  # a large change of an input, in typical inputs


def at_next_knot(name: str) -> Term:
    return variable(f"next:{name}")


def one_step_before(name: str) -> Term:
    """Return an input, or the margin, of the step before."""
    return variable(f"before:{name}")


def of_another_robot(term: Term) -> Term:
    """Return the same variable, as one in which the term's curvature does not matter."""
    return variable(f"other:{term.name}")


def curve(index: int) -> Term:
    """Return a given value for each knot. The first curve is the time."""
    return variable(f"curve:{index}") if index else TIME


class Variables:
    """The rows of a trajectory: the states, the inputs of the `lifted` robots, and the margin.

    The other robots' inputs follow from their states. An address is twice a row, plus 1 for the
    next knot; the curves count as further rows.
    """

    def __init__(self, problem: Problem, terms: Sequence[Term], margin_scale: float) -> None:
        """`terms` are all that the task and the cost read."""
        scales = scales_of(problem)
        read = frozenset[str]().union(*(term.variables for term in terms))
        self.lifted = [
            not robot.invertible
            or bool(np.isfinite(robot.acceleration_limits).any())
            or not read.isdisjoint(robot.input_names)
            for robot in problem.robots
        ]
        input_owners = _owners(problem.input_slices)
        self.inputs = np.flatnonzero(np.array(self.lifted)[input_owners])
        self.states = len(problem.start)
        self.input_rows = self.states + np.arange(len(self.inputs))
        self.has_margin = problem.cost.robustness > 0
        margins = int(self.has_margin)
        self.size = self.states + len(self.inputs) + margins
        # The margin counts as one more robot.
        owners = _owners(problem.state_slices), input_owners[self.inputs]
        self.owners = np.concatenate([*owners, np.full(margins, len(problem.robots))])
        ranges = _INPUT_RANGE * scales.inputs[self.inputs]
        self.scales = np.concatenate([scales.states, ranges, [margin_scale] * margins])
        no_margin = np.zeros((margins, scales.probes.shape[1]))
        self.probes = np.concatenate([scales.probes, scales.input_probes[self.inputs], no_margin])
        self._addresses = {TIME.name: 2 * self.size}
        for row, name in enumerate(problem.state_names):
            self._addresses |= {name: 2 * row, at_next_knot(name).name: 2 * row + 1}
        held = [problem.input_names[index] for index in self.inputs] + [MARGIN.name] * margins
        for row, name in enumerate(held, self.states):
            self._addresses |= {one_step_before(name).name: 2 * row, name: 2 * row + 1}

    def address(self, name: str) -> int:
        if name.startswith("curve:"):
            return 2 * (self.size + int(name.removeprefix("curve:")))
        return self._addresses[name.removeprefix("other:")]


def _owners(slices: Sequence[slice]) -> np.ndarray:
    return np.repeat(np.arange(len(slices)), [own.stop - own.start for own in slices])
