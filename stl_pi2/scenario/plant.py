"""The `plant` section: the drift f(x) and the noise, which only the simulator may read."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from stl_pi2.errors import suggest
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_term
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True)
class Plant:
    """`drift` has one term for each state; `noise` is the standard deviation on each rate."""

    drift: tuple[Term, ...]
    noise: float = 0.0


def read_plant(entry: Entry, problem: Problem) -> Plant:
    fields = entry.fields((), ("consensus", "drift", "noise"))
    drift = dict.fromkeys(problem.state_names, ZERO)
    positions = problem.vocabulary.points

    def robot(name: str, place: Entry) -> str:
        if name not in positions:
            raise place.error(f"unknown robot '{name}'{suggest(name, positions)}")
        return name

    if "consensus" in fields:
        consensus = fields["consensus"].fields(("gain",), ("edges",))
        gain = consensus["gain"].number()
        edges = list(itertools.combinations(positions, 2))
        if "edges" in consensus:
            edges = []
            for edge in consensus["edges"].items():
                a, b = (robot(end.text(), end) for end in edge.items(2))
                if a == b or (a, b) in edges or (b, a) in edges:
                    raise edge.error("an edge joins two different robots, and is listed once")
                edges.append((a, b))
        for a, b in edges:
            for here, there in zip(positions[a], positions[b], strict=True):
                pull = gain * (there - here)
                drift[here.name] += pull
                drift[there.name] -= pull
    for name, rates in fields["drift"].named().items() if "drift" in fields else ():
        for axis, rate in zip(positions[robot(name, rates)], rates.items(2), strict=True):
            drift[axis.name] += read_term(rate, problem.vocabulary)
    noise = fields["noise"].number(least=0) if "noise" in fields else 0.0
    return Plant(tuple(drift.values()), noise)
