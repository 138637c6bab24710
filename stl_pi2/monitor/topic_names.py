"""What a formula may call the fields of ROS topics, in a bag or live.

| Name                               | Means                                       |
| /odom.pose.pose.position.x         | a field; `Names` has the other spellings    |
| /scan.ranges[3]                    | an element by its place                     |
| /joint_states.shoulder.position    | an element by its name                      |
| min(/scan.ranges)                  | the least, over each array without an index |
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from stl_pi2.errors import InputError
from stl_pi2.logic.monitor_forms import split_reduction, split_text_test
from stl_pi2.monitor.fields import EVERY, Field
from stl_pi2.monitor.names import Names, letters

_INDEX = re.compile(r"\[[0-9]+\]")
_RCLPY_TYPE = re.compile(r"(sequence<)?([\w /]+)[^\[]*(\[)?")  # sequence<double, 3> or double[36]
_DEEPEST = 12  # levels of fields; a type may hold a list of itself

Layout = Mapping[str, bool]  # the path of each number and text, with [0], and whether it is text


class Member(NamedTuple):
    name: str
    kind: str  # of it or its elements: a message's type, with a slash, or else a basic type
    is_array: bool


def layout_of(kind: str, members: Callable[[str], Iterable[Member]]) -> Layout:
    def leaves(kind: str, prefix: str, depth: int) -> Iterator[tuple[str, bool]]:
        for member in members(kind) if depth else ():
            path = f"{prefix}{member.name}{'[0]' if member.is_array else ''}"
            if "/" in member.kind:
                yield from leaves(member.kind, f"{path}.", depth - 1)
            else:
                yield path, "string" in member.kind

    return dict(leaves(kind, "", _DEEPEST))


def installed_class(kind: str) -> Any:
    """Return rclpy's class for a type such as nav_msgs/msg/Odometry or nav_msgs/Odometry."""
    package, *folder, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.{folder[0] if folder else 'msg'}"), name)


def installed_members(kind: str) -> Iterator[Member]:
    """The `members` of an installed type, for `layout_of`."""
    for name, described in installed_class(kind).get_fields_and_field_types().items():
        found = _RCLPY_TYPE.match(described)
        assert found is not None
        yield Member(name, found[2], bool(found[1] or found[3]))


