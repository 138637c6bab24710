"""A planar lidar, by exact ray casting against discs and edges.

Each shape is tested against only the beams within the angle that it subtends, and each beam keeps
its nearest hit, as in a depth buffer. So a scan costs about its beams times the depth of the scene.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array

if TYPE_CHECKING:
    from stl_pi2.scenario.maps import OccupancyMap

_SLACK = 1e-9  # rad; no beam slips between two edges that meet


def beam_angles(beams: int, field_of_view: float) -> Array:
    """Return even angles about 0. A full circle has no beam twice."""
    is_full_circle = field_of_view > math.tau - math.pi / beams
    return np.linspace(-field_of_view / 2, field_of_view / 2, beams, endpoint=not is_full_circle)


class Lidar:
    """`beams` rays over `field_of_view` (rad), which is centred on the sensor's x axis.

    Ranges reach `max_range` (m), and have Gaussian noise of deviation `noise` (m).
    """

    def __init__(
        self,
        beams: int = 360,
        field_of_view: float = math.tau,
        max_range: float = 10.0,
        noise: float = 0.0,
        seed: int | Sequence[int] = 0,
    ) -> None:
        self.angles = beam_angles(beams, field_of_view)
        self.max_range = max_range
        self.noise = noise
        self._random = np.random.default_rng(seed)

    def scan(
        self,
        pose: Sequence[float] | Array,
        floor: OccupancyMap | None = None,
        discs: Array | None = None,
        polygons: Iterable[Array] = (),
    ) -> Array:
        """Return a range for each of `angles`, or inf for no return, from the pose (x, y, yaw).

        `discs` has rows of x, y and radius. Each polygon is (corners, 2), anticlockwise. Shapes
        are seen from outside only.
        """
        origin = complex(pose[0], pose[1])
        turn = np.exp(-1j * pose[2])
        outlines = [np.asarray(corners) @ (1, 1j) for corners in polygons]
        edges = [np.stack([corners, np.roll(corners, -1)]) for corners in outlines]
        if floor is not None:
            edges.append(_wall_edges(floor))
        ranges = np.full(len(self.angles), np.inf)
        if edges:
            starts, ends = (np.concatenate(edges, axis=1) - origin) * turn
            np.minimum.at(ranges, *self._hit_edges(starts, ends))
        if discs is not None and len(discs):
            centres = (discs[:, :2] @ (1, 1j) - origin) * turn
            np.minimum.at(ranges, *self._hit_discs(centres, discs[:, 2]))
        ranges += self._random.normal(0.0, self.noise, len(ranges))
        return np.where(ranges <= self.max_range, np.maximum(ranges, 0.0), np.inf)

    def _hit_edges(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Return beams and ranges: a ray along d meets the edge from a to b at a×b / d×(b - a)."""
        moments = _cross(starts, ends)
        is_near = np.abs(starts) - np.abs(ends - starts) <= self.max_range
        seen = np.flatnonzero((moments < 0) & is_near)  # the outside is to an edge's right
        starts, ends, moments = starts[seen], ends[seen], moments[seen]
        edges, beams = self._beams_within(np.angle(ends), np.angle(starts / ends))
        facing = _cross(np.exp(1j * self.angles)[beams], (ends - starts)[edges])
        ranges = moments[edges] / np.minimum(facing, -1e-300)
        # Along an edge that is seen end on, rounding could give any range.
        return beams, np.minimum(ranges, np.maximum(np.abs(starts), np.abs(ends))[edges])

    def _hit_discs(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """Return beams and ranges: with c in the beam's frame, a hit is at cx - √(r² - cy²)."""
        distances = np.abs(centres)
        seen = np.flatnonzero((distances > radii) & (distances - radii <= self.max_range))
        centres, radii = centres[seen], radii[seen]
        half_widths = np.arcsin(radii / distances[seen])
        discs, beams = self._beams_within(np.angle(centres) - half_widths, 2 * half_widths)
        local = centres[discs] * np.exp(-1j * self.angles)[beams]
        return beams, local.real - np.sqrt(np.maximum(radii[discs] ** 2 - local.imag**2, 0.0))

    def _beams_within(self, firsts: Array, widths: Array) -> tuple[Array, Array]:
        """Return each pair of a sector and a beam in it. Sectors run anticlockwise, in rad."""
        two_turns = np.append(self.angles, self.angles + math.tau)
        firsts = (firsts - _SLACK + math.pi) % math.tau - math.pi
        begins = np.searchsorted(two_turns, firsts)
        counts = np.searchsorted(two_turns, firsts + widths + 2 * _SLACK) - begins
        sectors = np.arange(len(counts)).repeat(counts)
        beams = np.arange(len(sectors)) + (begins - counts.cumsum() + counts)[sectors]
        return sectors, beams % len(self.angles)


def _cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


@functools.lru_cache(maxsize=2)
def _wall_edges(floor: OccupancyMap) -> Array:
    """Return the straight faces of the walls, as complex (2, edges), with the wall on the left."""
    from stl_pi2.scenario.maps.occupancy import FREE

    free = np.pad(floor.cells == FREE, 1)
    faces = []  # each as column + row·i
    row, left, right = _runs(free[:-1] & ~free[1:])
    faces.append([left + 1j * row, right + 1j * row])
    row, left, right = _runs(~free[:-1] & free[1:])
    faces.append([right + 1j * row, left + 1j * row])
    column, low, high = _runs(free.T[:-1] & ~free.T[1:])
    faces.append([column + 1j * high, column + 1j * low])
    column, low, high = _runs(~free.T[:-1] & free.T[1:])
    faces.append([column + 1j * low, column + 1j * high])
    places = np.concatenate(faces, axis=1)
    x, y = floor.to_world(places.imag, places.real)
    return x + 1j * y


def _runs(padded: Array) -> tuple[Array, Array, Array]:
    """Return the row, start and end of each run of True, not counting the first column."""
    rows, changes = np.nonzero(padded[:, 1:] != padded[:, :-1])
    return rows[::2], changes[::2], changes[1::2]
