"""The supervisor's states, and the transitions between them."""

from __future__ import annotations

from enum import Enum, auto


class State(Enum):
    STARTING = auto()  # has no plan yet; stands while the first is made
    TRACKING = auto()  # follows its plan, and reviews how the task stands
    EXTENDING = auto()  # the same, while the next window is planned
    REPLANNING = auto()  # follows the old plan while a better one is made
    BRAKING = auto()  # stands while a plan is made, since the way to the old one is not trusted
    RESCHEDULING = auto()  # the task is lost; stands while a late finish is planned
    MONITORING = auto()  # the run's funnel law steers, so no other plan can be followed
    BEST_EFFORT = auto()  # the run never met its task, and is driven as it is
    ABORTED = auto()  # the task is lost; brakes and stays


class Trigger(Enum):
    NO_PLAN = auto()
    WINDOW_ENDS = auto()  # the plan ends soon, and the task does not
    AT_RISK = auto()  # the forecast misses the margin, or the safety filter blocks a robot
    OFF_PLAN = auto()  # a robot is far from its plan
    PLAN_ADOPTED = auto()
    PLAN_KEPT = auto()  # none better was found, and the old one still meets the task
    LOST = auto()
    LATE = auto()  # lost, with `finish_late`


_LOSS = {Trigger.LOST: State.ABORTED, Trigger.LATE: State.RESCHEDULING}
_PLANNING = {Trigger.PLAN_ADOPTED: State.TRACKING, Trigger.PLAN_KEPT: State.TRACKING, **_LOSS}

TRANSITIONS: dict[State, dict[Trigger, State]] = {
    State.STARTING: {Trigger.NO_PLAN: State.STARTING, **_PLANNING},
    State.TRACKING: {
        Trigger.WINDOW_ENDS: State.EXTENDING,
        Trigger.AT_RISK: State.REPLANNING,
        Trigger.OFF_PLAN: State.BRAKING,
        **_LOSS,
    },
    State.EXTENDING: {Trigger.OFF_PLAN: State.BRAKING, **_PLANNING},
    State.REPLANNING: {Trigger.OFF_PLAN: State.BRAKING, **_PLANNING},
    State.BRAKING: _PLANNING,
    State.RESCHEDULING: {Trigger.PLAN_ADOPTED: State.TRACKING, Trigger.LOST: State.ABORTED},
    State.MONITORING: _LOSS,
    State.BEST_EFFORT: {},
    State.ABORTED: {},
}

STANDING = frozenset({State.STARTING, State.BRAKING, State.RESCHEDULING, State.ABORTED})
REPLANNING = frozenset({State.STARTING, State.REPLANNING, State.BRAKING, State.RESCHEDULING})
