"""The `ros` section: how each robot is connected."""

from __future__ import annotations

from dataclasses import dataclass

from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True)
class Wiring:
    pass


def read_wiring(entry: Entry, problem: Problem) -> Wiring:
    entry.fields(())
    return Wiring()
