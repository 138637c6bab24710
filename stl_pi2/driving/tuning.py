"""The control loop's gains and tolerances, from the robots' speed and the loop's own timing.

None depends on the horizon. Distances are in lengths, the scenario's own unit, in which a
robot's trip is about 1 long. All times derive from `time_scale`: a quarter of the time that one
length takes at the typical `speed`.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.drift_estimate import DriftEstimate
from stl_pi2.driving.plan import Plan
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.scenario.deadlines import task_duration
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

TRIP = 4.0  # time scales that an unhurried trip of one length takes
_OF_CRUISING = 0.65  # the typical speed, as a share of the speed at which a plan travels
_OF_THE_LIMIT = 0.125  # and at least, of the speed that the robots can reach
_BANDWIDTH = 10.0  # of the tracking, per time scale
_LEAST_BANDWIDTH = 1.0  # 1/s: a long trip is no reason to leave a real robot off its plan for long
_PHASE_LOSS = 0.3  # rad: the most of gain × dead time; a unicycle steers at twice the gain
_UNPREDICTED = 0.4  # the share of a predicted delay that still counts as dead time
# A robot that is commanded a whole lag early rounds off its corners, and falls short of a goal.
_PREDICTED_LAG = 0.3
_OBSERVER_BANDWIDTH = 0.5  # of the gain
_OBSERVER_BANDWIDTH_IN_NOISE = 0.1
_TRAIL = 0.6  # time constants of the feedback that a robot may be behind
_BUILD_UP = 0.25  # of the gain: how fast an error grows
_MOST_TOLERANCE = 0.08  # lengths
_MOST_SLACK = 0.05  # lengths: a plan with more robustness to spare is still followed this closely
_STEPS_PER_TRIP = 100  # that a body needs to follow a plan of Euler steps
_GENERIC_STEPS_PER_TRIP = 400  # whose feedback may be unable to mend the errors of Euler's method


def fine_step(problem: Problem) -> float:
    """Return a step, dividing `dt`, whose plans a body can follow between the samples too."""
    invertible = all(robot.invertible for robot in problem.robots)
    wanted = _STEPS_PER_TRIP if invertible else _GENERIC_STEPS_PER_TRIP
    steps = round(task_duration(problem) / problem.dt) or 1
    return problem.dt / (math.ceil(wanted / steps) if steps < 0.8 * wanted else 1)


class StateMetric:
    """Measures changes of the state for each robot, with each state in its own size."""

    def __init__(self, problem: Problem, sizes: Array) -> None:
        self.sizes = sizes
        self._whole = np.zeros((len(problem.robots), len(sizes)))
        self._position = self._whole.copy()
        self._motion = self._whole.copy()
        for index, robot in enumerate(problem.robots):
            own = problem.state_slices[index]
            self._whole[index, own] = sizes[own] ** -2.0
            rows = problem.position_rows[index] if robot.invertible else own
            self._position[index, rows] = self._whole[index, rows]
            placed = problem.position_rows[index]
            rows = own if robot.invertible or not len(placed) else placed
            self._motion[index, rows] = self._whole[index, rows]
        self._robot_of_state = self._whole.argmax(axis=0)

    def distances(self, change: Array) -> Array:
        """Return how far a change moves each robot; a heading or a velocity does not count."""
        return np.sqrt(self._position @ (change * change))

    def position_products(self, one: Array, other: Array) -> Array:
        """Return the inner products that go with `distances`."""
        return self._position @ (one * other)

    def norms(self, change: Array) -> Array:
        """Return the size of a change of each robot's whole state."""
        return np.sqrt(self._whole @ (change * change))

    def motions(self, change: Array) -> Array:
        """The same, without what may change in a robot that stands, such as a battery's charge."""
        return np.sqrt(self._motion @ (change * change))

    def products(self, one: Array, other: Array) -> Array:
        """Return the inner products that go with `norms`."""
        return self._whole @ (one * other)

    def per_state(self, values: Array) -> Array:
        """Turn a value for each robot into one for each state."""
        return values[self._robot_of_state]


