"""What each initializer and each local move of the planner earns: it is switched off in turn.

A task is learnt again only without those parts that acted on it: an initializer that gave
guesses, or a move that improved the best plan. Any change also redraws the search's random
numbers, so a single task's ratio says little. STL_PI2_SETS picks the tasks, and STL_PI2_PARTS
some of the parts.
"""

from __future__ import annotations

import logging
import os
import statistics
from typing import NamedTuple
from unittest import mock

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.task_sets import chosen_sets
from stl_pi2.planning.initializers import INITIALIZERS
from stl_pi2.planning.moves import MOVES
from stl_pi2.scenario.loading import parse_scenario

_SETS = "published:12 systems map_trips:2 generated:16 fleets tours:3"
_INDISPENSABLE = "shortest_paths"  # the only initializer that applies to every task


class Outcome(NamedTuple):
    met: bool
    cost: float
    acted: frozenset[str]


class _Parts(logging.Handler):
    """Collects the names in the planner's debug messages."""

    def __init__(self) -> None:
        super().__init__()
        self.names: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.names.update(str(arg) for arg in record.args or () if isinstance(arg, str))


def _learn(text: str, without: str = "") -> Outcome:
    log, parts = logging.getLogger("stl_pi2.planning"), _Parts()
    log.setLevel(logging.DEBUG)
    with (
        mock.patch.dict(INITIALIZERS),
        mock.patch.dict(MOVES),
        mock.patch.multiple(log, handlers=[parts], propagate=False),
    ):
        INITIALIZERS.pop(without, None)
        MOVES.pop(without, None)
        run = stl_pi2.learn(parse_scenario(text))
    return Outcome(run.satisfied, run.cost, frozenset(parts.names))


def main() -> None:
    logging.getLogger("stl_pi2").setLevel(logging.ERROR)
    texts = {name: text for _, tasks in chosen_sets(_SETS) for name, text in tasks}
    whole = {name: _learn(text) for name, text in texts.items()}
    print_header(
        f"With all parts, {sum(o.met for o in whole.values())} of {len(whole)} tasks are met. "
        "Without one, over the tasks on which it acted (geometric means, seed 0):",
        *("Part", "Acted on", "No longer met", "Cost", "Dearest", "Cheapest"),
    )
    parts = [name for name in (*INITIALIZERS, *MOVES) if name != _INDISPENSABLE]
    for part in os.environ.get("STL_PI2_PARTS", " ".join(parts)).split():
        less = {name: _learn(texts[name], part) for name in texts if part in whole[name].acted}
        lost = [name for name in less if whole[name].met and not less[name].met]
        both = [name for name in less if whole[name].met and less[name].met]
        costs = {name: less[name].cost / whole[name].cost for name in both}
        ranked = sorted(costs, key=costs.__getitem__)
        print_row(
            part,
            len(less),
            ", ".join(lost) or 0,
            f"{statistics.geometric_mean(costs.values()) - 1:+.1%}" if costs else "",
            *(f"{ranked[i]} {costs[ranked[i]] - 1:+.1%}" if ranked else "" for i in (-1, 0)),
        )
