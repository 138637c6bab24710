"""Turns a learnt episode into plans that a body can follow: fine enough, and with a reserve."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop
from stl_pi2.driving.learnt_run import LearntRun
from stl_pi2.driving.motion_models import motion_models
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.exposure import levels_against_holds
from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.window_planner import (
    FEWEST_STEPS,
    LEAST_RESERVE,
    Candidate,
    Request,
    WindowPlanner,
)
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tuning import Tuning, fine_step
from stl_pi2.scenario.reversing import reversing_robots
from stl_pi2.scenario.safety import breaches

_RESERVES = (0.01, 0.003, 0.001)  # of each predicate's range: the first that there is room for
_MOST_RESERVE = 0.03
_AMPLE = 0.005  # of a range: an episode with this much to spare is driven as it is
_THRIFTY_PRICE = 0.018  # of the cost, at most, for a reserve
_CAREFUL_PRICE = 0.15
_HOLD_PRICE = 0.025  # for room against holds
_LEAST_PRICE = 0.003  # for a reserve on top of that
_HOLD_ROUNDS = 3
_BISECTIONS = 4
_USED_UP = 0.4  # of the thrifty plan's reserve: a larger error calls for the careful plan


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two nearly equal plans: one for as long as tracking is exact, and one with more reserve."""

    thrifty: Plan
    careful: Plan
    reserve: float  # of the careful plan, which later plans try for too
    thrift: float = 1.0  # the share of that which the thrifty plan has

    @classmethod
    def of(cls, plan: Plan, reserve: float = _RESERVES[1]) -> _Pair:
        return cls(plan, plan, reserve)


class FirstPlans:
    """The plans that are made before the episode, and the choice between them.

    Only a simulation with the scenario's own steps can follow a coarse plan. Unless the plans
    are `fine` from the start, the second command shows whether this is one. With `as_learnt`,
    there is only the run's own episode.
    """

    def __init__(self, run: LearntRun, fine: bool, as_learnt: bool = False) -> None:
        self._is_thrifty = True
        self._finer: _Pair | None = None
        if as_learnt:
            self._pair = _Pair.of(run.episode)
        elif _needs_refining(run):
            self._pair = _prepare(run, fine)
            self._finer = None if fine else _prepare(run, True)
        else:
            self._pair = _prepare(run, False)

    @property
    def plan(self) -> Plan:
        return self._pair.thrifty

    @property
    def reserve(self) -> float:
        return self._pair.reserve

    def refine(self) -> Plan | None:
        """Go over to the fine plans, and return the first if they differ."""
        if self._finer is None:
            return None
        self._pair, self._finer = self._finer, None
        return self.plan

    def more_careful(self, loop: ControlLoop, state: Array) -> Plan | None:
        """Return the careful plan, once tracking errors use up much of the thrifty reserve."""
        pair, governor, metric = self._pair, loop.governor, loop.tuning.metric
        if not (self._is_thrifty and pair.thrift < 1):
            return None
        error = metric.distances(state - governor.reference).max()
        if error <= _USED_UP * max(pair.thrift * pair.reserve, LEAST_RESERVE):
            return None
        self._is_thrifty = False
        # Later on the two may have parted, and the jump would itself be an error.
        jump = metric.norms(pair.careful.state_at(governor.time) - governor.reference).max()
        bearable = loop.tuning.tolerance / 2 if governor.can_wait else error
        return pair.careful if jump <= bearable else None


def _needs_refining(run: LearntRun) -> bool:
    """Say whether a body, which moves between the samples too, needs another plan."""
    problem, episode = run.problem, run.episode
    if fine_step(problem) < problem.dt:
        return True
    strict = dataclasses.replace(problem, between_samples=True)
    return not problem.between_samples and bool(breaches(strict, episode.states, episode.inputs))


@functools.lru_cache(maxsize=4)  # each episode has its own Driver
def _prepare(run: LearntRun, fine: bool) -> _Pair:
    pair = _with_reserves(run, fine)
    if run.is_of_user_plant and not fine:
        # The model is only rough, and no other plan has been tried on that simulator.
        return dataclasses.replace(pair, thrifty=run.episode, thrift=0.0)
    return pair


