"""Changes that Newton's method cannot make: other times for events, other pairings of routes."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.newton import Plans, assess
from stl_pi2.planning.objective import Objective, sample_at

_SCREENED_PER_KEPT = 5
_SCREENING_WEIGHT = 100.0


def vary(
    objective: Objective, plans: Plans, count: int, reach: float, random: np.random.Generator
) -> Array:
    """Return up to `count` promising variations of the plans, which come best first.

    An event moves by about `reach`, as a share of the horizon.
    """
    problem = objective.model.problem
    children = {}
    for _ in range(count * _SCREENED_PER_KEPT):
        parent, other = (int(len(plans.merit) * random.random() ** power) for power in (3, 1))
        if parent != other and len(problem.robots) > 1 and random.random() < 0.3:
            child = plans.states[:, parent].copy()
            own = problem.state_slices[random.integers(len(problem.robots))]
            child[own] = plans.states[own, other]
        else:
            child = _retimed(objective, plans[[parent]], reach, random)
        if not np.array_equal(child, plans.states[:, parent]):
            children[child.tobytes()] = child
    if not children:
        return plans.states[:, :0]
    states = np.stack(list(children.values()), axis=1)
    order = np.argsort(assess(objective, states, _SCREENING_WEIGHT).merit, kind="stable")
    # The screen misjudges changes that pay off only after optimising, so luck picks some too.
    sure = (count + 1) // 2
    lucky = random.permutation(order[sure : max(len(order) * 2 // 3, count)])[: count - sure]
    return states[:, np.concatenate([order[:sure], lucky])]


def _retimed(objective: Objective, plan: Plans, reach: float, random: np.random.Generator) -> Array:
    """Warp time so that some events move, each by whole knots, and the others stay."""
    model, end = objective.model, objective.steps
    states, needed = plan.states[:, 0].copy(), plan.needed[:, 0]
    robots = set(range(len(model.problem.robots)))
    timed = np.flatnonzero(needed.any(axis=1) & ~needed.all(axis=1))
    if len(timed) and random.random() < 0.7:
        robots = set(model.literal_robots[random.choice(timed)])
    own = needed[[literal for literal in timed if model.literal_robots[literal] & robots]]
    padded = np.pad(own, ((0, 0), (1, 1)))
    events = np.flatnonzero((own & ~(padded[:, :-2] & padded[:, 2:])).any(axis=0))
    events = events[events > 0]
    if not len(events):
        return states
    first, last = np.sort(random.integers(len(events), size=2))
    if random.random() < 0.5:
        last = first
    size = max(1, round(abs(random.normal()) * reach * end * random.choice([0.3, 1.0])))
    moved = events.copy()
    moved[first : last + 1] += size * random.choice([-1, 1])
    moved = np.clip(moved, 1, end)
    # An event that is overtaken gives way.
    kept = np.ones(len(events), dtype=bool)
    kept[:first], kept[last + 1 :] = moved[:first] < moved[first], moved[last + 1 :] > moved[last]
    old, new = np.append(0, events[kept]), np.append(0, moved[kept])
    if new[-1] < end:
        old, new = np.append(old, end), np.append(new, end)
    places = np.interp(np.arange(end + 1), new, old)
    for index in robots:
        part = model.problem.state_slices[index]
        warped = sample_at(states[part], places)
        states[part] = model.problem.robots[index].retimed(warped.T, objective.step).T
    return states
