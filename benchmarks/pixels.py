"""Judges paths by a map's own pixels. It shares no code with stl_pi2's reader, field or routes."""

from __future__ import annotations

import functools
import os
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

FOLDER_VARIABLE = "STL_PI2_MAPS"
_NEAREST = 12  # pixels by their centres, among which is the nearest square
_DIRECTIONS = 24  # points on the circle round each corner
# The polygon through them strays from the circle, by 1 - cos(7.5°) < 1% of its radius.
_OUTSIDE, _GRAZING = 1.005, 0.99


def maps_folder() -> Path:
    if not os.environ.get(FOLDER_VARIABLE):
        raise SystemExit(
            f"set {FOLDER_VARIABLE} to a folder of Nav2 maps, such as nav2_bringup/maps"
        )
    return Path(os.environ[FOLDER_VARIABLE]).resolve()


class Pixels:
    """A trinary map with 8 bits of grey, along the axes."""

    def __init__(self, file: Path) -> None:
        described = yaml.safe_load(file.read_text(encoding="utf-8"))
        if (
            described["negate"]
            or described["origin"][2]
            or described.get("mode") in ("raw", "scale")
        ):
            raise SystemExit(f"{file}: the benchmarks take only plain trinary maps")
        with Image.open(file.parent / described["image"]) as image:
            grey = np.asarray(image.convert("L"))
        self.file, self.side = file, described["resolution"]
        # Indexed by x and y, with a ring of wall around the image.
        self.walls = np.pad(
            described["free_thresh"] <= 1 - grey[::-1].T / 255, 1, constant_values=1
        )
        self.corner = np.array(described["origin"][:2]) - self.side
        faces = np.argwhere(self.walls & ndimage.binary_dilation(~self.walls))
        self._faces = cKDTree(self.corner + (faces + 0.5) * self.side)
        self._graph = functools.cache(self._tangents)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Return the distance to the nearest wall pixel's square, and 0 inside one."""
        centres = self._faces.data[self._faces.query(points, _NEAREST)[1]]
        beyond = np.maximum(np.abs(centres - points[:, None]) - self.side / 2, 0)
        cells = np.clip((points - self.corner) // self.side, 0, np.subtract(self.walls.shape, 1))
        inside = self.walls[tuple(cells.astype(int).T)]
        return np.where(inside, 0.0, np.linalg.norm(beyond, axis=2).min(axis=1))

    def least_clearance(self, path: np.ndarray) -> float:
        """Look along the straight lines between samples, every tenth of a pixel."""
        along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        places = np.append(along, np.arange(0, along[-1], self.side / 10))
        points = np.column_stack([np.interp(places, along, axis) for axis in path.T])
        return float(self.clearance(points).min())

    def random_point(self, random: np.random.Generator, clearance: float) -> np.ndarray:
        while True:
            point = self.corner + random.random(2) * self.walls.shape * self.side
            if self.clearance(point[None])[0] >= clearance:
                return point

    def shortest_way(self, start: np.ndarray, goal: np.ndarray, clearance: float) -> float:
        """Return its length, or inf. It is made of tangents to circles round the walls' corners."""
        return float(self.shortest_ways(np.array([start, goal]), clearance)[0, 1])

    def shortest_ways(self, ends: np.ndarray, clearance: float) -> np.ndarray:
        """Return the lengths between all pairs of some points."""
        points, normals, edges = self._graph(clearance)
        points, count = np.vstack([points, ends]), len(points)
        pairs = [count + np.array(np.triu_indices(len(ends), 1))]
        for end in range(count, len(points)):
            touching = np.flatnonzero(_tangent(points[end] - points[:count], normals))
            pairs.append(np.stack([np.full(len(touching), end), touching]))
        added = np.hstack(pairs)
        edges = np.hstack([edges, added[:, self._visible(*points[added], clearance)]])
        lengths = np.linalg.norm(points[edges[0]] - points[edges[1]], axis=1)
        graph = sparse.csr_matrix((lengths, tuple(edges)), shape=(len(points),) * 2)
        return dijkstra(graph, directed=False, indices=np.arange(count, len(points)))[:, count:]

    def _tangents(self, clearance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        walls = self.walls.astype(int)
        convex = np.argwhere(walls[1:, 1:] + walls[:-1, 1:] + walls[1:, :-1] + walls[:-1, :-1] == 1)
        turns = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        normals = np.tile(np.column_stack([np.cos(turns), np.sin(turns)]), (len(convex), 1))
        points = (self.corner + (convex + 1) * self.side).repeat(_DIRECTIONS, axis=0)
        points += _OUTSIDE * clearance * normals
        clear = self.clearance(points) >= _GRAZING * clearance
        points, normals, pairs = points[clear], normals[clear], [np.zeros((2, 0), dtype=int)]
        for one, (point, normal) in enumerate(zip(points, normals, strict=True)):
            others = np.flatnonzero(_tangent(points[:one] - point, normal))
            others = others[_tangent(points[others] - point, normals[others])]
            pairs.append(np.stack([np.full(len(others), one), others]))
        edges = np.hstack(pairs)
        return points, normals, edges[:, self._visible(*points[edges], clearance)]

    @functools.cached_property
    def _at_least(self) -> np.ndarray:
        """For each pixel, a clearance that all of it has."""
        return (ndimage.distance_transform_edt(~self.walls) - np.sqrt(2)) * self.side

    def _visible(self, first: np.ndarray, last: np.ndarray, clearance: float) -> np.ndarray:
        """Step along each line by the room that there is to spare, or else by half a pixel."""
        lengths = np.linalg.norm(last - first, axis=1)
        done, visible = np.zeros(len(first)), np.ones(len(first), dtype=bool)
        while len(going := np.flatnonzero(visible & (done < lengths))):
            points = first[going] + (done[going] / lengths[going])[:, None] * (last - first)[going]
            room = self._at_least[tuple(((points - self.corner) // self.side).astype(int).T)]
            room[room < clearance] = self.clearance(points[room < clearance])
            visible[going] = room >= _GRAZING * clearance
            done[going] += np.maximum(room - clearance, self.side / 2)
        return visible


def _tangent(lines: np.ndarray, normals: np.ndarray) -> np.ndarray:
    across = lines[:, 0] * normals[..., 0] + lines[:, 1] * normals[..., 1]
    return np.abs(across) <= np.sin(1.3 * np.pi / _DIRECTIONS) * np.hypot(*lines.T)
