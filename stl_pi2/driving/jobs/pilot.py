"""The control loop between Supervisors: robots that stand, and the handover to a new plan."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.driving.control_loop import Command, ControlLoop, Timing
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.jobs.agenda import Agenda
from stl_pi2.driving.jobs.obligation import ENDLESS, Obligation, last_sample
from stl_pi2.driving.jobs.promptness import CRUISING, plan_promptly
from stl_pi2.driving.jobs.rules import StandingRules
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.supervision.forecast import Forecast
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import coasting
from stl_pi2.driving.supervision.states import STANDING, State
from stl_pi2.driving.supervision.supervisor import Supervisor
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.driving.tracking.laws import PlanTracking
from stl_pi2.driving.tuning import TRIP, Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.formula import And, Truth
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.world import World

_TYPICAL_TRIP = 10.0  # s at the top speed
_AT_REST = 0.05  # of the typical speed
_MOST_OVERRUN = 0.01  # lengths, or half turns, that a lagging robot goes on once it is parked
_LOOKS = 200  # at the future of robots that stand


def site_tuning(site: Problem) -> Tuning:
    """Return the tuning for trips of a typical length, since the real ones are not known yet."""
    # With nothing to go by, a problem's length is a quarter of what its horizon can reach.
    steps = round(4 * _TYPICAL_TRIP / site.dt) or 1
    usual = dataclasses.replace(site.with_task(Truth(True)), steps=steps, cost=Cost(energy=1.0))
    return Tuning(usual, cruising=CRUISING / _TYPICAL_TRIP)


class Pilot:
    """Runs the loop: with a Supervisor for the `movers`, while the other robots are parked."""

    def __init__(self, world: World, rules: StandingRules, background: bool) -> None:
        self._site = site = world.problem
        self._background = background
        self.loop = ControlLoop(site_tuning(site), world=world)
        self.trip = TRIP * self.loop.tuning.time_scale  # s
        self.movers: frozenset[str] = frozenset()
        self.obligations: frozenset[Obligation] = frozenset()  # that the Supervisor's task has
        self.supervisor: Supervisor | None = None
        task = And((Truth(True), *rules.invariants))
        self._invariants = dataclasses.replace(site, task=task, steps=ENDLESS)
        self._constraints = SafetyConstraints(self._invariants, self.loop.tuning.scales)
        self._constraints.between_samples = True
        self._speeds = np.zeros(len(site.robots))  # by the last command or the plan, in lengths/s
        self._parked_in = site.start  # the state that the Supervisor's task has for parked robots
        self._planning_time = 0.0
        self._stand(0.0, site.start)

    @property
    def is_lost(self) -> bool:
        return self.supervisor is not None and self.supervisor.state is State.ABORTED

    @property
    def attainable(self) -> float:
        """The robustness that the robots are steered for."""
        return self.supervisor.task.attainable if self.supervisor else self._site.min_robustness

    def estimate(self, time: float, measured: Array, timing: Timing) -> Estimate:
        if self.supervisor is None:  # robots that stand may be put anywhere
            self._stand(time, self.loop.unwrapped(measured))
        return self.loop.estimate(time, measured, timing)

    def command(self, estimate: Estimate, may_replan: bool) -> Command:
        supervisor, parked = self.supervisor, ~self._marked(self.movers)
        if supervisor is None:
            command = self.loop.command(estimate, stop=True)
        else:
            supervisor.may_replan = may_replan
            supervisor.update(estimate, paused=False)
            stop = supervisor.state in STANDING
            ignored = supervisor.left_behind | parked
            command = self.loop.command(estimate, stop=stop, left_behind=ignored, parked=parked)
            supervisor.commanded(command, stop)
        rates = self._rates(estimate.time, estimate.state, command.inputs)
        metric, governor = self.loop.tuning.metric, self.loop.governor
        self._speeds = metric.norms(rates)
        if supervisor is not None and governor.pace > 0 and governor.can_wait:
            # Once its plan rests, a unicycle would give up its heading for the last millimetres.
            planned = metric.norms(governor.reference_rates) / governor.pace
            stops_short = self._speeds * self.loop.tuning.unseen_for < _MOST_OVERRUN
            self._speeds = np.where(stops_short, np.minimum(self._speeds, planned), self._speeds)
        return command

    def keep_moving(self, robots: frozenset[str]) -> None:
        """Park all others. With nobody left to move, the Supervisor's work is over."""
        self.movers &= robots
        if self.supervisor is not None and not self.movers:
            self.supervisor.cancel_planning()
            self.supervisor = None
            self.obligations = frozenset()
            self.loop.enforce(self._constraints)

    def note_stop(self) -> None:
        """Take note that the caller has stopped the robots."""
        self.keep_moving(frozenset())
        self.loop.last_command = self.loop.tuning.scales.trim
        self.loop.estimator.commanded(self.loop.time, self.loop.last_command, 0 * self._site.start)

    def are_at_rest(self, robots: frozenset[str]) -> bool:
        return bool((self._speeds[self._marked(robots)] < _AT_REST * self.loop.tuning.speed).all())

    def if_standing(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """Return times over the horizon, and the states and inputs of robots that stay.

        What changes in an own model that stands, such as a charge, keeps its present rate.
        """
        idle = self.loop.tuning.scales.trim
        rates = np.zeros(len(estimate.present))
        if self._site.feedback_names:
            rates = self._rates(estimate.time, estimate.present, idle)
            rates[np.concatenate(self._site.position_rows)] = 0.0
        ahead = np.linspace(0, max(self._site.horizon, self.trip), _LOOKS)
        return estimate.time + ahead, estimate.present + np.outer(ahead, rates), idle

    def _rates(self, time: float, state: Array, inputs: Array) -> Array:
        return controller_of(self._site).rates(state, inputs, time=time)

    def has_parked_robot_moved(self, estimate: Estimate) -> bool:
        """Say whether one is no longer where the Supervisor's task takes it to be."""
        tuning = self.loop.tuning
        moved = tuning.metric.distances(estimate.present - self._parked_in) > tuning.tolerance / 2
        return bool(self.movers and moved[~self._marked(self.movers)].any())

    def onward(self, estimate: Estimate) -> Request:
        """Return a request from where the robots will be when a new plan is ready."""
        loop, site = self.loop, self._site
        standing = self.supervisor is None or self.supervisor.state in STANDING
        lead = self._planning_time if self._background and not standing else 0.0
        no_task = TaskProgress(loop.tuning.problem, last_sample(site, estimate.time))
        request = Forecast(loop, no_task, estimate).request(site.dt, lead, standing, ALLOWANCE)
        state = request.state.copy()
        for model in loop.models:
            if self.supervisor is not None and model.robot.name not in self.movers:
                state[model.states] = estimate.state[model.states]
        # The observer keeps its disturbance, so the plan must not make up for that too.
        return dataclasses.replace(request, state=state, plan=None, disturbance=0.0)

    def is_time_for(self, plan: Plan, estimate: Estimate) -> bool:
        return estimate.effective_time >= plan.start - 1e-6 * plan.dt

    def take_over(self, agenda: Agenda, plan: Plan, seconds: float, estimate: Estimate) -> None:
        """Give the loop to a new Supervisor, with a plan that took some seconds to make.

        One that comes late is joined where the robots are, and put off by that much. If that
        misses a deadline, the Supervisor has the robots catch up or plans again.
        """
        loop, dt, task = self.loop, self._site.dt, agenda.task()
        plan = self._with_parked_robots(plan, agenda)
        times = np.arange(plan.start, max(agenda.start, plan.start) + dt / 2, dt)
        errors = (plan.states_at(times) - estimate.state).T
        joined = loop.tuning.metric.norms(errors).max(axis=0).argmin()
        step = plan.step_at(times[joined])
        gains = None if plan.feedback is None else plan.feedback[step:]
        rest = dataclasses.replace(plan.part(step, len(plan.inputs)), feedback=gains)
        latest = min(max(agenda.start, rest.start), estimate.effective_time)
        options = (dataclasses.replace(rest, start=s) for s in (latest, min(rest.start, latest)))
        level = min(task.attainable, task.ending_along(rest).robustness) - ROUNDING
        first = next(
            (one for one in options if task.ending_along(one).robustness >= max(level, task.floor)),
            None,
        )
        if self.supervisor is not None:
            self.supervisor.cancel_planning()
        planner = functools.partial(plan_promptly, horizon=self._site.horizon)
        self.supervisor = Supervisor(
            loop, task, first, fine=True, background=self._background, planner=planner
        )
        self.movers = agenda.movers
        self.obligations = frozenset(agenda.owed)
        self._parked_in = agenda.state
        self._planning_time = min(1.5 * seconds, loop.tuning.longest_dead_time)

    def _with_parked_robots(self, plan: Plan, agenda: Agenda) -> Plan:
        """They may have been braking when the plan was asked for."""
        states, inputs = plan.states.copy(), plan.inputs.copy()
        for model in self.loop.models:
            if model.robot.name not in agenda.movers:
                states[:, model.states] = agenda.state[model.states]
                inputs[:, model.inputs] = self.loop.tuning.scales.trim[model.inputs]
        return dataclasses.replace(plan, states=states, inputs=inputs)

    def blockages(self, robots: frozenset[str]) -> str:
        """Return the end of a sentence that says where these robots find no way on."""
        found = self.supervisor.avoidance.blockages if self.supervisor else {}
        return "".join(f"; {name} is blocked {found[name]}" for name in sorted(robots & {*found}))

    def _stand(self, time: float, state: Array) -> None:
        if not self.loop.cycles:
            self.loop.enforce(self._constraints)
        self.loop.follow(coasting(self.loop.tuning, time, state), PlanTracking(), time)

    def _marked(self, names: frozenset[str]) -> Array:
        return np.array([robot.name in names for robot in self._site.robots])
