"""What the storage formats have in common."""

from __future__ import annotations

import array
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

Arrivals = Mapping[str, "array.array[int]"]  # by topic: when each message was recorded, in ns


class Damaged(Exception):
    """The file breaks its own format. The text says how."""


class Unsupported(Exception):
    """The file may be sound, but cannot be read as it is. The text says why."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The messages of one topic in one file, and how they are encoded."""

    topic: str
    kind: str  # the type's name
    encoding: str  # cdr, ros1, or one that is not read
    language: str  # of the definition, such as ros2msg or ros2idl
    definition: str


class BagFile(Protocol):
    counts: dict[Channel, int]

    def read(
        self, topics: Collection[str], arrivals: Arrivals
    ) -> Iterator[tuple[Channel, int, bytes]]:
        """Yield the messages on `topics`, each with the time at which it was recorded.

        The times of all messages are added to `arrivals`, in the order in which they were
        written, because only that order shows a clock that was set back.
        """


def zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd
