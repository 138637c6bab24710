"""A robot of which only the rates are known. It may be unstable, and zero need not stop it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from stl_pi2.arrays import Array, sample_at
from stl_pi2.driving.motion_models.base import MotionModel, Setpoint
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import closed
from stl_pi2.logic.terms import variable
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.scenario.deadlines import task_duration
from stl_pi2.scenario.problem import Problem

_LOOK_AHEAD = 0.6  # time scales, for want of a known stopping time
_MOST_STEPS = 45  # of a prediction, whose feedback has to be simulated step by step
_NUDGE = 1e-6  # of a scale, for Jacobians by differences
_NEWTON_STEPS = 12
_RICCATI_STEPS = 1000  # at most, for the gains at an equilibrium to converge
_INPUT_FREEDOM = 10.0  # how much more readily the inputs change than the state, in finding a rest
_AT_REST = 0.05  # of the typical speed, for each rate
_DAMPING = 0.3  # of the typical speed: an input that moves the state more slowly has no hold on it


def with_lqr_gains(tuning: Tuning, plan: Plan, problem: Problem, origin: float) -> Plan:
    """Give a plan the `feedback` that generic robots need. The problem's time 0 is `origin`."""
    if plan.feedback is not None or not problem.feedback_names:
        return plan
    steps = round(problem.horizon / plan.dt)
    on_its_steps = dataclasses.replace(problem, task=closed(problem.task), dt=plan.dt, steps=steps)
    along = plan.states, plan.inputs
    gains = lqr_gains(on_its_steps, tuning.drift.fit, *along, tuning.lqr_gain, plan.start - origin)
    return dataclasses.replace(plan, feedback=gains)


