"""Stands a disc in for each footprint, for the searches that know positions but no headings."""

from __future__ import annotations

import functools
import itertools

from stl_pi2.logic.terms import Term, apply, distance, in_order
from stl_pi2.scenario.robots.base import Robot


def with_round_bodies(robots: tuple[Robot, ...], term: Term) -> Term:
    """Return a term in which each footprint's widest disc, moved to the position, stands for it.

    That is the room which the robot needs to pass. It is no bound on the true clearance.
    """
    if not any(robot.footprint for robot in robots):
        return term
    stand_ins = _stand_ins(robots)
    new: dict[Term, Term] = {}
    for node in in_order([term]):
        if node in stand_ins or not node.args:
            new[node] = stand_ins.get(node, node)
        else:
            new[node] = _merged(apply(node.op, *(new[arg] for arg in node.args)))
    return new[term]


@functools.lru_cache(maxsize=8)
def _stand_ins(robots: tuple[Robot, ...]) -> dict[Term, Term]:
    placed = [robot for robot in robots if robot.position]
    stand_ins: dict[Term, Term] = {}
    for robot in placed:
        for centre, _ in robot.discs:
            stand_ins |= dict(zip(centre, robot.position, strict=True))
    for a, b in itertools.combinations(placed, 2):
        if a.footprint or b.footprint:
            widths = sum(max(radius for _, radius in robot.discs) for robot in (a, b))
            stand_ins[a.separation(b)] = distance(a.position, b.position) - widths
    return stand_ins


def _merged(term: Term) -> Term:
    """min(gap - a, gap - b) is gap - max(a, b)."""
    if term.op != "min" or any(arg.op != "sub" for arg in term.args):
        return term
    (gap, a), (other_gap, b) = (arg.args for arg in term.args)
    return gap - apply("max", a, b) if gap is other_gap else term
