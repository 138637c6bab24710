"""Tells which way the robots of a trajectory go."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot

_NOTICEABLE = 0.01  # of a robot's way


def reversing_robots(problem: Problem, states: Array) -> list[int]:
    """Return the indices of the robots that reverse in a trajectory, (states, knots)."""
    found = []
    for index, robot in enumerate(problem.robots):
        if robot.forward_speed([variable(name) for name in robot.input_names]) is not None:
            advances = advances_of(robot, states[problem.state_slices[index]])
            if -advances[advances < 0].sum() > _NOTICEABLE * np.abs(advances).sum():
                found.append(index)
    return found


def advances_of(robot: Robot, states: Array) -> Array:
    """Return how far a robot goes along its heading on each step, for its own states."""
    x, y = np.diff(states[list(robot.position_indices)])
    heading = states[robot.heading_index, :-1]
    return x * np.cos(heading) + y * np.sin(heading)
