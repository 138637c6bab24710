"""Whether a policy meets its task, measured on fresh episodes."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import USER_PLANT, Batch, EpisodeSource, Request
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.learner import VERDICT_NOISE
from stl_pi2.logic.explanation import ClauseMargin, clause_margins
from stl_pi2.scenario.cut_windows import met_by_a_cut
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import Breach, breaches

REQUIRED_SUCCESS_RATE = 0.95


@dataclass(frozen=True)
class Statistics:
    """Of many episodes. `success_interval` is Wilson's 95% interval for the rate."""

    episodes: int
    success_rate: float
    success_interval: tuple[float, float]
    mean_cost: float
    min_robustness_seen: float

    @classmethod
    def of(cls, batch: Batch, min_robustness: float) -> Statistics:
        count = len(batch.cost)
        rate = float(np.mean(batch.met(min_robustness)))
        spread = 1.96**2 / count
        half = math.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
        low, high = ((rate + spread / 2 + side * half) / (1 + spread) for side in (-1, 1))
        interval = max(0.0, min(low, rate)), min(1.0, max(high, rate))
        return cls(count, rate, interval, float(batch.cost.mean()), float(batch.robustness.min()))

    @property
    def satisfied(self) -> bool:
        return self.success_rate >= REQUIRED_SUCCESS_RATE

    def __str__(self) -> str:
        low, high = self.success_interval
        return (
            f"{self.success_rate:.1%} of {self.episodes} fresh episodes succeed (95% confidence: "
            f"{low:.1%} to {high:.1%}), at a mean cost of {self.mean_cost:.4g}"
        )


@dataclass(frozen=True, eq=False)
class Verdict:
    """One episode with its scores, and under noise the statistics of many."""

    states: Array  # (samples, states)
    inputs: Array  # (steps, inputs)
    cost: float
    robustness: float
    min_robustness: float
    clauses: list[ClauseMargin]  # the weakest first
    statistics: Statistics | None = None
    breaches: tuple[Breach, ...] = ()  # between samples, if these meet the task; the worst first
    noiseless: bool = True  # whether noise was off in that episode
    step_fault: str = ""  # why the episode is no solution of the own models' equations
    cut_windows: tuple[str, ...] = ()  # clauses that are met only since the horizon cuts a window

    @classmethod
    def of(
        cls, problem: Problem, states: Array, inputs: Array, statistics: Statistics | None = None
    ) -> Verdict:
        cost, robustness = problem.score(states, inputs)
        with np.errstate(all="ignore"):
            margins = clause_margins(problem.task, problem.signals(problem.task, states, inputs))
        scores = float(cost), float(robustness), problem.min_robustness
        found = breaches(problem, states, inputs) if robustness >= problem.min_robustness else []
        cut = tuple(met_by_a_cut(problem, states, inputs))
        return cls(states, inputs, *scores, margins, statistics, tuple(found), cut_windows=cut)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each clause that rests on a cut window."""
        return [
            f"'{clause}' is met only because the horizon cuts a window short; lengthen the horizon."
            for clause in self.cut_windows[:10]
        ]

    @property
    def satisfied(self) -> bool:
        if self.step_fault:
            return False
        if self.statistics is not None:
            return self.statistics.satisfied
        return self.robustness >= self.min_robustness and not self.breaches

    def __str__(self) -> str:
        sign = "≥" if self.robustness >= self.min_robustness else "<"
        episode = "without noise" if self.noiseless else "in one episode"
        lines = [
            f"The task is {'met' if self.satisfied else 'NOT met'}: "
            f"{f'{episode}, ' if self.statistics else ''}robustness {self.robustness:.6g} "
            f"{sign} {self.min_robustness:g} required, cost {self.cost:.4g}."
        ]
        if self.statistics is not None:
            lines.append(f"With noise, {self.statistics}; {REQUIRED_SUCCESS_RATE:.0%} must.")
        lines += [self.step_fault] if self.step_fault else []
        diverged = ~np.isfinite(self.states).all(axis=1)
        if diverged.any():
            return "\n".join([*lines, f"The plant diverged at step {diverged.argmax()}."])
        if math.isinf(self.cost):
            lines.append("A predicate or the cost is not a number somewhere along the episode.")
        failing = [
            margin for margin in self.clauses if not margin.robustness >= self.min_robustness
        ]
        for margin in failing[:10]:
            lines.append(f"Short by {self.min_robustness - margin.robustness:.3g}: {margin}.")
        lines += [f"Broken between two samples: {breach}." for breach in self.breaches[:10]]
        if not failing and not self.breaches and not self.satisfied:
            lines.append(f"The tightest clause {episode}: {self.clauses[0]}.")
        return "\n".join([*lines, *self.warnings])


def judge(policy: Policy, source: EpisodeSource, seed: int, count: int, check: int = 0) -> Verdict:
    """Return the verdict on a simulated plant. Each `check` has episodes of its own.

    If an episode with the noise on differs from one with it off, `count` more decide.
    """
    problem, first = policy.problem, 3 * check
    quiet = source.run(Request(policy, 1, (seed, VERDICT_NOISE, first), keep=1, quiet=True))
    probe = source.run(Request(policy, 1, (seed, VERDICT_NOISE, first + 1), keep=1))
    statistics = None
    if not np.array_equal(quiet.states, probe.states, equal_nan=True):
        batch = source.run(Request(policy, count, (seed, VERDICT_NOISE, first + 2), judged=True))
        statistics = Statistics.of(batch, problem.min_robustness)
    verdict = Verdict.of(problem, quiet.states[..., 0], quiet.inputs[..., 0], statistics)
    return dataclasses.replace(verdict, noiseless=source.engine != USER_PLANT)
