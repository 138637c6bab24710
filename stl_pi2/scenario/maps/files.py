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
from stl_pi2.scenario.maps.keepout import with_keepout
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
    is_mask: bool

    def cells(self, shades: Array) -> Array:
        """Return the cell for each shade, from black at 0 to white at 1."""
        if self.is_mask:
            return np.where(self._is_lethal(shades), OCCUPIED, FREE).astype(np.int8)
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

    def _is_lethal(self, shades: Array) -> Array:
        """Say which shades are 100%. Nav2 takes any less in a keepout mask as a mere cost."""
        if self.mode == "raw":
            return np.asarray(np.floor(shades * 255 + 0.5) == 100)
        occupancy = shades if self.negate else 1 - shades
        if self.mode == "scale":
            return np.asarray(200 * (self.occupied - occupancy) <= self.occupied - self.free)
        return np.asarray(occupancy > self.occupied)


def read_map(entry: Entry, folders: Sequence[Path], attached: Mapping[str, bytes]) -> OccupancyMap:
    """Read the map that `entry` names, or a list of a map and its keepout masks."""
    files = entry.items() if isinstance(entry.content, list) else [entry]
    if not files:
        raise entry.error("expected a map file, or a list of one and its keepout masks")
    floor = _read_file(files[0], folders, attached, is_mask=False)
    for file in files[1:]:
        masked = with_keepout(floor, _read_file(file, folders, attached, is_mask=True))
        free = np.count_nonzero(masked.cells == FREE)
        if not free:
            raise file.error(f"the keepout mask {file.text()} leaves no free cell")
        if free == np.count_nonzero(floor.cells == FREE):
            _warn(
                f"the keepout mask {file.text()} closes no free cell; only its cells of 100% "
                f"count, and the map comes first in the list"
            )
        floor = masked
    return floor


def _read_file(
    entry: Entry, folders: Sequence[Path], attached: Mapping[str, bytes], is_mask: bool
) -> OccupancyMap:
    """Read an attached file, or else the first of its name in `folders`."""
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
    origin = _read_origin(fields["origin"], path)
    if origin[2] and not attached:
        _warn(
            f"{path}: the origin's yaw of {origin[2]:g} rad turns the map here, but AMCL and "
            f"Nav2's costmaps ignore it; set it to 0 if they place the robot"
        )
    legend = _read_legend(fields, is_mask)
    image = fields["image"]
    if image.is_empty:
        raise image.error("expected the name of the map's image")
    file = path.parent / image.text()
    try:
        cells = _cells(attached.get(image.text()) or _read_bytes(file), legend, path)
    except InputError as error:
        raise image.error(f"{file} {error}") from None
    return OccupancyMap(cells, resolution, origin)


def _read_origin(entry: Entry, path: Path) -> tuple[float, float, float]:
    x, y, yaw = entry.items(3)
    if yaw.text().lower().lstrip("+-.") == "nan":
        _warn(f"{path}: the origin's yaw is {yaw.text()}, as ROS 1's map_saver may write; it is 0")
        return x.number(), y.number(), 0.0
    return x.number(), y.number(), yaw.number()


def _warn(text: str) -> None:
    logging.getLogger("stl_pi2").warning("warning: %s", text)


def _read_legend(fields: dict[str, Entry], is_mask: bool) -> _Legend:
    free = fields["free_thresh"].number(least=0, most=1)
    occupied = fields["occupied_thresh"].number(least=0, most=1)
    mode = fields["mode"].choice(("trinary", "scale", "raw")) if "mode" in fields else "trinary"
    if free > occupied and mode != "raw":
        raise fields["free_thresh"].error(f"{free:g} is above occupied_thresh, {occupied:g}")
    negate = fields.get("negate", Entry("0", ""))
    negated = negate.flag() if negate.text().isalpha() else negate.integer() != 0
    return _Legend(mode, negated, free, occupied, is_mask)


def _read_bytes(file: Path) -> bytes:
    try:
        if not file.is_file():
            raise InputError("is not a file" if file.exists() else "is missing")
        if file.stat().st_size > _MOST_IMAGE_BYTES:
            raise InputError(f"is larger than the limit of {_MOST_IMAGE_BYTES:,} bytes")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


@functools.lru_cache(maxsize=2)  # a study loads its map and mask once for each run
def _cells(data: bytes, legend: _Legend, path: Path) -> Array:
    pixels = decode(data)
    cells = _classify(pixels, legend)
    if pixels.opaque is not None and legend.mode != "raw":
        cells[~pixels.opaque] = UNKNOWN
    if not legend.is_mask:
        _check_free_cells(cells == FREE, pixels, legend, path)
    cells = np.ascontiguousarray(cells[::-1])
    cells.flags.writeable = False
    return cells


def _check_free_cells(free: Array, pixels: Pixels, legend: _Legend, path: Path) -> None:
    if not free.any():
        raise InputError("has no free cell; check mode, negate and free_thresh")
    unexplored = pixels.values[..., 0] == round(_SAVED_UNKNOWN / 255 * pixels.white)
    if not legend.negate and (count := np.count_nonzero(free & unexplored)):
        _warn(
            f"{path}: {count:,} cells are grey {_SAVED_UNKNOWN}, which map savers write "
            f"for unknown space, but free_thresh: {legend.free:g} makes them free, as in Nav2; "
            f"set free_thresh: {_SAFE_FREE_THRESH} to keep robots out of them"
        )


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
