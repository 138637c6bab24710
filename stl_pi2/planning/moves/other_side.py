"""Takes a robot round the other side of an obstacle that it presses on: a new homotopy class.

Under a penalty, a constraint gives way in proportion to its Lagrange multiplier. So the obstacles
that bend a route most are tried first.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import Array, sample_at
from stl_pi2.planning.moves.base import Generation

_LOOKS = 4  # at each step, for the point of contact
_WIDEST = 0.5  # of the problem's length: an obstacle that is thicker has no other side


def propose(generation: Generation) -> Iterator[Array]:
    """Yield each parent flipped round obstacles that it has not tried; the best round most."""
    model = generation.objective.model
    plans = generation.plans
    obstacles = model.obstacles(generation.objective.steps)
    obstacles[list(model.walls)] = False
    for parent in range(len(plans.merit) if generation.rerouting else 0):
        pressure = plans.shortfall[:, parent] * obstacles
        route = generation.route_key(plans.states[:, parent])
        contacts = np.argsort(-pressure, kind="stable")[: np.count_nonzero(pressure)]
        untried = (literal for literal in contacts if generation.is_new((__name__, literal, route)))
        for literal in itertools.islice(untried, generation.count // (4 if parent else 1)):
            if (flipped := _flipped(generation, parent, literal)) is not None:
                yield flipped


def _flipped(generation: Generation, parent: int, literal: int) -> Array | None:
    """Move the contact against the literal's gradient until it is free, and its leg with it."""
    objective = generation.objective
    problem = generation.problem
    model = objective.model
    end = objective.steps
    (robot,) = model.literal_robots[literal]
    rows = problem.position_rows[robot]
    states = generation.trajectory(parent)
    if not len(rows):
        return None
    places = np.linspace(0, end, _LOOKS * end + 1)[1:]
    along = sample_at(states, places)
    contact = model.literal_values(along, time=places * objective.step)[literal].argmin()
    knot = places[contact]
    length = model.scales.units.length

    def moved(offsets: Array) -> Array:
        points = np.repeat(along[:, [contact]], offsets.shape[1], axis=1)
        points[rows] += offsets
        return points

    def values(offsets: Array) -> Array:
        return model.literal_values(moved(offsets), time=knot * objective.step)[literal]

    nudges = 1e-6 * length * np.eye(len(rows))
    inwards = values(-nudges) - values(nudges)
    if not np.linalg.norm(inwards) > 0:
        return None
    ray = np.outer(inwards / np.linalg.norm(inwards), np.linspace(0, _WIDEST * length, 100))
    depths = values(ray)
    beyond = np.logical_or.accumulate(depths < 0) & (depths >= 0)
    beyond &= generation.is_free(moved(ray), round(knot), robot)
    if not beyond.any():
        return None
    marks = np.array(sorted({*generation.events(parent, frozenset([robot])), 0, end}))
    before = marks[marks < knot].max()
    after = marks[marks > knot].min(initial=end + 1)
    share = np.sin(np.interp(np.arange(end + 1), [before, knot, after], [0, np.pi / 2, np.pi])) ** 2
    flipped = states.copy()
    flipped[rows] += ray[:, [beyond.argmax()]] * share
    return generation.warped(flipped, [robot])
