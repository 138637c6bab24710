"""What to learn, for how long, and where to put it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

from stl_pi2.errors import InputError, suggest
from stl_pi2.learning.learner import Progress
from stl_pi2.scenario.funnels import METHODS
from stl_pi2.scenario.loading import Scenario

Observer = Callable[[Progress], None]


@dataclass(frozen=True, eq=False)
class Job:
    """Without `out`, nothing is written. `time_limit` counts from `began`, a monotonic time."""

    scenario: Scenario
    method: str = "auto"
    seed: int = 0
    out: Path | None = None
    resume: bool = False
    overwrite: bool = False
    time_limit: float | None = None
    stop_when_met: bool = False
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method '{self.method}'{suggest(self.method, METHODS)}")
        if not isinstance(self.seed, int) or not 0 <= self.seed < 2**32:
            raise InputError(f"the seed must be a whole number from 0 to 2^32 - 1, not {self.seed}")
        if self.resume and self.overwrite:
            raise InputError("choose either --resume or --overwrite")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and 0 < limit <= math.inf):
            raise InputError(f"the time limit must be a number of seconds above 0, not {limit!r}")
