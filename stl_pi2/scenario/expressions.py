"""Formulas and terms inside a scenario file, with the file's place in their errors."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping

from stl_pi2 import limits
from stl_pi2.logic.formula import Formula, Truth
from stl_pi2.logic.grammar import FormulaError
from stl_pi2.logic.parser import Vocabulary, is_reserved, parse_formula, parse_term
from stl_pi2.logic.positive_form import positive_size
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.document import Entry

_NAME = re.compile(r"[^\W\d]\w*")


def check_name(name: str, entry: Entry) -> None:
    if not _NAME.fullmatch(name) or len(name) > 100:
        raise entry.error("a name is a letter followed by up to 99 letters, digits or underscores")
    if is_reserved(name):
        raise entry.error(f"'{name}' is a keyword in formulas; choose another name")


@contextlib.contextmanager
def _at(entry: Entry) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise entry.error(str(error)) from None


def read_formula(entry: Entry, vocabulary: Vocabulary) -> Formula:
    with _at(entry):
        formula = parse_formula(entry.text(), vocabulary)
    if positive_size(formula) > limits.FORMULA_SIZE:
        raise entry.error(
            f"with 'not' moved inwards, it is past the limit of {limits.FORMULA_SIZE:,} operators"
        )
    return formula


def read_term(entry: Entry, vocabulary: Vocabulary) -> Term:
    with _at(entry):
        return parse_term(entry.text(), vocabulary)


class _PartsSoFar(Mapping[str, Formula]):
    """Stands `true` in for a part that comes later in the file, and notes it in `missing`."""

    def __init__(self, names: Mapping[str, Entry], given: Mapping[str, Formula]) -> None:
        self._names = dict.fromkeys([*names, *given])
        self.done = dict(given)
        self.missing: dict[str, None] = {}

    def __getitem__(self, name: str) -> Formula:
        if name in self._names and name not in self.done:
            self.missing[name] = None
            return Truth(True)
        return self.done[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def read_parts(entries: Mapping[str, Entry], vocabulary: Vocabulary) -> dict[str, Formula]:
    """Read named parts, which may use each other in any order but not in a circle."""
    parts = _PartsSoFar(entries, vocabulary.parts)
    vocabulary = dataclasses.replace(vocabulary, parts=parts)
    to_read, size = list(entries)[::-1], 0
    waiting: dict[str, None] = {}  # each waits for the next
    while to_read:
        name = to_read.pop()
        if name in parts.done:
            continue
        parts.missing.clear()
        formula = read_formula(entries[name], vocabulary)
        if parts.missing:
            waiting[name] = None
            for needed in filter(waiting.__contains__, parts.missing):
                circle = [*list(waiting)[list(waiting).index(needed) :], needed]
                raise entries[needed].error(f"is defined by itself: {' -> '.join(circle[-20:])}")
            to_read += [name, *parts.missing]
            continue
        waiting.pop(name, None)
        parts.done[name] = formula
        size += positive_size(formula)
        if size > limits.PARTS_SIZE:
            raise entries[name].error(
                f"together, the named parts are past the limit of {limits.PARTS_SIZE:,} operators"
            )
    return {name: parts.done[name] for name in entries}
