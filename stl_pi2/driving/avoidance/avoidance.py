"""Takes a plan's robots round what it does not know of, on three time scales.

Within a cycle, a sampling controller steers near obstacles and people. Within a few, a detour
replaces a stretch of the plan that is blocked. After seconds without headway, a robot backs out.
The supervisor sees only the time that this costs.
"""

from __future__ import annotations

import functools
import logging
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.driving.avoidance.critic import AHEAD, OFF_THE_WAY, ROOM, Lookahead
from stl_pi2.driving.avoidance.detours import Detour, Lookout
from stl_pi2.driving.avoidance.hazards import Hazards
from stl_pi2.driving.avoidance.path_integral import PathIntegralController
from stl_pi2.driving.avoidance.recovery import Recovery
from stl_pi2.driving.avoidance.splicing import spliced
from stl_pi2.driving.control_loop import ControlLoop
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.prediction import Steering
from stl_pi2.driving.supervision.worker import Worker
from stl_pi2.scenario.problem import Problem
from stl_pi2.world.obstacles import CELL

_RETRY = 1.0  # s between searches while all ways are blocked
_CLOCK_STEPS = np.linspace(0, 4, 17)  # of the time between commands, that the clock may move on


@dataclass(eq=False)
class _Robot:
    model: MotionModel
    lookout: Lookout
    controller: PathIntegralController
    recovery: Recovery
    is_steered: bool = False  # by the sampling controller
    blocked_at: Array | None = None  # if the last search found no free way
    retry_at: float | None = None  # if no detour would do
    rejoins: float = -math.inf  # the plan's time at which its detour ends


