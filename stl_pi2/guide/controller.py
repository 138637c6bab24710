"""The control law in NumPy: the reference for the C kernel, and what drives real robots."""

from __future__ import annotations

import functools

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.equations import SECONDS, equations_of
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.problem import Problem


class Controller:
    """Arrays are (quantities, cases). Cases are episodes at one instant, or one episode's steps."""

    def __init__(self, problem: Problem) -> None:
        terms = equations_of(problem)
        states, inputs = problem.state_names, problem.input_names
        self._input_count = len(inputs)
        self._stages = [
            (stage, Function(stage.directions, states, terms.guide_names))
            for stage in terms.stages
            if stage.inputs
        ]
        self._guided = Function(terms.guided, states, terms.guide_names)
        self.predicates = Function(terms.predicates, states)
        self.limited = Function(terms.limited, inputs)
        self.rates = Function(terms.rates, states, inputs)
        self.tracking = Function(
            terms.tracking,
            states,
            terms.reference_names,
            inputs,
            terms.gain_names,
            problem.feedback_names,
        )
        self.slewed = Function(terms.slewed, inputs, terms.earlier_names, [SECONDS])

    def guide(self, law: GuideLaw, states: Array, xi: Array, time: Array | float) -> Array:
        """Return the guide's share of the input. A singular predicate gives none, never NaN."""
        outputs = np.zeros((self._input_count, states.shape[1]))
        if law.combination == "none":
            return outputs
        with np.errstate(all="ignore"):
            xi = np.where(xi > 0, xi, 0.0).T
            weights, gains = xi, law.gain(xi)
            for stage, evaluate in self._stages:
                directions = np.zeros((*xi.shape, len(stage.inputs)))
                directions[:, stage.rows, stage.columns] = evaluate(states, outputs, time=time).T
                directions[xi == 0] = 0.0
                action = law.combine(weights, gains, directions)
                action[~np.isfinite(action)] = 0.0
                outputs[stage.inputs] = action.T
                if stage is not self._stages[-1][0]:
                    # A funnel that this stage already serves matters less to the next.
                    served = (directions @ action[..., None])[..., 0]
                    weights = xi * np.exp(np.clip(-law.turn_emphasis * served, -50, 50))
            return law.strength * self._guided(states, outputs, time=time)


@functools.lru_cache(maxsize=8)
def controller_of(problem: Problem) -> Controller:
    return Controller(problem)
