"""The neighbours of a schedule: the moves of vehicle routing, on the instants of its events."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Hashable, Iterator

import numpy as np

from stl_pi2.planning.routing.estimates import Outline
from stl_pi2.planning.routing.schedule import Choices
from stl_pi2.planning.witnesses import Node


def _events(choices: Choices) -> list[tuple[float, Node]]:
    """Return the chosen instants in order, each with its node."""
    events = [(time, node) for node, times in choices.instants.items() for time in times]
    return sorted(events, key=lambda event: event[0])


def sequence_of(choices: Choices) -> Hashable:
    """Return what tells schedules apart, other than their pace."""
    at_once = itertools.groupby(_events(choices), key=lambda event: event[0])
    order = tuple(tuple(node for _, node in events) for _, events in at_once)
    return order, tuple(choices.branches.values())


def changed(choices: Choices, end: int, random: np.random.Generator) -> Choices:
    """Draw a branch anew; or nudge an instant, relocate it, swap two, or make a 2-opt move."""
    events = _events(choices)
    times = [time for time, _ in events]
    branches = dict(choices.branches)
    pick = int(random.random() * (len(events) + len(branches)))
    other = int(random.random() * len(events))
    move = ("nudge", "relocate", "relocate", "swap", "2-opt")[int(random.random() * 5)]
    if pick >= len(events):
        branches.pop(list(branches)[pick - len(events)])
    elif move == "nudge":
        spread = random.random() * end / (len(events) + 1)
        times[pick] = min(max(times[pick] + spread * random.normal(), 0), end)
    elif move == "relocate" or other == pick:
        marks = [0, *times, end]
        gap = int(random.random() * (len(events) + 1))
        times[pick] = marks[gap] + random.random() * (marks[gap + 1] - marks[gap])
    elif move == "swap":
        times[pick], times[other] = times[other], times[pick]
    else:
        first, last = sorted((pick, other))
        times[first : last + 1] = times[first : last + 1][::-1]
    return Choices(_instants(times, [node for _, node in events]), branches)


def reorderings(choices: Choices, most: int, random: np.random.Generator) -> Iterator[Choices]:
    """Yield every relocation and 2-opt move of the events, or a random `most` of them."""
    events = _events(choices)
    times = [time for time, _ in events]
    nodes = [node for _, node in events]
    spans = list(itertools.combinations(range(len(events)), 2))
    for index in random.permutation(3 * len(spans))[:most]:
        first, last = spans[index // 3]
        run = nodes[first : last + 1]
        moved = (run[::-1], run[1:] + run[:1], run[-1:] + run[:-1])[index % 3]
        yield choices._replace(instants=_instants(times, nodes[:first] + moved + nodes[last + 1 :]))


def _instants(times: list[float], nodes: list[Node]) -> dict[Node, list[float]]:
    instants: dict[Node, list[float]] = {}
    for time, node in zip(times, nodes, strict=True):
        bisect.insort(instants.setdefault(node, []), time)
    return instants


def unblocked(outline: Outline, random: np.random.Generator) -> Choices | None:
    """Where a leg goes through a closed door, half the time fetch its key just before."""
    blocked = [leg for own in outline.itineraries.values() for leg in own.legs if leg.toll]
    if not blocked or random.random() > 0.5:
        return None
    leg = blocked[int(random.random() * len(blocked))]
    opening = [demand.last for demand in outline.schedule.demands if demand.node in leg.avoiding]
    if not opening:
        return None
    late = opening[int(random.random() * len(opening))]
    sooner = leg.departs + random.random() * (leg.arrives - leg.departs)
    choices = outline.schedule.choices
    instants = {
        node: sorted(sooner if time == late else time for time in times)
        for node, times in choices.instants.items()
    }
    return choices._replace(instants=instants)
