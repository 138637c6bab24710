"""IPOPT with the full model, drift included: the cost to hold a learner against.

A task's `or`, `eventually` and `until` make it a union of smooth problems. Each guess picks one
of them by its witnesses, and a local search then moves those. So the result is the best local
optimum near the guesses, not a proven global one. Noise is left out.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.transcription import Trajectory, Transcription, retimed
from benchmarks.witnesses import SmoothTask
from stl_pi2.scenario.loading import Scenario

_PROGRESS = 1e-3  # a relative gain below this ends a descent
_MOST_ROUNDS = 6
_SHIFT_WORK = 200_000  # solver iterations times variables; a count, so that results repeat
_SET_UP_WORK = 10_000  # what building a program costs, in the same unit


@dataclass(frozen=True, eq=False)
class Solution:
    """An episode of the true plant, with the scores that `problem.score` gives it."""

    trajectory: Trajectory
    cost: float
    shortfall: float  # of robustness; 0 if the task is met

    def beats(self, other: Solution | None, by: float = 0.0) -> bool:
        if other is None:
            return True
        if self.shortfall or other.shortfall:
            return self.shortfall < (1 - 50 * by) * other.shortfall
        return self.cost < other.cost - by * abs(other.cost)


def optimum(scenario: Scenario, guesses: Iterable[Trajectory]) -> float | None:
    """Return the least cost found that meets `min_robustness`, or None.

    A guess is (states, inputs). It need not meet the task or follow the dynamics.
    """
    met = [found.cost for found in solutions(scenario, guesses) if not found.shortfall]
    return min(met, default=None)


def solutions(scenario: Scenario, guesses: Iterable[Trajectory]) -> Iterator[Solution]:
    """Yield every solution that the search comes by."""
    search = _Search(scenario)
    for guess in guesses:
        if all(np.isfinite(part).all() for part in guess):
            yield from search.descend(guess)
    yield from search.shift_events()


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self._problem = scenario.problem
        self._task = SmoothTask(scenario.problem)
        self._transcription = Transcription(scenario)
        self._tried: set[object] = set()
        self._best: Solution | None = None

    def _solve(self, guess: Trajectory, cold: bool = False) -> Solution | None:
        """Return None for witnesses that were tried before, unless the guess is `cold`.

        A guess from outside may take another route under the same witnesses.
        """
        witnesses = self._task.witnesses(*guess)
        if witnesses.signature in self._tried and not cold:
            return None
        self._tried.add(witnesses.signature)
        trajectory = self._transcription.solve(guess, witnesses, "cold" if cold else "warm")
        self._transcription.work += _SET_UP_WORK
        cost, robustness = map(float, self._problem.score(*trajectory))
        found = Solution(trajectory, cost, max(self._problem.min_robustness - robustness, 0.0))
        if found.beats(self._best):
            self._best = found
        return found

    def descend(self, guess: Trajectory) -> Iterator[Solution]:
        if first := self._solve(guess, cold=True):
            yield first
            yield from self._refine(first)

    def _refine(self, current: Solution) -> Iterator[Solution]:
        """Stretch time, or else read the witnesses again, while either gains."""
        for _ in range(_MOST_ROUNDS if np.isfinite(current.cost) else 0):
            before = current
            for stretch in (True, False):
                guess = current.trajectory
                if stretch:
                    witnesses = self._task.witnesses(*guess)
                    guess = self._transcription.solve(guess, witnesses, "stretch")
                if np.isfinite(guess[0]).all() and (found := self._solve(guess)):
                    yield found
                    current = found if found.beats(current) else current
                if current.beats(before, by=_PROGRESS):
                    break
            else:
                return

    def shift_events(self) -> Iterator[Solution]:
        """Move each instant at which the best solution's constraints change, by whole steps."""
        steps = self._problem.steps
        budget = self._transcription.work + _SHIFT_WORK
        before = None
        while self._best is not before:
            before = self._best
            assert before is not None
            for shift, event in ((s, e) for s in (1, -1, 2, -2) for e in self._events(before)):
                if self._transcription.work > budget:
                    return
                if 0 < event + shift < steps:
                    times = np.interp(
                        range(steps + 1), [0, event, steps], [0, event + shift, steps]
                    )
                    if found := self._solve(retimed(before.trajectory, times)):
                        yield found
                        if found.beats(before, by=3 * _PROGRESS):
                            yield from self._refine(found)
                    if self._best is not None and self._best.beats(before, by=_PROGRESS / 10):
                        break
            else:
                return

    def _events(self, solution: Solution) -> list[int]:
        if not np.isfinite(solution.cost):
            return []
        constraints = self._task.witnesses(*solution.trajectory).constraints.values()
        starts = {now for instants in constraints for now in instants if now - 1 not in instants}
        return sorted(starts - {0, self._problem.steps})
