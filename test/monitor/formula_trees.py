"""Random formulas, and their Boolean meaning on rows of samples."""

import operator

from hypothesis import strategies as st

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}
CONNECTIVES = {"and": operator.and_, "or": operator.or_, "implies": operator.le}
CONNECTIVES |= {"iff": operator.eq, "xor": operator.ne}


def trees(leaves, unary, binary, connectives, ends):
    """Formulas as tuples, so that the reference shares nothing with the code under test."""
    windows = st.tuples(st.integers(0, 3), st.sampled_from(ends)).map(lambda w: (w[0], sum(w)))

    def extend(inner):
        return st.one_of(
            st.tuples(st.sampled_from(unary), windows, inner),
            st.tuples(st.sampled_from(binary), windows, inner, inner),
            st.tuples(st.sampled_from(connectives), st.none(), inner, inner),
            st.tuples(st.just("not"), st.none(), inner),
        )

    return extend(st.recursive(leaves, extend, max_leaves=5))


def comparisons(relations):
    return st.tuples(st.sampled_from(relations), st.sampled_from("xy"), st.integers(0, 2))


def written(tree):
    if tree[0] == "flag":
        return "flag"
    if tree[0] in RELATIONS:
        return f"({tree[1]} {tree[0]} {tree[2]})"
    word = tree[0] + ("" if tree[1] is None else f"[{tree[1][0]},{tree[1][1]}]")
    *left, right = map(written, tree[2:])
    return f"({' '.join([*left, word, right])})"


def holds(tree, rows, now):
    word = tree[0]
    if word == "flag":
        return bool(rows[now]["flag"])
    if word in RELATIONS:
        return RELATIONS[word](rows[now][tree[1]], tree[2])
    if word == "not":
        return not holds(tree[2], rows, now)
    if word in CONNECTIVES:
        return CONNECTIVES[word](holds(tree[2], rows, now), holds(tree[3], rows, now))
    sign = -1 if word in ("once", "historically", "since") else 1
    start, end = tree[1]
    window = [k for k, row in enumerate(rows) if start <= sign * (row["t"] - rows[now]["t"]) <= end]
    if word in ("until", "since"):
        return any(
            holds(tree[3], rows, k) and all(holds(tree[2], rows, j) for j in meanwhile)
            for k in window
            for meanwhile in [range(now, k + 1) if word == "until" else range(k + 1, now + 1)]
        )
    return (all if word in ("always", "historically") else any)(
        holds(tree[2], rows, k) for k in window
    )
