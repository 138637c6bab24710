"""Small tasks for ros_robot.py, each learnt once."""

import functools
import tempfile
from pathlib import Path

import stl_pi2

DOCK = """
horizon: 6
dt: 0.05
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 0.9, max_turn_rate: 2}
regions:
  dock: {circle: {center: [2, 0.9], radius: 0.2}}
  crate: {circle: {center: [1, 0.35], radius: 0.3}}
task: eventually[0,5] always inside(bot, dock) and always outside(bot, crate)
min_robustness: 0.05
"""
OPEN_FLOOR = """
{image: open.pgm, resolution: 0.2, origin: [-3, -3, 0], negate: 0,
 occupied_thresh: 0.65, free_thresh: 0.196}
"""
CAR = {
    "states": ["x", "y", "theta", "v"],
    "inputs": {"accel": 1, "steer": 0.6},
    "rates": ["v*cos(theta)", "v*sin(theta)", "v*tan(steer)/0.3", "accel"],
}
CAR_WIRING = {
    "twist": {"linear_x": "v", "angular_z": "v*tan(steer)/0.3"},
    "odometry": {"theta": "yaw", "v": "linear_x"},
}
CART = {"states": ["s", "v"], "inputs": {"push": [-1, 2]}, "rates": ["v", "push"]}
AISLE = {
    "robots.bot.radius": 0.1,
    "regions": {"dock": {"circle": {"center": [2.4, 0], "radius": 0.3}}},
    "task": "eventually[0,5.5] always inside(bot, dock)",
}
VARIANTS = {
    "aisle": AISLE,
    "mapped aisle": AISLE | {"map": "open.yaml"},
    "crossing": AISLE | {"regions.people": {"tracked": {"radius": 0.25}}},
    "called": {
        "regions": {"desk": {"circle": {"center": [1, 0], "radius": 0.3}}},
        "signals": {"call": False, "charge": 1.0},
        "task": "always (call -> eventually[0,4] inside(bot, desk)) and always charge >= -1",
    },
    "mapped": {"map": "open.yaml"},
    "everything": {
        "horizon": 2,
        "map": "open.yaml",
        "models": {"car": CAR, "cart": CART},
        "robots.bot": {"model": "car", "start": [0, 0, 0, 0.3]},
        "robots.cart": {"model": "cart", "start": [0, 0.1]},
        "robots.drone": {"model": "double_integrator", "start": [1, 1, 1], "max_acceleration": 1},
        "robots.lift": {
            "model": "integrator",
            "start": [2, 0, 0],
            "max_speed": 1,
            "max_acceleration": 1,
        },
        "plant.drift": {"cart": {"v": "0.2*sin(3*t)"}, "drone": {"vz": "-0.1*t"}},
        "task": "eventually (bot.x >= 1 and cart.s >= 0.5 and dist(drone, lift) <= 1)",
        "learning": {"iterations": 2, "samples": 10},
        "ros": {
            "models": {"car": CAR_WIRING},
            "robots": {"lift": {"map_frame": "map"}},
            "wait_timeout": 90,
        },
    },
    "dock": {},
    "brief": {"horizon": 1, "task": "eventually bot.x >= 0.3"},
    "stand": {
        "robots.bot": {"model": "integrator", "start": [0, 0], "max_speed": 0.2},
        "regions": {"home": {"circle": {"center": [0, 0], "radius": 0.3}}},
        "task": "always inside(bot, home)",
    },
    "puck": {
        "robots.bot": {"model": "double_integrator", "start": [0, 0], "max_acceleration": 0.8},
        "ros.robots.bot.heading": 1.57,
    },
    "drone": {
        "robots.bot": {"model": "integrator", "start": [0, 0, 0.2], "max_speed": 1},
        "regions.dock": {"sphere": {"center": [2, 0, 1], "radius": 0.2}},
        "regions.crate": {"box": {"x": [0.8, 1.2], "y": [-9, 9], "z": [-9, 1.1]}},
    },
    "car": {
        "models.car": CAR,
        "robots.bot": {"model": "car", "start": [0, 0, 0, 0]},
        "ros.models.car": CAR_WIRING,
    },
    "cart": {
        "models.cart": CART,
        "robots.bot": {"model": "cart", "start": [0, 0]},
        "regions": {},
        "task": "eventually[0,5] always abs(bot.s - 1) <= 0.2",
    },
}
_FOLDER = tempfile.TemporaryDirectory(prefix="stl_pi2-test-")


def scenario_for(name, overrides=None):
    file = Path(_FOLDER.name, f"{name}.yaml")
    file.write_text(DOCK)
    file.with_name("open.yaml").write_text(OPEN_FLOOR)
    file.with_name("open.pgm").write_bytes(b"P5 40 40 255\n" + bytes([254]) * 1600)
    return stl_pi2.load_scenario(file, VARIANTS[name] | (overrides or {}))


@functools.cache
def run_for(name):
    out = Path(_FOLDER.name, name)
    assert stl_pi2.learn(scenario_for(name), out=out).satisfied
    return out
