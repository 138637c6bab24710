"""Scenarios and policies that the engine tests share."""

import dataclasses

import numpy as np

from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.document import read_document
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.maps import OccupancyMap
from stl_pi2.scenario.sections import read_problem
from stl_pi2.simulation.kernel_terms import KernelTerms
from stl_pi2.simulation.source import specialised_source

MIXED = """
horizon: 1.5
dt: 0.05
robots:
  drone: {model: integrator, start: [1.2, 0.7], max_speed: 0.8}
  rover: {model: unicycle, start: [3.5, 0.3, 2.0], max_speed: 1.0, max_turn_rate: 3.0}
  puck: {model: double_integrator, start: [1, 2], max_acceleration: 1.5}
plant:
  consensus: {gain: 0.1}
  drift: {drone: ["0.15*sin(drone.y)", "-0.1"], rover: ["0.1*cos(puck.x)", "exp(-rover.x)"]}
  noise: 0.1
regions:
  goal: {circle: {center: [2.0, 1.5], radius: 0.3}}
  wall: {box: {x: [2.6, 3.1], y: [0.9, 1.3]}}
task: >
  eventually inside(drone, goal) and always outside(rover, wall)
  and eventually dist((drone + rover)/2, puck) <= 0.4
  and eventually abs(puck.vx) + max(puck.vy, 0.1) >= 0.5
  and eventually (1 + drone.x^2)^(0.2*rover.x) / (2 + sin(rover.theta)) >= min(2, sqrt(puck.y))
cost: {energy: 1, running: puck.vx^2}
"""

# Time, inputs in formulas, space, acceleration limits, a model of the user's, and a map.
WIDE = """
horizon: 1.5
dt: 0.05
models:
  crane:
    states: [x, v, swing, rate]
    inputs: {push: [-2, 3]}
    rates: [v, asin(tanh(push)), rate*acos(0.5*cos(x)), -9.81*sin(swing) - push*cos(swing) + 0.1*t]
robots:
  rover: {model: unicycle, start: [1, 1, 0], max_speed: 0.5, max_turn_rate: 2, radius: 0.2,
    max_acceleration: 3}
  drone: {model: integrator, start: [0.6, 0.7, 1], max_speed: 1, max_acceleration: 8}
  hoist: {model: crane, start: [0, 0, 0.2, 0]}
  probe: {model: double_integrator, start: [2, 2, 1, 0.1, 0, 0], max_acceleration: 1,
    limit_on: norm}
plant:
  drift: {hoist: {rate: -0.1*hoist.rate + 0.1*hoist.push*sin(t)}}
regions:
  bay: {polygon: [[0, 0], [2, 0], [1, 0.5], [1.1, 2]]}
  ball: {sphere: {center: [1, 2, 3], radius: 0.5}}
  crate: {box: {x: [1, 2], y: [0, 1], z: [0, 0.8]}, waypoints: [[0, 5, 5], [1, 2, 2]]}
  walker: {circle: {center: [1 + 0.3*t, 2], radius: 0.4}}
task: >
  eventually (inside(drone, ball) and inside(rover, bay) and tan(hoist.swing) >= atan(hoist.v))
  and always (clear(rover, walker) and clear(crate, probe) >= 0.1 and hoist.push <= 2)
  and eventually atan2(probe.y, probe.x) >= 1
cost: {energy: 1, running: hoist.push^2*t, robustness: 0.5}
"""

SINGLE = """
horizon: 1.0
dt: 0.05
robots:
  robot: {model: integrator, start: [1, 1], max_speed: 1}
regions:
  goal: {circle: {center: [1.5, 1], radius: 0.2}}
task: eventually inside(robot, goal)
"""


def scenario_of(text, **overrides):
    return parse_scenario(text, overrides=overrides)


def source_of(scenario):
    return specialised_source(KernelTerms(scenario.problem, scenario.plant))


def wide_scenario():
    cells = np.zeros((30, 40), dtype=np.int8)
    cells[16, 5:20] = 100
    floor = OccupancyMap(cells, 0.1, (-0.2, -0.3, 0.05))
    scenario = parse_scenario(WIDE)
    problem = read_problem(read_document(WIDE, "wide").named(), floor)
    return dataclasses.replace(scenario, problem=problem)


def random_policy(scenario, guide="improved", tracking_gain=0.0, strength=1.0):
    """Its funnels lie about the start's robustness, so that they switch on and off."""
    problem, random = scenario.problem, np.random.default_rng(1)
    shape = (problem.grid.samples, len(problem.predicates))
    start = np.nan_to_num(problem.predicate_values(problem.start[None]))
    upper = start + random.uniform(-0.2, 0.8, shape)
    width = random.uniform(0.5, 1.5, shape) * (random.random(shape) < 0.9)
    return Policy(
        problem,
        dataclasses.replace(GuideLaw.of(scenario.settings, strength), combination=guide),
        Funnels(upper - width, upper),
        random.normal(0, 0.4, (problem.steps, len(problem.input_names))),
        problem.start + random.normal(0, 0.1, (problem.grid.samples, len(problem.start))),
        tracking_gain,
        random.normal(0, 0.3, (problem.steps, len(problem.feedback_names))),
    )


def disturbances(problem, count):
    """Return offsets and noise."""
    random = np.random.default_rng(2)
    return (
        random.normal(0, 0.5, (problem.steps, len(problem.input_names), count)),
        random.normal(0, 0.2, (problem.steps, len(problem.state_names), count)),
    )
