"""Finds conditions that exclude each other, such as the two sides of an `until`.

Its left side must still hold at the instant of its right side, so `s < 1 until s >= 1` can never
be positive, though it reads well and holds in tools whose `until` stops just before that instant.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from stl_pi2.logic.formula import Always, And, Formula, Not, Or, Predicate, Until, walk
from stl_pi2.logic.monitor_forms import Flag, split_text_test
from stl_pi2.logic.terms import ONE, Term, in_order

_MOST_PAIRS = 10_000  # of predicates that are compared for one `until`
_ROUNDING = 1e-12

Linear = dict[Term, float]  # a sum of terms with factors; ONE carries the constant


def hopeless_untils(formula: Formula) -> list[str]:
    """Return a warning for each `until` in the formula that can never be positive."""
    untils = dict.fromkeys(node for node in walk(formula) if isinstance(node, Until))
    return [
        f"'{node}' can never be positive: its left side must hold up to and including the "
        f"instant of its right side, and the two exclude each other; write '(p or q) until q'"
        for node in untils
        if exclusive(node.left, node.right)
    ]


def exclusive(left: Formula, right: Formula, level: float | None = None) -> bool:
    """Say whether two formulas plainly cannot both reach a level, or with None both be positive."""
    if left == Not(right) or right == Not(left):
        return level is None or level > 0
    if isinstance(left, Flag) and isinstance(right, Flag):  # two texts of one signal?
        one, other = (split_text_test(*side.term.variables) for side in (left, right))
        return one != other and one[0] == other[0]
    pairs = itertools.product(_upper_bounds(left), _upper_bounds(right))
    return any(_never_both(*pair, level) for pair in itertools.islice(pairs, _MOST_PAIRS))


def _upper_bounds(formula: Formula, sign: float = 1.0) -> Iterator[Linear]:
    """Yield terms that `sign` times the formula's robustness is never above."""
    if isinstance(formula, Predicate):
        yield _scaled(_linear(formula.term), sign)
        if (apart := -formula.term if sign > 0 else formula.term).op == "abs":  # as of `==`
            yield from (_scaled(_linear(apart.args[0]), side) for side in (1, -1))
    elif isinstance(formula, Not):
        yield from _upper_bounds(formula.operand, -sign)
    elif isinstance(formula, And if sign > 0 else Or):
        for part in formula.operands:
            yield from _upper_bounds(part, sign)
    elif isinstance(formula, Always) and formula.interval.start == 0 and sign > 0:
        yield from _upper_bounds(formula.operand)


def _never_both(a: Linear, b: Linear, level: float | None) -> bool:
    """That is so if a + k·b is a constant below (1 + k)·level, for some k > 0."""
    shared = next((term for term in a if term is not ONE and a[term] and b.get(term)), None)
    if shared is None or (k := -a[shared] / b[shared]) <= 0:
        return False
    tolerance = _ROUNDING * max(map(abs, a.values()))
    rest = _added(a, _scaled(b, k))
    most = tolerance if level is None else (1 + k) * level - tolerance
    return rest.pop(ONE, 0.0) <= most and all(abs(x) <= tolerance for x in rest.values())


def _linear(term: Term) -> Linear:
    """Hand each node's factor down to its operands, the outermost node first."""
    factors, found = {term: 1.0}, {ONE: 0.0}
    for node in reversed(in_order([term])):
        factor = factors.pop(node, 0.0)
        if node.op == "constant":
            found[ONE] += factor * node.value if factor else 0.0
        elif shares := _shares(node):
            for operand, share in shares:
                factors[operand] = factors.get(operand, 0.0) + factor * share
        elif factor:
            found[node] = factor
    return found


def _shares(node: Term) -> list[tuple[Term, float]]:
    """Return the operands with their factors if the node is linear in them, else nothing."""
    if node.op == "neg":
        return [(node.args[0], -1.0)]
    if node.op in ("add", "sub"):
        return [(node.args[0], 1.0), (node.args[1], 1.0 if node.op == "add" else -1.0)]
    if node.op == "mul":
        return [(a, b.value) for a, b in (node.args, node.args[::-1]) if b.op == "constant"]
    if node.op == "div" and node.args[1].value:
        return [(node.args[0], 1 / node.args[1].value)]
    return []


def _scaled(linear: Linear, factor: float) -> Linear:
    return {term: factor * value for term, value in linear.items()}


def _added(a: Linear, b: Linear) -> Linear:
    return {term: a.get(term, 0.0) + b.get(term, 0.0) for term in a | b}
