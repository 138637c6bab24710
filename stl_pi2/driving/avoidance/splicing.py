"""Puts a detour into a plan."""

from __future__ import annotations

import functools
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.avoidance.routes import evenly_spaced, length_of
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.robots import Robot

_CRUISING = 0.9  # of the speed limit: the rest is for feedback


def spliced(
    plan: Plan, time: float, join: int, models: list[MotionModel], mover: int, route: Array
) -> Plan:
    """Return the plan from one of its times on, with one robot on a route up to the sample `join`.

    The samples from there on keep their times. So if the detour takes longer, the new plan begins
    earlier than `time`, and the robots are behind it by that much.
    """
    model, tuning = models[mover], models[mover].tuning
    ends = plan.start + join * plan.dt
    fastest = _CRUISING * model.robot.speed(tuning.scales.units)
    needed = max(math.ceil(length_of(route) / fastest / plan.dt), 1)
    steps = max(needed, round((ends - time) / plan.dt))
    times = np.linspace(time, ends, steps + 1)
    pace = (ends - time) / (steps * plan.dt)

    states = plan.states_at(times)
    inputs = np.empty((steps, plan.inputs.shape[1]))
    for other in models:
        states[:, other.states] = other.robot.retimed(states[:, other.states], plan.dt)
        inputs[:, other.inputs] = other.inputs_at_pace(plan.inputs_at(times[:-1]).T, pace).T
    path = states[:, model.states][:, model.robot.position_indices]
    moves = np.hypot(*np.diff(path[:, :2], axis=0).T)
    # It sets off at once, and whatever time the plan had for waiting is spent at the end.
    moving = max(needed, round(moves.sum() ** 2 / (moves @ moves)) if moves.any() else 0)
    path[:, :2] = route[-1]
    path[: moving + 1, :2] = evenly_spaced(route, moving)
    states[:, model.states] = _states_along(model.robot, path, plan.dt)
    model.unwrap(states[-1], states[-2])
    turns = plan.states[join].copy()
    model.unwrap(turns, states[-1])
    rest = plan.states[join:] + (turns - plan.states[join])
    states[-1] = rest[0]

    detour = Plan(ends - steps * plan.dt, plan.dt, states, inputs)
    rates = np.diff(states, axis=0) / plan.dt - tuning.drift.believed_along(detour)
    own = states[:-1, model.states].T, rates[:, model.states].T
    inputs[:, model.inputs] = _inverse_dynamics(model.robot)(*own).T
    return Plan(
        detour.start,
        plan.dt,
        np.vstack([states[:-1], rest]),
        np.vstack([inputs, plan.inputs[join:]]),
    )


def _states_along(robot: Robot, path: Array, dt: float) -> Array:
    """Return states that are under way from the first sample on, whatever the robot does now."""
    run_up = np.vstack([2 * path[0] - path[1], path])
    return robot.follow(run_up, dt, backwards=False)[1:]


@functools.lru_cache(maxsize=8)
def _inverse_dynamics(robot: Robot) -> Function:
    rates = [variable(f"rate:{name}") for name in robot.state_names]
    return Function(robot.invert(rates)[0], robot.state_names, [rate.name for rate in rates])