def _with_reserves(run: LearntRun, fine: bool) -> _Pair:
    tuning, margin = run.tuning(), run.problem.min_robustness
    request = _at_the_start(tuning, run.episode, fine)
    task = request.task
    if (
        len(request.guess.inputs) < FEWEST_STEPS
        or task.ending_along(run.episode).robustness < task.floor
    ):
        return _Pair.of(run.episode)

    planner = WindowPlanner(request, margin, stays_near=True)
    base = planner.judge(request.guess) if request.guess.dt == run.episode.dt else None
    reverses = reversing_robots(run.problem, run.episode.states.T)
    if base is None or base.robustness < margin or reverses:
        base = replan(request, LEAST_RESERVE)
        if base is None or base.robustness < task.floor:
            return _Pair.of(run.episode)
        planner = WindowPlanner(
            dataclasses.replace(request, guess=base.plan), margin, stays_near=True
        )

    roomy = _with_room_against_holds(planner, base, tuning)
    thrifty_cost = max(_dearer(base, _THRIFTY_PRICE), _dearer(roomy, _LEAST_PRICE))
    spare = (roomy.robustness - margin) / np.median([*tuning.scales.predicates, tuning.length])
    if spare >= _AMPLE:
        # Under noise, the learner has measured what a plan needs.
        needed = min(spare, _MOST_RESERVE) if run.is_noisy else 0.0
        return _Pair.of(roomy.plan, max(needed, _RESERVES[0]))

    pair = None
    for reserve in _RESERVES:
        wide = planner.refine(planner.guess, reserve)
        if wide is None or wide.robustness <= roomy.robustness:
            continue
        if pair is None:
            careful = _blend(planner, roomy, wide, _dearer(base, _CAREFUL_PRICE))[0]
            pair = _Pair.of(careful.plan, reserve)
        thrifty, share = _blend(planner, roomy, wide, thrifty_cost)
        pair = dataclasses.replace(
            pair, thrifty=thrifty.plan, thrift=share * reserve / pair.reserve
        )
        if share:
            break
    return pair or _Pair.of(roomy.plan, _RESERVES[-1])


def _at_the_start(tuning: Tuning, episode: Plan, fine: bool) -> Request:
    problem = tuning.problem
    dt = fine_step(problem) if fine else problem.dt
    times = dt * np.arange(round(problem.horizon / dt) + 1)
    steps = episode.steps_at(times[:-1])
    task = TaskProgress(problem)
    task.record(0.0, episode.states[0], episode.inputs[0])
    return Request(
        task=task,
        guess=Plan(0.0, dt, episode.states_at(times), episode.inputs[steps]),
        residual=tuning.drift.residual(episode)[steps],
        last_inputs=problem.start_inputs,
        between_samples=fine or problem.between_samples,
        tuning=tuning,
    )


def _dearer(candidate: Candidate, share: float) -> float:
    return candidate.cost + share * abs(candidate.cost)


def _with_room_against_holds(planner: WindowPlanner, base: Candidate, tuning: Tuning) -> Candidate:
    """Give the robots room to miss one that is suddenly held, as far as that is cheap."""
    agilities = [model.agility for model in motion_models(tuning)]
    wide = base
    for _ in range(_HOLD_ROUNDS):
        levels = levels_against_holds(planner.problem, wide.plan, agilities, tuning.time_scale)
        if not np.isfinite(levels).any():
            break
        earlier = planner.least_levels
        planner.least_levels = levels if earlier is None else np.maximum(earlier, levels)
        tried = planner.refine(planner.guess, LEAST_RESERVE)
        if tried is None or tried.robustness < planner.level:
            planner.least_levels = earlier
            break
        wide = tried
    return _blend(planner, base, wide, _dearer(base, _HOLD_PRICE))[0]


def _blend(
    planner: WindowPlanner, base: Candidate, wide: Candidate, most: float
) -> tuple[Candidate, float]:
    """Go from the plan without a reserve towards the one with it, up to a cost of `most`.

    Return what share of the way that is, too.
    """
    if wide.cost <= most:
        return wide, 1.0
    best = base
    affordable, too_dear = 0.0, 1.0
    share = 0.98 * (most - base.cost) / (wide.cost - base.cost)
    for _ in range(_BISECTIONS):
        states = base.plan.states + share * (wide.plan.states - base.plan.states)
        inputs = base.plan.inputs + share * (wide.plan.inputs - base.plan.inputs)
        blend = planner.judge(dataclasses.replace(base.plan, states=states, inputs=inputs))
        if blend is None or blend.robustness < min(base.robustness, wide.robustness):
            break  # the two plans meet the task in different ways
        if blend.cost <= most:
            best, affordable = blend, share
        else:
            too_dear = share
        share = (affordable + min(too_dear, 1.5 * share)) / 2
    return best, affordable
