"""YAML whose values remember their place, so that every complaint can name it.

Scalars stay text until the reader asks for a type. YAML's own guesses never apply: `1e-3` and
`"2"` are numbers where a number is meant, and a robot may be called `no`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from stl_pi2 import limits
from stl_pi2.errors import InputError, suggest

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMA_HINT = " (decimals take a point, not a comma)"
_QUOTES_HINT = " (inside [] or {}, put a formula that has commas or brackets in quotes)"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class PlacedError(InputError):
    """An input error that already names its place."""


@dataclass
class Entry:
    """A scalar (str), list or mapping (dict), with its origin and its dotted path."""

    content: Any
    origin: str
    path: str = ""

    def error(self, problem: str) -> PlacedError:
        return PlacedError(": ".join(filter(None, [self.origin, self.path, problem])))

    @property
    def is_empty(self) -> bool:
        return isinstance(self.content, str) and self.content.lower() in ("", "~", "null")

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.error("expected a single value; put it in quotes if it has brackets")
        return self.content.strip()

    def number(
        self, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
    ) -> float:
        text = self.text().replace("−", "-")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            hint = _COMMA_HINT if re.search(r"\d,\d", text) else ""
            raise self.error(f"expected a finite number, found '{text[:40]}'{hint}")
        value = float(text)
        if abs(value) > 1e30 or 0 < abs(value) < 1e-30:
            raise self.error(f"{text[:40]} is too far from 1 to compute with; rescale the units")
        if value <= above:
            raise self.error(f"must be greater than {above:g}, found {text}")
        if value < least:
            raise self.error(f"must be at least {least:g}, found {text}")
        if value > most:
            raise self.error(f"must be at most {most:g}, found {text}")
        return value

    def integer(self, **bounds: float) -> int:
        value = self.number(**bounds)
        if value != int(value):
            raise self.error(f"expected a whole number, found {value:g}")
        return int(value)

    def flag(self) -> bool:
        if self.text().lower() not in _FLAGS:
            raise self.error(f"expected true or false, found '{self.text()[:40]}'")
        return _FLAGS[self.text().lower()]

    def choice(self, options: Collection[str]) -> str:
        word = self.text().lower()
        if word not in options:
            raise self.error(f"unknown value '{self.text()[:40]}'{suggest(word, options)}")
        return word

    def items(self, *lengths: int) -> list[Entry]:
        """Return a list's entries; with `lengths`, it must have one of them."""
        wanted = " of " + " or ".join(map(str, lengths)) if lengths else ""
        if not isinstance(self.content, list):
            raise self.error(f"expected a list{wanted} in [brackets], separated by commas")
        if lengths and len(self.content) not in lengths:
            hint = _COMMA_HINT if len(self.content) > max(lengths) else ""
            if any(_is_cut(item.content) for item in self.content):
                hint = _QUOTES_HINT
            elif any(";" in item.content for item in self.content):
                hint = " (separate values with commas, and write decimals with a point)"
            raise self.error(f"expected a list{wanted}, found {len(self.content)} values{hint}")
        return self.content

    def numbers(self, *lengths: int) -> tuple[float, ...]:
        return tuple(item.number() for item in self.items(*lengths))

    def named(self) -> dict[str, Entry]:
        """Return a mapping whose keys are the user's own names."""
        if self.is_empty:
            return {}
        if not isinstance(self.content, dict):
            raise self.error("expected 'key: value' pairs")
        for key, entry in self.content.items():
            if _is_cut(key) and entry.is_empty:
                place = Entry("", entry.origin, self.path)
                raise place.error(f"'{key[:40]}' has no value{_QUOTES_HINT}")
        return self.content

    def fields(self, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Entry]:
        """Return a mapping with known keys, which may be in any letter case."""
        found: dict[str, Entry] = {}
        known = [*required, *optional]
        for key, entry in self.named().items():
            if key.lower() not in known:
                hint = _key_hint(key, known)
                raise Entry("", entry.origin, self.path).error(f"unknown key '{key[:40]}'{hint}")
            if key.lower() in found:
                raise entry.error("this key is given twice")
            found[key.lower()] = entry
        for key in required:
            if key not in found:
                raise self.error(f"the key '{key}' is missing")
        return found

    def plain(self) -> Any:
        """Return plain data that reads back to the same entries."""
        if isinstance(self.content, dict):
            return {key: entry.plain() for key, entry in self.content.items()}
        if isinstance(self.content, list):
            return [entry.plain() for entry in self.content]
        if _NUMBER.fullmatch(self.content) and len(self.content) < 30:
            return int(self.content) if self.content.isdigit() else float(self.content)
        return {"true": True, "false": False}.get(self.content, self.content)

    def override(self, path: str, value: str) -> None:
        """Set the entry at a dotted path, as `--set path=value` does."""
        origin = f"--set {path}"
        keys = path.split(".")
        if not all(keys) or len(keys) > limits.YAML_DEPTH:
            raise InputError(f"{origin}: expected keys separated by dots, such as plant.noise")
        parent = self
        for depth, key in enumerate(keys):
            so_far = ".".join(keys[: depth + 1])
            slot: Any
            if isinstance(parent.content, list):
                if key not in map(str, range(len(parent.content))):
                    raise InputError(f"{origin}: {parent.path} has no item '{key}'")
                slot = int(key)
            else:
                if isinstance(parent.content, str) and not parent.is_empty:
                    raise InputError(f"{origin}: {parent.path} is a single value, with no '{key}'")
                parent.content = parent.named()
                alike = (old for old in parent.content if old.lower() == key.lower())
                slot = key if key in parent.content else next(alike, key)
                parent.content.setdefault(slot, Entry("", origin, so_far))
            if depth == len(keys) - 1:
                structured = value.lstrip()[:1] in ("[", "{", '"', "'")
                parent.content[slot] = (
                    read_document(value, origin, so_far, lines=False)
                    if structured
                    else Entry(value.strip(), origin, so_far)
                )
            parent = parent.content[slot]


