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
        states = problem.state_names
        inputs = problem.input_names
        self._input_count = len(inputs)
        self._stages = [
            (
                stage,
                np.array(stage.rows, int),
                np.array(stage.columns, int),
                Function(stage.directions, states, terms.guide_names),
            )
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
            # Of a fleet's many funnels few push at once, so each case lists only those.
            pushing = xi > 0
            places = pushing.cumsum(axis=0) - 1
            listed = np.zeros((xi.shape[1], places.max(initial=-1) + 1))
            listed[pushing.nonzero()[1], places[pushing]] = xi[pushing]
            weights = listed
            gains = law.gain(listed)
            for stage, rows, columns, evaluate in self._stages if listed.size else ():
                entries, cases = pushing[rows].nonzero()
                values = evaluate(states, outputs, time=time)[entries, cases]
                directions = np.zeros((*listed.shape, len(stage.inputs)))
                directions[cases, places[rows[entries], cases], columns[entries]] = values
                action = law.combine(weights, gains, directions)
                action[~np.isfinite(action)] = 0.0
                outputs[stage.inputs] = action.T
                if stage is not self._stages[-1][0]:
                    # A funnel that this stage already serves matters less to the next.
                    served = (directions @ action[..., None])[..., 0]
                    weights = listed * np.exp(np.clip(-law.turn_emphasis * served, -50, 50))
            return law.strength * self._guided(states, outputs, time=time)


@functools.lru_cache(maxsize=8)
def controller_of(problem: Problem) -> Controller:
    return Controller(problem)
