"""A bag's topics and their fields, and one pass over the messages that are wanted."""

from __future__ import annotations

import array
import contextlib
import itertools
import operator
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, StlPi2Error
from stl_pi2.monitor.trace import check_size

NS = 10**9
_SUFFIXES = (".mcap", ".db3", ".bag")
_DEEPEST = 12  # levels of fields; a type may hold a list of itself
_PATH_STEP = re.compile(r"\[([0-9]+)\]|(\w[\w.]*)")

Listener = Callable[[int, Any], None]  # when the bag received a message (ns), and the message


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix in _SUFFIXES or path.name == "metadata.yaml"


class Bag:
    """`types` has each topic that holds messages, with its type. `span` is in nanoseconds."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._check_files()
        with self._opened() as reader:
            self._definitions = reader.typestore.fielddefs
            self.types = {c.topic: c.msgtype for c in reader.connections if c.msgcount}
            self.counts = {topic: info.msgcount for topic, info in reader.topics.items()}
            self.span = np.array([reader.start_time, reader.end_time] if self.types else [])
        if not self.types:
            raise InputError(f"{self.path}: the bag holds no messages")

    def _check_files(self) -> None:
        path = self.path
        if not path.exists():
            raise InputError(f"{path}: cannot be read: No such file or directory")
        if path.is_dir() and not (path / "metadata.yaml").exists():
            if not any(file.suffix in _SUFFIXES for file in path.iterdir()):
                raise InputError(f"{path}: this folder is not a bag; name a bag or a CSV file")
            raise InputError(
                f"{path}: the bag has no metadata.yaml, as when a recording is cut short; "
                f"run 'ros2 bag reindex' on it, or name one of its files"
            )
        for file in path.glob("*.db3") if path.is_dir() else [path]:
            log = Path(f"{file}-wal")
            if log.exists() and log.stat().st_size:
                raise self._damaged(f"its last messages are still in {log.name}")
            # SQLite reads the rest of a cut page as zeros, and does not complain.
            if file.suffix == ".db3" and file.exists() and file.stat().st_size % _page_size(file):
                raise self._damaged(f"{file.name} ends within a page")

    def _damaged(self, detail: str) -> InputError:
        return InputError(
            f"{self.path}: the bag is truncated or damaged ({detail[:200]}); if the recording was "
            f"cut short, 'mcap recover' or 'ros2 bag reindex' may save what is there"
        )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            from rosbags.highlevel import AnyReader
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise InputError(
                f"{self.path}: reading a bag needs the library rosbags, which is in our extra "
                f"'bags': {Path(sys.executable).name} -m pip install rosbags"
            ) from None
        try:
            # Before Iron, a SQLite bag has no definitions of its types.
            standard = get_typestore(Stores.ROS2_HUMBLE)
            with AnyReader([self.path], default_typestore=standard) as reader:
                yield reader
        except (StlPi2Error, MemoryError):
            raise
        except PermissionError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        except Exception as error:  # the library, SQLite and each decompressor have their own
            detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise self._damaged(detail) from None

    def fields(self, topic: str) -> dict[str, bool]:
        """Return the path of each number and text, and whether it is text. Arrays have [0]."""
        return dict(self._leaves(self.types[topic], "", _DEEPEST))

    def _leaves(self, kind: str, prefix: str, depth: int) -> Iterator[tuple[str, bool]]:
        for name, (node, detail) in self._definitions.get(kind, ((), ()))[1] if depth else ():
            path = prefix + name
            if node.name in ("ARRAY", "SEQUENCE"):
                path, (node, detail) = f"{path}[0]", detail[0]
            if node.name == "BASE":
                yield path, "string" in detail[0]
            else:
                yield from self._leaves(detail, f"{path}.", depth - 1)

    def first_message(self, topic: str) -> Any:
        with self._opened() as reader:
            connection, _, data = next(reader.messages(reader.topics[topic].connections))
            return reader.deserialize(data, connection.msgtype)

    def play(self, listeners: Mapping[str, Sequence[Listener]]) -> None:
        """Hand each message of these topics to its listeners. No other topic is decoded."""
        check_size(self.path, sum(self.counts[topic] for topic in listeners), 1)
        left = {topic: self.counts[topic] for topic in listeners}
        with self._opened() as reader:
            wanted = [c for c in reader.connections if c.topic in listeners]
            for connection, received, data in reader.messages(wanted):
                message = reader.deserialize(data, connection.msgtype)
                left[connection.topic] -= 1
                for listener in listeners[connection.topic]:
                    listener(received, message)
        for topic, count in left.items():
            if count > 0:
                raise self._damaged(f"{count:,} of the messages on {topic} are missing")


class Messages:
    """Collects the numbers at `paths` from each message of a topic, and the messages' times."""

    def __init__(self, bag: Bag, topic: str, paths: Sequence[str]) -> None:
        check_size(bag.path, bag.counts[topic], len(paths))
        self.bag, self.topic, self.paths = bag, topic, list(paths)
        self._get = _getter(paths)
        self._values = array.array("d")
        self._received, self._stamps = array.array("q"), array.array("q")
        self.stamp_of = _header_stamp if "header.stamp.sec" in bag.fields(topic) else _no_stamp

    def __call__(self, received: int, message: Any) -> None:
        self._received.append(received)
        self._stamps.append(self.stamp_of(message))
        try:
            self._values.extend(self._get(message))
        except IndexError:
            indexed = " or ".join(path for path in self.paths if "[" in path)
            raise self.error(-1, f"it has no {indexed[:200]}: the array is shorter") from None

    def error(self, index: int, problem: str) -> InputError:
        number = index % len(self._received) + 1
        return InputError(f"{self.bag.path}: message {number:,} on {self.topic}: {problem}")

    @property
    def values(self) -> Array:
        """(paths, messages)"""
        return np.frombuffer(self._values).reshape(len(self._received), len(self.paths)).T

    @property
    def received(self) -> Array:
        return np.frombuffer(self._received, np.int64)

    @property
    def stamps(self) -> Array:
        """In nanoseconds, and 0 where a message has none."""
        return np.frombuffer(self._stamps, np.int64)

    def refuse_nan(self) -> None:
        for row, index in np.argwhere(np.isnan(self.values))[:1]:
            raise self.error(index, f"{self.paths[row]} is NaN; a gap could hide a violation")


def _page_size(database: Path) -> int:
    """Return what the header of a SQLite file says; 1 if it cannot be read."""
    with contextlib.suppress(OSError), database.open("rb") as file:
        return max(1, int.from_bytes(file.read(18)[16:], "big"))
    return 1


def field_getter(path: str) -> Callable[[Any], Any]:
    """Return a function that gives a message's field, such as points[2].x."""
    steps = [
        operator.attrgetter(name) if name else operator.itemgetter(int(index))
        for index, name in _PATH_STEP.findall(path)
    ]

    def get(value: Any) -> Any:
        for step in steps:
            value = step(value)
        return value

    return get


def _getter(paths: Sequence[str]) -> Callable[[Any], Sequence[float]]:
    plain = list(itertools.takewhile(lambda path: "[" not in path, paths))
    if len(plain) < 2:
        getters = list(map(field_getter, paths))
        return lambda message: [get(message) for get in getters]
    together, rest = operator.attrgetter(*plain), _getter(paths[len(plain) :])  # much faster
    return lambda message: (*together(message), *rest(message))


def _header_stamp(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * NS + stamp.nanosec)


def _no_stamp(message: Any) -> int:
    return 0