class TopicNames(Names):
    """The fields of the topics in `layouts`, followed by the `others`, which are no fields."""

    def __init__(self, layouts: Mapping[str, Layout], others: Sequence[str] = ()) -> None:
        self._layouts = layouts
        self._leaves = [(topic, path) for topic, layout in layouts.items() for path in layout]
        super().__init__([*(f"{topic}.{path}" for topic, path in self._leaves), *others])
        self._in_arrays = [
            (topic, path)
            for topic, path in self._leaves
            if "[" in path and not layouts[topic][path]
        ]
        self._arrays = Names([_INDEX.sub("", f"{topic}.{path}") for topic, path in self._in_arrays])
        self._named = {
            (letters(topic), letters(naming.rest)): index
            for index, (topic, path) in enumerate(self._leaves)
            if (naming := _naming(path, layouts[topic]))
        }

    def _forms(self, label: str) -> set[str]:
        return {label}  # an array's name alone must not pass for its first element

    def matches(self, name: str) -> list[int]:
        return self.in_full(name) or super().matches(_INDEX.sub("[0]", name))

    def in_full(self, name: str) -> list[int]:
        return super().in_full(_INDEX.sub("[0]", name)) or list(self._by_name(name))

    def is_array(self, name: str) -> bool:
        return name not in self and bool(self._arrays.matches(_INDEX.sub("", name)))

    def is_in_full(self, name: str) -> bool:
        """Say whether a name is a field's or an array's, with the whole of its topic."""
        return bool(self.in_full(name) or self._arrays.in_full(_INDEX.sub("", name)))

    def abbreviations(self, names: Collection[str]) -> list[str]:
        parts = [split_reduction(name) for name in names]
        arrays = [_INDEX.sub("", name) for reduction, name in parts if reduction]
        plain = [name for reduction, name in parts if not reduction]
        return super().abbreviations(plain) + self._arrays.abbreviations(arrays)

    def field(self, variable: str) -> Field | None:
        """Return where a formula's variable is, or None if it is one of the `others`."""
        signal, text = split_text_test(variable)
        reduction, name = split_reduction(signal)
        if reduction:
            topic, path = self._in_arrays[self._arrays.index(_INDEX.sub("", name))]
        elif (index := self.index(name)) < len(self._leaves):
            topic, path = self._leaves[index]
        else:
            topic = path = ""
        layout = self._layouts.get(topic, {})
        if layout.get(path, False) != (text is not None):
            kind = f'text; compare it as in {signal} == "..."' if text is None else "a number"
            raise InputError(f"'{signal}' is {kind}")
        if not topic:
            return None
        field = Field(signal, topic, _with_indices(path, _INDEX.findall(name)), text)
        if reduction:
            of_a_scan = path.startswith("ranges[") and {"range_min", "range_max"} <= layout.keys()
            field = replace(
                field, path=_over_arrays(path, name), reduction=reduction, of_a_scan=of_a_scan
            )
        if naming := _naming(path, layout):
            field = replace(field, keys=naming.keys, by_name=f"{topic}.NAME.{naming.rest}")
        if not reduction and not super().in_full(_INDEX.sub("[0]", name)):
            for key in self._by_name(name).values():
                array, _, rest = path.partition("[0]")
                path = array + EVERY + _with_indices(rest, _INDEX.findall(name))
                return replace(field, path=path, key=key)
        return field

    def _by_name(self, name: str) -> dict[int, str]:
        """Read TOPIC.KEY.REST. Return the label that it means, if any, with the KEY."""
        cuts = [found.start() for found in re.finditer("[/.]", name)]
        if not self._named or self._arrays.in_full(_INDEX.sub("", name)):
            return {}
        for first in reversed(cuts):  # the longest topic
            for second in (cut for cut in cuts if cut > first):
                rest = _INDEX.sub("[0]", name[second:])
                index = self._named.get((letters(name[:first]), letters(rest)))
                if index is not None and "[" not in name[:second]:
                    return {index: name[first + 1 : second]}
        return {}


class _Naming(NamedTuple):
    keys: str  # the path to the elements' names
    rest: str  # what follows an element's name in a formula


def _naming(path: str, layout: Layout) -> _Naming | None:
    """Say how the elements of a path's first array are named, if they are.

    Each may carry its name, as in /tf and /diagnostics. Or the names are an array of their own,
    as in /joint_states.
    """
    array, found, rest = path.partition("[0]")
    if not found:
        return None
    for key in ("child_frame_id", "name"):
        if layout.get(f"{array}[0].{key}") and rest != f".{key}":
            return _Naming(f"{array}{EVERY}.{key}", rest[1:])
    for keys in ("name", "joint_names"):
        if layout.get(f"{keys}[0]") and array != keys and "[" not in rest:
            return _Naming(keys + EVERY, array + rest)
    return None


def _with_indices(path: str, indices: list[str]) -> str:
    remaining = iter(indices)
    return _INDEX.sub(lambda zero: next(remaining, zero[0]), path)


def _over_arrays(path: str, name: str) -> str:
    """Give each array of the path the index that it has in the name, or else every index."""
    given = {letters(array): index for array, index in re.findall(r"(\w+)(\[[0-9]+\])", name)}

    def indexed(array: re.Match[str]) -> str:
        own = [index for written, index in given.items() if written.endswith(letters(array[1]))]
        return array[1] + (own[0] if own else EVERY)

    found = re.sub(r"(\w+)\[0\]", indexed, path)
    if EVERY not in found or len(_INDEX.findall(found)) != len(_INDEX.findall(name)):
        raise InputError(f"'{name}' has an index on a field that is no array")
    return found
