"""Reads a formula's signals from ROS messages, whether rclpy or a bag's reader made them.

`TopicNames` turns a formula's variable into a `Field`, and a `FieldReader` reads that from each
message. A path such as `points[2].x` leads from a message to a value.
"""

from __future__ import annotations

import functools
import keyword
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.errors import InputError, suggest
from stl_pi2.monitor.names import letters

NS = 10**9
CLOCK = "/clock"
EVERY = "[*]"  # in a path: each element of the array, or the one that `Field.key` names
_STEP = re.compile(r"\[([0-9]+)\]|(\w+)")
_MOST_TEXTS = 1000  # that are kept, to suggest one for a misspelling

_letters = functools.lru_cache(maxsize=_MOST_TEXTS)(letters)


class FieldError(InputError):
    """A message lacks a sound value. The text goes on from "message 7 on /topic: "."""


@dataclass(frozen=True)
class Field:
    """Where a variable's value is in the messages of a topic."""

    name: str  # as the formula has it
    topic: str
    path: str
    text: str | None = None  # the value is 1 where the field has this text, and otherwise 0
    reduction: str = ""  # min or max, over the path's [*]
    of_a_scan: bool = False  # only valid ranges count
    keys: str = ""  # the path to the names of the elements of the path's first array
    key: str = ""  # the name of the element that is wanted
    by_name: str = ""  # how to ask for an element by its name, for messages


class FieldReader:
    """Gives a field's value in each message of its topic, in turn. Its memory is bounded."""

    def __init__(self, field: Field) -> None:
        self.field = field
        array, _, rest = field.path.partition(EVERY)
        self._get = getter(array if field.key else field.path)
        self._get_rest = getter(rest)
        self._get_keys = getter(field.keys)
        self._slot = re.search(r"\[([0-9]+|\*)\]|$", field.path)[1]  # type: ignore[index]
        self._first_names: list[str] | None = None
        self._other_names: list[str] | None = None
        self._keys: set[str] = set()
        self._spelling = ""  # of the key, in the first message that had it
        self._texts: set[str] = set()
        self.empty = 0  # messages in which min or max had no element

    def __call__(self, message: Any) -> float | None:
        """Return None if the message is about other joints or frames. Raise a `FieldError`."""
        field = self.field
        try:
            value = self._get(message)
            if field.key:
                index = self._index_of_key(message)
                if index is None:
                    return None
                value = self._get_rest(value[index])
            elif field.keys:
                self._check_names(message)
        except IndexError:
            path = field.path.replace(EVERY, f"[{field.key}]")
            raise FieldError(f"it has no {path}: the array is shorter") from None
        if field.text is not None:
            if len(self._texts) < _MOST_TEXTS or value == field.text:
                self._texts.add(value)
            return float(value == field.text)
        number = self._reduced(value, message) if field.reduction else float(_number(value))
        if math.isnan(number):
            raise FieldError(f"{field.path} is NaN; a gap could hide a violation")
        return number

    @property
    def why_no_value(self) -> str:
        """What to say if no message has given a value."""
        field = self.field
        return f"no message on {field.topic} names '{field.key}'{suggest(field.key, self._keys)}"

    def doubts(self) -> Iterator[str]:
        """Yield the warnings that the messages so far give reason for."""
        field = self.field
        if field.text is not None and field.text not in self._texts:
            yield f"'{field.name}' is never \"{field.text}\"{suggest(field.text, self._texts)}"
        if self.empty:
            lack = "no valid range" if field.of_a_scan else "an empty array"
            value = "+∞" if field.reduction == "min" else "−∞"
            yield f"'{field.name}' is {value} in {self.empty:,} of the messages, which have {lack}"
        if self._other_names is not None:
            yield f"{self._change()}, and '{field.name}' covers only those of the latest message"

    def _index_of_key(self, message: Any) -> int | None:
        """A key may be spelt loosely, but it means the same element in every message."""
        key, names = self.field.key, self._get_keys(message)
        if key in names:
            alike = [key]
        elif self._spelling == key:
            return None
        else:
            if len(self._keys) < _MOST_TEXTS:
                self._keys.update(names)
            alike = [name for name in names if _letters(name) == _letters(key)]
        if not alike:
            return None
        if self._spelling not in ("", *alike):
            alike.insert(0, self._spelling)
        if alike[1:]:
            raise FieldError(f"'{key}' could be {_listed(alike)}")
        self._spelling = alike[0]
        return int(names.index(self._spelling))

    def _check_names(self, message: Any) -> None:
        """With two publishers, a place in an array is now one joint's and now another's."""
        names = self._get_keys(message)
        whole = self._slot == "*"
        names = sorted(names) if whole else names[int(self._slot) :][:1]
        if self._first_names is None:
            self._first_names = names
        if names != self._first_names:
            self._other_names = names
            if not whole:
                raise FieldError(
                    f"{self._change()}, so {self.field.path} is not one signal; "
                    f"write {self.field.by_name}"
                )

    def _change(self) -> str:
        kind = "frames" if self.field.keys.endswith("frame_id") else "names"
        before, after = (_listed(names or []) for names in (self._first_names, self._other_names))
        return f"the {kind} on {self.field.topic} change, from {before} to {after}"

    def _reduced(self, elements: Any, message: Any) -> float:
        if len(elements) and isinstance(elements[0], bytes):
            elements = [_number(element) for element in elements]
        values = np.asarray(elements, float)
        if self.field.of_a_scan:
            values = valid_ranges(values, message.range_min, message.range_max)
        self.empty += not len(values)
        if self.field.reduction == "min":
            return float(values.min(initial=math.inf))
        return float(values.max(initial=-math.inf))


def valid_ranges(ranges: np.ndarray, least: float, most: float) -> np.ndarray:
    """Return a scan's hits, in metres.

    By REP 117, +inf is no return and NaN is invalid, and some lidars send 0 for either. −inf is a
    hit too close to measure, so it counts as 0. A scan that states no limits has `most` = 0.
    """
    hits = np.isfinite(ranges) & (ranges > 0) & (ranges >= least) & (ranges <= (most or math.inf))
    return np.maximum(ranges[hits | (ranges == -math.inf)], 0.0)


def getter(path: str) -> Callable[[Any], Any]:
    """Return a function that gives what is at a path. With [*], that is one flat sequence."""
    array, every, rest = path.partition(EVERY)
    if every:
        get_array, get_rest = getter(array), getter(rest)
        if not rest:
            return get_array
        if EVERY in rest:
            return lambda value: [leaf for part in get_array(value) for leaf in get_rest(part)]
        return lambda value: [get_rest(part) for part in get_array(value)]
    steps: list[Callable[[Any], Any]] = [
        operator.itemgetter(int(index))
        if index
        else operator.attrgetter(f"{name}_" if keyword.iskeyword(name) else name)
        for index, name in _STEP.findall(path)
    ]

    def get(value: Any) -> Any:
        for step in steps:
            value = step(value)
        return value

    return get


def stamp_of(message: Any) -> int:
    """Return the stamp in a message's header, in nanoseconds; 0 if it has none."""
    try:
        stamp = message.header.stamp
        return int(stamp.sec * NS + stamp.nanosec)
    except AttributeError:
        return 0


def time_of_clock(message: Any) -> int:
    """Return the time in a message of /clock, in nanoseconds."""
    return int(message.clock.sec * NS + message.clock.nanosec)


def _number(value: Any) -> Any:
    return value[0] if isinstance(value, bytes) else value  # rclpy gives a `byte` as bytes


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:5]) + (", ..." if names[5:] else "") or "none"
