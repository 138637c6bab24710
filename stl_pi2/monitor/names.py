"""What a formula may call a recording's signals."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence

from stl_pi2.errors import InputError
from stl_pi2.logic.parser import is_reserved
from stl_pi2.logic.terms import Point, variable

_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*")
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[](?![0-9]+\])([^(\[]*)[)\]]")  # q[0] has an index
_STEP = re.compile(r"[/.]")


def name_and_unit(label: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(label)
    return (found[1].strip(), found[2].strip()) if found else (label, "")


def letters(text: str) -> str:
    """Return what is left of a name without its letter case and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", text)).casefold()


class Names(Collection[str]):
    """Finds signals by their labels: a CSV file's header, or the fields of a bag's topics.

    A name matches in the first of these ways that it can: exactly, as the label written as a
    name (`wheel speed (m/s)` is wheel_speed), apart from letter case and punctuation, or as the
    end of a path (`position.x` for /odom/pose/position/x). Iterating gives the plain spellings.
    """

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)
        self._exact: dict[str, list[int]] = {}
        self._written: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        self._ends: dict[str, list[int]] = {}
        for index, label in enumerate(labels):
            bare = name_and_unit(label)[0]
            steps = _STEP.split(bare)
            _enter(self._exact, {label}, index)
            _enter(self._written, {_as_name(text) for text in self._forms(label)}, index)
            _enter(self._loose, {letters(bare), letters(label)}, index)
            _enter(self._ends, {letters("".join(steps[k:])) for k in range(1, len(steps))}, index)

    def _forms(self, label: str) -> set[str]:
        """`ratio [1]` may have a unit, though it looks like an index."""
        return {label, name_and_unit(label)[0], re.sub(r"\[[0-9]+\]$", "", label).strip()}

    def matches(self, name: str) -> list[int]:
        """Return the indices of the labels that `name` could mean."""
        return self.in_full(name) or self._ends.get(letters(name), [])

    def in_full(self, name: str) -> list[int]:
        return (
            self._exact.get(name) or self._written.get(name) or self._loose.get(letters(name), [])
        )

    def index(self, name: str) -> int:
        """Return the one label that `name` means."""
        first, *others = self.matches(name)
        if not others:
            return first
        one, other = self.labels[first], self.labels[others[0]]
        if name_and_unit(one)[0] == name_and_unit(other)[0]:
            raise InputError(
                f"columns {first + 1} and {others[0] + 1} are both named '{name}'; "
                f"rename one, or give --columns"
            )
        raise InputError(f"'{name}' could be '{one}' or '{other}'; write the one you mean in full")

    def abbreviations(self, names: Collection[str]) -> list[str]:
        """Say what was understood by each name that is only the end of a label."""
        return [
            f"'{name}' is taken to mean '{self.labels[self.index(name)]}'"
            for name in names
            if not self.in_full(name)
        ]

    def __contains__(self, name: object) -> bool:
        if name in ("t", "pi"):  # a temperature T must not pass for the time
            return self.is_spelt(str(name))
        return isinstance(name, str) and bool(self.matches(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)

    def is_array(self, name: str) -> bool:
        """Say whether `min(name)` and `max(name)` are signals."""
        return False

    def is_spelt(self, name: str) -> bool:
        """Say whether a label has this very name, and not just one like it."""
        return name in self._exact or name in self._written


class Points(Mapping[str, Point]):
    """The `known` points, and a point NAME wherever there are signals NAME.x and NAME.y.

    `flattened` has a warning for each that was asked for without its NAME.z.
    """

    def __init__(self, names: Names, known: Mapping[str, Point], spatial: bool) -> None:
        self._names, self._known, self._spatial = names, known, spatial
        self.flattened: dict[str, str] = {}

    def __contains__(self, stem: object) -> bool:
        names, x, y = self._names, f"{stem}.x", f"{stem}.y"
        exactly = names.is_spelt(x) and names.is_spelt(y) and not names.is_spelt(f"{stem}")
        return stem in self._known or exactly or (stem not in names and x in names and y in names)

    def __getitem__(self, stem: str) -> Point:
        if stem in self._known:
            return self._known[stem]
        if stem not in self:
            raise KeyError(stem)
        x, y, z = (f"{stem}.{axis}" for axis in "xyz")
        if z in self._names and self._spatial:
            return variable(x), variable(y), variable(z)
        if z in self._names:
            self.flattened[stem] = f"'{stem}' is taken in the plane; [{x}, {y}, {z}] has its height"
        return variable(x), variable(y)

    def __iter__(self) -> Iterator[str]:
        stems = (name.removesuffix(".x") for name in self._names if name.endswith(".x"))
        return iter(dict.fromkeys([*self._known, *(stem for stem in stems if stem in self)]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _enter(table: dict[str, list[int]], keys: set[str], index: int) -> None:
    for key in sorted(keys - {""}):
        table.setdefault(key, []).append(index)


def _as_name(label: str) -> str:
    name = label if _NAME.fullmatch(label) else "_".join(re.findall(r"\w+(?:\.\w+)*", label))
    unusable = name[:1].isdigit() or (len(name) > 1 and is_reserved(name))
    return f"_{name}" if unusable else name
