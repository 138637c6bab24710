"""The room that a plan should keep, as soft constraints on the predicates that it rests on.

A predicate has room if it still holds after an error of the state: a body's width in a position,
and a twentieth of the usual range in anything else. Each sample asks for no more than is to be
had near the guess, so a narrow door is taken in its middle and limits nothing elsewhere.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import minimum_filter1d

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.logic.printing import Function
from stl_pi2.planning.conditions import Preferences
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.round_bodies import with_round_bodies

_ROOM = 0.05  # of a state's or an input's size
_PRICE = 20.0  # times the plan's mean rate of cost, while it has no room; it gives up about 1/20
_NUDGE = 0.25  # of the room, for slopes
_SHORT_OF_IT = 0.05  # of the way to the middle, where the gradient flips
_PROBES = np.linspace(0, 1, 17) ** 1.5  # of the room: closer together for narrow places


def room_along(
    problem: Problem, guess: Plan, needed: Array, tuning: Tuning, share: float, cost: float
) -> Preferences:
    """Ask for a share of the room wherever a predicate is `needed`, (predicates, samples).

    `cost` is the plan's, in the planner's scale.
    """
    errors = share * _errors(tuning)
    count, times, level = len(problem.start), problem.grid.times, problem.min_robustness

    # A long body that is pinched at both ends finds room only by turning, which no probe does.
    terms = [with_round_bodies(problem.robots, predicate.term) for predicate in problem.predicates]
    evaluate = Function(terms, problem.state_names + problem.input_names)

    def values_at(points: Array, times: Array) -> Array:
        columns = points.swapaxes(0, 1)
        return evaluate(columns, time=times.reshape(-1, *[1] * (points.ndim - 2))).swapaxes(0, 1)

    points = np.hstack([guess.states, guess.inputs_at(guess.times)])
    values = values_at(points, times)
    nudges = _NUDGE * np.diag(errors)[:, : None if problem.task_reads_inputs else count]
    up, down = (
        np.nan_to_num(values_at(points[..., None] + sign * nudges, times) - values[..., None])
        for sign in (1, -1)
    )
    # What an error takes from each predicate, (samples, predicates).
    sizes = np.linalg.norm(np.maximum(np.abs(up), np.abs(down)), axis=2) / _NUDGE
    sizes *= np.where(needed[:, 0], 1.0, share)  # goals give way before what is in force already
    needed = needed.T & (sizes > 0)
    levels = np.where(needed, level + sizes, -np.inf)

    # Where there is too little, look along the gradient for the place that suits all best.
    samples, short = np.nonzero(values < levels)
    slopes = (up - down)[samples, short]
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    moves = slopes @ nudges.T / _NUDGE
    probed = values_at(points[samples, :, None] + moves[..., None] * _PROBES, times[samples])
    lacks = (levels[samples, :, None] - probed) / np.where(needed, sizes, 1)[samples, :, None]
    best = (np.maximum(np.nan_to_num(lacks, nan=1e9), 0) ** 2).sum(axis=1).argmin(axis=1)
    there = probed[np.arange(len(samples)), :, best]
    available = there[np.arange(len(samples)), short]
    caps = np.full(levels.shape, np.inf)
    caps[samples, short] = available - _SHORT_OF_IT * (available - values[samples, short])
    far_side = (there < values[samples]) & needed[0] & needed[0, short, None]
    np.minimum.at(caps, samples, np.where(far_side, there, np.inf))
    # The same all through a narrow place, or else the plan would gain by rushing through it.
    passing = (errors[:count] / tuning.scales.states).min() / tuning.speed / problem.dt
    levels = np.minimum(levels, minimum_filter1d(caps, 1 + 2 * round(passing), axis=0))
    growing = np.maximum(values, values[0]) + sizes * tuning.build_up(times)[:, None]
    levels = np.fmin(levels, growing)  # a start in a tight spot is left calmly

    # A goal at one sample weighs as much as a wall for the time that it takes to pass.
    counts = np.maximum(needed.sum(axis=0), 1)
    stretches = (needed & ~np.roll(needed, 1, axis=0)).sum(axis=0)
    weights = np.maximum(passing * stretches / counts, 1)
    usual = np.where(needed.any(axis=0), (sizes * needed).sum(axis=0) / counts, 1.0)
    return Preferences(levels.T, _PRICE * cost / problem.steps * weights / usual**2)


def with_early_arrivals(
    preferences: Preferences, problem: Problem, guess: Plan, needed: Array
) -> Preferences:
    """Where the guess meets a predicate before it is needed, ask for that to stay so."""
    values = problem.predicate_values(guess.states, guess.inputs).T
    levels = preferences.levels.copy()
    for row, sample in zip(*np.nonzero(needed[:, 1:] & ~needed[:, :-1]), strict=True):
        level = problem.min_robustness
        arrival = np.flatnonzero(np.append(True, ~(values[row, : sample + 1] >= level)))[-1]
        early = slice(arrival, sample + 1)
        # It is there with room, if the guess is as far in as it gets.
        deepest = values[row, early] >= values[row, sample + 1]
        wanted = np.where(deepest, levels[row, sample + 1], level)
        levels[row, early] = np.maximum(levels[row, early], wanted)
    return preferences._replace(levels=levels)


def _errors(tuning: Tuning) -> Array:
    """Return the error in each state and input for which there should be room."""
    problem = tuning.problem
    errors = _ROOM * np.append(tuning.scales.states, tuning.scales.inputs)
    for robot, rows in zip(problem.robots, problem.position_rows, strict=True):
        if robot.inscribed_radius:
            errors[rows] = 2 * robot.inscribed_radius
    return errors
