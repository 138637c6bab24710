"""The planner's one entrance, for learning and for driving."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning import refinement
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.grids import KNOTS, events_fit_a_search, has_many_events, has_many_steps
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.continuation import FIRM, SOFT
from stl_pi2.planning.optimiser.gauss_newton import assess, optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.search import begin_search, search_routes
from stl_pi2.planning.search_window import SearchWindow
from stl_pi2.scenario.funnels import GivenFunnel
from stl_pi2.scenario.problem import Problem

if TYPE_CHECKING:
    from stl_pi2.planning.missions.mission_planner import Window


@dataclass(frozen=True)
class Budget:
    """How far the planner may go. The stages are listed from the cheapest to the dearest.

    Attributes:
        refine: Optimise the guess locally.
        retime: Move the guess's events in time.
        routes: How many first guesses a global search starts from. With 0 there is no search.
        finalists: How many of the search's best routes are refined.
        effort: 0 for a first search. Each one more gives finer and wider grids and more patience.
        thorough: Also anneal the order of the stops, where local searches disagree on it.
    """

    refine: bool = True
    retime: bool = False
    routes: int = 0
    finalists: int = 2
    effort: int = 0
    thorough: bool = False


class Planner:
    """Finds cheap trajectories that meet a problem's task, from that problem's start.

    The problem is differentiated once, here. `Conditions` may differ from call to call. To plan
    from another state, make a planner for the restarted problem.

    `plan` runs the stages in turn. A caller that changes the conditions between stages, as a
    learner does after each episode, calls them one by one. Trajectories are
    (states, candidates, knots), with the knots evenly spaced over the horizon.
    """

    def __init__(self, problem: Problem, funnels: Mapping[int, GivenFunnel] | None = None) -> None:
        """Plans can also be kept above the firm lower bounds of the user's `funnels`."""
        self.model = PlanningModel(problem, funnels or {})
        steps = round(self.model.scales.duration / problem.dt)
        windowed = self.model
        if steps < problem.steps:
            windowed = PlanningModel(dataclasses.replace(problem, steps=steps), funnels or {})
        self._window = SearchWindow(windowed, problem.steps)

    @staticmethod
    def next_window(
        problem: Problem, seconds: float, time_in_hand: float = 0.0, drift: Drift | None = None
    ) -> Window | None:
        """Return about the first `seconds` of a mission, as a short problem with a plan for it.

        The cost does not grow with the horizon. Stops are made `time_in_hand` seconds before their
        deadlines where that is cheap. Returns None for a task that is not made of stops.
        """
        return _missions().next_window(problem, seconds, time_in_hand, drift)

    @functools.cached_property
    def is_long(self) -> bool:
        """A long mission is planned by a timetable, and optimised a stretch at a time."""
        model = self.model
        is_short = model.reads_only_places and not has_many_events(model)
        return has_many_steps(model.problem) and not is_short and _missions().is_long(model)

    def in_one_piece(self) -> Planner:
        """Return a planner that refines the whole at once, as suits what is only a stretch."""
        planner = copy.copy(self)
        planner.is_long = False
        return planner

    def expecting(self, cost: float) -> Planner:
        """Return a planner whose penalties outweigh a plan of this cost, in the cost's unit."""
        planner = copy.copy(self)
        planner.model = self.model.expecting(cost)
        planner._window = self._window.for_model(planner.model)
        return planner

    @property
    def may_jump_walls(self) -> bool:
        """Whether a few long steps can skip obstacles, which gives many local minima far apart."""
        problem = self.model.problem
        return problem.steps < KNOTS and not problem.between_samples

    def plan(
        self,
        conditions: Conditions,
        guess: Plans | Array | None,
        budget: Budget,
        seed: int = 0,
    ) -> Iterator[Plans]:
        """Yield single plans at the problem's own step, the cheapest to compute first.

        Nothing is computed before it is asked for, so the caller can stop at the first plan that
        will do. A plan may fall short of the task, and a later one need not be better.
        """
        if guess is not None and budget.refine:
            guess = self.refine(conditions, guess)
            # Newton's method puts off a settling that the guess misses, and never advances it.
            if self.model.settling is not None:
                guess = self._retimed_and_refined(conditions, guess, seed)
            yield guess
        if guess is not None and budget.retime:
            near = guess if isinstance(guess, Plans) else self.evaluate(conditions, guess)
            yield self._retimed_and_refined(conditions, near, seed)
        if budget.routes:
            routes = self.search(conditions, budget, np.random.default_rng(seed))
            for rank in range(min(budget.finalists, len(routes.merit))):
                yield next(self.plan(conditions, routes[[rank]].states, Budget(), seed))

    def _retimed_and_refined(self, conditions: Conditions, near: Plans, seed: int) -> Plans:
        random = np.random.default_rng(seed)
        retimed = self.retime(conditions, near.states, near.needed[:, 0], random)
        return self.refine(conditions, retimed)

    def refine(self, conditions: Conditions, guess: Plans | Array) -> Plans:
        """Return the local optimum near a guess on any grid, at the problem's own step.

        Plans that are at that step already start from their own witnesses.
        """
        if self.is_long:
            return _missions().refine(self.model, conditions, guess)
        if not isinstance(guess, Plans):
            return refinement.refine(self.model, conditions, guess)
        on_grid = guess.needed.shape[2] == self.model.problem.grid.samples
        return refinement.refine(
            self.model, conditions, guess.states, guess.needed if on_grid else None
        )

    def retime(
        self, conditions: Conditions, states: Array, needed: Array, random: np.random.Generator
    ) -> Plans:
        """Return the best plan that local moves reach from trajectories made for other conditions.

        They are at the problem's own step, and share the witnesses `needed`, (literals, samples).
        The result is yet to be refined.
        """
        if self.is_long:  # its timetable has the best times, whatever the margins
            plan = self.evaluate(conditions, states[:, :1])
            return dataclasses.replace(plan, needed=needed[:, None], overload=np.zeros(1))
        return refinement.retime(self.model, self._window, conditions, states, needed, random)

    def search(self, conditions: Conditions, budget: Budget, random: np.random.Generator) -> Plans:
        """Return distinct routes on a coarse grid, the best first. They are yet to be refined."""
        # The reading of a mission leaves out some ways to meet it. So the two take turns.
        if self.is_long and not (budget.effort % 2 and events_fit_a_search(self.model)):
            seed = int(random.integers(2**31))
            if (plan := _missions().plan(self.model, conditions, seed, budget.effort)) is not None:
                return plan
        window = self._window
        if budget.effort:  # the first search may have failed for what comes after the deadlines
            window = SearchWindow(self.model, self.model.problem.steps)
        count = self.model.affordable(budget.routes)
        search = begin_search(
            window.model,
            window.conditions(conditions),
            count,
            random,
            budget.effort,
            budget.thorough,
        )
        return window.extended(search_routes(search))

    def sketch(self, conditions: Conditions, count: int, random: np.random.Generator) -> Plans:
        """Return up to `count` first guesses at the problem's own step, for exploring the plant.

        They pass where good plans may, and need not meet the task.
        """
        problem = self.model.problem
        if self.is_long and (guess := _missions().sketch(self.model, conditions, 0)) is not None:
            return self.evaluate(conditions, guess)[[0] * min(count, 2)]
        window = self._window
        search = begin_search(window.model, window.conditions(conditions), count, random)
        if all(robot.invertible for robot in problem.robots):
            plans = assess(search.objective, search.states, SOFT[0])
        else:  # feedback on such a robot holds only near a motion that obeys its model
            plans = optimise(search.objective, search.states, SOFT[:1], 8, search.needed)
        states = resample(window.extended(plans).states, problem.grid.samples)
        return assess(Objective(self.model, conditions, problem.steps), states, SOFT[0])

    def evaluate(self, conditions: Conditions, states: Array) -> Plans:
        """Return trajectories as they are, with their inputs, witnesses and merit."""
        return assess(Objective(self.model, conditions, states.shape[2] - 1), states, FIRM[-1])


def why_not(problem: Problem) -> str | None:
    """Return why no plan can meet the task, or None if no cause is found. It plans nothing.

    The cause is a deadline that the shortest way cannot make, or two clauses that conflict.
    """
    from stl_pi2.planning.missions import diagnosis  # brings in SciPy

    return diagnosis.why_not(problem)


def _missions() -> ModuleType:
    from stl_pi2.planning.missions import mission_planner  # brings in SciPy

    return mission_planner
