"""A bag's topics and their fields, and one pass over the messages that are wanted."""

from __future__ import annotations

import array
import contextlib
import importlib.util
import shutil
import sys
import tempfile
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, StlPi2Error
from stl_pi2.monitor.bags.decoding import Decoder, Definitions, Undecodable, check_msg_paths
from stl_pi2.monitor.bags.folders import bag_path, contents_of
from stl_pi2.monitor.bags.formats import mcap, ros1, sqlite
from stl_pi2.monitor.bags.formats.base import (
    ZSTD_MAGIC,
    BagFile,
    Channel,
    Damaged,
    Unsupported,
    zstd,
)
from stl_pi2.monitor.topic_names import Layout
from stl_pi2.monitor.trace import check_size

_FORMATS: dict[bytes, Callable[[Path], BagFile]] = {
    mcap.MAGIC: mcap.McapFile,
    sqlite.MAGIC: sqlite.SqliteFile,
    ros1.MAGIC: ros1.Ros1File,
}

Listener = Callable[[int, Any], None]  # when the bag received a message (ns), and the message


class Bag:
    """`types` has each topic that holds messages, and `layouts` each whose type is understood.

    `unreadable` says why for every other topic. After `play`, `arrivals` has the time (ns) of
    each message of every topic, in the order in which they were written.
    """

    def __init__(self, path: Path, msg_paths: Sequence[Path] = ()) -> None:
        self.path = bag_path(path)
        check_msg_paths(msg_paths)
        if importlib.util.find_spec("rosbags") is None:
            raise InputError(f"{self.path}: reading a bag needs {_how_to_get_rosbags()}")
        with self._reading():
            contents = contents_of(self.path)
            self._files = [self._open(file) for file in contents.files]
        self.warnings = list(contents.warnings)
        self.counts: Counter[str] = Counter()
        self.types: dict[str, str] = {}
        self.layouts: dict[str, Layout] = {}
        self.unreadable: dict[str, str] = {}
        self.arrivals: dict[str, Array] = {}
        self._decoders: dict[Channel, Decoder] = {}
        own_folder = [self.path] if self.path.is_dir() else []
        definitions = Definitions([*msg_paths, *own_folder], contents.distribution)
        for file in self._files:
            for channel, count in file.counts.items():
                self.counts[channel.topic] += count
                if count:
                    self._add(channel, definitions)
        self._promised = contents.counts | self.counts
        for topic in {*self.counts, *contents.counts} - self.types.keys():
            self.unreadable[topic] = "has no messages in the bag"
        if not self.types:
            if self._promised:
                raise self._damaged(f"all {self._promised.total():,} of its messages are missing")
            raise InputError(f"{self.path}: the bag holds no messages")

    def _open(self, path: Path) -> BagFile:
        with path.open("rb") as file:
            start = file.read(max(map(len, _FORMATS)))
        if start.startswith(ZSTD_MAGIC):
            folder = tempfile.mkdtemp(prefix="stl_pi2-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with zstd().open(path) as packed, Path(folder, path.stem).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
            return self._open(Path(folder, path.stem))
        for magic, kind in _FORMATS.items():
            if start.startswith(magic):
                return kind(path)
        if any(magic.startswith(start) for magic in _FORMATS):
            raise Damaged(f"{path.name} has only {len(start)} bytes")
        raise Unsupported(f"{path.name} is not in MCAP, SQLite or ROS 1's format")

    def _add(self, channel: Channel, definitions: Definitions) -> None:
        topic = channel.topic
        try:
            decoder = self._decoders[channel] = Decoder(channel, definitions)
            if not decoder.layout:
                raise Undecodable(f"has the type {channel.kind}, which has no fields")
            if self.layouts.setdefault(topic, decoder.layout) != decoder.layout:
                raise Undecodable(f"has two types: {self.types[topic]} and another {channel.kind}")
        except Undecodable as reason:
            self.unreadable.setdefault(topic, str(reason))
        self.types.setdefault(topic, channel.kind)
        if topic in self.unreadable:
            self.layouts.pop(topic, None)

    def _damaged(self, detail: str) -> InputError:
        return InputError(
            f"{self.path}: the bag is truncated or damaged ({detail[:200]}); if the recording was "
            f"cut short, 'mcap recover', 'ros2 bag reindex' or 'rosbag reindex' may save the rest"
        )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (StlPi2Error, MemoryError):
            raise
        except ImportError as error:
            needed = f"{error.name}, which comes with a newer version of {_how_to_get_rosbags()}"
            raise InputError(f"{self.path}: reading this bag needs {needed}") from None
        except Unsupported as error:
            raise InputError(f"{self.path}: cannot be read: {error}") from None
        except Exception as error:  # SQLite, rosbags and each decompressor have their own
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
            raise self._damaged(_in_words(error)) from None

    def _messages(
        self, topics: Collection[str], arrivals: dict[str, Any]
    ) -> Iterator[tuple[str, int, Any]]:
        with self._reading():
            for file in self._files:
                for channel, received, data in file.read(topics, arrivals):
                    decoder = self._decoders[channel]
                    try:
                        message = decoder(data)
                    except Exception as error:
                        raise self._misfit(channel, decoder, _in_words(error)) from None
                    yield channel.topic, received, message

    def _misfit(self, channel: Channel, decoder: Decoder, detail: str) -> InputError:
        problem = f"a message on {channel.topic} does not fit"
        if decoder.is_recorded and not decoder.files:
            return self._damaged(f"{problem} its type: {detail}")
        source = decoder.files[0] if decoder.files else f"the standard {channel.kind}"
        return InputError(
            f"{self.path}: {problem} {source} ({detail[:200]}); give the definition that it was "
            f"recorded with as --msg"
        )

    def first_message(self, topic: str) -> Any:
        return next(self._messages([topic], _no_arrivals()))[2]

    def stamps(self) -> Iterator[tuple[str, int, int]]:
        """Yield the topic, arrival and stamp (ns) of each message that begins with a header."""
        topics = {
            topic
            for topic, layout in self.layouts.items()
            if next(iter(layout)) in ("header.stamp.sec", "header.seq")
            and "header.stamp.sec" in layout
        }
        with self._reading():
            for file in self._files if topics else ():
                for channel, received, data in file.read(topics, _no_arrivals()):
                    yield channel.topic, received, self._decoders[channel].stamp(data)

    def play(self, listeners: Mapping[str, Sequence[Listener]]) -> None:
        """Hand each message of these topics to its listeners. No other topic is decoded."""
        check_size(self.path, sum(self.counts[topic] for topic in listeners), 1)
        arrivals: dict[str, Any] = defaultdict(lambda: array.array("q"))
        for topic, received, message in self._messages(listeners, arrivals):
            for listener in listeners[topic]:
                listener(received, message)
        for topic in listeners:
            if (missing := self._promised[topic] - len(arrivals[topic])) > 0:
                raise self._damaged(f"{missing:,} of the messages on {topic} are missing")
        self.arrivals = {
            topic: np.frombuffer(times, np.int64) for topic, times in arrivals.items() if times
        }


def _no_arrivals() -> dict[str, Any]:
    """Return a place for times of arrival that keeps none."""
    return defaultdict(lambda: deque(maxlen=0))


def _in_words(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def _how_to_get_rosbags() -> str:
    """Outside a venv, Ubuntu 24.04 refuses a bare pip install."""
    if sys.prefix != sys.base_prefix:
        return f"the library rosbags: {sys.executable} -m pip install --upgrade rosbags"
    return (
        "the library rosbags: install it in a venv that was made with --system-site-packages, or "
        "run rosdep install with PIP_BREAK_SYSTEM_PACKAGES=1 (its key is python3-rosbags-pip)"
    )
