"""Formulas and terms inside a scenario file, with the file's place in their errors."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping

from stl_pi2.logic.formula import Formula
from stl_pi2.logic.grammar import FormulaError
from stl_pi2.logic.parser import Vocabulary, parse_formula, parse_term
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.document import Entry


@contextlib.contextmanager
def _at(entry: Entry) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise entry.error(str(error)) from None


def read_formula(entry: Entry, vocabulary: Vocabulary) -> Formula:
    with _at(entry):
        return parse_formula(entry.text(), vocabulary)


def read_term(entry: Entry, vocabulary: Vocabulary) -> Term:
    with _at(entry):
        return parse_term(entry.text(), vocabulary)


class _NotYetRead(Exception):
    """A part uses another that comes later in the file."""


class _PartsSoFar(Mapping[str, Formula]):
    def __init__(self, names: Mapping[str, Entry], done: Mapping[str, Formula]) -> None:
        self._names, self._done = names, done

    def __getitem__(self, name: str) -> Formula:
        if name in self._names and name not in self._done:
            raise _NotYetRead(name)
        return self._done[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def read_parts(entries: Mapping[str, Entry], vocabulary: Vocabulary) -> dict[str, Formula]:
    """Read named parts, which may use each other in any order but not in a circle."""
    done: dict[str, Formula] = {}
    vocabulary = dataclasses.replace(vocabulary, parts=_PartsSoFar(entries, done))
    for name in entries:
        waiting = [] if name in done else [name]
        while waiting:
            try:
                done[waiting[-1]] = read_formula(entries[waiting[-1]], vocabulary)
                waiting.pop()
            except _NotYetRead as signal:
                needed = signal.args[0]
                if needed in waiting:
                    circle = " -> ".join([*waiting[waiting.index(needed) :], needed])
                    raise entries[needed].error(f"is defined by itself: {circle}") from None
                waiting.append(needed)
    return {name: done[name] for name in entries}
