"""The names that a formula may use, and the words that no name may be."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from stl_pi2.logic.formula import Formula
from stl_pi2.logic.terms import Point, Term

# This set never grows: the grammar tells every other word from a name by its place.
KEYWORDS = {"always", "eventually", "until", "not", "and", "or", "implies", "true", "false"}


def is_reserved(name: str) -> bool:
    return name.lower() in KEYWORDS or name in ("G", "F", "U")


class Body(Protocol):
    """What `clear` measures from."""

    def clearance(self, gap: Callable[[Point], Term]) -> Term:
        """Return the distance to something that is `gap` away from any point."""

    def gap(self, point: Point) -> Term:
        """Return the distance to a point."""

    def separation(self, other: Any) -> Term:
        """Return the distance to another body."""


@dataclass(frozen=True)
class Vocabulary:
    """With `variables=None`, any name that is nothing else is a variable."""

    variables: Collection[str] | None = None
    points: Mapping[str, Point] = field(default_factory=dict)
    regions: Mapping[str, Callable[[Point], Term]] = field(default_factory=dict)
    parts: Mapping[str, Formula] = field(default_factory=dict)
    bodies: Mapping[str, Body] = field(default_factory=dict)  # of every robot
    gaps: Mapping[str, Callable[[Point], Term]] = field(default_factory=dict)  # to regions, the map
    terms: Mapping[str, Term] = field(default_factory=dict)  # other numbers with a name
    min_robustness: float = 0.0  # what `margin(...)` stands in for
    timed: bool = False  # whether `t` is the time, unless the user has given it a meaning
    recorded: bool = False  # whether the variables are a recording's
    is_array: Callable[[str], bool] = lambda name: False  # a recording's, for `min` and `max`

    @property
    def allows_monitor_forms(self) -> bool:
        return self.recorded or self.variables is None

    @property
    def groups(self) -> dict[str, list[str]]:
        """What `for ... in` can run through."""
        return {"robots": list(self.bodies or self.points), "regions": list(self.regions)}
