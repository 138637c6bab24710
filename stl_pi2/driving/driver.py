"""The public face of driving: one episode of a run, through a control loop and its supervisor."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, get_args

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.allowance import ALLOWANCE, checked_allowance
from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.estimation.state_estimator import Report
from stl_pi2.driving.events import Event, Kind
from stl_pi2.driving.learnt_run import LearntRun, Run
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.real_time import RealTimeDetector
from stl_pi2.driving.supervision.first_plans import first_plan
from stl_pi2.driving.supervision.states import REPLANNING, STANDING, State
from stl_pi2.driving.supervision.supervisor import Supervisor
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tracking.laws import FunnelTracking, PlanTracking
from stl_pi2.errors import InputError
from stl_pi2.scenario.safety import SafetyClause
from stl_pi2.world import World

Numbers = Sequence[float] | Array
Status = Literal["driving", "waiting", "restrained", "replanning", "paused", "lost", "finished"]
Tracking = Literal["plan", "funnels"]
TRACKING_LAWS: tuple[str, ...] = get_args(Tracking)

_OWN_STEPS = 0.75  # of dt: commands that come sooner do not drive the scenario's own steps


class Driver:
    """`driver(time, state)` gives the inputs, for rising times. docs/driving.md explains it.

    `period` is the time between fresh measurements, if that is longer than between calls, and
    `delay` the age of the state that a call gets. `lag` is a first guess of the time that a robot
    takes to answer a command. All three may be set again while driving.
    """

    def __init__(
        self,
        run: Run,
        *,
        period: float = 0.0,
        delay: float = 0.0,
        lag: float = 0.0,
        finish_late: bool = False,
        allowance: float = ALLOWANCE,
        background: bool | None = None,
        tracking: Tracking = "plan",
        world: World | None = None,
    ) -> None:
        if not hasattr(run, "policy"):
            raise InputError(f"a Driver needs a run from learn or load_run, not {run!r:.60}")
        if tracking not in TRACKING_LAWS:
            raise InputError(f"tracking is {' or '.join(TRACKING_LAWS)}, not {tracking!r:.60}")
        self.period = period
        self.delay = delay
        self.lag = lag
        self.report: Report | None = None  # for a caller that extrapolates its measurements
        self.problem = run.policy.problem
        self.world = world or World(self.problem)
        self.status: Status = "driving"
        self.finished = False  # the episode is over, or it is lost and the robots are at rest
        self._paused = False
        self._background = background
        self._real_time = RealTimeDetector()

        self._finish_late = finish_late
        self._allowance = checked_allowance(allowance)
        self._tracking = tracking
        with np.errstate(all="ignore"):
            self._run = LearntRun.of(run)
            self._set_up()

    def _set_up(self) -> None:
        run, background = self._run, bool(self._background)
        # What was learnt on the user's simulator makes up for that one's answer, and no other.
        self.loop = ControlLoop(run.tuning(), run.actuator, not run.is_of_user_plant, self.world)
        self.loop.expect(self._timing())
        by_funnels = self._tracking == "funnels"
        law = FunnelTracking(run.policy) if by_funnels else PlanTracking()
        plan: Plan | None = run.episode
        self._fine_plan = plan
        if self.world.problem.steps != run.problem.steps and not by_funnels:
            plan = self._fine_plan = None  # the run has not provided for another horizon
        elif not by_funnels:
            self._fine_plan = first_plan(run, self._allowance, fine=True)
            plan = first_plan(run, self._allowance, fine=background)
        self._supervisor = Supervisor(
            self.loop,
            TaskProgress(self.world.bind(self.world.problem)),
            plan,
            law=law,
            finish_late=self._finish_late,
            allowance=self._allowance,
            fine=background,
            background=background,
        )

    @property
    def lost(self) -> str:
        """Why the task can no longer hold, with the clause; empty while it can."""
        return self._supervisor.lost

    @property
    def plans(self) -> list[Plan]:
        """The first plan, and the latest of those that replaced it."""
        return self._supervisor.plans

    @property
    def plan(self) -> Plan:
        return self.loop.governor.plan

    @property
    def progress(self) -> float:
        """The time of the plan that the robots are at. It trails the real time after a wait."""
        return self.loop.governor.time

    @property
    def reference(self) -> Array:
        """The state that is wanted now."""
        return self.loop.governor.reference

    @property
    def events(self) -> list[Event]:
        return list(self._supervisor.log.events)

    @property
    def enforced(self) -> list[SafetyClause]:
        """The safety clauses that are in force now."""
        return self.loop.constraints.in_force(self.loop.time)

    def start_from(self, state: Numbers) -> None:
        """Plan from where the robots stand, before the episode's clock starts."""
        if self.loop.cycles:
            raise InputError("the episode has begun; start_from comes before the first command")
        start = self.problem.checked_state(state)
        with np.errstate(all="ignore"):
            self._set_up()  # an earlier start counts for nothing; the first plans are cached
            self._supervisor.start_from(self.loop.unwrapped(start))
        self.status = "lost" if self._supervisor.state is State.ABORTED else "driving"

    def update_scan(
        self, region: str, time: float, pose: Numbers, angles: Numbers, ranges: Numbers
    ) -> None:
        """Take a scan from a sensor at the x, y and yaw of `pose`. A range of inf is no return."""
        self.world.update_scan(region, time, pose, angles, ranges)

    def update_grid(
        self, region: str, time: float, origin_pose: Numbers, resolution: float, occupied: Array
    ) -> None:
        """Take rows of cells, the first with its outer corner at an x, y and yaw."""
        self.world.update_grid(region, time, origin_pose, resolution, occupied)

    def update_tracks(
        self, region: str, time: float, positions: Mapping[Hashable, Numbers]
    ) -> None:
        """Take the x and y of all who are seen now, each under an id that stays the same."""
        self.world.update_tracks(region, time, positions)

    def update_signal(self, name: str, time: float, value: bool | float) -> None:
        """Take a signal's value, which counts from that time on."""
        self.world.update_signal(name, time, value)

    def pause(self) -> None:
        """Brake, and stay until `resume`. Deadlines and moving regions do not wait."""
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        self._supervisor.alert()

    def close(self) -> None:
        """Give up a replan that is under way in the background."""
        self._supervisor.cancel_planning()

    def __call__(self, time: float, state: Numbers) -> Array:
        loop = self.loop
        measured = self.problem.checked_state(state)
        if not loop.time <= time < math.inf:
            raise InputError(f"the time must be {loop.time:g} or later, not {time}")
        timing = self._timing()
        if loop.is_new(time):
            with self._real_time.call(time - loop.time) as is_real:
                if self._background is None:  # real robots would go on during a long call
                    self._supervisor.background = is_real
                self._cycle(float(time), measured, timing)
        return loop.last_command.copy()

    def _cycle(self, time: float, measured: Array, timing: Timing) -> None:
        loop, supervisor, dt = self.loop, self._supervisor, self.problem.dt
        with np.errstate(all="ignore"):
            if loop.cycles == 1 and time - loop.time < _OWN_STEPS * dt:
                supervisor.refine(self._fine_plan)
            estimate = loop.estimate(time, measured, timing)
            supervisor.update(estimate, self._paused)
            replanning = supervisor.state in REPLANNING
            over = time >= supervisor.task.end - 1e-6 * dt and not replanning
            stop = over or self._paused or supervisor.state in STANDING
            command = loop.command(
                estimate, stop=stop, left_behind=supervisor.left_behind, filtered=not over
            )
        supervisor.commanded(command, stop)

        self.status = "driving"
        if command.awaited.any():
            self._report("waiting", "waited", command.awaited)
        if command.restrained.any():
            self._report("restrained", "restrained", command.restrained, command.clause)
        if self._paused and not over:
            self._report("paused", "paused")
        elif replanning:
            self.status = "replanning"
        if supervisor.state is State.ABORTED:
            self.status = "lost"
            over |= all(model.is_at_rest(estimate.state, command.inputs) for model in loop.models)
        elif over:
            self.status = "finished"
        self.finished |= over

    def _report(
        self, status: Status, kind: Kind, robots: Array | None = None, detail: str = ""
    ) -> None:
        loop = self.loop
        self.status = status
        end = loop.time + loop.tuning.interval
        self._supervisor.log.note(Event(kind, loop.time, end, loop.names(robots), detail))

    def _timing(self) -> Timing:
        for name, seconds in (("period", self.period), ("delay", self.delay), ("lag", self.lag)):
            if not 0 <= seconds < math.inf:
                raise InputError(f"the {name} must be 0 or more seconds, not {seconds}")
        return Timing(self.period, self.delay, self.lag, self.report)
