"""Decodes a map's image. Netpbm is read here: Pillow 9.0 knows neither its text form nor depths."""

from __future__ import annotations

import io
import re
import struct
import warnings
import zlib
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError

MOST_CELLS = 64_000_000  # 8,000 × 8,000; loading takes about 35 bytes for each
_FORMATS = ("PNG", "BMP", "PPM", "JPEG", "TIFF", "GIF")  # none of them starts another program
_COMMENT = rb"#[^\r\n]*"
_NUMBER = rb"(?:\s|" + _COMMENT + rb"[\r\n])+(\d{1,12})"
_NETPBM = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"(?:" + _COMMENT + rb")?\s")


@dataclass(frozen=True, eq=False)
class Pixels:
    """The first row is the top."""

    values: Array  # (rows, columns, 1 or 3), from 0 to `white`
    white: int
    opaque: Array | None = None


def decode(data: bytes) -> Pixels:
    """Raise an InputError that goes on from the image's name."""
    if not data:
        raise InputError("is empty")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("is a Git LFS pointer, not the image itself; run git lfs pull")
    if data[:2] in (b"P2", b"P3", b"P5", b"P6"):
        return _netpbm(data)
    return _with_pillow(data)


def _check_size(width: int, height: int) -> None:
    if not width * height:
        raise InputError(f"has no pixels: it is {width} × {height}")
    if width * height > MOST_CELLS:
        raise InputError(
            f"has {width:,} × {height:,} pixels, past the limit of {MOST_CELLS:,} in all; "
            f"crop it, or save it at a coarser resolution"
        )


def _netpbm(data: bytes) -> Pixels:
    header = _NETPBM.match(data)
    if header is None:
        raise InputError("is truncated or damaged: its header lacks the width, height or white")
    kind, width, height, white = map(int, header.groups())
    _check_size(width, height)
    if not 0 < white < 2**16:
        raise InputError(f"is damaged: its header gives {white} for white, not 1 to 65535")
    channels = 3 if kind in (3, 6) else 1
    count, body = width * height * channels, memoryview(data)[header.end() :]
    if kind in (2, 3):
        text = re.sub(_COMMENT, b"", body).strip()
        if stray := re.search(rb"[^\d\s]", text):
            raise InputError(f"is damaged: it has {repr(stray[0])[1:]} among its numbers")
        values = np.fromstring(text, dtype=np.int64, sep=" ")
    else:
        dtype = np.dtype("u1" if white < 256 else ">u2")
        if len(body) == count * dtype.itemsize + 1 and data.startswith(b"\r\n", header.end() - 1):
            body = body[1:]  # the header was written with Windows line ends
        values = np.frombuffer(body, dtype, min(count, len(body) // dtype.itemsize))
    if len(values) < count:
        raise InputError(
            f"is truncated: it has {len(values) // channels:,} of its {width:,} × {height:,} pixels"
        )
    if (brightest := values[:count].max()) > white:
        raise InputError(f"is damaged: it has a value of {brightest}, where white is {white}")
    return Pixels(values[:count].reshape(height, width, channels), white)


def _with_pillow(data: bytes) -> Pixels:
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of large images, which have a limit here
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            _check_size(*image.size)
            image.load()
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"has more than the limit of {MOST_CELLS:,} pixels") from None
    except UnidentifiedImageError:
        raise InputError("is not a PGM, PNG or BMP image, or its header is damaged") from None
    except (OSError, SyntaxError, ValueError, EOFError, struct.error, zlib.error) as error:
        raise InputError(f"is truncated or damaged ({error})") from None
    if image.mode == "F":
        raise InputError("has floating-point pixels; save it with 8 or 16 bits")
    clear = image.info.get("transparency")
    if image.mode.startswith("I"):
        grey = np.clip(np.asarray(image), 0, 2**16 - 1)
        return Pixels(grey[..., None], 2**16 - 1, None if clear is None else grey != clear)
    base = "L" if image.mode in ("1", "L", "LA") and clear is None else "RGB"
    if clear is None and "A" not in image.getbands():
        return Pixels(np.atleast_3d(np.asarray(image.convert(base))), 255)
    values = np.asarray(image.convert(base + "A"))
    return Pixels(values[..., :-1], 255, values[..., -1] == 255)
