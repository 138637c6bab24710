"""ROS 1 bags, through rosbags."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from pathlib import Path

from stl_pi2.monitor.bags.formats.base import Arrivals, Channel, Damaged, Unsupported

MAGIC = b"#ROSBAG V"


class Ros1File:
    def __init__(self, path: Path) -> None:
        from rosbags.rosbag1 import Reader, ReaderError

        self._reader = Reader(path)
        try:
            with self._reader as reader:
                self._channels = {
                    own.id: Channel(own.topic, own.msgtype, "ros1", "ros1msg", own.msgdef.data)
                    for own in reader.connections
                }
                self.counts = {self._channels[own.id]: own.msgcount for own in reader.connections}
        except ReaderError as error:
            raise (Unsupported if "not supported" in str(error) else Damaged)(str(error)) from None

    def read(
        self, topics: Collection[str], arrivals: Arrivals
    ) -> Iterator[tuple[Channel, int, bytes]]:
        with self._reader as reader:
            for topic, about in reader.topics.items():
                entries = [entry for own in about.connections for entry in reader.indexes[own.id]]
                entries.sort(key=lambda entry: (entry.chunk_pos, entry.offset))
                arrivals[topic].extend(entry.time for entry in entries)
            wanted = [own for own in reader.connections if own.topic in topics]
            for connection, received, data in reader.messages(wanted) if wanted else ():
                yield self._channels[connection.id], received, data
