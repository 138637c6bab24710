"""How the safety constraints would fare over the next moments, under inputs that are tried out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.motion_models.base import BRAKING
from stl_pi2.driving.safety.constraints import TOLERANCE, SafetyConstraints
from stl_pi2.driving.tracking.reference_governor import ReferenceGovernor
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

UNBOUNDED = 1e3  # ranges: the slack of a row that is not in force; less that, of one with no value
_MOST_STEPS = 8  # of a prediction; the first is the command's own
_MOST_CHECKS = 12  # within each of them
_CHECK_GAP = 0.004  # lengths that a robot may travel between two checks
_LEFT_TO_TRACKING = 0.75  # of what a level has above the margin
_MOST_RECOVERED = 0.01  # of a row's range: a smaller lack is made up here, a larger by a new plan


@dataclass(frozen=True, eq=False)
class Steering:
    """What some robots intend in place of their plan: inputs (inputs, steps) by a robot's index."""

    inputs: dict[int, Array]
    ends: Array  # the time at which each step ends
    pace: float  # of the plan's clock


@dataclass(eq=False, slots=True)
class Situation:
    """All that a command is checked against, for the moment at which it takes effect."""

    time: float
    state: Array
    drift: Array
    governor: ReferenceGovernor
    last_command: Array
    elapsed: float  # since that
    stalled: Array  # robots that may go on standing, whatever they are told
    stopping: bool  # the robots are to stay where they are, not to regain a margin
    steering: Steering | None = None


