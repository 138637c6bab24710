"""Formulas that only the monitor scores: flags, tests of text, and operators about the past."""

from __future__ import annotations

import math
from dataclasses import dataclass

from stl_pi2.logic.formula import Infixed, Predicate, Prefixed, bracketed
from stl_pi2.logic.terms import apply, variable

_IS_TEXT = ' == "'


class Flag(Predicate):
    """A signal of 0 and 1. Like `true` and `false` it has no margin, so it hides none."""

    @classmethod
    def of(cls, name: str, text: str) -> Flag:
        return cls(apply("select", variable(name) - 0.5, math.inf, -math.inf), text)

    @classmethod
    def of_text(cls, name: str, value: str) -> Flag:
        """Return `name == "value"`. A recording supplies it as a signal of that name."""
        quote = "'" if '"' in value else '"'
        return cls.of(f'{name}{_IS_TEXT}{value}"', f"{name} == {quote}{value}{quote}")


def is_flag(predicate: Predicate) -> bool:
    """Say whether it is a `Flag`, or was one before it was marked as `Awaited`."""
    names = predicate.term.variables
    return len(names) == 1 and predicate.term is Flag.of(min(names), "").term


def split_text_test(name: str) -> tuple[str, str | None]:
    """Return the signal that a variable reads, and the text that it tests for, if any."""
    signal, found, value = name.partition(_IS_TEXT)
    return signal, value[:-1] if found else None


def split_reduction(name: str) -> tuple[str, str]:
    """Return "min" and the array for `min(ARRAY)`, which a recording supplies as a signal."""
    return (name[:3], name[4:-1]) if name.startswith(("min(", "max(")) else ("", name)


@dataclass(frozen=True)
class Awaited(Predicate):
    """A predicate whose signals have no value before sample `begins`.

    Until then its robustness is `before`, or with None its first value.
    """

    begins: int = 0
    before: float | None = None


class Past(Prefixed):
    """Its window reaches from `interval.end` to `interval.start` seconds ago."""

    def __str__(self) -> str:
        inner = bracketed(self.operand)
        inner = inner if inner.startswith("(") else f"({inner})"  # or the word might be a name
        return f"{type(self).__name__.lower()}{self.interval} {inner}"


class Historically(Past):
    """The least robustness in the window."""


class Once(Past):
    """The greatest robustness in the window."""


class Since(Infixed):
    """`right` at an instant in the past window, and `left` after that instant up to now."""
