"""Finds out from their states how late the robots answer.

For each answer that is tried, the rates of the last moments are regressed on the model's:

    ẋ − known drift ≈ factor · model(x, the inputs that it would deliver) + constant.

So neither a weak motor nor a wind passes for a lag. A state that is older than it seems does.
"""

from __future__ import annotations

import collections

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.reckoning import Reckoning
from stl_pi2.driving.tuning import AT_ONCE, Answer, Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.equations import equations_of

_LONGEST, _LONGEST_SHARE = 0.6, 0.1  # s, and of the horizon at most
_LONGEST_COMMANDS = 4  # times between commands, if that is longer
# Of the longest: a delay, a lag, or half of each.
_TRIED = np.array(
    [(0.0, 0.0)]
    + [
        (k / 12 * share, k / 12 * (1 - share))
        for k in (0.5, *range(1, 13))
        for share in (0, 0.5, 1)
    ]
)
_SPACING = 0.1  # of the longest, between the states that are kept: less magnifies noise
_MOST_STATES, _FEWEST_RATES = 28, 5
_RESTS = 2  # states without a fit, after one that found nothing amiss
_FACTORS = (0.6, 1.5)
_STALLED = 0.35  # of the commanded rate: a state that is this slow is held, which is no lag
_BETTER = 0.35  # of the present answer's misfit: the most that another may leave
_CHANCE = 1e-6  # the same for its likelihood, since a few noisy rates fit some lag too
_TELLING = 0.01  # of the typical speed: a smaller misfit is no reason to change


class DeadTime:
    def __init__(self, tuning: Tuning, reckoning: Reckoning) -> None:
        self._tuning, self._reckoning = tuning, reckoning
        problem = tuning.problem
        self._rates, inputs = controller_of(problem).rates, set(problem.input_names)
        # Only the rates that read an input can tell when it acts.
        self._driven = np.array([[bool(r.variables & inputs)] for r in equations_of(problem).rates])
        self._found: Answer | None = None
        self._seen: collections.deque[tuple[float, Array]] = collections.deque(maxlen=_MOST_STATES)
        self._unfitted, self._next = 0, -np.inf

    @property
    def _longest(self) -> float:
        longest = max(_LONGEST, _LONGEST_COMMANDS * self._tuning.interval)
        return min(longest, _LONGEST_SHARE * self._tuning.problem.horizon)

    def oldest(self, now: float) -> float:
        """Return the time from which it needs the commands."""
        return (self._seen[0][0] if self._seen else now) - 2 * self._longest

    def forget(self, time: float) -> None:
        """A robot that is held would seem to answer late, and so would its start afterwards.

        In the episode's first moments, it may be a late answer that looks like a hold.
        """
        self._seen.clear()
        self._next = time + (self._longest if time > self._longest else 0.0)

    def add(self, time: float, state: Array) -> None:
        """Take a fresh measurement, with the time that it seems to be of."""
        if time >= self._next:
            self._seen.append((time, state))
            self._unfitted, self._next = self._unfitted + 1, time + _SPACING * self._longest

    def answer(self, told: Answer) -> Answer:
        """Return the answer that was told, until another explains the motion far better."""
        if len(self._seen) > _FEWEST_RATES and self._unfitted > 0:
            self._unfitted, present = -_RESTS, self._found or told
            least = (_TELLING * self._tuning.speed) ** 2
            misfits, freedom = self._misfits(np.array([present, AT_ONCE]))
            if _BETTER * misfits[0] > least:
                self._unfitted, answers = 0, np.vstack([present, _TRIED * self._longest])
                misfits, share = self._misfits(answers)[0], min(_BETTER, _CHANCE ** (2 / freedom))
                if misfits.min() < share * (misfits[0] - least / _BETTER):
                    self._found = Answer(*answers[misfits.argmin()].tolist())
        return self._found or told

    def _misfits(self, answers: Array) -> tuple[Array, int]:
        """Return the mean square that each answer leaves, and its degrees of freedom.

        The second answer must be at once.
        """
        tuning, reckoning = self._tuning, self._reckoning
        times, states = (np.array(part).T for part in zip(*self._seen, strict=True))
        # Halfway from state to state, as the Euler steps of a simulation would see it.
        shares = np.maximum(1 - tuning.euler_step / np.diff(times), 0) / 2
        middles = (states[:, :-1] + shares * np.diff(states))[..., None].repeat(len(answers), 2)
        when = (times[:-1] + shares * np.diff(times))[:, None]
        modelled = self._rates(middles, reckoning.delivered(times, answers).T, time=when)
        seen = np.diff(states) / np.diff(times) - reckoning.drifts(times)[0].T
        counted = (self._driven & (np.abs(seen) > _STALLED * np.abs(modelled[..., 1])))[..., None]
        counts = counted.sum(axis=1, keepdims=True)
        weights = counted * (counts >= _FEWEST_RATES) / np.maximum(counts, 1)

        def mean(values: Array) -> Array:
            return (weights * values).sum(axis=1, keepdims=True)

        modelled, seen = modelled - mean(modelled), seen[..., None] - mean(seen[..., None])
        factors = np.clip(mean(seen * modelled) / (mean(modelled**2) + 1e-300), *_FACTORS)
        misfits = tuning.sizes**-2.0 @ mean((seen - factors * modelled) ** 2)[:, 0]
        return misfits, int((counts - 2)[counts >= _FEWEST_RATES].sum())
