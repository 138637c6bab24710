import dataclasses
from unittest import mock

import numpy as np
import pytest
import yaml

import stl_pi2
from benchmarks.tours import tour
from stl_pi2.planning import planner as planner_module
from stl_pi2.planning.conditions import Conditions, Preferences
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.moves import MOVES
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.scales import scales_of

PAST_A_DISC = """
horizon: 10
dt: 0.25
robots: {r: {model: integrator, start: [0, 0], max_speed: 2}}
regions:
  goal: {circle: {center: [6, 0], radius: 0.2}}
  disc: {circle: {center: [3, 0.5], radius: 0.8}}
task: eventually inside(r, goal) and always outside(r, disc)
"""
ERRAND = """
horizon: 15
dt: 0.2
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
regions:
  near: {circle: {center: [3, 0], radius: 0.3}}
  far: {circle: {center: [1, 3], radius: 0.3}}
  wall: {box: {x: [1.45, 1.55], y: [-2, 0.5]}}
task: >
  eventually[0,12] inside(r, near) and eventually[0,12] inside(r, far)
  and always outside(r, wall)
min_robustness: 0.05
"""
INERT = {"robots": {"r": {"model": "double_integrator", "start": [0, 0], "max_acceleration": 1}}}


def over_the_disc():
    """Return a planner, its conditions, and a guess on the long way round."""
    problem = parse_scenario(PAST_A_DISC).problem
    planner = Planner(problem)
    levels = planner.model.levels(np.zeros(len(planner.model.literals)), 1.0)
    done = np.linspace(0, 1, problem.grid.samples)
    guess = np.array([6 * done, 1.5 * np.sin(np.pi * done)])[:, None]
    return planner, Conditions(Drift.zero(problem), levels, problem.input_limits), guess


def side(plans):
    x, y = plans.states[:2, 0]
    return np.sign(y[np.abs(x - 3).argmin()] - 0.5)


def test_plans_come_from_the_guess_first_and_then_from_a_search():
    planner, conditions, guess = over_the_disc()
    near, *searched = planner.plan(conditions, guess, Budget(routes=6, finalists=1))
    assert [side(plans) for plans in (near, *searched)] == [1, -1]
    assert searched[0].merit[0] < near.merit[0] and not searched[0].violated.any()
    assert searched[0].states.shape == guess.shape


def test_no_search_runs_before_its_plan_is_asked_for(monkeypatch):
    planner, conditions, guess = over_the_disc()
    monkeypatch.setattr(planner_module, "search_routes", lambda search: 1 / 0)
    plans = planner.plan(conditions, guess, Budget(retime=True, routes=6))
    assert not next(plans).violated.any() and not next(plans).violated.any()
    with pytest.raises(ZeroDivisionError):
        next(plans)


@pytest.mark.parametrize(("moves", "expected"), [(["other_side"], -1), ([], 1)])
def test_a_move_takes_a_route_round_the_other_side(moves, expected):
    planner, conditions, guess = over_the_disc()
    # This puts the moves back in their order, on which the random draws of later tests depend.
    with mock.patch.dict(MOVES, {name: MOVES[name] for name in moves}, clear=True):
        plans = next(planner.plan(conditions, guess, Budget(refine=False, retime=True)))
    assert side(plans) == expected


@pytest.mark.parametrize(
    ("task", "seconds"),
    [
        ("eventually[0,12] inside(r, near) and always outside(r, wall)", 24),
        ("eventually[0,5] (inside(r, near) and eventually[0,4] always inside(r, far))", 18),
        ("outside(r, near) until[0,7] inside(r, far) and always[8,10] inside(r, near)", 20),
        ("eventually[0,30] inside(r, near)", 100),
        ("eventually[0,5] inside(r, near) and eventually inside(r, far)", 100),
        ("always (inside(r, near) -> eventually[0,5] inside(r, far))", 100),
        ("eventually[0,5] inside(r, near) and always r.x >= t / 50 - 1", 100),
        ("always outside(r, wall)", 100),
    ],
)
def test_a_task_lasts_while_it_asks_for_something_new(task, seconds):
    problem = parse_scenario(ERRAND, overrides={"horizon": 100, "task": task}).problem
    assert scales_of(problem).duration == pytest.approx(seconds)


@pytest.mark.parametrize("robots", [{}, INERT], ids=["integrator", "double_integrator"])
def test_a_longer_horizon_with_the_same_deadlines_is_learnt_as_well(robots):
    tight, *generous = (
        stl_pi2.learn(parse_scenario(ERRAND, overrides={"horizon": horizon, **robots}))
        for horizon in (15, 120, 600)
    )
    assert tight.satisfied
    assert all(run.satisfied and run.cost <= 1.02 * tight.cost for run in generous)


def test_an_early_deadline_is_resolved_beside_a_clause_without_one():
    task = (
        "eventually[0,6] inside(r, near) and eventually inside(r, far) and always outside(r, wall)"
    )
    run = stl_pi2.learn(parse_scenario(ERRAND, overrides={"horizon": 300, "task": task}))
    # The way round the wall is 2.97 m, and the second leg may take the rest of the horizon.
    assert run.satisfied and run.cost <= 1.05 * (2.97**2 / 6 + 3.3**2 / 294)


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "best"), [("energy", 3.42), ("time", 21.3)])
def test_a_tour_with_inertia_finds_its_order_and_its_way_round_the_discs(cost, best):
    """Judged by the lengths of its legs, this tour seems best in orders that cost far more."""
    scenario = parse_scenario(yaml.safe_dump(tour(1, cost), sort_keys=False))
    for seed in (0, 1):
        run = stl_pi2.learn(scenario, seed=seed)
        assert run.satisfied and run.cost <= 1.05 * best


def test_an_early_deadline_does_not_make_a_robot_idle_that_has_to_keep_moving():
    text = """
horizon: 20
dt: 0.1
robots: {bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 1.5}}
regions:
  rock: {circle: {center: [2, 0], radius: 1}}
  room: {box: {x: [-1, 6], y: [-3, 3]}}
task: always[0.2,inf] bot.v >= 0.4 and always outside(bot, rock) and always inside(bot, room)
min_robustness: 0.05
"""
    assert stl_pi2.learn(parse_scenario(text)).satisfied


def test_a_preferred_level_is_reached_as_far_as_its_price_pays():
    planner, conditions, guess = over_the_disc()
    problem = planner.model.problem
    levels = np.array([[-np.inf], [0.5]]).repeat(problem.grid.samples, axis=1)
    gaps = []
    for price in (0.0, 0.05, 100.0):
        preferring = dataclasses.replace(
            conditions, preferences=Preferences(levels, np.full(2, price))
        )
        states = planner.refine(preferring, guess).states[:2, 0].T
        gaps.append(problem.predicate_values(states)[:, 1].min())
    assert gaps[0] + 0.05 < gaps[1] < 0.45 and gaps[2] == pytest.approx(0.5, abs=0.01)
