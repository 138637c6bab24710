"""MCAP files, by the specification at mcap.dev.

The reader in rosbags refuses a whole file for one channel that is not ROS 2's, finds nothing
without the optional message indexes, and sorts by time. So the records are walked here.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from stl_pi2.monitor.bags.formats.base import Arrivals, Channel, Damaged, Unsupported, zstd

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 3, 4, 5, 6, 11  # opcodes
_RECORD = struct.Struct("<BQ")  # opcode, length
_FOOTER = struct.Struct("<9xQ12x8s")  # start of the summary, magic
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK_HEAD = struct.Struct("<16xQI")  # size and CRC of its records
_COUNTS_AT = 42  # in the statistics


class McapFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._schemas: dict[int, tuple[str, str, str]] = {0: ("", "", "")}
        self._channels: dict[int, Channel] = {}
        self._end = path.stat().st_size - _FOOTER.size
        with path.open("rb") as file:
            file.seek(max(self._end, 0))
            footer = file.read()
            if self._end < len(MAGIC) or not footer.endswith(MAGIC):
                raise Damaged(f"{path.name} has no footer")
            summary = _FOOTER.unpack(footer)[0] or self._end
            counts = self._survey(file, summary)
            if not counts or not counts.keys() <= self._channels.keys():
                counts = self._survey(file, len(MAGIC))  # each part of the summary is optional
        self.counts = {self._channels[key]: count for key, count in counts.items()}

    def _survey(self, file: BinaryIO, start: int) -> dict[int, int]:
        """Note the schemas and channels from `start` on, and count each channel's messages."""
        seen: Counter[int] = Counter()
        stated = {}
        for opcode, record in _records(file, start, self._end):
            key = int.from_bytes(record[:2], "little")
            if opcode == _MESSAGE:
                seen[key] += 1
            elif opcode == _SCHEMA:
                kind, language, definition = _texts(record, 2, 3)
                self._schemas[key] = kind, language, definition
            elif opcode == _CHANNEL and (schema := self._schemas.get(_schema_of(record))):
                topic, encoding = _texts(record, 4, 2)
                self._channels[key] = Channel(topic, schema[0], encoding, *schema[1:])
            elif opcode == _STATISTICS:
                stated = dict(struct.iter_unpack("<HQ", _sized(record, _COUNTS_AT)[0]))
        return stated or seen

    def read(
        self, topics: Collection[str], arrivals: Arrivals
    ) -> Iterator[tuple[Channel, int, bytes]]:
        with self._path.open("rb") as file:
            for opcode, record in _records(file, len(MAGIC), self._end):
                if opcode == _MESSAGE:
                    key, received = _MESSAGE_HEAD.unpack_from(record)
                    channel = self._channels[key]
                    arrivals[channel.topic].append(received)
                    if channel.topic in topics:
                        yield channel, received, record[_MESSAGE_HEAD.size :]


def _records(file: BinaryIO, start: int, end: int) -> Iterator[tuple[int, bytes]]:
    """Yield each record that says something of messages, with chunks unpacked."""
    while start < end:
        file.seek(start)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        start += _RECORD.size + length
        if start > end:
            raise Damaged("a record runs past its end")
        if opcode == _CHUNK:
            records = _unpacked(file.read(length))
            yield from _records(io.BytesIO(records), 0, len(records))
        elif opcode in (_MESSAGE, _SCHEMA, _CHANNEL, _STATISTICS):
            yield opcode, file.read(length)


def _unpacked(chunk: bytes) -> bytes:
    size, checksum = _CHUNK_HEAD.unpack_from(chunk)
    compression, end = _sized(chunk, _CHUNK_HEAD.size)
    records = _sized(chunk, end, width=8)[0]
    if compression == b"zstd":
        records = zstd().decompress(records)
    elif compression == b"lz4":
        import lz4.frame

        records = lz4.frame.decompress(records)
    elif compression:
        raise Unsupported(f"its compression {compression[:20]!r} is neither zstd nor lz4")
    if len(records) != size or (checksum and zlib.crc32(records) != checksum):
        raise Damaged("a chunk fails its checksum")
    return records


def _schema_of(channel: bytes) -> int:
    return int.from_bytes(channel[2:4], "little")


def _sized(record: bytes, start: int, width: int = 4) -> tuple[bytes, int]:
    """Return the bytes that follow their length at `start`, and where they end."""
    end = start + width + int.from_bytes(record[start : start + width], "little")
    return record[start + width : end], end


def _texts(record: bytes, start: int, count: int) -> Iterator[str]:
    for _ in range(count):
        data, start = _sized(record, start)
        yield data.decode(errors="replace")  # a foreign schema may be binary
