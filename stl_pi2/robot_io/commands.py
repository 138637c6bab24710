"""The twists that were sent to a base, each held until the next (a zero-order hold)."""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array

MEMORY = 3.0  # s of commands and poses, for late odometry and for a localiser's stamps


class CommandHistory:
    def __init__(self) -> None:
        self._commands = collections.deque([(-math.inf, np.zeros(4))])

    def add(self, time: float, twist: Array) -> None:
        commands = self._commands
        commands.append((time, twist))
        while commands[1][0] < time - MEMORY:
            commands.popleft()

    def between(self, start: float, end: float) -> list[tuple[float, Array]]:
        """Return the commands between two times, in order, each after how long it held."""
        held = []
        for sent, command in reversed(self._commands):
            if max(sent, start) < end:
                held.append((end - max(sent, start), command))
            end = min(end, sent)
            if end <= start:
                break
        return held[::-1]

    def integral(self, start: float, end: float) -> Array:
        """Return ∫ twist dt: how far the commands lead, in the base's own frame."""
        return sum((held * command for held, command in self.between(start, end)), np.zeros(4))
