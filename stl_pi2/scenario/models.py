"""The `models` section: the user's own known dynamics."""

from __future__ import annotations

from collections.abc import Sequence

from stl_pi2 import limits
from stl_pi2.errors import suggest
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.terms import Term, in_order, substitute
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import check_name, read_term
from stl_pi2.scenario.robots.dynamics import Dynamics

_MOST_VARIABLES = 100  # states and inputs of one model; planning grows with the cube of that
_MOST_DEFINITIONS = 200
_MOST_OPERATIONS = limits.OPERATIONS // 10  # each is differentiated by every variable


def read_dynamics(name: str, entry: Entry, is_continuous: bool) -> Dynamics:
    fields = entry.fields(("states", "inputs", "rates"), ("weights", "where"))
    listed, inputs = fields["states"].items(), fields["inputs"].named()
    where = fields["where"].named() if "where" in fields else {}
    if not listed or not inputs:
        raise entry.error("a model has at least one state and one input")
    if len(listed) + len(inputs) > _MOST_VARIABLES:
        raise entry.error(f"has more than the limit of {_MOST_VARIABLES} states and inputs")
    if len(where) > _MOST_DEFINITIONS:
        raise fields["where"].error(f"has more than the limit of {_MOST_DEFINITIONS} names")
    names: list[str] = []
    for key, item in [
        *((state.text(), state) for state in listed),
        *inputs.items(),
        *where.items(),
    ]:
        if key not in ("F", "G", "U"):  # a force, say; in a term they are not taken for operators
            check_name(key, item)
        if key in names:
            raise item.error(f"'{key}' is named twice")
        names.append(key)
    states, vocabulary = names[: len(listed)], Vocabulary(names, timed=True)
    defined = _read_definitions(where, vocabulary)
    written = _by_name(fields["rates"], states, "rate", "state")
    rates = [substitute(read_term(rate, vocabulary), defined) for rate in written]
    if (count := len(in_order(rates))) > _MOST_OPERATIONS:
        raise fields["rates"].error(
            f"take {count:,} arithmetic steps, past the limit of {_MOST_OPERATIONS:,}"
        )
    weights = [1.0] * len(inputs)
    if "weights" in fields:
        given = _by_name(fields["weights"], list(inputs), "weight", "input")
        weights = [weight.number(least=0) for weight in given]
    return Dynamics(
        name=name,
        states=tuple(states),
        inputs=tuple(inputs),
        bounds=tuple(map(_read_bounds, inputs.values())),
        rates=tuple(rates),
        weights=tuple(weights),
        is_continuous=is_continuous,
    )


def _read_definitions(where: dict[str, Entry], vocabulary: Vocabulary) -> dict[str, Term]:
    defined: dict[str, Term] = {}
    for key, item in where.items():
        term = substitute(read_term(item, vocabulary), defined)
        if later := sorted(term.variables & where.keys()):
            raise item.error(f"uses '{later[0]}', which must be defined above it")
        defined[key] = term
    return defined


def _by_name(entry: Entry, names: Sequence[str], what: str, owner: str) -> list[Entry]:
    """Read one entry for each name: a list in their order, or a mapping."""
    if isinstance(entry.content, dict):
        found = entry.named()
        for key, item in found.items():
            if key not in names:
                raise item.error(f"unknown {owner} '{key[:40]}'{suggest(key, names)}")
        missing = [name for name in names if name not in found]
        if not missing:
            return [found[name] for name in names]
        raise entry.error(f"the {owner} '{missing[0]}' has no {what}")
    if (count := len(entry.items())) < len(names):
        raise entry.error(
            f"the {owner} '{names[count]}' has no {what}: expected a list of {len(names)}, "
            f"found {count} values"
        )
    return entry.items(len(names))


def _read_bounds(entry: Entry) -> tuple[float, float]:
    if not isinstance(entry.content, list):
        return -entry.number(above=0), entry.number()
    low, high = entry.numbers(2)
    if low >= high:
        raise entry.error(f"expected [low, high], but {low:g} is not below {high:g}")
    return low, high