def _is_cut(content: Any) -> bool:
    """Say whether YAML seems to have split a formula at one of its commas."""
    return isinstance(content, str) and content.count("(") != content.count(")")


def _key_hint(key: str, known: Collection[str]) -> str:
    if _NUMBER.fullmatch(key):
        return _COMMA_HINT
    if _is_cut(key):
        return _QUOTES_HINT
    return " (a colon needs a space after it)" if ":" in key else suggest(key, known)


def _syntax_hint(line: str) -> str:
    if "\t" in line:
        return " (indent with spaces, not tabs)"
    if re.search(r"\b(always|eventually|until|[GFU]) ?\[", line, re.IGNORECASE):
        return " (put the formula in quotes)"
    return ""


def read_document(text: str, origin: str, path: str = "", lines: bool = True) -> Entry:
    """Parse one YAML document. `origin` names the file in messages."""
    text = text.replace("\xa0", " ")  # text pasted from a web page is indented with these
    try:
        return _Reader(yaml.parse(text, _LOADER), origin, lines).document(path)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"{origin}:{mark.line + 1}:{mark.column + 1}" if mark else origin
        line = text.split("\n")[mark.line : mark.line + 1] if mark else []
        problem = f"{error.problem}{_syntax_hint(''.join(line))}"
        if error.context_mark and mark and error.context_mark.line < mark.line:
            problem += f", {error.context} from line {error.context_mark.line + 1}"
        raise PlacedError(f"{place}: not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        found = chr(error.character) if isinstance(error.character, int) else error.character
        line_number = text.partition(found)[0].count("\n") + 1
        raise PlacedError(f"{origin}:{line_number}: YAML does not allow {found!r}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise PlacedError(f"{origin}: not valid YAML: {' '.join(str(error).split())}") from None


class _Reader:
    """Builds entries from parser events, so that a bomb is refused while it is still small."""

    def __init__(self, events: Iterator[Any], origin: str, lines: bool) -> None:
        self._events, self._origin, self._lines = events, origin, lines
        self._anchors: dict[str, Entry] = {}
        self._count = 0

    def document(self, path: str) -> Entry:
        documents = [
            self._entry(next(self._events), path, 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if not document.is_empty]
        if len(documents) > 1:
            raise documents[1].error("a second YAML document starts here; keep one per file")
        return documents[0] if documents else Entry("", self._origin, path)

    def _new(self, origin: str, path: str, depth: int) -> Entry:
        self._count += 1
        if self._count > limits.YAML_NODES or depth > limits.YAML_DEPTH:
            raise Entry("", origin).error(
                f"with aliases expanded, the file is past the limit of {limits.YAML_NODES:,} "
                f"values or {limits.YAML_DEPTH} levels"
            )
        return Entry("", origin, path)

    def _entry(self, event: Any, path: str, depth: int) -> Entry:
        origin = f"{self._origin}:{event.start_mark.line + 1}" if self._lines else self._origin
        entry = self._new(origin, path, depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise entry.error(f"the alias *{event.anchor} has no finished anchor before it")
            return self._copy(self._anchors[event.anchor], origin, path, depth)
        if event.tag is not None:
            raise entry.error("YAML reads a leading '!' as a tag; put the value in quotes")
        if isinstance(event, yaml.ScalarEvent):
            entry.content = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            entry.content = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                entry.content.append(self._entry(item, f"{path}[{len(entry.content)}]", depth + 1))
        else:
            entry.content = self._mapping(path, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = entry
        return entry

    def _mapping(self, path: str, depth: int) -> dict[str, Entry]:
        content: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._entry(event, path, depth)
            name = key.text()
            if name in content:
                raise key.error(f"the key '{name}' is given twice, first at {content[name].origin}")
            inner = path if name == "<<" else f"{path}.{name[:60]}".lstrip(".")
            value = self._entry(next(self._events), inner, depth)
            value.origin = key.origin
            if name == "<<":
                for source in value.content if isinstance(value.content, list) else [value]:
                    merged = source.named() | merged
            else:
                content[name] = value
        return merged | content

    def _copy(self, source: Entry, origin: str, path: str, depth: int) -> Entry:
        entry = self._new(origin, path, depth)
        if isinstance(source.content, dict):
            entry.content = {
                key: self._copy(item, origin, f"{path}.{key[:60]}", depth + 1)
                for key, item in source.content.items()
            }
        elif isinstance(source.content, list):
            entry.content = [self._copy(item, origin, path, depth + 1) for item in source.content]
        else:
            entry.content = source.content
            self._count += len(source.content) // 100  # a long text repeated is a bomb too
        return entry