class Prediction:
    """The constraints' slack, h − level, over `seconds` ahead as a function of the inputs.

    Inputs are (inputs, steps, cases), and slack is (rows, checks, cases).
    """

    def __init__(
        self,
        tuning: Tuning,
        models: list[MotionModel],
        constraints: SafetyConstraints,
        now: Situation,
        command: Array,
        seconds: float,
    ) -> None:
        self.problem = tuning.problem
        self.now = now
        self._tuning = tuning
        self._models = models
        self._constraints = constraints
        self._command = command

        later = min(math.ceil(seconds / tuning.interval - 1e-6), _MOST_STEPS - 1)
        step, checks = tuning.interval, 1
        if constraints.between_samples:
            step = max(seconds / later, step)
            checks = min(math.ceil(2 * tuning.speed * step / _CHECK_GAP), _MOST_CHECKS)
        # A robot may answer later than predicted, as if the command lasted longer. One that is
        # held may have set off long before it is seen to.
        overrun = tuning.unseen_for if now.stalled.any() else tuning.lead_error
        self.steps = np.array([tuning.interval + overrun] + [step] * later)
        self.gaps = (self.steps[1:] + self.steps[:-1]) / 2  # between the steps' middles
        self._begins = np.cumsum(self.steps) - self.steps
        self._shares = (np.arange(1, checks + 1) / checks)[:, None]

        ahead = np.append(0.0, self._begins[:, None] + self.steps[:, None] * self._shares.T)
        active = self._active(ahead)
        self._times = (now.time + ahead[1:])[:, None]
        self._levels = self._barrier_levels(ahead[1:], active[:, 0])[..., None]
        self._least_slack = np.where(active[:, 1:], -UNBOUNDED, UNBOUNDED)[..., None]

    @property
    def middles(self) -> Array:
        """The seconds from now to the middle of each step."""
        return self._begins + self.steps / 2

    def _active(self, ahead: Array) -> Array:
        now, constraints = self.now, self._constraints
        plan_times = now.governor.time + now.governor.pace * ahead
        active = constraints.active(now.time + ahead, plan_times)
        if constraints.on_states.all():
            return active
        # An input counts from the moment that it is given, and not at the next one's.
        given = np.append(0.0, self._begins.repeat(len(self._shares)))
        at_first, at_last = (
            constraints.active(now.time + seconds, plan_times, self._tuning.lead)
            for seconds in (given, 0.999 * ahead)
        )
        return np.where(constraints.on_states[:, None], active, at_first | at_last)

    def _barrier_levels(self, ahead: Array, in_force: Array) -> Array:
        """A row that is below its level must not sink, and makes up a small lack exponentially.

        That is the condition of a control barrier function, ḣ ≥ −α·(h − level), with α = gain/2.
        """
        now, constraints = self.now, self._constraints
        values = constraints.values(now.state, self._command, now.time)
        lack = np.nan_to_num(np.maximum(constraints.levels - values, 0) * constraints.on_states)
        unbroken = values >= constraints.floors
        recovers = in_force & (lack < _MOST_RECOVERED) & (unbroken | (not now.stopping))
        # Tracking brings back the reserve. Forcing that would make a unicycle spin and back off.
        reserves = np.maximum(constraints.levels - constraints.margins, 0)
        owed = np.maximum(lack - _LEFT_TO_TRACKING * reserves, 0) * recovers
        recovered = owed[:, None] * (1 - np.exp(-self._tuning.gain / 2 * ahead))
        levels = (constraints.levels - lack)[:, None] + recovered
        # What `violation` overlooks must not add up to a breach.
        least = np.where(unbroken, constraints.floors + TOLERANCE, -math.inf)
        return np.maximum(levels, least[:, None])

    def backups(self) -> Array:
        """Return two ways on after the command, (inputs, steps, 2): to brake, and as intended."""
        now, governor = self.now, self.now.governor
        planned = governor.plan.inputs_at(governor.time + governor.pace * self.middles).T
        inputs = np.empty((len(self._command), len(self.steps), 2))
        for model in self._models:
            inputs[model.inputs, :, 0] = model.stop_after(
                now.state, self._command, now.drift, self.steps
            )
            inputs[model.inputs, :, 1] = model.carry_on(planned, governor.pace)
        if (steering := now.steering) is not None:
            steps = np.searchsorted(steering.ends[:-1], now.time + self.middles)
            for index, own in steering.inputs.items():
                inputs[self._models[index].inputs, :, 1] = own[:, steps]
        inputs[:, 0] = self._command[:, None]
        return self.within_limits(inputs, BRAKING)

    def within_limits(self, inputs: Array, share: float) -> Array:
        """Bring inputs within their limits, and their changes within a share of theirs."""
        controller = controller_of(self.problem)
        inputs = controller.limited(inputs)
        if self._tuning.limits_acceleration:
            for step, seconds in enumerate(share * self.gaps[:, None], 1):
                inputs[:, step] = controller.slewed(inputs[:, step], inputs[:, step - 1], seconds)
        return inputs

    def slack(self, inputs: Array, rows: Array | None = None) -> Array:
        """Roll the inputs out, and return the slack of all rows or some. No value is a breach."""
        now, constraints = self.now, self._constraints
        chosen = slice(None) if rows is None else rows
        states = self._roll_out(inputs)
        held_inputs = inputs.repeat(len(self._shares), axis=1)
        values = constraints.values(states, held_inputs, self._times, rows)
        if now.stalled.any():
            # A stalled robot may start again at any moment, or not. The others allow for both.
            frozen = self._tuning.metric.per_state(now.stalled)
            states[frozen] = now.state[frozen, None, None]
            shared = constraints.robots[chosen][:, ~now.stalled].any(axis=1)
            standing = constraints.values(states, held_inputs, self._times, rows)
            values[shared] = np.minimum(values, standing)[shared]
        slack = values - self._levels[chosen]
        rows = np.arange(len(constraints))[chosen]
        if (live := (constraints.are_live & ~constraints.on_states)[chosen]).any():
            # An input that suits what is near must do so from the moment that it is given.
            before = one_step_earlier(now.state, states)
            given = np.append(now.time, self._times[:-1])[:, None]
            at_first = constraints.values(before, held_inputs, given, rows[live])
            slack[live] = np.minimum(slack[live], at_first - self._levels[chosen][live])
        if (passive := (constraints.are_tracked & constraints.on_states)[chosen]).any():
            # Passive safety: someone may walk up to a robot, but it must not move towards them.
            rows = rows[passive]
            before = one_step_earlier(now.state, states)
            retreat = values[passive] - constraints.values(before, held_inputs, self._times, rows)
            slack[passive] = np.maximum(slack[passive], retreat * len(self._shares))
        slack = np.fmax(slack, self._least_slack[chosen])
        return np.minimum(slack, UNBOUNDED)

    def _roll_out(self, inputs: Array) -> Array:
        """Return the states at the checks, (states, checks, cases)."""
        now = self.now
        after = np.concatenate(
            [
                model.roll_out(now.state, inputs[model.inputs], now.drift, self.steps, now.time)
                for model in self._models
            ]
        )
        before = one_step_earlier(now.state, after)
        changes = after - before
        states = before[:, :, None] + changes[:, :, None] * self._shares
        for model in self._models:
            model.curve_steps(states, changes, self.steps, self._shares)
        return states.reshape(len(states), -1, inputs.shape[2])


def one_step_earlier(state: Array, states: Array) -> Array:
    """Return the states before each of (states, steps, cases), which begin at `state`."""
    before = np.empty(states.shape)
    before[:, 0] = state[:, None]
    before[:, 1:] = states[:, :-1]
    return before


def violation(slack: Array) -> Array:
    """Score each case of some slack: 0 if it is safe, and more for a deeper or earlier breach.

    Coming out at the back of a wall does not make up for going in.
    """
    deepest_so_far = np.minimum.accumulate(np.minimum(slack + TOLERANCE, 0), axis=1)
    return -deepest_so_far.mean(axis=1).sum(axis=0)
