"""Plans that do not reverse, unless the task needs it or it saves enough.

No cost tells forwards from backwards, and no local step leads from one to the other. So a plan
that reverses is turned round, optimised again with reversing forbidden, and the two are compared.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.local_search import residual_violation
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.reversing import advances_of, reversing_robots

_STANDING = 0.05  # of its greatest speed
_LEAST_OVERLOAD = 1e-3  # of a typical motion: what the optimiser leaves of a limit that binds


def preferring_forwards(
    problem: Problem,
    conditions: Conditions,
    plan: Plans,
    refine: Callable[[Conditions, Array], Plans],
) -> Plans:
    """Return a refined plan, or one like it in which as many robots as can go only forwards."""
    affordable = plan.merit[0] + conditions.forward_allowance * abs(plan.merit[0])
    reversing = reversing_robots(problem, plan.states[:, 0])
    # If not all of them can turn round, then perhaps some can.
    for robots in [reversing] + [[index] for index in reversing if len(reversing) > 1]:
        if conditions.forwards.issuperset(robots):
            continue
        forwards = dataclasses.replace(conditions, forwards=conditions.forwards.union(robots))
        turned = refine(forwards, _turned_round(problem, plan, robots))
        as_sound = residual_violation(turned)[0] <= residual_violation(plan)[0]
        as_sound &= turned.overload[0] <= max(plan.overload[0], _LEAST_OVERLOAD)
        if as_sound and turned.merit[0] <= affordable:
            plan = turned
            conditions = forwards
    return plan


def _turned_round(problem: Problem, plan: Plans, robots: list[int]) -> Array:
    """Return the same paths, with each heading the way that its robot goes.

    A robot turns while it all but stands, and the optimiser makes time for the other turns.
    """
    states = plan.states[: len(problem.start), :1].copy()
    for index in robots:
        robot = problem.robots[index]
        own = states[problem.state_slices[index], 0]
        advances = advances_of(robot, own)
        advances[0] = np.abs(advances).max()  # the first heading is given
        moving = np.flatnonzero(np.abs(advances) >= _STANDING * advances[0])
        headings = np.unwrap(own[robot.heading_index, moving] + np.pi * (advances[moving] < 0))
        own[robot.heading_index] = np.interp(np.arange(own.shape[1]), moving, headings)
    return states
