"""Builds a roadmap of a few thousand points, which connect all that the map's own cells connect.

The lattice of the distance field is cut into a quadtree, with one roomy point for each leaf. Where
a robot can cross the border between two leaves, it must also be able to go straight from the point
of one to that of the other; otherwise they are split. So any way over the lattice has its chain of
edges, and the tree is fine only at doors and between close obstacles.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import (
    breadth_first_order,
    connected_components,
    dijkstra,
    minimum_spanning_tree,
)
from scipy.spatial import cKDTree

from stl_pi2.arrays import Array
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.roadmap import Roadmap, narrowest_along
from stl_pi2.stopping import poll

_NEIGHBOURS = 20  # on an even grid they give 16 directions, and lengths that are true to 3%
_GROWTH = 1 / 6  # of a leaf's side with its distance from the pins
_SMALLEST = 4  # half cells: the side to which leaves are split for the pins' sake alone
_SIDES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])


def build_roadmap(
    floor: OccupancyMap, clearances: Array, roomy: float, pins: Array, across: int
) -> Roadmap:
    """Connect the `pins`, (2, count) on the lattice, for robots that need these `clearances`.

    They rise, up to at most `roomy`. The box around the pins has at least `across` leaves a side.
    """
    tree = _Tree(floor, clearances, pins, across)
    links = tree.refine(roomy)
    places, merged = np.unique(np.hstack([tree.places, pins]), axis=1, return_inverse=True)
    merged, points = merged.ravel(), floor.lattice_points(places)
    _, near = cKDTree(points).query(points, range(1, min(_NEIGHBOURS + 1, len(points)) + 1))
    pairs = np.stack([np.arange(len(points)).repeat(near.shape[1]), near.ravel()])
    pairs = np.sort(np.hstack([pairs, merged[links]]), axis=0)
    edges = np.stack(np.divmod(np.unique(pairs[0] * len(points) + pairs[1]), len(points)))
    narrowest = narrowest_along(floor, points[edges], clearances[0], roomy)
    kept = (narrowest >= clearances[0]) & (edges[0] != edges[1])
    spacing = np.sqrt(2) * 2 ** np.floor(np.log2(tree.side)) * floor.resolution / 2
    whole = Roadmap(points, edges[:, kept], float(spacing), narrowest[kept])
    return _around(whole, merged[-pins.shape[1] :])


def _around(roadmap: Roadmap, pins: Array) -> Roadmap:
    """Leave out what is cut off from every pin."""
    assert roadmap.narrowest is not None
    _, parts = connected_components(_graph(roadmap, roadmap.lengths), directed=False)
    kept = np.isin(parts, parts[pins])
    own = kept[roadmap.edges[0]]
    return dataclasses.replace(
        roadmap,
        points=roadmap.points[kept],
        edges=(kept.cumsum() - 1)[roadmap.edges[:, own]],
        narrowest=roadmap.narrowest[own],
    )


def ways_from(roadmap: Roadmap, point: Array, clearance: float) -> Array:
    """Return the length of the way to each point; inf if none has that clearance."""
    assert roadmap.narrowest is not None
    weights = np.where(roadmap.narrowest >= clearance, roadmap.lengths, np.inf)
    return dijkstra(_graph(roadmap, weights), directed=False, indices=roadmap.nearest(point))


def widest_way(roadmap: Roadmap, start: Array, end: Array) -> Array:
    """Return the points of the way whose least clearance is the greatest."""
    assert roadmap.narrowest is not None
    tree = minimum_spanning_tree(_graph(roadmap, 1 / roadmap.narrowest))
    _, following = breadth_first_order(tree, roadmap.nearest(end), directed=False)
    way = [roadmap.nearest(start)]
    while following[way[-1]] >= 0:
        way.append(following[way[-1]])
    return np.vstack([roadmap.points[way], end])


def _graph(roadmap: Roadmap, weights: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((weights, tuple(roadmap.edges)), shape=(len(roadmap.points),) * 2)


class _Tree:
    """The leaves that have room for a robot: each a block of some tier, with a place in it."""

    def __init__(self, floor: OccupancyMap, clearances: Array, pins: Array, across: int) -> None:
        self._floor, self._pyramid = floor, floor.pyramid
        self._clearances, self._pins = clearances, pins
        self.side = max(np.ptp(pins, axis=1).max() / across, _SMALLEST)
        self.tiers = np.zeros(0, dtype=int)
        self.blocks = self.places = np.zeros((2, 0), dtype=int)
        self._add(len(self._pyramid.tiers) - 1, np.zeros((2, 1), dtype=int))

    def refine(self, roomy: float) -> Array:
        """Split leaves until all links hold. Return the links; pins count on from the leaves."""
        checked = 0
        while True:
            poll()
            links, wanted = self._links(checked)
            ends = self._floor.lattice_points(np.hstack([self.places, self._pins]))[links]
            broken = links[:, narrowest_along(self._floor, ends, wanted, roomy) < wanted]
            sizes = np.append(self.tiers, np.zeros(self._pins.shape[1], dtype=int))[broken]
            split = np.unique(broken[(sizes == sizes.max(axis=0)) & (sizes > 0)])
            if not len(split):
                return self._links(0)[0] if checked else links
            tiers, blocks = self.tiers[split], self.blocks[:, split]
            self.tiers, self.blocks, self.places = (
                np.delete(part, split, axis=-1) for part in (self.tiers, self.blocks, self.places)
            )
            checked = len(self.tiers)
            for tier in np.unique(tiers):
                self._add(tier - 1, self._pyramid.quarters(tier, blocks[:, tiers == tier]))

    def _add(self, tier: int, blocks: Array) -> None:
        """Add blocks as leaves, in parts where they are too large for lying so near the pins."""
        pyramid, size = self._pyramid, 1 << tier
        blocks = blocks[:, pyramid.at(tier, blocks) >= self._clearances[0]]
        low, high = self._pins.min(axis=1)[:, None], self._pins.max(axis=1)[:, None]
        distance = np.maximum(low - (blocks + 1) * size, blocks * size - high).max(axis=0)
        large = size > np.maximum(self.side, _GROWTH * distance)
        if large.any():
            self._add(tier - 1, pyramid.quarters(tier, blocks[:, large]))
        blocks = blocks[:, ~large]
        places = blocks * size + size // 2
        tight = pyramid.at(0, places) < self._clearances[-1] + size * self._floor.resolution / 8
        places[:, tight] = pyramid.summits(tier, blocks[:, tight])
        self.tiers = np.append(self.tiers, np.full(places.shape[1], tier))
        self.blocks, self.places = (
            np.hstack([self.blocks, blocks]),
            np.hstack([self.places, places]),
        )

    def _links(self, checked: int) -> tuple[Array, Array]:
        """Return the pairs that must see each other, and at what clearance.

        Pairs within the first `checked` leaves are left out.
        """
        owners = self._owners(self._pins)
        pinned = np.flatnonzero(owners >= checked)
        links = [np.stack([owners[pinned], len(self.tiers) + pinned])]
        widths = [self._pyramid.at(0, self._pins[:, pinned])]
        for tier in np.unique(self.tiers):
            leaves, size = np.flatnonzero(self.tiers == tier), 1 << tier
            for outwards in _SIDES[..., None]:
                corners = self.blocks[:, leaves] * size + (size - 1) * (outwards > 0)
                others = self._owners(corners + outwards, tier + (outwards.sum() < 0))
                new = (others >= 0) & (np.maximum(leaves, others) >= checked)
                border = corners[:, new, None] + (outwards == 0)[..., None] * np.arange(size)
                sides = (self._pyramid.at(0, border + step) for step in (0, outwards[..., None]))
                links.append(np.stack([leaves[new], others[new]]))
                widths.append(np.minimum(*sides).max(axis=1))
        fits = np.searchsorted(self._clearances, np.concatenate(widths), side="right")
        return np.hstack(links)[:, fits > 0], self._clearances[fits[fits > 0] - 1]

    def _owners(self, places: Array, least_tier: int = 0) -> Array:
        """Return the leaf of at least that tier around each place, or -1."""
        owners = np.full(places.shape[1], -1)
        for tier in np.unique(self.tiers[self.tiers >= least_tier]):
            leaves = np.flatnonzero(self.tiers == tier)
            keys, asked = _key(self.blocks[:, leaves]), _key(places >> tier)
            order = np.argsort(keys)
            found = order[np.searchsorted(keys, asked, sorter=order).clip(max=len(keys) - 1)]
            owners = np.where(keys[found] == asked, leaves[found], owners)
        return owners


def _key(blocks: Array) -> Array:
    return (blocks[0] << 32) + blocks[1]
