"""The one place where a user's file is read and decoded."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from stl_pi2.errors import InputError

_SAMPLE_BYTES = 1 << 20
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text with `\\n` line ends, whichever way it was saved."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is not a name that a file can have")
    too_large = InputError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise too_large
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {error.encoding}; save the file as UTF-8"
        ) from None
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or plain text")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file (it has NUL bytes)")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # a second mark, and DOS's end of file
    return _without_fence(text.replace("\r\n", "\n").replace("\r", "\n"))


def _without_fence(text: str) -> str:
    """Blank the code fence of a text that was copied from Markdown. Lines keep their numbers."""
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        return text[text.index("\n") :].rstrip().removesuffix("```")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    if head[1::2].count(0) > len(head) // 4:
        return data.decode("utf-16-le")
    if head[0::2].count(0) > len(head) // 4:
        return data.decode("utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        sample = data[:_SAMPLE_BYTES].decode("utf-8", errors="replace")
        if len(re.findall("[^\0-\x7f]", sample)) >= 2 * sample.count("\ufffd") > 0:
            return data.decode("utf-8", errors="replace")  # UTF-8 with a stray byte
        # Legacy code pages agree on ASCII, and only ASCII carries numbers and operators.
        # Not Latin-1: it turns dashes and quotes into control characters, which YAML refuses.
        return data.decode("cp1252", errors="replace")
