"""Turns a learnt episode into a plan that a body can follow: fine enough, and with a reserve."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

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
_PRICES = (0.018, 0.15)  # of the cost, at most, for the reserve of the two plans
_BISECTIONS = 4
_COARSE, _FINE = 80, 100  # steps: a plan with fewer than the first gets at least the second


@dataclass(frozen=True, eq=False)
class Prepared:
    """Two nearly equal plans: one for as long as tracking is exact, and one with more reserve."""

    thrifty: Plan
    careful: Plan
    reserve: float  # of the careful plan, which later plans try for too
    thrift: float = 1.0  # the share of that which the thrifty plan has


def needs_refining(problem: Problem, learnt: Plan) -> bool:
    """Say whether a body, which moves between the samples too, needs another plan."""
    if problem.steps < _COARSE:
        return True
    strict = dataclasses.replace(problem, between_samples=True)
    return not problem.between_samples and bool(breaches(strict, learnt.states, learnt.inputs))


def fine_step(problem: Problem) -> float:
    return problem.dt / (math.ceil(_FINE / problem.steps) if problem.steps < _COARSE else 1)


def prepared(tuning: Tuning, learnt: Plan, *, refined: bool) -> Prepared:
    problem = tuning.problem
    situation = _at_start(tuning, learnt, refined)
    holds = situation.history.along(learnt).robustness() >= floor_of(problem)
    if len(situation.guess.inputs) < FEWEST_STEPS or not holds:
        return Prepared(learnt, learnt, _RESERVES[1])
    planner = Planner(situation, problem.min_robustness, stays_near=True)
    base = planner.judged(situation.guess) if situation.guess.dt == learnt.dt else None
    if base is None or base.robustness < problem.min_robustness:
        base = replan(situation, LEAST_RESERVE)
        if base is None or base.robustness < floor_of(problem):
            return Prepared(learnt, learnt, _RESERVES[1])
        situation = dataclasses.replace(situation, guess=base.plan)
        planner = Planner(situation, problem.min_robustness, stays_near=True)
    spare = base.robustness - problem.min_robustness
    if spare >= _ENOUGH * np.median(np.append(scales_of(problem).predicates, tuning.length)):
        return Prepared(base.plan, base.plan, _RESERVES[0])
    found = None
    for reserve in _RESERVES:
        wide = planner.outcome(planner.refined(planner.guess, reserve), reserve)
        if wide is not None and wide.robustness > base.robustness:
            (thrifty, share), (careful, _) = (_affordable(planner, base, wide, p) for p in _PRICES)
            found = found or Prepared(thrifty, careful, reserve)
            thrift = share * reserve / found.reserve
            found = dataclasses.replace(found, thrifty=thrifty, thrift=thrift)
            if share:
                break
    return found or Prepared(base.plan, base.plan, _RESERVES[-1])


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
        residual=tuning.residual(learnt)[steps],
        inputs=problem.start_inputs,
        between_samples=refined or problem.between_samples,
        tuning=tuning,
    )


def _affordable(planner: Planner, base: Outcome, wide: Outcome, price: float) -> tuple[Plan, float]:
    """Go from the plan without a reserve towards the one with it, as far as the price allows.

    Return how far that is, too.
    """
    most = base.cost + price * abs(base.cost)
    if wide.cost <= most:
        return wide.plan, 1.0
    best, cheap, dear = base, 0.0, 1.0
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
    return best.plan, cheap
