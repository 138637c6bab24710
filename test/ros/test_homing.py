"""`reset: drive` on an ideal plant, judged by where the robots went."""

import numpy as np
import pytest
from wired_cases import run_for, scenario_for

import stl_pi2
from stl_pi2.driving.homing import Homing
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.simulation.engine import NumpyEngine
from stl_pi2.world import World

STEP = 0.05
CRATE, CRATE_RADIUS = (1, 0.35), 0.3


def way_home(name, disturbed, overrides=None, world=None):
    """Return the states, and whether the robot was parked within 15 s."""
    verdict, scenario = stl_pi2.load_run(run_for(name)).verdict, scenario_for(name, overrides)
    problem, engine = scenario.problem, NumpyEngine(scenario.problem, scenario.plant)
    base = MobileBase(problem.robots[0], scenario.wiring.robots[0])
    homing = Homing(problem, [base], verdict.states, verdict.inputs, world)
    states = [verdict.states[-1] * ~base.carried]
    for time in np.arange(0, 15, STEP):
        if (inputs := homing(time, states[-1])) is None:
            return np.array(states), True
        states.append(disturbed(time, states[-1], engine.step(states[-1], inputs, STEP, 0.0)))
    return np.array(states), False


def clearance(states):
    return np.hypot(*(states[:, :2] - CRATE).T).min() - CRATE_RADIUS


@pytest.mark.parametrize("name", ["dock", "puck"])
def test_a_robot_that_is_held_is_waited_for_and_does_not_cut_through_the_crate(name):
    def held(time, before, after):
        return before * ([1, 1, 0, 0] if name == "puck" else 1) if 1 < time < 5 else after

    states, parked = way_home(name, held)
    assert parked and np.abs(states[-1]).max() < 0.06 and clearance(states) > 0.03


def test_a_robot_that_is_carried_behind_the_crate_does_not_drive_through_it():
    def carried(time, before, after):
        if abs(time - 3.5) < STEP / 2:
            after[:2] = CRATE + 1.3 * (CRATE - after[:2])
        return after

    assert clearance(way_home("dock", carried)[0]) > 0


def test_clauses_on_order_and_direction_do_not_bar_the_way_back():
    task = "always[5,6] bot.x >= 1.5 and always bot.v >= 0 and eventually inside(bot, dock)"
    states, parked = way_home("dock", lambda time, before, after: after, {"task": task})
    assert parked and np.abs(states[-1]).max() < 0.06


@pytest.mark.parametrize("region", ["obstacles", "people"])
def test_the_way_back_stops_short_of_what_has_come_since(region):
    overrides = {"ros.robots.bot.scan": "scan", "regions.people": {"tracked": {"radius": 0.01}}}
    world = World(scenario_for("aisle", overrides).problem)
    if region == "people":
        world.update_tracks(region, 100.0, {"gone": (9, 9)})
        world.move_origin(101.0)  # as between two episodes
        world.update_tracks(region, 0.0, {"here": (1, 0)})
    else:
        world.update_scan(region, 0.0, (0, 0, 0), [-0.03, 0, 0.03], [1, 1, 1])
    states, _ = way_home("aisle", lambda time, before, after: after, overrides, world)
    gaps = np.hypot(*(states[:, :2] - (1, 0)).T) - 0.1
    assert 0 < gaps.min() < 0.5