class Avoidance:
    """For one task's robots in the plane. With any robot of the user's own model it does nothing:
    the planner and the safety filter then see the obstacles themselves.
    """

    def __init__(self, loop: ControlLoop, problem: Problem) -> None:
        self._loop = loop
        self._robots = [
            _Robot(model, Lookout(problem, model), PathIntegralController(model), Recovery(model))
            for model in loop.models
            if model.robot.position and loop.world.is_steered_round
        ]
        self._search: tuple[_Robot, Worker[Detour]] | None = None
        self._plan: Plan | None = None  # the last that was watched
        self._has_failed = False  # to find a detour, for the first time in a row

    @property
    def steered(self) -> Array:
        """The robots that are off their plan on purpose."""
        steered = np.zeros(len(self._loop.models), dtype=bool)
        steered[[robot.model.index for robot in self._robots if robot.is_steered]] = True
        return steered

    @property
    def blockages(self) -> dict[str, str]:
        """Says for each robot that has found no way on where that is."""
        found = {}
        for robot in self._robots:
            place = robot.recovery.stuck_at if robot.blocked_at is None else robot.blocked_at
            if place is not None:
                x, y = place.round(1) + 0.0  # which leaves no −0
                found[robot.model.robot.name] = f"at ({x}, {y})"
        return found

    def calls_for_the_planner(self) -> bool:
        """Say, once, that no detour will do. Another place in a goal, or another goal, might."""
        failed, self._has_failed = self._has_failed, False
        return failed

    def stand_by(self, time: float) -> None:
        """Take a cycle in which the robots are to stand."""
        self._search = None
        for robot in self._robots:
            robot.is_steered = False
            robot.recovery.stand_by(time)

    def find_detour(self, estimate: Estimate, background: bool) -> Plan | None:
        """Return the present plan with a detour in it, once one is needed and has been found."""
        governor = self._loop.governor
        if governor.plan is not self._plan:
            self._search = None
            for robot in self._robots:
                robot.lookout.forget()
                if self._loop.world.shows_the_planner:
                    robot.lookout.trust(governor.plan, governor.time, self._hazards(robot))
                robot.rejoins = -math.inf
            self._plan = governor.plan
        for robot in self._robots:
            if self._search is None and (hazards := self._calls_for_search(robot, estimate)):
                job = functools.partial(
                    robot.lookout.find_detour, governor.plan, governor.time, estimate.state, hazards
                )
                self._search = robot, Worker(job, background=background)
        if self._search is None or not self._search[1].done:
            return None
        (robot, worker), self._search = self._search, None
        if worker.result is None:
            logging.getLogger("stl_pi2").warning("no detour: %s", worker.fault)
            self._note_search(robot, estimate.time, failed=True)
            return None
        return self._take(robot, worker.result, estimate)

    def _calls_for_search(self, robot: _Robot, estimate: Estimate) -> Hazards | None:
        governor = self._loop.governor
        if estimate.time < (robot.retry_at or -math.inf) or robot.recovery.is_backing:
            return None
        hazards = self._hazards(robot)
        if not (hazards.clouds or robot.is_steered or robot.blocked_at is not None):
            return None
        needed = robot.lookout.needs_a_detour(governor.plan, governor.time, estimate.state, hazards)
        return hazards if needed or robot.blocked_at is not None else None

    def _hazards(self, robot: _Robot) -> Hazards:
        return Hazards.of(self._loop.world, robot.recovery.felt)

    def _note_search(self, robot: _Robot, time: float, failed: bool) -> None:
        self._has_failed = failed and robot.retry_at is None
        robot.retry_at = time + _RETRY if failed else None

    def _take(self, robot: _Robot, detour: Detour, estimate: Estimate) -> Plan | None:
        loop, governor = self._loop, self._loop.governor
        failed = detour.route.blocked_at is not None or not detour.whole
        self._note_search(robot, estimate.time, failed)
        places = robot.blocked_at, detour.route.blocked_at
        if places[0] is None or places[1] is None or math.dist(places[0], places[1]) > 2 * ROOM:
            robot.blocked_at = detour.route.blocked_at  # one blockage keeps one place
        if robot.blocked_at is not None:
            robot.recovery.forget()  # it may have gone, and only trying shows that
        if governor.plan.step_at(governor.time) >= detour.join:
            return None

        # The robot has gone on during the search.
        place, points = robot.lookout.position(estimate.state), detour.route.points
        nearest = min(int(np.hypot(*(points - place).T).argmin()), len(points) - 2)
        plan = spliced(
            governor.plan,
            governor.time,
            detour.join,
            loop.models,
            robot.model.index,
            points[nearest:],
        )
        self._plan = plan
        robot.lookout.accept(plan, plan.start, self._hazards(robot))
        robot.rejoins = governor.plan.start + detour.join * plan.dt
        return plan

    def steer(self, estimate: Estimate, left_behind: Array) -> Steering | None:
        """Return the inputs of the robots that cannot simply track their plan."""
        loop, governor = self._loop, self._loop.governor
        for robot in self._robots:
            robot.recovery.update(estimate.time, estimate.state, self._further_on(robot, estimate))
        watchful = loop.constraints.are_live.any()
        if not any(
            watchful or robot.is_steered or robot.recovery.stuck_at is not None
            for robot in self._robots
        ):
            return None

        times = estimate.effective_time + AHEAD
        plan_times = np.minimum(governor.time + governor.top_pace * AHEAD, times)
        paces = np.diff(plan_times, prepend=governor.time) / np.diff(AHEAD, prepend=0)
        planned = governor.plan.inputs_at(plan_times).T
        ahead = functools.partial(
            Lookahead,
            time=estimate.effective_time,
            state=estimate.state,
            drift=governor.drift[governor.step] + loop.estimator.disturbance.estimate,
            last_command=loop.last_command,
            planned_inputs=np.concatenate([m.inputs_at_pace(planned, paces) for m in loop.models]),
            constraints=loop.constraints,
            people=loop.world.people_at(times),
            active=loop.constraints.active(times, plan_times),
        )
        way = governor.plan.states_at(np.append(governor.time, plan_times)).T
        inputs = {}
        for robot in self._robots:
            own = ahead(
                way=self._own_way(robot, way, estimate.state),
                felt=robot.recovery.felt,
                backing_out=robot.recovery.is_backing,
                kept=robot.lookout.kept_ahead(
                    governor.plan, governor.time, plan_times, estimate.state
                ),
            )
            robot.is_steered = self._needs_steering(robot, own)
            if robot.is_steered:
                inputs[robot.model.index] = robot.controller.optimise(own)
            else:
                robot.controller.reset()
        # What was seen long ago may be gone, and only going there shows that.
        loop.world.shows_the_planner = bool(inputs)
        if not inputs:
            return None
        return Steering(inputs, times, self._pace(estimate, left_behind))

    def _further_on(self, robot: _Robot, estimate: Estimate) -> Array | None:
        """Return where the plan leads, if its clock is waiting for this robot."""
        governor = self._loop.governor
        waited_for = estimate.held[robot.model.index] or (robot.is_steered and governor.pace < 0.5)
        if not waited_for or robot.blocked_at is not None:
            return None
        further = robot.lookout.further_on(governor.plan, governor.time)
        return (
            further if math.dist(further, robot.lookout.position(estimate.state)) > CELL else None
        )

    def _own_way(self, robot: _Robot, way: Array, state: Array) -> Array:
        """Return the reference, with the others as far from it as they are now."""
        model = robot.model
        shifted = way + (state - way[:, 0])[:, None]
        shifted[model.states] = way[model.states]
        if robot.recovery.is_backing:
            back = robot.recovery.way_back
            crumbs = np.linspace(0, 2 * len(back), way.shape[1])
            shifted[model.states] = [np.interp(crumbs, range(len(back)), own) for own in back.T]
        return shifted

    def _needs_steering(self, robot: _Robot, ahead: Lookahead) -> bool:
        """Tracking is exact, so it takes over wherever the way is clear and the robot is on it."""
        tuning, index = self._loop.tuning, robot.model.index
        constraints = ahead.constraints
        # A detour takes no account of how fast the robot can turn or speed up.
        if ahead.backing_out or self._loop.governor.time < robot.rejoins:
            return True
        rows = np.flatnonzero(constraints.are_live & constraints.robots[:, index])
        needed = np.where(constraints.are_tracked, 2 * ROOM, ROOM / 2) * constraints.on_states
        if (ahead.planned_spare(rows) < needed[rows, None]).any():
            return True
        error = ahead.state - ahead.way[:, 0]
        return (
            robot.is_steered
            and len(rows) > 0
            and tuning.metric.norms(error)[index] > tuning.tolerance
        )

    def _pace(self, estimate: Estimate, left_behind: Array) -> float:
        """Return the pace that keeps the plan's clock abreast of the hindmost robot."""
        governor, tuning = self._loop.governor, self._loop.tuning
        now = estimate.effective_time + tuning.interval
        times = np.minimum(governor.time + tuning.interval * _CLOCK_STEPS, now)
        states = governor.plan.states_at(times)
        reached = now
        for robot in self._robots:
            if left_behind[robot.model.index]:
                continue
            way = np.array([robot.lookout.position(state) for state in states])
            lengths = along(way)
            if lengths[-1] < tuning.tolerance * tuning.length / 8:
                own = governor.time + tuning.interval  # a stop takes its time
            else:
                away = np.hypot(*(way - robot.lookout.position(estimate.state)).T)
                slack = np.maximum(away - tuning.tolerance * tuning.length / 2, 0)
                own = times[np.argmin(OFF_THE_WAY * slack - lengths)]
            reached = min(reached, own)
        return max(reached - governor.time, 0.0) / tuning.interval
