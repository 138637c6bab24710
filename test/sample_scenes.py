"""Scenarios with all that a picture can hold, and episodes in them, made without learning."""

import numpy as np

from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.results.run import Run
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import load_scenario, parse_scenario

CRANE = """
models:
  crane:
    states: [x, v, swing, rate]
    inputs: {push: [-2, 3]}
    rates: [v, push, rate, -9.81*sin(swing) - push*cos(swing)]
"""
TEXTS = {
    "yard": """
horizon: 4
dt: 0.1
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.25}
regions:
  bay: {polygon: [[3, -1], [6, -1], [6, 2], [5, 2], [5, 0.5], [3, 0.5]]}
  walker: {circle: {center: [1 + 0.5*t, 2], radius: 0.4}}
task: eventually inside(bot, bay) and always clear(bot, walker)
""",
    "air": """
horizon: 4
dt: 0.1
robots:
  drone: {model: integrator, start: [0, 0, 1], max_speed: 1, radius: 0.2}
regions:
  ball: {sphere: {center: [4, 0, 1.2], radius: 0.5}}
  crate: {box: {x: [1, 2], y: [-1, 1], z: [0, 0.6]}}
  mast: {circle: {center: [3, 1], radius: 0.2}}
task: eventually inside(drone, ball) and always (outside(drone, crate) and outside(drone, mast))
""",
    "crane": CRANE
    + """
horizon: 4
dt: 0.1
robots: {hoist: {model: crane, start: [0, 0, 0, 0]}}
task: eventually hoist.x >= 3 and always hoist.push <= 2
""",
}
NAMES = [*TEXTS, "two_rooms"]


def scenario_of(name, overrides=None):
    if name in TEXTS:
        return parse_scenario(TEXTS[name], f"{name}.yaml", overrides)
    return load_scenario(name, overrides)


def run_in(name, overrides=None):
    """Each robot's first state grows by 4 over the horizon."""
    scenario = scenario_of(name, overrides)
    problem = scenario.problem
    states = np.tile(problem.start, (problem.grid.samples, 1))
    first = Verdict.of(problem, states.copy(), np.zeros((problem.steps, len(problem.input_names))))
    states[:, [own.start for own in problem.state_slices]] += np.linspace(0, 4, len(states))[
        :, None
    ]
    verdict, values = Verdict.of(problem, states, first.inputs), problem.predicate_values(states)
    law, funnels = GuideLaw.of(scenario.settings), Funnels(values - 0.5, values + 0.5)
    policy = Policy(problem, law, funnels, first.inputs, states)
    return Run(scenario, policy, verdict, policy, first, [], "auto", "numpy", 0, 1, 0.1)
