"""A predictive safety filter: keeps the safety constraints, whatever the tracking wants.

A command is safe if some inputs after it, a backup, keep every constraint at its level for as long
as the robots need to stop. Going on with the plan or braking shows that for nearly all commands.
The others are projected onto the safe ones. It fails closed: what it cannot evaluate is unsafe.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.safety.prediction import UNBOUNDED, Prediction, Situation, violation
from stl_pi2.driving.safety.projection import Projection
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

_DODGING = 8.0  # time constants of the feedback, to get out of a moving region's way
_PLAN_CHECKS = np.linspace(0, 1, 9)  # of the look-ahead: where robots on their plan are checked


class Intervention(NamedTuple):
    inputs: Array | None  # None if no command can be judged, so that the robots have to stop
    clause: str


class _Escape(NamedTuple):
    """The inputs that made the last command safe."""

    ends: Array  # the time at which each step ends
    inputs: Array  # (inputs, steps)


class SafetyFilter:
    def __init__(
        self, tuning: Tuning, models: list[MotionModel], constraints: SafetyConstraints
    ) -> None:
        self.constraints = constraints
        self._tuning = tuning
        self._models = models
        self._rates = controller_of(tuning.problem).rates
        self._escape: _Escape | None = None

    def check(self, now: Situation, command: Array) -> Intervention | None:
        """Return the nearest safe command, or None if this one is safe."""
        escape, self._escape = self._escape, None
        seconds = self._look_ahead(now, command)
        prediction = Prediction(self._tuning, self._models, self.constraints, now, command, seconds)
        backups = prediction.backups()
        slack = prediction.slack(backups)
        violations = violation(slack)
        if not violations.all():
            return None
        best = int(violations.argmin())
        least = slack[..., best].min(axis=1)
        involved = self.constraints.robots[least < 0].any(axis=0)
        if not involved.any():  # a clause on the time alone
            return None

        warm_start = None
        if escape is not None:
            steps = np.searchsorted(escape.ends[:-1], now.time + prediction.middles)
            warm_start = escape.inputs[:, steps]
        models = [model for model in self._models if involved[model.index]]
        safest = Projection(prediction, backups[..., best], models).solve(warm_start)
        if safest.slack[:, 0].min() <= -UNBOUNDED:
            return Intervention(None, self.constraints.clause_of(int(safest.slack[:, 0].argmin())))
        self._escape = _Escape(now.time + np.cumsum(prediction.steps), safest.inputs)
        return Intervention(safest.inputs[:, 0], self.constraints.clause_of(int(least.argmin())))

    def _look_ahead(self, now: Situation, command: Array) -> float:
        tuning = self._tuning
        seconds = max(model.stopping_time(now.state, command, now.drift) for model in self._models)
        if self.constraints.are_timed:
            seconds = max(seconds, _DODGING / tuning.gain)
        return seconds + 2 * tuning.interval + tuning.actuator.dead_time

    def plan_is_a_backup(self, now: Situation, command: Array) -> bool:
        """Say cheaply whether robots that are near their plan will stay safe by following it.

        Their error from it is taken to grow as it does now, until the feedback acts.
        """
        tuning, governor, constraints = self._tuning, now.governor, self.constraints
        command_lasts = tuning.interval + tuning.actuator.dead_time - tuning.lead
        ahead = np.append(0.0, command_lasts + self._look_ahead(now, command) * _PLAN_CHECKS)
        plan_times = governor.time + governor.pace * ahead
        rates = self._rates(now.state, command, time=now.time) + now.drift
        growth = np.minimum(ahead, 1 / tuning.gain)[:, None] * (rates - governor.reference_rates)
        states = governor.plan.states_at(plan_times) + (now.state - governor.reference) + growth
        states[1] = now.state + command_lasts * rates
        inputs = governor.plan.inputs_at(plan_times)
        inputs[:2] = command
        kept = (
            constraints.values(states.T, inputs.T, now.time + ahead) >= constraints.levels[:, None]
        )
        if kept.all():
            return True
        return bool((kept | ~constraints.active(now.time + ahead, plan_times, tuning.lead)).all())
