"""A robot's outline as a polygon, and a few discs that cover it.

The distance from a disc to anything is that from its centre, less its radius. So the least of
these over discs that cover the polygon is never more than the polygon's own distance. And if no
disc sticks out by more than ε, it is at most ε less. The largest such discs have their centres on
the medial axis, and a greedy set cover picks few of them.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import constant, variable
from stl_pi2.scenario.regions import Polygon

_OVERHANG = 0.015  # m: ε
_MOST_OVERHANG = 0.02  # of the perimeter: ε for a robot as small as a hand
_MOST_DISCS = 64  # past this ε doubles, as for a ship
_EDGE_PIECES = 800  # into which the outline is cut; a piece is covered if both its ends are


@dataclass(frozen=True)
class Footprint:
    """Lengths are in metres, in the body's frame: x is ahead and y to the left."""

    vertices: tuple[tuple[float, ...], ...]  # anticlockwise

    @cached_property
    def corners(self) -> Array:
        """(corners, 2)."""
        return np.array(self.vertices)

    @cached_property
    def polygon(self) -> Polygon:
        return Polygon(tuple(tuple(map(constant, corner)) for corner in self.vertices))

    def gaps(self, points: Array) -> Array:
        """Return the distance from points, (..., 2), to the outline; negative inside it."""
        return _gap_function(self)(np.moveaxis(points, -1, 0))[0]

    @cached_property
    def inscribed_radius(self) -> float:
        """Of the largest circle round the origin that lies inside; 0 if the origin is outside."""
        return max(-float(self.gaps(np.zeros((1, 2)))[0]), 0.0)

    @cached_property
    def circumscribed_radius(self) -> float:
        return float(np.hypot(*self.corners.T).max())

    @property
    def discs(self) -> Array:
        """(discs, 3): the x, y and radius of each disc of the cover."""
        return _fewest_discs(self)


@functools.lru_cache(maxsize=64)
def _gap_function(footprint: Footprint) -> Function:
    return Function([footprint.polygon.gap((variable("x"), variable("y")))], ["x", "y"])


@functools.lru_cache(maxsize=64)  # a fleet shares one footprint
def _fewest_discs(footprint: Footprint) -> Array:
    starts = _cut(footprint.corners)
    pieces = np.roll(starts, -1) - starts
    centres = _medial_axis(starts + pieces / 2, 1j * pieces / np.abs(pieces)).round(9)
    overhang = min(_OVERHANG, _MOST_OVERHANG * np.abs(pieces).sum())
    while True:
        discs = _cover_outline(starts, centres, _depths(footprint, centres) + overhang)
        while discs and len(discs) <= _MOST_DISCS:
            holes = _holes(*map(np.array, zip(*discs, strict=True)))
            depths = _depths(footprint, holes)
            if not (depths > 0).any():
                return np.array([(centre.real, centre.imag, radius) for centre, radius in discs])
            discs.append((holes[depths.argmax()], depths.max() + overhang))
        overhang *= 2


# From here on, a point is the complex number x + iy.


def _depths(footprint: Footprint, points: Array) -> Array:
    return -footprint.gaps(np.column_stack([points.real, points.imag]))


def _cut(corners: Array) -> Array:
    """Return points round the outline at about even steps, with every corner among them."""
    starts = corners @ [1, 1j]
    edges = np.roll(starts, -1) - starts
    counts = np.ceil(_EDGE_PIECES * np.abs(edges) / np.abs(edges).sum()).astype(int)
    along = zip(starts, edges, counts, strict=True)
    return np.concatenate([start + edge * np.arange(count) / count for start, edge, count in along])


def _medial_axis(points: Array, normals: Array) -> Array:
    """Return the centre of the largest empty circle that touches the outline at each point.

    The circle with the inward normal n at p that passes through q has the radius
    ‖q - p‖² / (2 n·(q - p)).
    """
    chords = (points - points[:, None]) / normals[:, None]
    inwards = chords.real > 1e-9 * np.abs(chords)
    radii = np.abs(chords) ** 2 / np.where(inwards, 2 * chords.real, 1.0)
    return points + normals * np.where(inwards, radii, np.inf).min(axis=1)


def _cover_outline(starts: Array, centres: Array, radii: Array) -> list[tuple[complex, float]]:
    """Choose among one disc for each piece. The choice is empty if some piece is in no disc.

    The pieces at the sharpest corners go first, since they have the fewest discs to choose from.
    """
    holds = np.abs(starts - centres[:, None]) <= radii[:, None]
    holds &= np.roll(holds, -1, axis=1)
    if not holds.any(axis=0).all():
        return []
    bare = np.ones(len(starts), dtype=bool)
    chosen = []
    for piece in np.argsort((radii / radii.max()).round(3), kind="stable"):
        if bare[piece]:
            options = np.flatnonzero(holds[:, piece])
            best = options[holds[options][:, bare].sum(axis=1).argmax()]
            chosen.append((centres[best], radii[best]))
            bare &= ~holds[best]
    return chosen


def _holes(centres: Array, radii: Array) -> Array:
    """Return points outside all discs, with at least one in each hole that the discs surround.

    A hole holds a vertex of the power diagram: a point with equal ‖p - c‖² - r² for three discs.
    """
    triples = np.array(list(itertools.combinations(range(len(radii)), 3)), int).reshape(-1, 3)
    powers = np.abs(centres) ** 2 - radii**2
    u, v = (centres[triples[:, 1:]] - centres[triples[:, :1]]).T
    a, b = (powers[triples[:, 1:]] - powers[triples[:, :1]]).T / 2
    area = (u.conj() * v).imag
    vertices = 1j * (b * u - a * v)[area != 0] / area[area != 0]
    return vertices[(np.abs(vertices[:, None] - centres) > radii).all(axis=1)]
