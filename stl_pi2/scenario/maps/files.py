"""Reads a map as Nav2's map_server does (nav2_map_server/src/map_io.cpp), and writes one.

Its releases differ on colours, on alpha in trinary mode, and on a shade right at the threshold.
There a cell is free only if all of them take it so.
"""

from __future__ import annotations

import functools
import io
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.scenario.document import Entry, read_document
from stl_pi2.scenario.maps.images import MOST_CELLS, Pixels, decode
from stl_pi2.scenario.maps.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from stl_pi2.text import read_text

_KEYS = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".ppm", ".pnm", ".jpg", ".jpeg")
_MOST_IMAGE_BYTES = 8 * MOST_CELLS
_SAVED_FREE, _SAVED_UNKNOWN = 254, 205  # the greys that map savers write
_SAFE_FREE_THRESH = 0.196  # just under the occupancy of grey 205
_LUMA = np.array([299, 587, 114], dtype=np.uint32)  # thousandths of red, green and blue
_STRIP = 256  # rows of a colour image that are converted at once


@dataclass(frozen=True)
class _Legend:
    """What the greys of an image mean."""

    mode: str
    negate: bool
    free: float
    occupied: float

    def cells(self, shades: Array) -> Array:
        """Return the cell for each shade, from black at 0 to white at 1."""
        if self.mode == "raw":
            percent = np.floor(shades * 255 + 0.5)
            free, known = percent == 0, percent <= 100
        else:
            occupancy = shades if self.negate else 1 - shades
            free, known = occupancy < self.free, occupancy > self.occupied
            if self.mode == "scale":  # between the thresholds, it is a rounded percentage
                free = 200 * (occupancy - self.free) <= self.occupied - self.free
                known = np.ones_like(free)
        return np.select([free, known], [FREE, OCCUPIED], UNKNOWN).astype(np.int8)


def read_map(entry: Entry, folders: Sequence[Path], attached: Mapping[str, bytes]) -> OccupancyMap:
    """Read the map that `entry` names: an attached one, or else the first in `folders`."""
    name = entry.text()
    if name.lower().endswith(_IMAGE_SUFFIXES):
        raise entry.error(f"'{name}' is an image; name the map's YAML file, which gives its scale")
    if name in attached:
        path, text = Path(name), attached[name].decode()
    else:
        paths = [folder / os.path.expanduser(name) for folder in folders]
        path, attached = next(filter(os.path.exists, paths), paths[0]), {}
        try:
            text = read_text(path, limits.SCENARIO_BYTES)
        except InputError as error:
            raise entry.error(str(error)) from None
    document = read_document(text, str(path))
    # map_server skips keys that it does not know, and other tools add theirs.
    known = (*_KEYS, "mode", "negate")
    document.content = {k: v for k, v in document.named().items() if k.lower() in known}
    fields = document.fields(_KEYS, known)
    resolution = fields["resolution"].number(above=0)
    x, y, yaw = fields["origin"].numbers(3)
    legend, image = _read_legend(fields), fields["image"]
    if image.is_empty:
        raise image.error("expected the name of the map's image")
    file = path.parent / image.text()
    try:
        cells = _cells(attached.get(image.text()) or _read_bytes(file), legend, path)
    except InputError as error:
        raise image.error(f"{file} {error}") from None
    return OccupancyMap(cells, resolution, (x, y, yaw))


def _read_legend(fields: dict[str, Entry]) -> _Legend:
    free = fields["free_thresh"].number(least=0, most=1)
    occupied = fields["occupied_thresh"].number(least=0, most=1)
    mode = fields["mode"].choice(("trinary", "scale", "raw")) if "mode" in fields else "trinary"
    if free > occupied and mode != "raw":
        raise fields["free_thresh"].error(f"{free:g} is above occupied_thresh, {occupied:g}")
    negate = fields.get("negate", Entry("0", ""))
    negated = negate.flag() if negate.text().isalpha() else negate.integer() != 0
    return _Legend(mode, negated, free, occupied)


def _read_bytes(file: Path) -> bytes:
    try:
        if not file.is_file():
            raise InputError("is not a file" if file.exists() else "is missing")
        if file.stat().st_size > _MOST_IMAGE_BYTES:
            raise InputError(f"is larger than the limit of {_MOST_IMAGE_BYTES:,} bytes")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


@functools.lru_cache(maxsize=1)  # a study loads its scenario once for each run
def _cells(data: bytes, legend: _Legend, path: Path) -> Array:
    pixels = decode(data)
    cells = _classify(pixels, legend)
    if pixels.opaque is not None and legend.mode != "raw":
        cells[~pixels.opaque] = UNKNOWN
    free = cells == FREE
    if not free.any():
        raise InputError("has no free cell; check mode, negate and free_thresh")
    unexplored = pixels.values[..., 0] == round(_SAVED_UNKNOWN / 255 * pixels.white)
    if not legend.negate and (count := np.count_nonzero(free & unexplored)):
        logging.getLogger("stl_pi2").warning(
            "%s",
            f"warning: {path}: {count:,} cells are grey {_SAVED_UNKNOWN}, which map savers write "
            f"for unknown space, but free_thresh: {legend.free:g} makes them free, as in Nav2; "
            f"set free_thresh: {_SAFE_FREE_THRESH} to keep robots out of them",
        )
    cells = np.ascontiguousarray(cells[::-1])
    cells.flags.writeable = False
    return cells


def _classify(pixels: Pixels, legend: _Legend) -> Array:
    by_grey = legend.cells(np.arange(pixels.white + 1) / pixels.white)
    by_sum = legend.cells(np.arange(3 * pixels.white + 1) / (3 * pixels.white))
    cells = np.empty(pixels.values.shape[:2], dtype=np.int8)
    for first in range(0, len(cells), _STRIP):
        strip = pixels.values[first : first + _STRIP]
        if strip.shape[2] == 1:
            cells[first : first + _STRIP] = by_grey[strip[..., 0]]
        else:
            mean, luma = by_sum[strip.sum(axis=2)], by_grey[(strip @ _LUMA + 500) // 1000]
            cells[first : first + _STRIP] = np.where(mean == FREE, luma, mean)
    return cells


def map_files(floor: OccupancyMap) -> dict[str, bytes]:
    """Return a Nav2 map file and then its image, under names that change with the map."""
    from PIL import Image

    greys = np.zeros(256, dtype=np.uint8)
    greys[[FREE, UNKNOWN]] = _SAVED_FREE, _SAVED_UNKNOWN
    image, stem = io.BytesIO(), f"map-{floor.digest[:12]}"
    Image.fromarray(greys[floor.cells[::-1].view(np.uint8)]).save(image, "PNG", compress_level=3)
    described = {
        "image": f"{stem}.png",
        "mode": "trinary",
        "resolution": floor.resolution,
        "origin": list(floor.origin),
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": _SAFE_FREE_THRESH,
    }
    text = yaml.safe_dump(described, sort_keys=False, default_flow_style=None)
    return {f"{stem}.yaml": text.encode(), f"{stem}.png": image.getvalue()}
