"""What an input sequence costs the sampling controller, in seconds at full speed.

    J = Σₖ Δtₖ·(way to go + attitude + reversing + discounted danger) + jerk

The way to go from a place p at step k is  min over j ≤ k of  c·|p − rⱼ| + (length from rⱼ to rₖ),
along the reference r. It draws a robot along its way, and not straight at a point round a corner.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.safety.prediction import one_step_earlier
from stl_pi2.world.obstacles import CELL, Cloud
from stl_pi2.world.tracks import STANDING

STEPS = np.linspace(0.07, 0.28, 16)  # s: 2.8 in all, and short where a mistake is near
AHEAD = np.cumsum(STEPS)
ROOM = 0.5  # m from an obstacle or a person, beyond which more is worth nothing
OFF_THE_WAY = 1.5  # c

_CRAMPED = 1.5  # for each second with no room to spare
_BREACH = 30.0  # and for each in which a constraint is broken by `ROOM`
_HEADWAY = 0.15  # s: a robot that would cross its room sooner is too fast
_PERSONAL_SPACE = 0.3  # m round someone who stands
_UNCERTAIN = 0.2  # of the way that someone is expected to walk in that time and a second more
_NEAR = 6.0  # for each second with none of that space left
_TOUCH = 25.0  # and on top, for each in contact
_HEADWAY_TO_PEOPLE = 0.7  # s, at the speed with which the robot moves towards them
_DISCOUNT = np.exp(-AHEAD / 2.5)  # later dangers are less certain
_REVERSING = 3.0  # at full speed
_ATTITUDE = 0.3  # for a heading or a velocity that is a whole size off its reference
_JERK = 0.02  # for changing an input by its limit from one step to the next
_FIRST = 3  # sequences, whose costs show which others are worth judging


class Kept(NamedTuple):
    """A condition of the task that is no safety constraint, but that the plan relies on."""

    spare: Callable[[Array], Array]  # of the robot's own states
    steps: Array  # at which it counts


@dataclass(frozen=True, eq=False)
class Lookahead:
    """What one cycle's sequences are judged in. All arrays are for all robots."""

    time: float
    state: Array
    drift: Array
    last_command: Array
    way: Array  # the reference now and after each step, (states, 1 + steps)
    planned_inputs: Array  # (inputs, steps)
    constraints: SafetyConstraints
    active: Array  # (rows, steps)
    people: tuple[Array, Array]  # where they will be, (2, people, steps), and their radii
    kept: list[Kept]
    felt: Cloud
    backing_out: bool

    def planned_spare(self, rows: Array) -> Array:
        """Return what some constraints have to spare along the way; inf where they do not count."""
        times = self.time + AHEAD
        spare = self.constraints.spare(self.way[:, 1:], self.planned_inputs, times, rows)
        return np.where(self.active[rows], spare, np.inf)


