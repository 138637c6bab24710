"""Where time has a price, drives a plan at one speed, to be done sooner."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.moves.base import Generation
from stl_pi2.planning.moves.time_warps import evened
from stl_pi2.planning.routing.pacing import has_inertia


def propose(generation: Generation) -> Iterator[Array]:
    """Yield the best plan at several finishes, and each new rival at two."""
    if generation.objective.settling is None:
        return
    yield from _hastened(generation, 0, (generation.count + 2) // 3)
    for rank in range(1, len(generation.plans.merit)):  # a slower plan may have the better route
        if generation.is_new((__name__, generation.plan_key(generation.plans, rank))):
            yield from _hastened(generation, rank, 2)


def _hastened(generation: Generation, parent: int, count: int) -> Iterator[Array]:
    """Yield finishes that are spread from the present one to the soonest that may be possible."""
    objective = generation.objective
    problem = generation.problem
    random = generation.random
    assert objective.settling is not None
    settled = generation.plans.needed[list(objective.settling.literals), parent].any(axis=0)
    settles = int(settled.argmax()) if settled.any() else objective.steps
    if not settles:
        return
    robots = frozenset(range(len(problem.robots)))
    events = generation.events(parent, robots)
    marks = np.array([0, *events[events < settles], settles])
    states = generation.trajectory(parent)
    lengths = generation.step_lengths(states, robots)
    if any(has_inertia(robot, problem.horizon) for robot in problem.robots):
        lengths = np.ones(len(lengths))  # the slowing for each turn has to stay
    spare = settles - _fewest_steps(generation, parent, settles)
    for share in (np.arange(count, 0, -1) - random.random(count)) / count:
        sooner = round(share * spare + random.uniform(-1.5, 1))
        yield generation.warped(states, robots, evened(lengths, marks, -sooner, random))


def _fewest_steps(generation: Generation, parent: int, settles: int) -> int:
    """Return about how soon the robots could do the same at their limits."""
    problem = generation.problem
    least = 0
    loads = np.abs(generation.plans.inputs[:, parent, :settles]) / problem.input_limits[:, None]
    for index, robot in enumerate(problem.robots):
        if has_inertia(robot, problem.horizon):  # half the time takes four times the input
            load = np.nan_to_num(loads[problem.input_slices[index]].max(axis=0)).clip(max=1)
            least = max(least, int(np.sqrt(load).sum()))
        length = generation.step_lengths(generation.trajectory(parent), [index])[:settles].sum()
        while least < settles and robot.reach(least * generation.objective.step) < length:
            least += 1
    return least
