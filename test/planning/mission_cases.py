"""A small building for missions: a corridor round a block, with a place in each corner."""

import numpy as np
import yaml
from sample_maps import boxes, save_map

from stl_pi2.scenario.loading import parse_scenario

PLACES = {"a": [1.5, 1.5], "b": [10.5, 1.5], "c": [10.5, 6.5], "d": [1.5, 6.5]}
UNICYCLE = {"model": "unicycle", "max_speed": 1, "max_turn_rate": 1.5, "radius": 0.25}
DOCKED = "0.5*(1 + tanh((0.5 - sqrt((x - 6)^2 + (y - 1)^2 + 0.0001))/0.1))"


def building(folder, task, horizon, block=(3, 9, 3, 5), **more):
    floor = boxes(12, 8, (0.1, 11.9, 0.1, 7.9), resolution=0.1)
    floor &= ~boxes(12, 8, block, resolution=0.1)
    regions = {name: {"circle": {"center": at, "radius": 0.4}} for name, at in PLACES.items()}
    document = {
        "map": str(save_map(folder, floor, resolution=0.1)),
        "horizon": horizon,
        "dt": 0.25,
        "robots": {"r": UNICYCLE | {"start": [3, 1.5, 0]}},
        "task": task,
        "min_robustness": 0.05,
        **more,
        "regions": regions | more.get("regions", {}),
    }
    return parse_scenario(yaml.safe_dump(document, sort_keys=False))


def patrol(period, horizon, robot="r"):
    visit = f"eventually[0,{period}] inside({robot}, p)"
    return f"all(always[0,{horizon - period}] {visit} for p in [a, b, c, d])"


def with_store(rate, start):
    """A unicycle with a fourth state, which changes faster at (6, 1)."""
    model = {"states": ["x", "y", "theta", "level"], "inputs": {"v": 1.0, "omega": 1.5}}
    model |= {"weights": [1, 0.001], "where": {"docked": DOCKED}}
    model |= {"rates": ["v*cos(theta)", "v*sin(theta)", "omega", rate]}
    robot = {"model": "cart", "start": [3, 1.5, 0, start], "radius": 0.25}
    return {"models": {"cart": model}, "robots": {"r": robot}}


def times_in(path, place, dt=0.25):
    return dt * np.flatnonzero(np.linalg.norm(path - PLACES[place], axis=1) <= 0.35 + 1e-9)


def longest_gap(path, place):
    return np.diff([0, *times_in(path, place), 0.25 * (len(path) - 1)]).max()
