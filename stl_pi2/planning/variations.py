"""Changes that Newton's method cannot make: other times for events, other pairings of routes."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.newton import Plans, assess
from stl_pi2.planning.objective import Objective, sample_at
from stl_pi2.stopping import poll

_SCREENED_PER_KEPT = 4
_SCREENING_WEIGHT = 100.0
_CROSSED, _ALONE, _EVENED = 0.3, 0.7, 0.3  # chances: of a swap, of one robot's own warp, of pacing
_STAYING = 0.25  # of the mean speed: a stretch that is slower is a stay, and keeps its length


def vary(
    objective: Objective, plans: Plans, count: int, reach: float, random: np.random.Generator
) -> Array:
    """Return up to `count` promising variations of the plans, which come best first.

    An event moves by about `reach`, as a share of the horizon.
    """
    problem = objective.model.problem
    children = {}
    for _ in range(count * _SCREENED_PER_KEPT):
        poll()
        parent, other = (int(len(plans.merit) * random.random() ** power) for power in (3, 1))
        if parent != other and len(problem.robots) > 1 and random.random() < _CROSSED:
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
    if len(timed) and random.random() < _ALONE:
        robots = set(model.literal_robots[random.choice(timed)])
    own = needed[[literal for literal in timed if model.literal_robots[literal] & robots]]
    padded = np.pad(own, ((0, 0), (1, 1)))
    events = np.flatnonzero((own & ~(padded[:, :-2] & padded[:, 2:])).any(axis=0))
    events = events[events > 0]
    if not len(events):
        return states
    first, last = np.sort(random.integers(len(events), size=2))
    size = max(1, round(abs(random.normal()) * reach * end * random.choice([0.3, 1.0])))
    size *= random.choice([-1, 1])
    rows = [row for robot in sorted(robots) for row in model.problem.position_rows[robot]]
    if len(events) > 1 and len(rows) and random.random() < _EVENED:
        if random.random() < 0.5:
            first, last = 0, len(events) - 1
        moved = _evened(states[rows], events, first, last, size * random.integers(2), random)
    else:
        last = first if random.random() < 0.5 else last
        moved = events.copy()
        moved[first : last + 1] += size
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


def _evened(
    path: Array, events: Array, first: int, last: int, later: int, random: np.random.Generator
) -> Array:
    """Move the events `first` to `last` for one speed, and all from `last` on by `later`.

    Moving them one at a time would not gain where the speed is at its limit all the way.
    """
    marks = np.append(0, events)[first : last + 2]
    travelled = np.append(0, np.linalg.norm(np.diff(path), axis=0).cumsum())
    lengths, knots = np.diff(travelled[marks]), np.diff(marks).astype(float)
    moving = lengths > _STAYING * knots * lengths.sum() / knots.sum()
    shared = max(knots[moving].sum() + later, moving.sum())
    knots[moving] = shared * lengths[moving] / lengths[moving].sum()
    moved = events + later * (np.arange(len(events)) > last)
    moved[first : last + 1] = marks[0] + np.floor(knots.cumsum() + random.uniform(0.1, 0.9))
    return moved
