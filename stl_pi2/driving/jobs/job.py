"""A job: what was asked, by when, and how it stands."""

from __future__ import annotations

import math
from enum import Enum

from stl_pi2.arrays import Array
from stl_pi2.driving.events import EventLog
from stl_pi2.driving.jobs.goals import Goal, Tolerance
from stl_pi2.driving.jobs.obligation import (
    Obligation,
    count_without_deadline,
    counted_from,
    robots_named,
    with_an_end,
)
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.task_progress import ROUNDING
from stl_pi2.errors import InputError
from stl_pi2.limits import SAMPLES
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Junction,
    Truth,
    is_temporal,
    look_ahead,
    walk,
)
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_formula
from stl_pi2.world import World

_MOST_PLANS = 8  # that are remembered between the first and the last


class JobState(Enum):
    PLANNING = "planning"  # its robots go on with what they were doing
    ACTIVE = "active"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"
    REPLACED = "replaced"
    REJECTED = "rejected"  # no robot ever moved for it


class Job:
    """Its clock starts at `origin`, on the server's. `formula` has the readings of an open task."""

    obligation: Obligation

    def __init__(self, number: int, order: str | Goal, origin: float) -> None:
        self.number = number
        self.order = order
        self.origin = origin
        self.state = JobState.PLANNING
        self.reason = ""  # for which it ended, unless it simply succeeded
        self.formula: Formula = Truth(False)
        self.robots: frozenset[str] = frozenset()
        self.logs: list[EventLog] = []  # of its Supervisors; on the server's clock, as plans are
        self.plans: list[Plan] = []
        self.met_since = math.inf
        self.poses: dict[str, Array] = {}  # at which a goal would be reached
        self._aim: Formula | None = None

    def __str__(self) -> str:
        return f"job {self.number} ({self.order}): {self.outcome}"

    @property
    def outcome(self) -> str:
        return f"{self.state.value}: {self.reason}" if self.reason else self.state.value

    @property
    def has_ended(self) -> bool:
        return self.state not in (JobState.PLANNING, JobState.ACTIVE)

    @property
    def can_wait(self) -> bool:
        return count_without_deadline(self.obligation.formula) > 0

    def read(self, world: World, tolerance: Tolerance) -> None:
        """Work out what the order asks of whom, or raise an InputError."""
        site = world.problem

        def parsed(text: str) -> Formula:
            return read_formula(Entry(text, "task"), site.open_vocabulary)

        def bound(formula: Formula) -> Formula:
            return positive_form(world.bind(site.with_task(formula)).task, site.grid)

        if isinstance(self.order, Goal):
            formula = parsed(self.order.arrival(site, tolerance))
            self.poses = self.order.poses(site, tolerance)
            self._aim = bound(parsed(self.order.aim(site, tolerance)))
        else:
            formula = with_an_end(parsed(self.order), site.horizon)
        if not robots_named(site, formula):
            raise InputError("the formula names no robot")
        live = bound(formula)
        seconds = _duration(live, site.horizon)
        if seconds > SAMPLES * site.dt:
            raise InputError(f"it lasts {seconds:g} s, past the limit of {SAMPLES:,} steps")
        # The extra step keeps a last deadline from being taken for the task's end.
        steps = math.ceil(seconds / site.dt - 1e-6) + 1
        self.formula = formula
        self.robots = robots_named(site, formula)
        self.obligation = Obligation(site, live, self.origin, steps)

    def note(self, plan: Plan, log: EventLog) -> None:
        """Take the plan that is followed and its Supervisor's log, for the record."""
        if plan not in self.plans[-1:]:
            self.plans = [*self.plans[:1], *self.plans[1:][-_MOST_PLANS:], plan]
        if log not in self.logs[-1:]:
            self.logs.append(log)

    def owed(self, time: float, state: Array) -> Formula:
        """Return what a plan from `time` on has to do for it."""
        if self._aim is None:
            return self.obligation.owed(time, state)
        return counted_from(self.obligation.progress.problem, self._aim, time)

    def is_met(self, level: float) -> bool:
        """Say whether nothing is left but to stay so. A goal's tolerance is never given up."""
        progress = self.obligation.progress
        if progress.is_over and self.can_wait and self.met_since == math.inf:
            return False  # it could hold only because the end cuts a window short
        level = min(level, progress.attainable)
        if self._aim is not None:
            level = progress.problem.min_robustness
        level = max(level - ROUNDING, progress.floor)
        if progress.monitor.low >= level:
            return True
        if _only_keeps(self.obligation.formula):
            return False
        return _is_kept_by_staying(progress.owed(level, progress.last_sample_time))


def _duration(formula: Formula, horizon: float) -> float:
    """Return for how long a positive formula is followed."""
    endless = count_without_deadline(formula) or _only_keeps(formula)
    return look_ahead(formula) + (horizon if endless else 0.0)


def _only_keeps(formula: Formula) -> bool:
    """Say whether it asks only to keep something up. As a job, that lasts for the horizon."""
    windows = [
        node for node in walk(formula) if is_temporal(node) and not isinstance(node, Junction)
    ]
    return bool(windows) and all(map(_is_kept_by_staying, windows))


def _is_kept_by_staying(owed: Formula) -> bool:
    if isinstance(owed, Junction):
        return (all if isinstance(owed, And) else any)(map(_is_kept_by_staying, owed.parts))
    if isinstance(owed, Always):
        from_now_on = owed.interval.start == 0 and owed.interval.end == math.inf
        return from_now_on and not is_temporal(owed.operand)
    return owed == Truth(True)
