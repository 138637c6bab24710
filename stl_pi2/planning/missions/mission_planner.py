"""The planner's stages for a task that is too long for one search, and the Driver's next window."""

from __future__ import annotations

import math
from typing import NamedTuple

from stl_pi2.arrays import Array, along, resample
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.grids import has_many_events
from stl_pi2.planning.missions.reading import NoMission
from stl_pi2.planning.missions.site import Site
from stl_pi2.planning.missions.stretches import (
    Course,
    assessed,
    holds_of,
    optimise_in_stretches,
    optimise_stretch,
    refills_in,
)
from stl_pi2.planning.missions.timetable import Timetable, plan_timetable
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem

_SETTLED_SHORTFALL = 3e-5  # of a literal's range
_SETTLED_OVERLOAD = 2e-3  # of the plan's mean speed
_HASTY = 0.1  # of the usual patience, where any order of the stops will do
_SPARE = 4e-4  # of a literal's range: enough for the optimiser's tolerance


class Window(NamedTuple):
    """The next part of a mission, as a problem of its own.

    Attributes:
        problem: Its task has the next stops pinned in time, the rules, and terminal constraints
            that keep the rest of the mission possible.
        guess: (states, 1, samples), a plan for it that has no margin to spare.
        inputs: (inputs, 1, steps), that go with it.
        late: The seconds by which the best order that was found misses its deadlines, in all.
    """

    problem: Problem
    guess: Array
    inputs: Array
    late: float


def next_window(
    problem: Problem, seconds: float, time_in_hand: float, drift: Drift | None
) -> Window | None:
    """See `Planner.next_window`."""
    try:
        table = plan_timetable(Site(problem, drift), seconds, time_in_hand)
        if table.late and (cut := Site(problem, drift, whole_stops=False)).may_cut_stops:
            table = min(table, plan_timetable(cut, seconds, time_in_hand), key=lambda t: t.late)
    except NoMission:
        return None
    last = max(round(min(seconds / problem.dt, problem.steps)), 1)
    guess = table.sketch(last)
    end = last * problem.dt
    course = Course(problem, table.holds(end), guess, table.at_lowest(end))
    last = last if last == problem.steps else course.clear_end(0, last)
    window = course.stretch(0, last)
    model = PlanningModel(window, {})
    conditions = Conditions(
        drift=drift or Drift.zero(problem),
        levels=model.levels(_SPARE * model.literal_scales, 1 / problem.dt),
        input_limits=problem.input_limits * (1 - 5 * _SPARE),
    )
    plan = optimise_stretch(model, conditions, guess[:, None, : last + 1], rough=True)
    return Window(window, plan.states[: len(guess)], plan.inputs, table.late)


def timetable_for(
    model: PlanningModel, conditions: Conditions, seed: int, patience: float
) -> Timetable | None:
    """Return None if the task is no mission, or the site leaves no way to do one of its jobs."""
    try:
        site = Site(model.problem, conditions.drift, conditions.whole_stops)
        return plan_timetable(site, seed=seed, patience=patience)
    except NoMission:
        return None


def is_long(model: PlanningModel) -> bool:
    """Whether a task is a mission with more in it than the coarse grid of one search can hold.

    Time and robustness must have no price, since a stretch cannot weigh them.
    """
    problem = model.problem
    if model.settling is not None or problem.cost.robustness or model.funnel_bounds:
        return False
    try:
        site = Site(problem)
        return has_many_events(model) or site.has_stores or site.has_moving_places
    except NoMission:
        return False


def is_blind_to(problem: Problem, is_stuck: bool) -> bool:
    """Whether a task has something that the sketches of a search leave out.

    The optimiser mostly copes with a place that moves or a rule on motion, unless it `is_stuck`.
    """
    try:
        site = Site(problem)
    except NoMission:
        return False
    return site.has_stores or (is_stuck and (site.has_moving_places or site.has_rules_on_motion))


def plan(model: PlanningModel, conditions: Conditions, seed: int, effort: int) -> Plans | None:
    """Return one plan at the problem's own step, which may fall short of the task."""
    if (table := timetable_for(model, conditions, seed, 1.0 + effort)) is None:
        return None
    problem = model.problem
    guess = table.sketch(problem.steps)
    return optimise_in_stretches(model, conditions, table.holds(math.inf), guess, rough=True)


def sketch(model: PlanningModel, conditions: Conditions, seed: int) -> Array | None:
    """Return states (states, 1, samples) that pass the stops, and roughly obey the dynamics."""
    table = timetable_for(model, conditions, seed, _HASTY)
    return None if table is None else table.sketch(model.problem.steps)[:, None]


def refine(model: PlanningModel, conditions: Conditions, guess: Plans | Array) -> Plans:
    """Return a plan near the first of some trajectories, with its stops at the same times.

    One that keeps the conditions as well as it kept its own is left as it is.
    """
    problem = model.problem
    given = guess.states if isinstance(guess, Plans) else guess
    rough = given.shape[2] != problem.grid.samples
    states = resample(given[:, :1], problem.grid.samples)
    near = assessed(model, conditions, states)
    own = guess if isinstance(guess, Plans) and not rough else None
    way = max(along(states[rows, 0].T)[-1] for rows in problem.position_rows)
    bearable = _SETTLED_OVERLOAD * max(way / model.scales.units.length, 1.0)
    is_settled = near.overload[0] <= bearable + (own.overload[0] if own else 0.0)
    is_settled &= near.shortfall.max(initial=0) <= _SETTLED_SHORTFALL
    if is_settled and not rough and conditions.preferences is None:
        return near
    states = states[: len(problem.start), 0]
    holds = holds_of(problem, (own or near).needed[:, 0])
    holds += refills_in(problem, holds, states)
    return optimise_in_stretches(model, conditions, holds, states, rough)
