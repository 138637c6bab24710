"""The one control loop: estimate, track, filter.

`drive`, a learner's episodes on robots, and the way home all run it. It needs no learnt run, and
outlives its plan and its constraints, either of which may be replaced between two commands.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.estimation.state_estimator import Estimate, Report, StateEstimator
from stl_pi2.driving.motion_models import Setpoint, motion_models
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.safety.prediction import Situation, Steering
from stl_pi2.driving.safety.safety_filter import Intervention, SafetyFilter
from stl_pi2.driving.tracking.laws import TrackingLaw
from stl_pi2.driving.tracking.reference_governor import TOP_PACE, ReferenceGovernor
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.identification.actuator import ActuatorModel, resting_inputs
from stl_pi2.world import World

_SMOOTHING = 0.2  # of the time between commands, for each new one
_LONGEST_GAP = 3.0  # usual times between commands; a longer gap says nothing of the next
_SLOW_LOOP = 0.12  # s: a time between commands that is always usual
_NOTICEABLE = 0.02  # of an input's limit: a smaller change by the filter is not reported


class Timing(NamedTuple):
    """What the caller knows of its robots, in seconds."""

    period: float = 0.0  # between fresh measurements, if that is longer than between commands
    age: float = 0.0  # of a measurement
    lag: float = 0.0  # a first guess at the actuators'
    report: Report | None = None


@dataclass(frozen=True, eq=False)
class Command:
    """The inputs to send, and what shaped them. The arrays have an entry for each robot."""

    inputs: Array
    seconds: float  # since the last command
    distances: Array  # from the reference, in lengths
    awaited: Array
    restrained: Array  # by the safety filter
    clause: str  # for which they were


class ControlLoop:
    """Call `enforce` and `follow` once, and then `estimate` and `command` in each cycle.

    `actuator` is the prior of the actuator model. With `identifies`, the motion corrects it.
    """

    governor: ReferenceGovernor
    constraints: SafetyConstraints
    _law: TrackingLaw
    _filter: SafetyFilter

    def __init__(
        self,
        tuning: Tuning,
        actuator: ActuatorModel | None = None,
        identifies: bool = True,
        world: World | None = None,
    ) -> None:
        self.tuning = tuning
        self.world = world or World(tuning.problem)
        self.steering: Steering | None = None  # in place of tracking, for the next command
        self.models = motion_models(tuning)
        self.estimator = StateEstimator(tuning)
        self.time = 0.0  # of the last cycle
        self.cycles = 0
        self.last_command = tuning.problem.start_inputs
        self._controller = controller_of(tuning.problem)
        self._prior = actuator or ActuatorModel.uniform(tuning.problem)
        self._identifies = identifies
        self._lagging = functools.lru_cache(1)(
            lambda lag: ActuatorModel.uniform(tuning.problem, lag=lag)
        )

    def enforce(self, constraints: SafetyConstraints) -> None:
        self.constraints = constraints
        self._filter = SafetyFilter(self.tuning, self.models, constraints)

    def follow(
        self,
        plan: Plan,
        law: TrackingLaw,
        plan_time: float = 0.0,
        drift: Array | None = None,
        top_pace: float = TOP_PACE,
    ) -> None:
        """Track a plan from one of its times on. The reference governor explains the rest."""
        self.governor = ReferenceGovernor(
            self.tuning, self.models, plan, plan_time, drift, top_pace
        )
        self._law = law

    def expect(self, timing: Timing) -> None:
        """Tune for a timing before the first cycle, for a plan from another start."""
        self.tuning.retune(self.tuning.interval, timing.period, timing.age, self._told(timing))

    def names(self, robots: Array | None) -> tuple[str, ...]:
        """Return the names of the robots that are marked."""
        return () if robots is None else tuple(m.robot.name for m in self.models if robots[m.index])

    def unwrapped(self, state: Array) -> Array:
        """Return a measured state with its angles in the turn that the reference is in."""
        state = np.array(state, dtype=float)
        for model in self.models:
            model.unwrap(state, self.governor.reference)
        return state

    def estimate(self, time: float, measured: Array, timing: Timing) -> Estimate:
        """Begin a cycle. From here on, all is for the moment at which its command takes effect."""
        tuning = self.tuning
        earlier = self.time + (tuning.lead if self.cycles else 0.0)
        self._retune(time - self.time, timing)
        self.governor.advance(time + tuning.lead, time + tuning.lead - earlier)
        if not self.cycles:
            self._recall_the_delay(time)
        report = timing.report and timing.report._replace(state=self.unwrapped(timing.report.state))
        state = self.unwrapped(measured)
        self.world.place_robots(state)
        return self.estimator.update(time, state, timing.age, self.governor.reference, report)

    def command(
        self,
        estimate: Estimate,
        *,
        stop: bool = False,
        left_behind: Array | None = None,
        parked: Array | None = None,
        filtered: bool = True,
    ) -> Command:
        """End the cycle: track the plan or stop, and keep the limits and the constraints.

        Robots that are `left_behind` are not waited for, and those that are `parked` stop.
        """
        tuning, governor = self.tuning, self.governor
        steering, self.steering = None if stop else self.steering, None
        seconds = estimate.time - self.time if self.cycles else tuning.interval
        nobody = np.zeros(len(self.models), dtype=bool)
        error = governor.reference - estimate.state
        distances = tuning.metric.distances(error)
        known_drift = governor.drift[governor.step] + tuning.drift.change_by(-error)
        drift = known_drift + self.estimator.disturbance.estimate

        awaited = nobody
        if stop:
            governor.keep(0.0)
        elif steering is not None:
            governor.keep(steering.pace)
            awaited = estimate.held
        else:
            ignored = nobody if left_behind is None else left_behind
            if not self._law.keeps_to_the_plan:
                ignored = ignored | ~estimate.held
            awaited = governor.set_pace(estimate.effective_time, error, distances, ignored)
            awaited = awaited | estimate.held
        setpoint = governor.setpoint(error, estimate.held)
        inputs = self._track(setpoint, estimate, drift, stop)
        for index, own in steering.inputs.items() if steering else ():
            inputs[self.models[index].inputs] = own[:, 0]
        for model in () if parked is None else itertools.compress(self.models, parked):
            model.aim(setpoint, estimate.state, drift, estimate.effective_time, True)
            inputs[model.inputs] = model.stop(estimate.state, drift)
        inputs = wanted = self._limit(inputs, seconds)

        now = Situation(
            time=estimate.effective_time,
            state=estimate.state,
            drift=drift,
            governor=governor,
            last_command=self.last_command,
            elapsed=seconds,
            stalled=estimate.stalled,
            stopping=stop,
            steering=steering,
        )
        restrained, clause = nobody, ""
        if filtered and (intervention := self._check(now, wanted, estimate, distances)):
            safe, clause = intervention
            if safe is None:
                safe = self._track(setpoint, estimate, drift, stop=True)
            inputs = self._limit(safe, seconds)
            changed = np.abs(inputs - wanted) > _NOTICEABLE * tuning.problem.input_limits
            restrained = np.array([changed[model.inputs].any() for model in self.models])

        self.estimator.commanded(estimate.time, inputs, known_drift)
        self.time = estimate.time
        self.cycles += 1
        self.last_command = inputs
        return Command(inputs, seconds, distances, awaited, restrained, clause)

    def is_new(self, time: float) -> bool:
        """Say whether a time calls for a cycle. If not, the last command stands."""
        return time > self.time or not self.cycles

    def _track(self, setpoint: Setpoint, estimate: Estimate, drift: Array, stop: bool) -> Array:
        for model in self.models:
            model.aim(setpoint, estimate.state, drift, estimate.effective_time, stop)
        if stop:
            return np.concatenate([model.stop(estimate.state, drift) for model in self.models])
        return self._law(self.models, setpoint, estimate, drift)

    def _check(
        self, now: Situation, wanted: Array, estimate: Estimate, distances: Array
    ) -> Intervention | None:
        if not len(self.constraints):
            return None
        tracks = self._law.keeps_to_the_plan and not (
            now.stopping or now.stalled.any() or now.steering
        )
        on_plan = tracks and distances.max() < self.tuning.tolerance
        if on_plan and self._filter.plan_is_a_backup(now, wanted):
            return None
        now.state = self.estimator.committed(estimate)
        return self._filter.check(now, wanted)

    def _limit(self, inputs: Array, seconds: float) -> Array:
        inputs = self._controller.limited(np.where(np.isfinite(inputs), inputs, 0.0))
        if self.tuning.limits_acceleration:
            inputs = self._controller.slewed(inputs, self.last_command, np.array([seconds]))
        return inputs

    def _retune(self, elapsed: float, timing: Timing) -> None:
        tuning = self.tuning
        usual = max(tuning.interval, timing.period, tuning.problem.dt, _SLOW_LOOP)
        elapsed = min(elapsed, _LONGEST_GAP * usual)
        if not self.cycles:
            interval = self.governor.plan.dt
        else:
            share = 1.0 if self.cycles == 1 else _SMOOTHING
            interval = tuning.interval + share * (elapsed - tuning.interval)
        actuator = self._told(timing)
        if self._identifies:
            actuator = self.estimator.actuators.model(actuator)
        period = timing.period or self.estimator.samples.period
        tuning.retune(interval, period, timing.age, actuator)

    def _told(self, timing: Timing) -> ActuatorModel:
        return self._lagging(timing.lag) if timing.lag else self._prior

    def _recall_the_delay(self, time: float) -> None:
        """Until the first command arrives, the robots drift as the plan shows, under no inputs."""
        delay, dt = self._prior.delay, self.governor.plan.dt
        resting = resting_inputs(self.tuning.problem)
        for step, drift in enumerate(self.governor.drift[: round(delay / dt)]):
            self.estimator.commanded(time - delay + step * dt, resting, drift)
