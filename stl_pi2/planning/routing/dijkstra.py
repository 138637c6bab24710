"""Shortest paths over a graph. SciPy does the same, but takes a fifth of a short run to load."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning import kernel


class Graph:
    """Its `edges`, (2, count), go both ways."""

    def __init__(self, edges: Array, points: int) -> None:
        starts, ends = np.hstack([edges, edges[::-1]])
        order = np.argsort(starts, kind="stable")
        self._edges = order % max(edges.shape[1], 1)
        self._ends = ends[order].astype(np.intp)
        self._firsts = np.searchsorted(starts[order], np.arange(points + 1)).astype(np.intp)

    def weighed(self, weights: Array) -> Array:
        """Return positive weights of the edges in the form that `paths` takes."""
        return weights[self._edges].astype(float)

    def paths(self, weighed: Array, source: int) -> tuple[Array, Array]:
        """Return each point's distance, or inf, and its next point towards `source`, or -1."""
        points = len(self._firsts) - 1
        library = kernel.library()
        if library is None:
            from scipy.sparse import csgraph, csr_matrix

            graph = csr_matrix((weighed, self._ends, self._firsts), shape=(points, points))
            distance, following = csgraph.dijkstra(graph, indices=source, return_predecessors=True)
            return distance, np.maximum(following, -1)
        distance = np.full(points, np.inf)
        following = np.full(points, -1, dtype=np.intp)
        graph = map(kernel.address, (self._firsts, self._ends, weighed))
        heap = np.empty((len(weighed) + 1, 2))
        library.shortest_paths(*graph, source, *map(kernel.address, (distance, following, heap)))
        return distance, following
