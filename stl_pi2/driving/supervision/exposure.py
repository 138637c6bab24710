"""The room that robots need between them, in case one of them is suddenly held.

Let robot i stop dead at step k, and the others go on as planned. They notice a step later, and
can then leave their plan with an acceleration a. So a clause h comes down to about

    min over j ≥ 1 of  h(the others at step k + j, robot i at step k) + ½·a·(time to react)².

Where that breaks the clause, the plan should keep that much more room at step k.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models.base import Agility
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.formula import Predicate
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses

_SWERVING = 0.6  # of an acceleration limit: the rest goes to the plan, and to other clauses
_MOST_STEPS = 24  # that are looked at after a stop
_SURPLUS = 1.5  # times the lack of room, since more room also changes the angle of approach
_SPREAD = 5  # steps that get the same room


def levels_against_holds(
    problem: Problem, plan: Plan, agilities: list[Agility], seconds: float
) -> Array:
    """Return what each predicate should reach at each sample, or -inf where it has enough.

    `seconds` is how long after a stop the others may still run into the robot.
    """
    levels = np.full((len(problem.predicates), len(plan.states)), -math.inf)
    names = [set(robot.state_names) for robot in problem.robots]
    shared = {
        safety: movers
        for safety in safety_clauses(problem)
        if isinstance(safety.condition, Predicate)
        and not safety.term.variables.intersection(problem.input_names)
        and len(movers := [i for i, own in enumerate(names) if safety.term.variables & own]) > 1
    }
    literals = {predicate.term: index for index, predicate in enumerate(problem.predicates)}
    samples = np.arange(len(plan.states))
    floor = min(problem.min_robustness, problem.min_robustness / 2)
    later = np.unique(np.geomspace(1, max(seconds / plan.dt, 2), _MOST_STEPS).astype(int))
    later = np.append(0, later)[:, None]
    ahead = np.minimum(samples + later, samples[-1])
    for held, rows in enumerate(problem.state_slices):
        own = [safety for safety, movers in shared.items() if held in movers]
        if not own:
            continue
        states = plan.states.T[:, ahead]
        states[rows] = states[rows, :1]
        function = Function([safety.term for safety in own], problem.state_names)
        for safety, values in zip(own, function(states, time=ahead * plan.dt), strict=True):
            gained = np.inf
            for acceleration, delay in (agilities[i] for i in shared[safety] if i != held):
                steps = np.maximum(later - delay, 0)
                swerved = _SWERVING * min(acceleration, 1e200) * steps * (steps + 1) / 2
                gained = np.minimum(gained, swerved * plan.dt**2)
            counts = (ahead >= safety.first) & (ahead <= safety.last)
            lack = floor - np.where(counts, values + gained, math.inf).min(axis=0)
            row = literals[safety.term]
            near = maximum_filter1d(np.maximum(lack, 0), _SPREAD)
            wanted = np.where(near > 0, values[0] + _SURPLUS * near, -math.inf)
            levels[row, 1:] = np.maximum(levels[row], wanted)[1:]
    return levels
