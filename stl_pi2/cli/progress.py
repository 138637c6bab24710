"""Shows how learning goes: a bar on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import math
import sys
import time

from stl_pi2.learning.learner import Progress

_BAR_PERIOD = 0.2  # s
_LINE_PERIODS = 1.0, 3.0  # s: the least between two lines, and the longest silence


class ProgressDisplay:
    def __init__(self, name: str, iterations: int | None) -> None:
        self._name, self._began = name, time.monotonic()
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm  # slow to load

            self._bar = tqdm(total=iterations, desc=name, unit=" iterations")
        self._scores = self._doing = ""
        self._iteration: int | None = None
        self._shown = -math.inf

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def after_iteration(self, progress: Progress) -> None:
        self._iteration, self._doing = progress.iteration, ""
        self._scores = (
            f"cost {progress.cost:.4g}, robustness {progress.robustness:.3g}, "
            f"{progress.episodes} episodes"
        )
        if self._bar is not None:
            self._bar.n = progress.iteration
        self._show(_LINE_PERIODS[0])

    def meanwhile(self, doing: str) -> None:
        self._doing = doing or self._doing
        if self._bar is not None or time.monotonic() - self._began >= _LINE_PERIODS[1]:
            self._show(_LINE_PERIODS[1])

    def _show(self, line_period: float) -> None:
        now = time.monotonic()
        text = "; ".join(filter(None, [self._scores, self._doing]))
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
        if now - self._shown < (line_period if self._bar is None else _BAR_PERIOD):
            return
        self._shown = now
        if self._bar is not None:
            self._bar.refresh()
            return
        stage = "starting" if self._iteration is None else f"iteration {self._iteration}"
        line = f"{self._name}: {now - self._began:.1f} s, {stage}: {text or 'working'}"
        print(line, file=sys.stderr, flush=True)
