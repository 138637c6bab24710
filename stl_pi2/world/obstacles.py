"""The surfaces that scans and grids have shown, as points, until they are seen through."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.readings import FAR
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import Term, constant, lookup

CELL = 0.04  # m: one point is kept in each, which bounds the memory by the area that is seen
_WIDEST_GAP = 2.5  # usual angles between two beams; a wider gap has not been looked into
_FIELD_STEP = 0.08  # m, of the planner's distance field
_FIELD_BORDER = 3.0  # m

Filter = Callable[[Array], Array]  # says which points, (count, 2), to keep


class Cloud:
    """Points that never change, so another thread may go on using them."""

    def __init__(self, points: Array, thickness: float) -> None:
        self.points = points
        self.thickness = thickness  # m round each point

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.points, balanced_tree=False)

    def gap(self, x: Array, y: Array) -> Array:
        """Return the distance to the nearest point; NaN where a place is no number."""
        places = np.empty((*np.broadcast(x, y).shape, 2))
        places[..., 0] = x
        places[..., 1] = y
        if not len(self.points):
            return np.full(places.shape[:-1], FAR)
        if math.isfinite(places.sum()):
            return self._tree.query(places)[0] - self.thickness
        sound = np.isfinite(places[..., 0] + places[..., 1])
        distances = self._tree.query(np.where(sound[..., None], places, 0.0))[0]
        return np.where(sound, distances - self.thickness, np.nan)

    def gap_term(self, x: Term, y: Term) -> Term:
        """The same as a term that can be differentiated, and that never overstates it."""
        if not len(self.points):
            return constant(FAR)
        table, (left, bottom) = self._field
        return lookup(table, (y - bottom) * (1 / _FIELD_STEP), (x - left) * (1 / _FIELD_STEP))

    @cached_property
    def _field(self) -> tuple[Table, list[float]]:
        derivative.cache_clear()  # or it would keep every earlier field of a shift alive
        low = self.points.min(axis=0) - _FIELD_BORDER
        high = self.points.max(axis=0) + _FIELD_BORDER
        xs, ys = (np.arange(a, b, _FIELD_STEP) for a, b in zip(low, high, strict=True))
        return Table(self.gap(xs, ys[:, None]) - _FIELD_STEP / 2), low.tolist()


class Obstacles:
    """Whatever a sensor can see now replaces what was known there. What is hidden stays."""

    def __init__(self, thickness: float = 0.0) -> None:
        self.cloud = Cloud(np.zeros((0, 2)), thickness)
        self._reach = 0.0  # the longest return so far, to which a beam with none is believed

    def add_scan(self, pose: Array, angles: Array, ranges: Array, keep: Filter) -> None:
        """Beams with a range of +inf had no return. NaN, −inf and 0 say nothing."""
        valid = ranges > 0
        hit = valid & (ranges < math.inf)
        self._reach = max(self._reach, ranges[hit].max(initial=0.0))
        bearings = pose[2] + angles
        hits = pose[:2] + ranges[hit, None] * np.column_stack(
            [np.cos(bearings[hit]), np.sin(bearings[hit])]
        )
        kept = keep(hits)
        seen_to = np.where(valid, np.minimum(ranges, self._reach) + CELL, 0.0)
        seen_to[hit] -= 2 * CELL * ~kept  # a return that is dropped replaces nothing
        self._replace(self._in_view(pose[:2], bearings, seen_to), hits[kept])

    def add_grid(self, origin: Array, resolution: float, occupied: Array, keep: Filter) -> None:
        """`origin` is the x, y and yaw of the outer corner of the first cell, in row 0."""
        cos, sin = math.cos(origin[2]), math.sin(origin[2])
        axes = np.array([[cos, sin], [-sin, cos]])
        places = (self.cloud.points - origin[:2]) @ axes.T / resolution
        covered = ((places >= 0) & (places < occupied.shape[::-1])).all(axis=1)
        centres = origin[:2] + (np.argwhere(occupied)[:, ::-1] + 0.5) * resolution @ axes
        self._replace(covered, centres[keep(centres)], resolution / 2)

    def _in_view(self, sensor: Array, bearings: Array, seen_to: Array) -> Array:
        """Say which known points lie between two neighbouring beams that both got as far."""
        offsets = self.cloud.points - sensor
        distances = np.hypot(*offsets.T)
        in_view = distances < seen_to.max(initial=0.0)
        if len(bearings) < 2:
            return np.zeros_like(in_view)
        turns = np.mod(bearings, math.tau)
        order = np.argsort(turns)
        turns, seen_to = turns[order], seen_to[order]
        gaps = np.diff(turns, append=turns[0] + math.tau)
        between = np.minimum(seen_to, np.roll(seen_to, -1))
        between[gaps > _WIDEST_GAP * np.sort(gaps)[(len(gaps) - 1) // 2]] = 0.0
        x, y = offsets[in_view].T
        before = np.searchsorted(turns, np.mod(np.arctan2(y, x), math.tau)) - 1
        in_view[in_view] = distances[in_view] < between[before]
        return in_view

    def _replace(self, outdated: Array, new: Array, thickness: float = 0.0) -> None:
        points = np.concatenate([new, self.cloud.points[~outdated]])
        cells = np.floor(points / CELL).astype(np.int64)
        newest = np.unique(cells[:, 0] * 2**32 + cells[:, 1], return_index=True)[1]
        self.cloud = Cloud(points[newest], max(self.cloud.thickness, thickness))
