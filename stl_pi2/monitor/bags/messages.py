"""Collects numbers from each message of a topic."""

from __future__ import annotations

import array
import itertools
import operator
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.monitor.bags.storage import Bag
from stl_pi2.monitor.fields import FieldError, getter, stamp_of
from stl_pi2.monitor.trace import check_size


class Messages:
    """A listener for the numbers at `paths`. Once the bag is played, all is in order of arrival.

    `read` may give the numbers instead, or None to skip a message.
    """

    def __init__(
        self,
        bag: Bag,
        topic: str,
        paths: Sequence[str],
        read: Callable[[Any], Sequence[Any] | None] | None = None,
        stamp: Callable[[Any], int] = stamp_of,
    ) -> None:
        check_size(bag.path, bag.counts[topic], len(paths))
        self.bag = bag
        self.topic = topic
        self.paths = list(paths)
        self._read = read or _getter(paths)
        self._stamp = stamp
        self._heard = 0
        self._values = array.array("d")
        self._received = array.array("q")
        self._stamps = array.array("q")

    def __call__(self, received: int, message: Any) -> None:
        self._heard += 1
        try:
            values = self._read(message)
        except FieldError as error:
            raise self.error(self._heard - 1, str(error)) from None
        except IndexError:
            indexed = " or ".join(path for path in self.paths if "[" in path)
            problem = f"it has no {indexed[:200]}: the array is shorter"
            raise self.error(self._heard - 1, problem) from None
        if values is not None:
            self._values.extend(values)
            self._received.append(received)
            self._stamps.append(self._stamp(message))

    def __len__(self) -> int:
        return len(self._received)

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.bag.path}: message {index + 1:,} on {self.topic}: {problem}")

    @cached_property
    def _order(self) -> Array | slice:
        received = np.frombuffer(self._received, np.int64)
        return np.argsort(received, kind="stable") if (np.diff(received) < 0).any() else slice(None)

    @property
    def values(self) -> Array:
        """(paths, messages)"""
        return np.frombuffer(self._values).reshape(len(self), len(self.paths))[self._order].T

    @property
    def received(self) -> Array:
        """In nanoseconds, by the recorder's clock."""
        return np.frombuffer(self._received, np.int64)[self._order]

    @property
    def stamps(self) -> Array:
        """In nanoseconds, and 0 where a message has none."""
        return np.frombuffer(self._stamps, np.int64)[self._order]

    def refuse_nan(self, unless_in: Collection[str] = ()) -> None:
        counts = np.array([path not in unless_in for path in self.paths])
        for row, index in np.argwhere(np.isnan(self.values) & counts[:, None])[:1]:
            raise self.error(index, f"{self.paths[row]} is NaN; a gap could hide a violation")


def _getter(paths: Sequence[str]) -> Callable[[Any], Sequence[float]]:
    plain = list(itertools.takewhile(lambda path: "[" not in path, paths))
    if len(plain) < 2:
        getters = list(map(getter, paths))
        return lambda message: [get(message) for get in getters]
    together = operator.attrgetter(*plain)  # much faster
    rest = _getter(paths[len(plain) :])
    return lambda message: (*together(message), *rest(message))
