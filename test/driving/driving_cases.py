"""Small runs to drive, each learnt once."""

import functools

import numpy as np

import stl_pi2
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.safety import breaches
from stl_pi2.simulation.engine import NumpyEngine

ROBOTS = {
    "integrator": "{model: integrator, start: [0, 0], max_speed: 1}",
    "unicycle": "{model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 3}",
    "double_integrator": "{model: double_integrator, start: [0, 0], max_acceleration: 1.5}",
    "limited": "{model: integrator, start: [0, 0], max_speed: 1, max_acceleration: 0.8}",
    "drone": "{model: double_integrator, start: [0, 0, 1], max_acceleration: 1.5}",
}

TRIP = """
horizon: 10
dt: 0.1
robots: {bot: ROBOT}
plant: {drift: {bot: [0.02*bot.y, -0.03]}}
regions:
  goal: {circle: {center: [3, 0], radius: 0.3}}
  wall: {box: {x: [1.45, 1.55], y: [-2, 0.5]}}
task: eventually[0,9] inside(bot, goal) and always outside(bot, wall)
min_robustness: 0.05
"""

TEXTS = {name: TRIP.replace("ROBOT", robot) for name, robot in ROBOTS.items()} | {
    "noisy": TRIP.replace("ROBOT", ROBOTS["integrator"]).replace(
        "]}}\nregions", "]}, noise: 0.15}\nregions"
    ),
    "round_trip": """
horizon: 10
dt: 0.1
robots: {bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 4}}
regions: {rock: {circle: {center: [2, -0.2], radius: 1.2}}}
predicates: {there: 'dist(bot, [4, 0]) <= 0.2'}
task: eventually always there and always outside(bot, rock)
min_robustness: 0.05
cost: {energy: 1, settling_time: {predicate: there, weight: 1}}
""",
    "open": """
horizon: 10
dt: 0.1
robots: {bot: {model: integrator, start: [0, 0, 0], max_speed: 1}}
task: eventually dist(bot, [2, 1, 1]) <= 0.2
""",
    "slow_zone": """
horizon: 10
dt: 0.1
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1.5}}
task: eventually bot.x >= 4 and always bot.ux <= 0.6 and always[4,5] bot.ux <= 0.3
min_robustness: 0.02
""",
    "errand": """
horizon: 12
dt: 0.1
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1.2}}
regions:
  key: {circle: {center: [0, 1], radius: 0.2}}
  door: {box: {x: [1, 1.3], y: [0.5, 1.5]}}
  goal: {circle: {center: [3, 1], radius: 0.2}}
task: (outside(bot, door) until[0,4] inside(bot, key)) and eventually inside(bot, goal)
min_robustness: 0.05
""",
    "pair": """
horizon: 12
dt: 0.1
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: unicycle, start: [0, 1, 0], max_speed: 1, max_turn_rate: 3}
task: eventually (a.x >= 4 and b.x >= 4) and always 0.7 <= dist(a, b) <= 1.2
min_robustness: 0.05
""",
    "errands": """
horizon: 10
dt: 0.1
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: integrator, start: [0, 2], max_speed: 0.6}
task: eventually a.x >= 2 and eventually[0,6] b.x >= 3 and always dist(a, b) >= 0.5
min_robustness: 0.05
""",
    "too_fast": """
horizon: 24
dt: 0.5
robots:
  fast: {model: double_integrator, start: [0, 0], max_acceleration: 0.4}
  slow: {model: integrator, start: [45, -2.5], max_speed: 1.2}
task: eventually fast.x >= 95 and eventually slow.y >= 7.5 and always dist(fast, slow) >= 2.5
min_robustness: 0.1
""",
    "convoy": """
horizon: 10
dt: 0.1
robots:
  a: {model: integrator, start: [1, 0], max_speed: 1}
  b: {model: double_integrator, start: [0, 0], max_acceleration: 1}
task: eventually (a.x >= 4 and b.x >= 3.4) and always dist(a, b) >= 0.5 and always a.x >= b.x
min_robustness: 0.01
""",
    "crossing": """
horizon: 12
dt: 0.1
robots: {bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 3}}
regions:
  walker: {circle: {center: [1.2, 0.4*t - 2.6], radius: 0.4}}
task: eventually bot.x >= 4 and always outside(bot, walker)
min_robustness: 0.05
""",
    "coarse": """
horizon: 10
dt: 1
between_samples: false
robots: {bot: {model: double_integrator, start: [0, 0], max_acceleration: 0.6}}
regions:
  goal: {box: {x: [5, 6], y: [4, 5]}}
  block: {box: {x: [1.5, 3.5], y: [1, 3]}}
task: eventually[0,8] inside(bot, goal) and always outside(bot, block)
min_robustness: 0
""",
    "balance": """
horizon: 6
dt: 0.05
models:
  stick:
    states: [place, speed, lean, fall]
    inputs: {push: [-6, 8]}
    rates: [speed, push, fall, 9.81*sin(lean) - push*cos(lean)]
robots: {bot: {model: stick, start: [0, 0, 0, 0]}}
plant: {drift: {bot: {speed: -0.2*bot.speed}}}
task: eventually[0,5.5] bot.place >= 1.5 and always abs(bot.lean) <= 0.5
min_robustness: 0.02
""",
    "car": """
horizon: 10
dt: 0.1
models:
  car:
    states: [x, y, theta, v]
    inputs: {accelerate: 1.5, steer: 1.5}
    rates: [v*cos(theta), v*sin(theta), v*steer, accelerate]
robots: {bot: {model: car, start: [0, 0, 0, 0]}}
regions:
  goal: {circle: {center: [5, 0], radius: 0.4}}
  rock: {circle: {center: [2.5, -0.3], radius: 0.7}}
task: eventually inside(bot, goal) and always outside(bot, rock)
min_robustness: 0.05
""",
}


@functools.cache
def learnt(name):
    scenario = parse_scenario(TEXTS[name]) if name in TEXTS else name
    run = stl_pi2.learn(scenario, engine="auto" if name in ("noisy", "two_rooms") else "numpy")
    assert run.satisfied
    return run


def drive(run, driver, before=lambda time, state: None, start=None):
    """`before` is called ahead of each command, and may change the state."""
    problem = run.scenario.problem
    engine, states, inputs = NumpyEngine(problem, run.scenario.plant), [], []
    state = problem.start.copy() if start is None else np.array(start, dtype=float)
    for now in problem.grid.times:
        before(now, state)
        states.append(state)
        inputs.append(driver(now, state))
        state = engine.step(state, inputs[-1], problem.dt, 0.0, now)
    return DrivenEpisode.of(run.scenario, np.array(states), np.array(inputs[:-1]), driver=driver)


def kinds(episode):
    return {event.kind for event in episode.events}


def is_safe(episode):
    """Judge the safety clauses on the true path, between the samples too."""
    verdict = episode.verdict
    return not breaches(episode.scenario.problem, verdict.states, verdict.inputs)


def speeds(episode):
    rows = episode.scenario.problem.position_rows[0]
    return np.linalg.norm(np.diff(episode.states[:, rows], axis=0), axis=1) / episode.times[1]
