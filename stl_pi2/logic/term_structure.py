"""Takes terms apart, and tells from their form whether they bend up or down."""

from __future__ import annotations

import enum

from stl_pi2.logic.terms import Term, in_order

_MOST_PIECES = 200  # as for each disc of a footprint and each side of an obstacle
_MOST_COMBINATIONS = 8  # of the pieces of two summands


def min_pieces(term: Term) -> list[Term]:
    """Return pieces whose minimum is the term. Newton's method would zigzag on the kinks."""
    return _pieces(term, 12)


def _pieces(term: Term, depth: int) -> list[Term]:
    if not depth or not term.args:
        return [term]
    a, b = term.args[0], term.args[-1]
    pieces = [term]
    if term.op == "min":
        pieces = _pieces(a, depth - 1) + _pieces(b, depth - 1)
    elif term.op in ("add", "sub"):
        rights = _pieces(b if term.op == "add" else -b, depth - 1)
        pieces = _sums(_pieces(a, depth - 1), rights)
    elif term.op == "neg" and a.op in ("max", "abs", "add"):
        first, second = a.args[0], a.args[-1]
        other = second if a.op == "abs" else -second
        halves = _pieces(-first, depth - 1), _pieces(other, depth - 1)
        pieces = _sums(*halves) if a.op == "add" else halves[0] + halves[1]
    return pieces if 1 < len(pieces) <= _MOST_PIECES else [term]


def _sums(lefts: list[Term], rights: list[Term]) -> list[Term]:
    """Return the pieces of a sum, or none if they would multiply."""
    if len(lefts) * len(rights) > max(_MOST_COMBINATIONS, len(lefts), len(rights)):
        return []
    return [left + right for left in lefts for right in rights]


def summands(term: Term) -> list[Term]:
    """Return parts whose sum is the term, so that a cost over a fleet does not tie it together."""
    found, waiting = [], [(1.0, term)]
    while waiting:
        factor, part = waiting.pop()
        a, b = (part.args[0], part.args[-1]) if part.args else (part, part)
        if part.op in ("add", "sub"):
            waiting += [(factor if part.op == "add" else -factor, b), (factor, a)]
        elif part.op == "neg":
            waiting.append((-factor, a))
        elif part.op == "mul" and a.op == "constant":
            waiting.append((factor * a.value, b))
        elif part.op == "mul" and b.op == "constant":
            waiting.append((factor * b.value, a))
        else:
            found.append(factor * part)
    return found


class Curvature(enum.Flag):
    UNKNOWN = 0
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3

    def flipped(self) -> Curvature:
        return self ^ Curvature.AFFINE if self in (Curvature.CONVEX, Curvature.CONCAVE) else self


def curvature(term: Term) -> Curvature:
    """Return what the rules of composition prove of a term, jointly in all its variables."""
    known: dict[Term, Curvature] = {}
    squares: set[Term] = set()  # sums of squares of affine terms, whose roots are norms
    for node in in_order([term]):
        if not node.args:
            known[node] = Curvature.AFFINE
            continue
        a, b = node.args[0], node.args[-1]
        if (
            node.op == "mul"
            and a is b
            and known[a] is Curvature.AFFINE
            or node.op == "add"
            and all(x in squares or _is_positive(x) for x in node.args)
        ):
            squares.add(node)
        is_norm = node.op == "sqrt" and a in squares
        known[node] = Curvature.CONVEX if is_norm or node in squares else _composed(node, known)
    return known[term]


def _is_positive(term: Term) -> bool:
    return term.op == "constant" and term.value > 0


def _composed(node: Term, known: dict[Term, Curvature]) -> Curvature:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return known[a] & known[b]
        case "sub":
            return known[a] & known[b].flipped()
        case "neg":
            return known[a].flipped()
        case "mul" | "div" if b.op == "constant":
            return known[a] if b.value > 0 else known[a].flipped()
        case "mul" if a.op == "constant":
            return known[b] if a.value > 0 else known[b].flipped()
        case "max":
            return known[a] & known[b] & Curvature.CONVEX
        case "min":
            return known[a] & known[b] & Curvature.CONCAVE
        case "abs" if known[a] is Curvature.AFFINE:
            return Curvature.CONVEX
    return Curvature.UNKNOWN
