"""The global search: multi-start optimisation on a coarse grid, and then local search."""

from __future__ import annotations

import logging

import numpy as np

from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.grids import coarse_steps, objective_on
from stl_pi2.planning.initializers import INITIALIZERS
from stl_pi2.planning.initializers.base import Search
from stl_pi2.planning.local_search import evolve
from stl_pi2.planning.model import MAX_COST_RATIO, PlanningModel
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.routing.sketches import Sketcher
from stl_pi2.planning.selection import race
from stl_pi2.stopping import poll

_SHORTLIST = 6  # sketches, for the initializers that take long over each

_log = logging.getLogger(__name__)


def begin_search(
    model: PlanningModel,
    conditions: Conditions,
    count: int,
    random: np.random.Generator,
    effort: int = 0,
    thorough: bool = False,
) -> Search:
    """Return a search that has `count` sketches, and no plan yet."""
    objective = objective_on(model, conditions, coarse_steps(model, effort))
    thin_walls = bool(model.walls) and model.problem.map is None  # a map has cells of its own
    sketcher = Sketcher(objective, effort + thin_walls, random)
    sketches = sketcher.sketch(count, thorough)
    states = sketcher.states(sketches)
    # A tour costs far more than the one leg that the scale stands for, and would swamp penalties.
    rescaled = model.expecting(MAX_COST_RATIO * sketcher.expected_cost * model.cost_scale / 2)
    return Search(
        objective=objective_on(rescaled, conditions, objective.steps),
        sketcher=sketcher,
        sketches=sketches,
        states=states,
        needed=sketcher.needed(sketches, states),
        shortlist=model.affordable(_SHORTLIST),
        effort=effort,
        random=random,
    )


def search_routes(search: Search) -> Plans:
    """Optimise the guesses of every initializer, and improve the best plans by local moves."""
    for name, initializer in INITIALIZERS.items():
        poll()
        for states, needed, weights, iterations in initializer(search):
            found, _ = race(search.objective, states, weights, iterations, needed)
            _log.debug("initializer %s reached the merit %.4g", name, found.merit.min())
            search.plans = (found if search.plans is None else search.plans + found).best_first()
    assert search.plans is not None
    poll("varying routes")
    return evolve(search.objective, search.plans, 1 + search.effort, search.random)