class Critic:
    """Judges one robot's sequences, (inputs, steps, cases). The others keep to the reference."""

    def __init__(self, model: MotionModel, ahead: Lookahead) -> None:
        self._model = model
        self._ahead = ahead
        self._position = model.tuning.problem.position_rows[model.index][:2]
        self._speed = model.robot.speed(model.tuning.scales.units)
        constraints = ahead.constraints
        mine = constraints.robots[:, model.index] & ahead.active.any(axis=1)
        self._rows = np.flatnonzero(mine & ~(constraints.are_tracked & constraints.on_states))
        # Where the plan itself keeps less room, as in a door or a goal, that will do.
        self._wanted = np.clip(ahead.planned_spare(self._rows), 0, ROOM)[..., None]

        people, radii = ahead.people
        reaches = radii + model.robot.circumscribed_radius + max(constraints.margin, 0.0)
        distances = np.hypot(*(people - ahead.state[self._position, None, None]))
        speeds = np.hypot(*(people[..., 1] - people[..., 0])) / STEPS[1]
        spaces = _PERSONAL_SPACE + _UNCERTAIN * speeds[:, None] * (1 + AHEAD)
        planned = np.hypot(*(people - ahead.way[self._position, None, 1:])) - reaches[:, None]
        spaces = np.where(speeds[:, None] < STANDING, np.clip(planned, CELL, spaces), spaces)
        within_reach = distances - reaches[:, None] < self._speed * AHEAD + spaces
        near = within_reach.any(axis=1)
        self._people = people[:, near]
        self._reaches = reaches[near]
        self._spaces = spaces[near, :, None]

    def costs(self, sequences: Array, worth: float = math.inf) -> Array:
        """A cost that is sure to exceed the least by more than `worth` is given as inf."""
        model, ahead = self._model, self._ahead
        cases = sequences.shape[2]
        states = ahead.way[:, 1:, None].repeat(cases, axis=2)
        inputs = ahead.planned_inputs[..., None].repeat(cases, axis=2)
        inputs[model.inputs] = sequences
        states[model.states] = model.roll_out(
            ahead.state, sequences, ahead.drift, STEPS, ahead.time
        )
        rates = self._way_to_go(states) + self._attitude(states) + self._reversing(sequences)
        costs = STEPS @ rates + self._jerk(sequences)

        def add_danger(chosen: Array) -> None:
            if len(chosen):
                danger = self._danger(states[..., chosen], inputs[..., chosen])
                costs[chosen] = np.fmin(costs[chosen] + (STEPS * _DISCOUNT) @ danger, 1e9)

        add_danger(np.arange(min(cases, _FIRST)))
        costs[_FIRST:][~(costs[_FIRST:] < costs[:_FIRST].min() + worth)] = np.inf
        add_danger(_FIRST + np.flatnonzero(np.isfinite(costs[_FIRST:])))
        return costs

    def _way_to_go(self, states: Array) -> Array:
        way = self._ahead.way[self._position]
        lengths = along(way.T)
        x, y = states[self._position]
        least = np.full(x.shape, np.inf)
        for index, (px, py) in enumerate(way.T.tolist()):
            later = slice(max(index - 1, 0), None)
            dx, dy = x[later] - px, y[later] - py
            through = OFF_THE_WAY * np.sqrt(dx * dx + dy * dy) - lengths[index]
            np.minimum(least[later], through, out=least[later])
        return (least + lengths[1:, None]) / self._speed

    def _attitude(self, states: Array) -> Array:
        model = self._model
        errors = states[model.states] - self._ahead.way[model.states, 1:, None]
        if (heading := model.robot.heading_index) is not None:
            errors[heading] = np.mod(errors[heading] + np.pi, 2 * np.pi) - np.pi
        errors /= model.tuning.metric.sizes[model.states, None, None]
        errors[list(model.robot.position_indices[:2])] = 0.0
        return _ATTITUDE * np.abs(errors).sum(axis=0)

    def _reversing(self, sequences: Array) -> Array | float:
        model, ahead = self._model, self._ahead
        if model.robot.heading_index is None or ahead.backing_out:
            return 0.0
        planned = np.minimum(ahead.planned_inputs[model.inputs.start], 0)[:, None]
        return _REVERSING * np.maximum(planned - sequences[0], 0) / self._speed

    def _jerk(self, sequences: Array) -> Array:
        model = self._model
        last = self._ahead.last_command[model.inputs, None, None].repeat(sequences.shape[2], 2)
        changes = np.diff(sequences, axis=1, prepend=last) / model.limits[:, None, None]
        return _JERK * (changes * changes).sum(axis=(0, 1))

    def _danger(self, states: Array, inputs: Array) -> Array:
        ahead, rows = self._ahead, self._rows
        constraints = ahead.constraints
        spare = constraints.spare(states, inputs, (ahead.time + AHEAD)[:, None], rows)
        spare[~ahead.active[rows]] = np.inf
        on_places = constraints.on_states[rows]
        lack = np.clip(self._wanted - spare, 0, None)[on_places].max(axis=0, initial=0.0)

        places = states[self._position]
        velocities = (places - one_step_earlier(ahead.state[self._position], places)) / STEPS[
            :, None
        ]
        felt = ahead.felt.gap(*places) - self._model.robot.inscribed_radius
        depth = np.maximum(-np.minimum(spare.min(axis=0, initial=0.0), felt), 0)
        depth = np.maximum.accumulate(depth, axis=0)  # a wall is no safer for coming out behind it
        nearest = spare[on_places & constraints.are_live[rows]].min(axis=0, initial=np.inf)
        haste = np.maximum(_HEADWAY * np.hypot(*velocities) - np.maximum(nearest, 0), 0)
        danger = _CRAMPED * (lack / ROOM) ** 2 + _BREACH * (
            (depth > 0) / 4 + (depth + haste / 2) / ROOM
        )
        for condition in ahead.kept:
            left_by = (
                np.maximum(-condition.spare(states[self._model.states]), 0)
                * condition.steps[:, None]
            )
            danger += _BREACH * ((left_by > 0) / 4 + left_by / ROOM)
        return danger + self._among_people(places, velocities)

    def _among_people(self, places: Array, velocities: Array) -> Array | float:
        """Return the cost of nearness, and of moving towards someone faster than the gap allows."""
        if not len(self._reaches):
            return 0.0
        offsets = self._people[..., None] - places[:, None]  # (2, people, steps, cases)
        distances = np.sqrt((offsets * offsets).sum(axis=0))
        gaps = distances - self._reaches[:, None, None]
        lack = np.clip(1 - gaps / self._spaces, 0, 1.5).max(axis=0)
        towards = (offsets * velocities[:, None]).sum(axis=0) / (distances + 1e-9)
        haste = (_HEADWAY_TO_PEOPLE * towards - np.maximum(gaps, 0)).max(axis=0, initial=0.0)
        return _NEAR * lack**2 + _TOUCH * (gaps.min(axis=0) < 0) + _BREACH * haste / ROOM