class GenericModel(MotionModel):
    """Time-varying LQR, always at the plan's own pace:

        u = planned + K(t)·(reference − x) − B⁺·(unplanned drift),    B = ∂f/∂u.

    It stops by the same law, around the nearest equilibrium. Where there is none, as for an
    aeroplane, it goes on along its plan.
    """

    can_wait = False

    _plan: Plan  # what the feedback holds the robot to
    _paths: list[Array]  # within each step of the latest `roll_out`: (states, cases, instants)

    def __init__(self, tuning: Tuning, index: int) -> None:
        super().__init__(tuning, index)
        robot, problem = self.robot, tuning.problem
        if not robot.feedback_names:
            raise TypeError(f"the model '{robot.model}' needs a MotionModel, or feedback_names")
        rates = robot.rates([variable(name) for name in robot.input_names])
        self._rates = Function(rates, robot.state_names, robot.input_names)
        self._stepping = stepping_of(problem).of_rows(self.states)
        self._low, self._high = self.bounds.T[..., None]
        self._state_sizes = tuning.scales.states[self.states]
        self._input_sizes = tuning.scales.inputs[self.inputs]
        first = sum(len(other.feedback_names) for other in problem.robots[:index])
        self._gain_columns = slice(first, first + len(robot.feedback_names))
        self._plan_time = 0.0
        self._stopping = False
        self._compensation = np.zeros(len(self.limits))

    def aim(
        self, setpoint: Setpoint, state: Array, drift: Array, time: float, stopping: bool
    ) -> None:
        if not stopping:
            self._plan = setpoint.plan
            self._compensation = self._compensate(setpoint, state, drift, time)
        elif not self._stopping:
            self._plan = self._equilibrium(setpoint, state, drift, time) or setpoint.plan
            self._compensation = np.zeros(len(self.limits))
        self._plan_time = time if stopping else setpoint.plan_time
        self._stopping = stopping

    def track(self, setpoint: Setpoint, state: Array, drift: Array) -> Array:
        gains = self._gains(self._plan.step_at(self._plan_time))
        feedback = gains @ (setpoint.state - state)[self.states]
        return setpoint.inputs[self.inputs] + feedback + self._compensation

    def stop(self, state: Array, drift: Array) -> Array:
        return self._feedback(self._plan_time, state[self.states, None])[:, 0]

    def is_at_rest(self, state: Array, inputs: Array) -> bool:
        return False  # left alone, it might fall

    def inputs_at_pace(self, planned: Array, pace: Array | float) -> Array:
        return planned[self.inputs]

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        return np.ones(len(plan.inputs)), np.zeros(len(plan.inputs))

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        """After the first step the feedback acts, and `inputs` off their middle add to it."""
        states = np.tile(state[self.states, None], inputs.shape[2])
        offsets = 2 * inputs - (self._low + self._high)[..., None]
        ahead = 0.0
        self._paths = []
        for index, seconds in enumerate(steps.tolist()):
            count = math.ceil(seconds / self._plan.dt - 1e-6)
            path = [states]
            for _ in range(count):
                applied = inputs[:, 0]
                if index:
                    feedback = self._feedback(self._plan_time + ahead, states)
                    applied = self._clip(feedback + offsets[:, index])
                states = self._step(states, applied, drift, time + ahead, seconds / count)
                ahead += seconds / count
                path.append(states)
            self._paths.append(np.stack(path, axis=-1))
        return np.stack([path[..., -1] for path in self._paths], axis=1)

    def curve_steps(self, states: Array, changes: Array, steps: Array, shares: Array) -> None:
        """A step may span many of the plan's, and its chord would cut the corner of a turn."""
        for step, path in enumerate(self._paths):
            within = sample_at(path, shares[:, 0] * (path.shape[-1] - 1))
            states[self.states, step] = within.swapaxes(1, 2)

    def _step(
        self, states: Array, inputs: Array, drift: Array, time: float, seconds: float
    ) -> Array:
        def rates(states: Array, time: float) -> Array:
            return self._rates(states, inputs, time=time) + drift[self.states, None]

        return states + seconds * self._stepping.mean_rates(rates, states, time, seconds)

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        return min(_LOOK_AHEAD * self.tuning.time_scale, _MOST_STEPS * self._plan.dt)

    def stop_after(self, state: Array, command: Array, drift: Array, steps: Array) -> Array:
        return self._feedback_alone(len(steps))

    def stop_now(self, state: Array, last_command: Array, drift: Array, steps: Array) -> Array:
        return self._feedback_alone(len(steps))

    def carry_on(self, planned: Array, pace: float) -> Array:
        return self._feedback_alone(planned.shape[1])

    def _feedback_alone(self, steps: int) -> Array:
        return (self._low + self._high) / 2 * np.ones(steps)

    def _clip(self, inputs: Array) -> Array:
        return np.minimum(np.maximum(inputs, self._low), self._high)

    def _gains(self, step: int) -> Array:
        assert self._plan.feedback is not None
        return self._plan.feedback[step, self._gain_columns].reshape(len(self.limits), -1)

    def _feedback(self, plan_time: float, states: Array) -> Array:
        step = self._plan.step_at(plan_time)
        errors = self._plan.state_at(plan_time)[self.states, None] - states
        planned = self._plan.inputs[step, self.inputs] + self._compensation
        return self._clip(planned[:, None] + self._gains(step) @ errors)

    def _compensate(self, setpoint: Setpoint, state: Array, drift: Array, time: float) -> Array:
        """Return −B⁺·(unplanned drift), by damped least squares: a car that stands cannot steer."""
        jacobian = self._linearise(state[self.states], setpoint.inputs[self.inputs], time)[1]
        by_input = jacobian[:, len(self._state_sizes) :]
        # The gains reckon with how the learnt drift changes off the plan.
        planned = setpoint.drift + self.tuning.drift.change_by(state - setpoint.state)
        unplanned = (drift - planned)[self.states] / self._state_sizes
        damping = (_DAMPING * self.tuning.speed) ** 2 * np.eye(len(self.limits))
        shares = np.linalg.solve(by_input.T @ by_input + damping, by_input.T @ unplanned)
        return -shares * self._input_sizes

    def _linearise(self, state: Array, inputs: Array, time: float) -> tuple[Array, Array]:
        """Return the rates and their Jacobian by own states and inputs, all in their sizes."""
        point = np.append(state, inputs)
        sizes = np.append(self._state_sizes, self._input_sizes)
        nudged = point[:, None] + _NUDGE * sizes[:, None] * np.eye(len(point), len(point) + 1)
        rates = self._rates(nudged[: len(state)], nudged[len(state) :], time=time)
        rates = np.nan_to_num(rates / self._state_sizes[:, None], posinf=0, neginf=0)
        return rates[:, -1], (rates[:, :-1] - rates[:, -1:]) / _NUDGE

    def _equilibrium(
        self, setpoint: Setpoint, state: Array, drift: Array, time: float
    ) -> Plan | None:
        """Find a state to stay in by Newton's method, with the least change at each step."""
        tuning, problem = self.tuning, self.tuning.problem
        own_state = state[self.states].copy()
        own_inputs = tuning.scales.trim[self.inputs]
        count = len(own_state)
        freedom = np.append(np.ones(count), np.full(len(own_inputs), _INPUT_FREEDOM))
        learnt = tuning.drift.affine.fit.restricted_to(self.states, self.inputs)
        unlearnt = drift[self.states] - learnt.rates(own_state, setpoint.inputs[self.inputs])

        def linearise() -> tuple[Array, Array]:
            rates, jacobian = self._linearise(own_state, own_inputs, time)
            pushed = learnt.rates(own_state, own_inputs) + unlearnt
            return rates + pushed / self._state_sizes, jacobian

        for _ in range(_NEWTON_STEPS):
            rates, jacobian = linearise()
            change = np.linalg.lstsq(jacobian * freedom, -rates, rcond=1e-6)[0] * freedom
            change /= max(np.abs(change[:count]).max(), 1.0)
            own_state += change[:count] * self._state_sizes
            own_inputs = self._clip((own_inputs + change[count:] * self._input_sizes)[:, None])[
                :, 0
            ]
        moving = np.abs(linearise()[0]) > _AT_REST * tuning.speed
        # A state that only runs down, such as a battery's charge, is no reason to keep moving.
        if moving[list(self.robot.position_indices) or slice(None)].any():
            return None
        steps = min(round(task_duration(problem) / problem.dt), _RICCATI_STEPS)
        states = np.tile(state, (steps + 1, 1))
        inputs = np.tile(tuning.scales.trim, (steps, 1))
        states[:, self.states] = own_state
        inputs[:, self.inputs] = own_inputs
        gains = lqr_gains(problem, tuning.drift.fit, states, inputs, tuning.lqr_gain)
        assert gains is not None
        return Plan(time, problem.dt, states[:2], inputs[:1], gains[:1])
