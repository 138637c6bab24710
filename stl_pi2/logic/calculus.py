"""Derivatives of terms. At a kink, the derivative is that of the first branch."""

from __future__ import annotations

import functools

from stl_pi2.logic.terms import ONE, ZERO, Term, apply, clip, in_order


@functools.lru_cache(maxsize=20_000)  # the scales, the guide and the planner ask for the same
def derivative(term: Term, name: str) -> Term:
    """Return ∂term/∂name."""
    if name not in term.variables:
        return ZERO
    slopes: dict[Term, Term] = {}
    for node in in_order([term]):
        if name not in node.variables:
            slopes[node] = ZERO
        elif node.op == "variable":
            slopes[node] = ONE
        else:
            slopes[node] = _chain_rule(node, [slopes[arg] for arg in node.args])
    return slopes[term]


def _chain_rule(node: Term, slopes: list[Term]) -> Term:
    a, b = node.args[0], node.args[-1]
    da, db = slopes[0], slopes[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *slopes)
        case "mul":
            return 2 * (a * da) if a is b else da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            by_base = b * apply("pow", a, b - 1) * da
            return by_base if db is ZERO else by_base + node * apply("log", a) * db
        case "abs":
            return apply("select", a, da, -da)
        case "sqrt":
            return _half(da) * apply("reciprocal", node)
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -(apply("sin", a) * da)
        case "tan":
            return (1 + node * node) * da
        case "tanh":
            return (1 - node * node) * da
        case "asin" | "acos":  # 0 at ±1, as a root's is at 0
            slope = da * apply("reciprocal", apply("sqrt", 1 - a * a))
            return slope if node.op == "asin" else -slope
        case "atan":
            return da / (1 + a * a)
        case "atan2":
            return (b * da - a * db) * apply("reciprocal", a * a + b * b)
        case "lookup":
            by_row = apply("lookup_by_row", *node.args)
            return by_row * slopes[1] + apply("lookup_by_column", *node.args) * db
        case "lookup_by_row" | "lookup_by_column":
            return ZERO  # within a cell a table only twists, which says nothing of its curvature
        case "min":
            return apply("select", b - a, da, db)
        case "max":
            return apply("select", a - b, da, db)
        case "reciprocal":
            return -(node * node * da)
        case "select":
            return apply("select", a, slopes[1], db)
    raise NotImplementedError(node.op)


def defined_everywhere(term: Term) -> Term:
    """Return an equal term that also has a value for 0/0, and for a root or an arc past its domain.

    An optimiser passes through such points, and one NaN would hide the whole trajectory from it.
    """
    new: dict[Term, Term] = {}
    for node in in_order([term]):
        args = [new[arg] for arg in node.args]
        if node.op == "div" and args[1].variables:
            new[node] = args[0] * apply("reciprocal", args[1])
            continue
        if node.op == "sqrt" or (node.op == "pow" and args[1].value % 1):
            args[0] = apply("max", args[0], 0)
        elif node.op in ("asin", "acos"):
            args[0] = clip(args[0], 1)
        new[node] = apply(node.op, *args) if args else node
    return new[term]


def _half(term: Term) -> Term:
    """Halve a term, cancelling the 2 that the square inside a distance leaves."""
    if term.op == "mul" and term.args[0].op == "constant":
        return (term.args[0] * 0.5) * term.args[1]
    return 0.5 * term
