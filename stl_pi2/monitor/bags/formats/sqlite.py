"""rosbag2's SQLite files, in every version of their schema."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from stl_pi2.monitor.bags.formats.base import Arrivals, Channel, Damaged, Unsupported

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    def __init__(self, path: Path) -> None:
        _check_whole(path)
        self._address = f"{path.resolve().as_uri()}?immutable=1"
        with self._opened() as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if not {"topics", "messages"} <= tables:
                raise Unsupported("it is a SQLite database, but has no topics and messages")
            definitions = {}
            if "message_definitions" in tables:  # from Iron on
                columns = "topic_type, encoding, encoded_message_definition"
                rows = database.execute(f"SELECT {columns} FROM message_definitions")
                definitions = {kind: (language, text) for kind, language, text in rows}
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
            self._channels = {
                key: Channel(topic, kind, encoding, *definitions.get(kind, ("", "")))
                for key, topic, kind, encoding in rows
            }
            rows = database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id")
            counts = dict(rows)
        self.counts = {channel: counts.get(key, 0) for key, channel in self._channels.items()}

    def _opened(self) -> contextlib.closing[sqlite3.Connection]:
        database = sqlite3.connect(self._address, uri=True)
        database.text_factory = lambda text: text.decode(errors="replace")
        return contextlib.closing(database)

    def read(
        self, topics: Collection[str], arrivals: Arrivals
    ) -> Iterator[tuple[Channel, int, bytes]]:
        wanted = [key for key, channel in self._channels.items() if channel.topic in topics]
        data_if_wanted = f"CASE WHEN topic_id IN ({', '.join('?' * len(wanted))}) THEN data END"
        query = f"SELECT topic_id, timestamp, {data_if_wanted} FROM messages ORDER BY id"
        with self._opened() as database:
            for key, received, data in database.execute(query, wanted):
                if (channel := self._channels.get(key)) is not None:
                    arrivals[channel.topic].append(received)
                    if data is not None:
                        yield channel, received, data


def _check_whole(path: Path) -> None:
    log = Path(f"{path}-wal")
    if log.exists() and log.stat().st_size:
        raise Damaged(f"its last messages are still in {log.name}")
    with path.open("rb") as file:
        page = int.from_bytes(file.read(18)[16:], "big")
    # SQLite reads the rest of a cut page as zeros, and does not complain.
    if not page or path.stat().st_size % (2**16 if page == 1 else page):
        raise Damaged(f"{path.name} ends within a page")