class Tuning:
    """What all parts of one control loop share. `retune` follows its timing.

    A `plan` tells how briskly the robots will really go, and how much room they have. A
    `learnt_gain` (1/s) is kept where it was chosen under noise, since answering noise costs energy.
    With no plan, `cruising` tells the speed, in lengths per second.
    """

    gain: float  # of the tracking, 1/s
    tolerance: float  # lengths from its reference within which a robot is on its plan
    interval: float  # s between commands
    period: float  # s between measurements, at least the interval
    actuator: ActuatorModel
    lead: float  # s: a command is worked out for the state this far ahead
    lead_error: float  # s by which that prediction may fall short
    unseen_for: float  # s from a command's end until its effect has been measured
    euler_step: float  # s, of the plant if it is a simulation

    def __init__(
        self,
        problem: Problem,
        plan: Plan | None = None,
        drift: DriftEstimate | None = None,
        learnt_gain: float = 0.0,
        noisy: bool = False,
        cruising: float = 0.0,
    ) -> None:
        self.problem = problem
        self.drift = drift or DriftEstimate.none(problem)
        self.limits_acceleration = bool(np.isfinite(problem.acceleration_limits).any())
        self.length = scales_of(problem).units.length
        self.speed = max(_least_speed(problem), _OF_CRUISING * cruising)  # typical, in lengths/s
        self._slack = 0.0
        if plan is not None:
            self.speed = max(self.speed, _OF_CRUISING * _cruising_speed(problem, plan))
            spare = float(problem.score(plan.states, plan.inputs)[1]) - problem.min_robustness
            self._slack = min(max(spare / self.length, 0.0), _MOST_SLACK)
        self.time_scale = 1 / (TRIP * self.speed)
        self.scales = scales_of(problem).for_trips_of(TRIP * self.time_scale)
        self.metric = StateMetric(problem, self.scales.states)

        nominal = _BANDWIDTH / self.time_scale
        self._learnt_gain = learnt_gain or nominal
        self._most_gain = self._learnt_gain if noisy else max(nominal, _LEAST_BANDWIDTH)
        if not noisy:  # the learner spreads its gain over the horizon, and not over the task
            self._learnt_gain = max(self._learnt_gain, nominal)
        self._observer_share = _OBSERVER_BANDWIDTH_IN_NOISE if noisy else _OBSERVER_BANDWIDTH
        # To overshoot may break a limit on an own model's states, or topple it.
        self._predicted_lag = 1.0 if problem.feedback_names else _PREDICTED_LAG
        self.retune(problem.dt, 0.0, 0.0, ActuatorModel.uniform(problem))

    def retune(self, interval: float, period: float, age: float, actuator: ActuatorModel) -> None:
        """Take the seconds between commands and between measurements, and a measurement's age.

        gain = min(bandwidth, phase loss / dead time), and tolerance ∝ speed / gain.
        """
        self.interval = interval
        self.period = max(period, interval)
        self.actuator = actuator
        self.euler_step = min(interval, self.problem.dt)
        self.lead = actuator.delay + self._predicted_lag * actuator.lag
        self.lead_error = _UNPREDICTED * self.lead
        age += self.period - interval
        self.unseen_for = actuator.dead_time + age
        dead_time = interval + actuator.dead_time - self.lead + self.lead_error + _UNPREDICTED * age
        self.gain = min(self._most_gain, _PHASE_LOSS / dead_time)
        self.tolerance = min(max(_TRAIL * self.speed / self.gain, self._slack), _MOST_TOLERANCE)

    def build_up(self, seconds: Array) -> Array:
        """Return the share of its full size to which a tracking error can grow in some seconds."""
        return np.minimum(_BUILD_UP * self.gain * seconds, 1.0)

    @property
    def response_time(self) -> float:
        """Seconds in which the loop would answer an error if it had no dead time."""
        return min(self.time_scale / _BANDWIDTH, 1 / _LEAST_BANDWIDTH)

    @property
    def longest_dead_time(self) -> float:
        """Seconds beyond which a late or repeated state shows a robot that stands, not a delay."""
        return TRIP * self.time_scale / _BANDWIDTH

    @property
    def observer_gain(self) -> float:
        """The disturbance observer's bandwidth, 1/s."""
        return self._observer_share * self.gain

    @property
    def lqr_gain(self) -> float:
        """The gain for the user's own models, whose time may be in any unit."""
        return min(self.gain, self._learnt_gain)


def _least_speed(problem: Problem) -> float:
    """Return the typical speed, in lengths per second, by the robots' limits alone."""
    units = scales_of(problem).units
    speed = max(
        1 / units.sizes[robot.name].seconds  # of an own model's most pressing manoeuvre
        if robot.name in units.sizes
        else _OF_THE_LIMIT * robot.speed(units) / units.length
        for robot in problem.robots
    )
    # Generous limits do not make a loop faster than the scenario's steps resolve.
    return min(speed, 1 / (_STEPS_PER_TRIP * fine_step(problem)))


def _cruising_speed(problem: Problem, plan: Plan) -> float:
    """Return the fastest robot's mean speed over its way, Σv²/Σv, in which a wait has no part."""
    sizes = scales_of(problem).states
    speeds = [0.0]
    for own, rows in zip(problem.state_slices, problem.position_rows, strict=True):
        travelling = rows if len(rows) else own  # an attitude swings faster than a robot travels
        steps = np.linalg.norm(
            np.diff(plan.states, axis=0)[:, travelling] / sizes[travelling], axis=1
        )
        if steps.any():
            speeds.append(float(steps @ steps / steps.sum()) / plan.dt)
    return max(speeds)
