"""How slowly a base answers its commands."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array

_LAGS = np.array([1e-9, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45])  # s; the first stands for none
_MEMORY = 0.5  # s of telling messages over which an old misfit fades
_TELLING = 0.02  # m/s or rad/s between the lags' misfits, at which a message counts half
_PRESUMED = 0.4  # of a full memory against the longest lag, so that the estimate rises gently
_STALLED = 0.05  # of the command: a base that is this slow is held, which is no lag


class LagEstimator:
    """Runs response′ = (command − response)/lag for some lags, and keeps the one that fits.

    A dead time, such as a delay that the stamps do not show, passes for a lag of about its size.
    Each message's misfits are scaled to at most 1: else one step of the command, on which the
    wheels slip, would outweigh all the small changes that the base follows at once.
    """

    def __init__(self) -> None:
        self.lag = 0.0
        self._responses = np.zeros((len(_LAGS), 4))
        self._misfits = _PRESUMED * _LAGS / _LAGS[-1]

    def add(self, commands: Sequence[tuple[float, Array]], twist: Array) -> None:
        """Take a twist, and the commands since the last one, each after how long it held."""
        responses, elapsed = self._responses, 0.0
        for seconds, command in commands:
            responses -= np.expm1(-seconds / _LAGS)[:, None] * (command - responses)
            elapsed += seconds
        if math.hypot(*twist.tolist()) <= _STALLED * math.hypot(*responses[0].tolist()):
            responses[:] = twist
            return
        misfits = np.sqrt(((responses - twist) ** 2).sum(axis=1))
        misfits -= misfits.min()
        if spread := misfits.max():
            weight = -math.expm1(-elapsed / _MEMORY * spread / (spread + _TELLING))
            self._misfits += weight * (misfits / spread - self._misfits)
        best = int(self._misfits.argmin())
        self.lag = float(_LAGS[best]) if best else 0.0
