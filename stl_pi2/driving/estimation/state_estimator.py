"""The estimator of the control loop: measurements and commands give the state and the disturbance.

Each new measurement is compared with the Smith predictor's. The difference, the innovation, goes
to the noise filter, the stall detector and the disturbance observer, unless it is a jump.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.estimation.actuator_estimator import ActuatorEstimator
from stl_pi2.driving.estimation.disturbance_observer import MOST_DISTURBANCE, DisturbanceObserver
from stl_pi2.driving.estimation.noise_filter import NoiseFilter
from stl_pi2.driving.estimation.sample_clock import SampleClock
from stl_pi2.driving.estimation.smith_predictor import Path, SmithPredictor
from stl_pi2.driving.estimation.stall_detector import STALLED, StallDetector
from stl_pi2.driving.tuning import Tuning

_DUE = 0.75  # periods, after which a changed state is news
_OVERDUE = 1.4  # periods, after which a repeated state is news too: the robots stand


class Report(NamedTuple):
    """A measurement as it came, where the caller has carried it to the present itself."""

    age: float  # s
    state: Array


@dataclass(eq=False, slots=True)
class Estimate:
    """The robots now, and when a command that is sent now will take effect."""

    time: float
    present: Array
    path: Path  # from there on, under the commands that are under way; empty if they act at once
    effective_time: float
    state: Array  # then
    held: Array  # robots that have not obeyed for a while
    stalled: Array  # those, and the ones that did not obey in the last measurement
    pushed: bool  # a robot jumped between the last two measurements

    @classmethod
    def at_start(cls, state: Array, robots: int) -> Estimate:
        nobody = np.zeros(robots, dtype=bool)
        return cls(0.0, state, [], 0.0, state, nobody, nobody, False)


class StateEstimator:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._predictor = SmithPredictor(tuning)
        self._noise = NoiseFilter(tuning.metric)
        self._stalls = StallDetector(tuning)
        self.disturbance = DisturbanceObserver(tuning)
        self.actuators = ActuatorEstimator(tuning, self._predictor, self.disturbance)
        self.samples = SampleClock(longest_period=tuning.longest_dead_time)
        self._compared: tuple[float, Array] | None = None  # the last news, after its own time
        self._stalled = self._stalls.held
        self._pushed = False
        self._surprise = 0.0  # the last innovation's size, in lengths per second

    def update(
        self, time: float, measured: Array, age: float, reference: Array, report: Report | None
    ) -> Estimate:
        """Take a state that is `age` seconds old, and the one that is wanted."""
        tuning, samples, stalls = self._tuning, self.samples, self._stalls
        taken = time - age
        fresh = samples.is_fresh(time, measured)
        if self._compared is None or (
            fresh and samples.is_first_gap and samples.period > tuning.period
        ):
            self._start_over(taken, measured)  # what passed for a stand was a slow sensor
        assert self._compared is not None

        period = tuning.period if tuning.period > tuning.interval else 0.0
        standing = time - samples.arrived >= _OVERDUE * period
        sets_off = fresh and stalls.held.any() and samples.gap > tuning.period
        if (fresh or standing) and taken - self._compared[0] > (0.0 if sets_off else _DUE * period):
            self._compare(*self._compared, taken, measured, reference)
            self._compared = taken, measured
        if stalls.held.any():
            self.actuators.forget(taken)
        elif report is not None:  # an extrapolation answers commands at once, and would hide a lag
            self.actuators.add(time - report.age, report.state, self._surprise, self._pushed)
        elif fresh:
            self.actuators.add(taken, measured, self._surprise, self._pushed)

        present = measured - self._noise.error
        if path := self._predict(present, taken if standing else samples.arrived - age, time):
            present = path[-1][1]
        path = self._predict(present, time, time + tuning.lead)
        return Estimate(
            time=time,
            present=present,
            path=path,
            effective_time=time + tuning.lead,
            state=path[-1][1] if path else present,
            held=stalls.held,
            stalled=self._stalled,
            pushed=self._pushed,
        )

    def committed(self, estimate: Estimate) -> Array:
        """Return the state that no further command can keep the robots from."""
        if not self._tuning.actuator.lag:
            return estimate.state
        state = self._predictor.coast(estimate.present, estimate.time)
        return np.where(self._tuning.metric.per_state(estimate.held), estimate.state, state)

    def commanded(self, time: float, command: Array, known_drift: Array) -> None:
        """Take a command that was sent, and its drift apart from the disturbance."""
        self._predictor.record(time, command, known_drift, self.disturbance.estimate)
        if self._compared is not None:
            self._predictor.forget_before(min(self.actuators.needs_since(time), self._compared[0]))

    def _start_over(self, time: float, state: Array) -> None:
        self._compared = time, state
        self.disturbance.revert()
        self._stalls.reset()
        self._stalled = self._stalls.held

    def _predict(self, state: Array, since: float, until: float) -> Path:
        """A robot that is held is predicted to stay."""
        path = self._predictor.predict(state, since, until)
        if not (path and self._stalls.held.any()):
            return path
        held = self._tuning.metric.per_state(self._stalls.held)
        return [(time, np.where(held, state, later)) for time, later in path]

    def _compare(
        self, since: float, before: Array, time: float, state: Array, reference: Array
    ) -> None:
        metric = self._tuning.metric
        path = self._predictor.predict(before, since, time)
        if not path:
            return
        seconds = time - since
        moved = state - before
        predicted = path[-1][1] - before
        was_held = self._stalls.held
        innovation = moved - predicted
        sizes = metric.norms(innovation)
        self._surprise = float(sizes.max()) / seconds
        jumped = np.maximum(metric.distances(innovation), sizes / 4) > self._most_drift(seconds)
        stalled = metric.distances(moved) < STALLED * metric.distances(predicted)
        innovation = self._noise.update(innovation, ~(jumped | stalled | was_held))

        drift = self._predictor.drifts(np.array([since, time]))[0, 0] + self.disturbance.confirmed
        moving = self._stalls.update(
            moved, predicted, seconds * drift, reference - state, self._noise.deviation
        )
        # A hold may have begun or ended within this measurement.
        self.disturbance.update(
            innovation * ~metric.per_state(jumped),
            seconds,
            obeying=moving & ~stalled & ~was_held,
            held=self._stalls.held | was_held,
        )
        self._stalled = self._stalls.held | stalled
        self._pushed = bool((jumped & ~(stalled & was_held)).any())

    def _most_drift(self, seconds: float) -> float:
        """Return the largest innovation, in lengths, that is no jump."""
        tuning = self._tuning
        # The caller may have extrapolated between slow measurements, and each one sets that right.
        extrapolated = 2 * (tuning.period - tuning.interval)
        return tuning.tolerance / 2 + tuning.speed * (extrapolated + MOST_DISTURBANCE * seconds)
