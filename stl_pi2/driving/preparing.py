"""Turns a learnt episode into a plan that a body can follow: fine enough, and with a reserve."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from stl_pi2.driving.history import History
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.replanning import (
    FEWEST_STEPS,
    LEAST_RESERVE,
    Outcome,
    Planner,
    Situation,
    floor_of,
    replan,
)
from stl_pi2.driving.tuning import Tuning
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import breaches
from stl_pi2.scenario.scales import scales_of

_RESERVES = (0.01, 0.003, 0.001)  # of each predicate's range: the first that there is room for
_ENOUGH = 0.005  # of a range: an episode with this much to spare is driven as it is
_PRICE = 0.02  # of the cost, at most, for the reserve
_BISECTIONS = 4
_COARSE, _FINE = 80, 100  # steps: a plan with fewer than the first gets at least the second


def needs_refining(problem: Problem, learnt: Plan) -> bool:
    """Say whether a body, which moves between the samples too, needs another plan."""
    if problem.steps < _COARSE:
        return True
    strict = dataclasses.replace(problem, between_samples=True)
    return not problem.between_samples and bool(breaches(strict, learnt.states, learnt.inputs))


def fine_step(problem: Problem) -> float:
    return problem.dt / (math.ceil(_FINE / problem.steps) if problem.steps < _COARSE else 1)


def prepared(tuning: Tuning, learnt: Plan, *, refined: bool) -> tuple[Plan, float]:
    """Return the plan to drive, and the reserve that later plans should try for."""
    problem = tuning.problem
    situation = _at_start(tuning, learnt, refined)
    holds = situation.history.along(learnt).robustness() >= floor_of(problem)
    if len(situation.guess.inputs) < FEWEST_STEPS or not holds:
        return learnt, _RESERVES[1]
    planner = Planner(situation, problem.min_robustness)
    base = planner.judged(situation.guess) if situation.guess.dt == learnt.dt else None
    if base is None or base.robustness < problem.min_robustness:
        base = replan(situation, LEAST_RESERVE)
    if base is None or base.robustness < floor_of(problem):
        return learnt, _RESERVES[1]
    spare = base.robustness - problem.min_robustness
    if spare >= _ENOUGH * np.median(np.append(scales_of(problem).predicates, tuning.length)):
        return base.plan, _RESERVES[0]
    for reserve in _RESERVES:
        wide = planner.outcome(planner.refined(base.plan.states.T[:, None], reserve), reserve)
        if affordable := _affordable(planner, base, wide):
            return affordable.plan, reserve / 2
    return base.plan, _RESERVES[-1]


def _at_start(tuning: Tuning, learnt: Plan, refined: bool) -> Situation:
    problem = tuning.problem
    dt = fine_step(problem) if refined else problem.dt
    times = dt * np.arange(round(problem.horizon / dt) + 1)
    steps = learnt.steps_at(times[:-1])
    history = History(problem)
    history.record(0.0, learnt.states[0], learnt.inputs[0])
    return Situation(
        history=history,
        guess=Plan(0.0, dt, learnt.states_at(times), learnt.inputs[steps]),
        drift=learnt.drift(problem)[steps],
        inputs=problem.start_inputs,
        between_samples=refined or problem.between_samples,
        tuning=tuning,
    )


def _affordable(planner: Planner, base: Outcome, wide: Outcome | None) -> Outcome | None:
    """Go from the plan without a reserve towards the one with it, as far as the price allows."""
    most = base.cost + _PRICE * abs(base.cost)
    if wide is None or wide.robustness < base.robustness:
        return None
    if wide.cost <= most:
        return wide
    best, cheap, dear = None, 0.0, 1.0
    share = 0.98 * (most - base.cost) / (wide.cost - base.cost)
    for _ in range(_BISECTIONS):
        states = base.plan.states + share * (wide.plan.states - base.plan.states)
        inputs = base.plan.inputs + share * (wide.plan.inputs - base.plan.inputs)
        blend = planner.judged(dataclasses.replace(base.plan, states=states, inputs=inputs))
        if blend is None or blend.robustness < base.robustness:
            break  # the two plans meet the task in different ways
        if blend.cost <= most:
            best, cheap = blend, share
        else:
            dear = share
        share = (cheap + min(dear, 1.5 * share)) / 2
    return best
