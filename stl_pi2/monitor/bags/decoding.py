"""Finds the definition of a channel's type, and decodes its messages through rosbags.

Each type is handled alone, so that one which cannot be understood spoils no other topic.
"""

from __future__ import annotations

import functools
import os
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.monitor.bags.formats.base import ZSTD_MAGIC, Channel, zstd
from stl_pi2.monitor.fields import NS
from stl_pi2.monitor.topic_names import Member, layout_of
from stl_pi2.text import read_text

_IDL_PART = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_CDR_PADDING = 3  # bytes that a writer may add to a message

Types = dict[str, Any]  # rosbags' constants and fields, by the type's name


class Undecodable(Exception):
    """The text says why, and goes on from a topic's name."""


class Definitions:
    """The types that a bag does not define itself, as none does in Humble's SQLite.

    They are sought in `paths`, which are .msg files or folders that hold some, then among the
    standard types, and then in a sourced workspace.
    """

    def __init__(self, paths: Sequence[Path], distribution: str) -> None:
        self._distribution = distribution
        self._files: list[Path] = []
        for path in paths:
            found = sorted(path.rglob("*.msg")) if path.is_dir() else [path]
            self._files += [file.absolute() for file in found]

    def find(self, kind: str, encoding: str) -> tuple[Any, Path | None]:
        """Return a type's definition, and its file unless it is a standard one."""
        package, name = kind.partition("/")[0], kind.rpartition("/")[2]
        named = [file for file in self._files if file.stem == name]
        files = [file for file in named if file.parts[-3:-1] == (package, "msg")]
        standard = _standard("ROS1_NOETIC" if encoding == "ros1" else self._distribution)
        if not files and kind in standard:
            return standard[kind], None
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        installed = (Path(prefix, "share", package, "msg", f"{name}.msg") for prefix in prefixes)
        files = files or named or [file for file in installed if file.is_file()][:1]
        if not files:
            raise Undecodable(
                f"needs the type {kind}, which has no definition in the bag, or an empty one; "
                f"name {name}.msg or its package's folder with --msg"
            )
        texts = {read_text(file, limits.SCENARIO_BYTES) for file in files}
        if len(texts) > 1:
            raise Undecodable(f"needs the type {kind}, and its files differ: {_some(files)}")
        if not (parsed := _parsed(kind, "msg", f"{texts.pop()}\n")):
            raise Undecodable(f"needs the type {kind}, but {files[0]} is no definition of a type")
        return next(iter(parsed.values())), files[0]


class Decoder:
    """Turns the bytes of a channel's messages into objects with the fields in `layout`."""

    def __init__(self, channel: Channel, definitions: Definitions) -> None:
        if channel.encoding not in ("cdr", "ros1"):
            raise Undecodable(
                f"is encoded as '{channel.encoding[:40]}'; only ROS's cdr and ros1 are read"
            )
        if "/srv/" in channel.kind:
            raise Undecodable("holds the events of a service, which are not read")
        self._encoding = channel.encoding
        self._kind = re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", channel.kind)
        self._types: Types = {}
        self.files: list[Path] = []  # the definitions that the user gave
        recorded = _parsed(self._kind, channel.language, channel.definition)
        self.is_recorded = self._kind in recorded
        self._gather(self._kind, recorded, definitions)
        self.layout = layout_of(self._kind, self._members)

    def _gather(self, kind: str, recorded: Types, definitions: Definitions) -> None:
        if kind.endswith("/wstring"):
            raise Undecodable("has a field of the type wstring, which is not read")
        if kind in recorded:
            self._types[kind] = recorded[kind]
        else:
            self._types[kind], file = definitions.find(kind, self._encoding)
            self.files += [file] if file else []
        for member in self._members(kind):
            if "/" in member.kind and member.kind not in self._types:
                self._gather(member.kind, recorded, definitions)

    def _members(self, kind: str) -> Iterator[Member]:
        for name, (node, detail) in self._types[kind][1]:
            is_array = node.name in ("ARRAY", "SEQUENCE")
            if is_array:
                node, detail = detail[0]
            yield Member(name, detail[0] if node.name == "BASE" else detail, is_array)

    @functools.cached_property
    def _store(self) -> Any:
        """Generating the code takes time, so it waits for the first message."""
        from rosbags.typesys import Stores, get_typestore

        store = get_typestore(Stores.EMPTY)
        store.register(self._types)
        return store

    def stamp(self, data: bytes) -> int:
        """Return the stamp (ns) of a message that begins with a header, or 0. Nothing is decoded.

        It follows four bytes: CDR's encapsulation, or ROS 1's sequence number.
        """
        try:
            data = data if self._encoding == "ros1" else _unpacked(data)
            is_big_endian = self._encoding == "cdr" and not data[1]
            seconds, nanoseconds = struct.unpack_from(">iI" if is_big_endian else "<iI", data, 4)
        except Exception:  # a topic that is not asked for spoils nothing
            return 0
        return int(seconds * NS + nanoseconds)

    def __call__(self, data: bytes) -> Any:
        if self._encoding == "ros1":
            return self._store.deserialize_ros1(data, self._kind)
        data = _unpacked(data)
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise ValueError("it is not plain CDR")
        code = self._store.get_msgdef(self._kind)
        decode = code.deserialize_cdr_le if data[1] else code.deserialize_cdr_be
        message, used = decode(data[4:], 0, code.cls, self._store)
        # rclpy leaves spare bytes, but with the user's own definition they show a wrong one.
        if self.files and len(data) - 4 - used > _CDR_PADDING:
            raise ValueError("it is longer")
        return message


def _unpacked(data: bytes) -> bytes:
    """Undo compression by message. CDR itself starts with a zero."""
    return zstd().decompress(data) if data.startswith(ZSTD_MAGIC) else data


def check_msg_paths(paths: Sequence[Path]) -> None:
    for path in paths:
        if not (any(path.rglob("*.msg")) if path.is_dir() else path.suffix == ".msg"):
            raise InputError(f"--msg {path}: expected a .msg file, or a folder that holds some")
        if not path.exists():
            raise InputError(f"--msg {path}: there is no such file")


@functools.lru_cache(maxsize=1024)
def _parsed(kind: str, language: str, text: str) -> Types:
    """Return the types in a definition; none if it cannot be understood."""
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    try:
        if language.endswith("idl"):
            parts = filter(str.strip, _IDL_PART.split(text))
            return {name: own for part in parts for name, own in get_types_from_idl(part).items()}
        return dict(get_types_from_msg(text, kind)) if language.endswith("msg") and text else {}
    except Exception:  # the parsers also fail by assertion
        return {}


@functools.cache
def _standard(distribution: str) -> Types:
    from rosbags.typesys import Stores, get_typestore

    named = [store for store in Stores if distribution.upper() in (store.name, store.name[5:])]
    return dict(get_typestore(named[0] if distribution and named else Stores.ROS2_HUMBLE).fielddefs)


def _some(files: list[Path]) -> str:
    return ", ".join(map(str, files[:3]))
