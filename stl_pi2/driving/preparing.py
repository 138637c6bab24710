"""Turns a learnt episode into a plan that a body can follow: fine enough, and with a reserve."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from stl_pi2.driving.bodies import Body, bodies_of
from stl_pi2.driving.exposure import levels_against_holds
from stl_pi2.driving.history import History
from stl_pi2.driving.known_drift import KnownDrift
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.replanning import (
    FEWEST_STEPS,
    LEAST_RESERVE,
    Outcome,
    Replanner,
    Situation,
    floor_of,
    replan,
)
from stl_pi2.driving.tuning import AT_ONCE, Answer, Tuning
from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import USER_PLANT
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.response import Response
from stl_pi2.learning.response_fit import fit_response
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import breaches
from stl_pi2.scenario.scales import scales_of

_RESERVES = (0.01, 0.003, 0.001)  # of each predicate's range: the first that there is room for
_MOST_RESERVE = 0.03
_ENOUGH = 0.005  # of a range: an episode with this much to spare is driven as it is
_PRICES = (0.018, 0.15)  # of the cost, at most, for the reserve of the two plans
_HOLD_PRICE, _LEAST_PRICE = 0.025, 0.003  # for room against holds, and for a reserve on top
_HOLD_ROUNDS = 3
_BISECTIONS = 4
_FINE, _NEARLY = 100, 0.8  # steps that a plan should have, and the share of them that will do
_FINE_FOR_OWN_MODELS = 400  # whose feedback may be unable to mend the errors of Euler's method


class Learnt(Protocol):
    """What the Driver reads of a `Run`: its policy, the verdict's episode, and the drift seen."""

    def __hash__(self) -> int: ...

    @property
    def policy(self) -> Policy: ...

    @property
    def verdict(self) -> Any: ...

    @property
    def observed(self) -> dict[str, Any]: ...

    @property
    def engine(self) -> str: ...

    @property
    def robot_episodes(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Prepared:
    """Two nearly equal plans: one for as long as tracking is exact, and one with more reserve."""

    thrifty: Plan
    careful: Plan
    reserve: float  # of the careful plan, which later plans try for too
    thrift: float = 1.0  # the share of that which the thrifty plan has


def tuning_for(run: Learnt) -> Tuning:
    policy, noisy = run.policy, run.verdict.statistics is not None
    episode, drift, answer = _episode_of(run), _drift_of(run), _answer_of(run)
    return Tuning(policy.problem, episode, policy.tracking_gain, drift, noisy, answer)


def _episode_of(run: Learnt) -> Plan:
    """Return the run's own episode, with the inputs that took effect."""
    problem, states, commands = run.policy.problem, run.verdict.states, run.verdict.inputs
    if not (np.isfinite(states).all() and np.isfinite(commands).all()):
        raise InputError("the run's own episode diverged, so there is no plan to drive")
    each, answer = np.ones(len(problem.input_names)), _answer_of(run)
    response = Response(answer.delay * each, answer.lag * each, each)
    return Plan(0.0, problem.dt, states, response.delivered(problem, commands[..., None])[..., 0])


@functools.lru_cache(maxsize=2)
def _answer_of(run: Learnt) -> Answer:
    """A robot or the user's simulator may have answered late."""
    problem, states, commands = run.policy.problem, run.verdict.states, run.verdict.inputs
    if "response" in run.observed:
        found = Response(**run.observed["response"])
    elif run.engine == USER_PLANT or run.robot_episodes:
        found = fit_response(problem, states[..., None], commands[..., None])
    else:
        return AT_ONCE
    steps = (round(np.median(seconds) / problem.dt) for seconds in (found.delays, found.lags))
    return Answer(*(problem.dt * count for count in steps))


@functools.lru_cache(maxsize=2)
def _drift_of(run: Learnt) -> KnownDrift:
    problem = run.policy.problem
    drift = KnownDrift.of(problem, run.observed)
    if run.engine == USER_PLANT and not drift.explains(problem, _episode_of(run)):
        return KnownDrift.of(problem, {})  # a new plan would make use of what it has wrong
    return drift


def needs_refining(run: Learnt) -> bool:
    """Say whether a body, which moves between the samples too, needs another plan."""
    problem, learnt = run.policy.problem, _episode_of(run)
    if fine_step(problem) < problem.dt:
        return True
    strict = dataclasses.replace(problem, between_samples=True)
    return not problem.between_samples and bool(breaches(strict, learnt.states, learnt.inputs))


def fine_step(problem: Problem) -> float:
    invertible = all(robot.invertible for robot in problem.robots)
    fewest = _FINE if invertible else _FINE_FOR_OWN_MODELS
    coarse = problem.steps < _NEARLY * fewest
    return problem.dt / (math.ceil(fewest / problem.steps) if coarse else 1)


@functools.lru_cache(maxsize=4)  # each episode has its own Driver
def prepared(run: Learnt, *, refined: bool) -> Prepared:
    plans = _with_reserves(run, refined)
    if run.engine == USER_PLANT and not refined:
        # The model is only rough, and no other plan has been tried on that simulator.
        return dataclasses.replace(plans, thrifty=_episode_of(run), thrift=0.0)
    return plans


def _with_reserves(run: Learnt, refined: bool) -> Prepared:
    problem, learnt, tuning = run.policy.problem, _episode_of(run), tuning_for(run)
    situation = _at_start(tuning, learnt, refined)
    holds = situation.history.along(learnt).robustness() >= floor_of(problem)
    if len(situation.guess.inputs) < FEWEST_STEPS or not holds:
        return Prepared(learnt, learnt, _RESERVES[1])
    planner = Replanner(situation, problem.min_robustness, stays_near=True)
    base = planner.judged(situation.guess) if situation.guess.dt == learnt.dt else None
    if base is None or base.robustness < problem.min_robustness:
        base = replan(situation, LEAST_RESERVE)
        if base is None or base.robustness < floor_of(problem):
            return Prepared(learnt, learnt, _RESERVES[1])
        situation = dataclasses.replace(situation, guess=base.plan)
        planner = Replanner(situation, problem.min_robustness, stays_near=True)
    prices = [base.cost + share * abs(base.cost) for share in _PRICES]
    base = _apart(planner, base, bodies_of(tuning))
    prices[0] = max(prices[0], base.cost + _LEAST_PRICE * abs(base.cost))
    spare = base.robustness - problem.min_robustness
    spare /= np.median(np.append(scales_of(problem).predicates, tuning.length))
    if spare >= _ENOUGH:
        # Under noise, the learner has measured what a plan needs.
        needed = 0.0 if run.verdict.statistics is None else min(spare, _MOST_RESERVE)
        return Prepared(base.plan, base.plan, max(needed, _RESERVES[0]))
    found = None
    for reserve in _RESERVES:
        wide = planner.outcome(planner.refined(planner.guess, reserve), reserve)
        if wide is not None and wide.robustness > base.robustness:
            (cheap, share), (dear, _) = (_affordable(planner, base, wide, p) for p in prices)
            thrifty, careful = cheap.plan, dear.plan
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


def _apart(planner: Replanner, base: Outcome, bodies: list[Body]) -> Outcome:
    """Give the robots room to miss one that is suddenly held, as far as that is cheap."""
    most, wide = base.cost + _HOLD_PRICE * abs(base.cost), base
    for _ in range(_HOLD_ROUNDS):
        levels = levels_against_holds(planner.problem, wide.plan, [body.brakes for body in bodies])
        if not np.isfinite(levels).any():
            break
        earlier = planner.least_levels
        planner.least_levels = levels if earlier is None else np.maximum(earlier, levels)
        tried = planner.outcome(planner.refined(planner.guess, LEAST_RESERVE), LEAST_RESERVE)
        if tried is None or tried.robustness < planner.problem.min_robustness:
            planner.least_levels = earlier
            break
        wide = tried
    return _affordable(planner, base, wide, most)[0]


def _affordable(
    planner: Replanner, base: Outcome, wide: Outcome, most: float
) -> tuple[Outcome, float]:
    """Go from the plan without a reserve towards the one with it, up to a cost of `most`.

    Return how far that is, too.
    """
    if wide.cost <= most:
        return wide, 1.0
    best, cheap, dear = base, 0.0, 1.0
    share = 0.98 * (most - base.cost) / (wide.cost - base.cost)
    for _ in range(_BISECTIONS):
        states = base.plan.states + share * (wide.plan.states - base.plan.states)
        inputs = base.plan.inputs + share * (wide.plan.inputs - base.plan.inputs)
        blend = planner.judged(dataclasses.replace(base.plan, states=states, inputs=inputs))
        if blend is None or blend.robustness < min(base.robustness, wide.robustness):
            break  # the two plans meet the task in different ways
        if blend.cost <= most:
            best, cheap = blend, share
        else:
            dear = share
        share = (cheap + min(dear, 1.5 * share)) / 2
    return best, cheap
