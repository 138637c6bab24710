"""A robot of which only the rates are known. It may be unstable, and zero need not stop it."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies.base import Body, Target
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.scenario.scales import scales_of

_LOOK_AHEAD = 0.15  # of the horizon, for want of a known stopping time
_MOST_STEPS = 45  # of a look ahead, whose feedback has to be simulated step by step
_NUDGE = 1e-6  # of a scale, for slopes
_NEWTON_STEPS = 12
_FREE_INPUTS = 10.0  # how much more readily the inputs change than the state, in finding a rest
_STILL = 0.05  # scales per horizon, of each rate at a rest


class Modelled(Body):
    """u = planned + K(t)(reference − x) − B⁺(unplanned drift), always at the plan's own pace.

    It stops by the same law, around the nearest state that some input holds still. Where there
    is none, as for an aeroplane, it goes on along its plan.
    """

    can_wait = False

    def __init__(self, tuning: Tuning, index: int) -> None:
        super().__init__(tuning, index)
        robot, problem = self.robot, tuning.problem
        rates = robot.rates([variable(name) for name in robot.input_names])
        self._rates = Function(rates, robot.state_names, robot.input_names)
        self._low, self._high = problem.input_bounds[self.own].T[..., None]
        self._sizes = np.append(tuning.sizes[self.rows], scales_of(problem).inputs[self.own])
        first = sum(len(other.feedback_names) for other in problem.robots[:index])
        self._gain_columns = slice(first, first + len(robot.feedback_names))
        self._plan: Plan | None = None  # what the feedback holds the robot to
        self._progress, self._resting = 0.0, False
        self._against = np.zeros(len(self.limits))

    def follow(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        self._plan, self._progress, self._resting = target.plan, target.progress, False
        _, slopes = self._linearised(np.append(state[self.rows], target.inputs[self.own]), time)
        count = self.rows.stop - self.rows.start
        # The gains reckon with how the learnt drift changes off the plan.
        known = target.drift + self.tuning.drift.affine.fit.matrix @ (state - target.state)
        unplanned = (drift - known)[self.rows] / self._sizes[:count]
        by_input = slopes[:, count:]
        # Damped, since an input may have lost its hold: a car that stands cannot steer.
        damping = np.eye(len(self.limits)) / self.tuning.problem.horizon**2
        shares = np.linalg.solve(by_input.T @ by_input + 0.1 * damping, by_input.T @ unplanned)
        self._against = -shares * self._sizes[count:]
        step = target.plan.step_at(target.progress)
        feedback = self._gains(target.plan, step) @ (target.state - state)[self.rows]
        return target.inputs[self.own] + feedback + self._against

    def stop(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        if not self._resting:
            self._plan = self._rest(target, state, drift, time) or target.plan
            self._against = np.zeros(len(self.limits))
        self._progress, self._resting = time, True
        return self._law(time, state[self.rows, None])[:, 0]

    def at_rest(self, state: Array, inputs: Array) -> bool:
        return False  # left alone, it might fall

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        return min(_LOOK_AHEAD * self.tuning.problem.horizon, _MOST_STEPS * self._euler_step)

    def braking(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        return (self._low + self._high) / 2 * np.ones(len(steps))

    def stopping(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        return self.braking(state, inputs, drift, steps)

    def carrying_on(self, planned: Array, pace: float) -> Array:
        return (self._low + self._high) / 2 * np.ones(planned.shape[1])

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        """After the first step the feedback acts, and `inputs` off their middle add to it."""
        now, ahead, after = np.tile(state[self.rows, None], inputs.shape[2]), 0.0, []
        offsets = 2 * inputs - (self._low + self._high)[..., None]
        for index, seconds in enumerate(steps.tolist()):
            count = math.ceil(seconds / self._euler_step - 1e-6)
            for _ in range(count):
                applied = inputs[:, 0]
                if index:
                    applied = self._law(self._progress + ahead, now) + offsets[:, index]
                    applied = np.minimum(np.maximum(applied, self._low), self._high)
                rates = self._rates(now, applied, time=time + ahead) + drift[self.rows, None]
                now, ahead = now + seconds / count * rates, ahead + seconds / count
            after.append(now)
        return np.stack(after, axis=1)

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        return np.ones(len(plan.inputs)), np.zeros(len(plan.inputs))

    @property
    def _euler_step(self) -> float:
        return (self._plan or self.tuning.problem).dt

    def _gains(self, plan: Plan, step: int) -> Array:
        assert plan.feedback is not None
        return plan.feedback[step, self._gain_columns].reshape(len(self.limits), -1)

    def _law(self, progress: float, states: Array) -> Array:
        plan = self._plan
        assert plan is not None
        step = plan.step_at(progress)
        feedback = self._gains(plan, step) @ (plan.state_at(progress)[self.rows, None] - states)
        inputs = (plan.inputs[step, self.own] + self._against)[:, None] + feedback
        return np.minimum(np.maximum(inputs, self._low), self._high)

    def _linearised(self, point: Array, time: float) -> tuple[Array, Array]:
        """Return the rates at own states and inputs, and their slopes, all in their scales."""
        count = self.rows.stop - self.rows.start
        nudged = point[:, None] + _NUDGE * self._sizes[:, None] * np.eye(len(point), len(point) + 1)
        rates = self._rates(nudged[:count], nudged[count:], time=time) / self._sizes[:count, None]
        rates = np.nan_to_num(rates, posinf=0, neginf=0)
        return rates[:, -1], (rates[:, :-1] - rates[:, -1:]) / _NUDGE

    def _rest(self, target: Target, state: Array, drift: Array, time: float) -> Plan | None:
        """Find a state to stay in by Newton's method, with the least change at each step."""
        problem, count = self.tuning.problem, self.rows.stop - self.rows.start
        point = np.append(state[self.rows], scales_of(problem).trim[self.own])
        freedom = np.where(np.arange(len(point)) < count, 1.0, _FREE_INPUTS)
        learnt = self.tuning.drift.affine.fit.restricted_to(self.rows, self.own)
        rest = drift[self.rows] - learnt.rates(point[:count], target.inputs[self.own])

        def linearised() -> tuple[Array, Array]:
            rates, slopes = self._linearised(point, time)
            pushed = learnt.rates(point[:count], point[count:]) + rest
            return rates + pushed / self._sizes[:count], slopes

        for _ in range(_NEWTON_STEPS):
            rates, slopes = linearised()
            change = np.linalg.lstsq(slopes * freedom, -rates, rcond=1e-6)[0] * freedom
            point += change / max(np.abs(change[:count]).max(), 1.0) * self._sizes
            point[count:] = np.clip(point[count:], self._low[:, 0], self._high[:, 0])
        moving = np.abs(linearised()[0]) * problem.horizon > _STILL
        # A state that only runs down, such as a battery's charge, is no reason to keep moving.
        if moving[list(self.robot.position_indices) or slice(None)].any():
            return None
        states = np.tile(state, (problem.steps + 1, 1))
        inputs = np.tile(scales_of(problem).trim, (problem.steps, 1))
        states[:, self.rows], inputs[:, self.own] = point[:count], point[count:]
        gains = lqr_gains(problem, self.tuning.drift.fit, states, inputs, self.tuning.modelled_gain)
        assert gains is not None
        return Plan(time, problem.dt, states[:2], inputs[:1], gains[:1])
