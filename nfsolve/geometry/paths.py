"""Shortest paths between the vertices of a mesh: exact (pygeodesic), or as chains of short exact ones.

An exact row costs the 1.6th power of the mesh's size. A chain can only be too long, and by little, since
each of its links may point almost anywhere.
"""

import mmap
import multiprocessing
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from nfsolve.arrays import Array, blocks, threads
from nfsolve.geometry.meshfiles import optional
from nfsolve.geometry.triangulation import Triangulation

#: Each vertex is linked to this many of its nearest: fewer on a larger mesh, for a total of about `_LINKS`.
_FEWEST, _MOST, _LINKS = 100, 400, 1_000_000


def shared(shape: tuple[int, int], kind: Any) -> Array:
    """Zeros, in memory that forked processes share. Pages that are never written take none."""
    return np.frombuffer(mmap.mmap(-1, shape[0] * shape[1] * np.dtype(kind).itemsize), kind).reshape(shape)


def fill_in_parallel(fill: Callable[[Array], None], rows: Array) -> None:
    """The cores share the rows of a `shared` array. The share of a process that dies is done again."""
    forks = "fork" in multiprocessing.get_all_start_methods() and not multiprocessing.current_process().daemon
    own, *shares = np.array_split(
        rows, threads(min(os.cpu_count() or 1, 8)) if forks and len(rows) >= 500 else 1
    )
    workers = [multiprocessing.get_context("fork").Process(target=fill, args=(share,)) for share in shares]
    for worker in workers:
        worker.start()
    fill(own)
    for worker, share in zip(workers, shares, strict=True):
        worker.join()
        if worker.exitcode:
            fill(share)


def _graph(count: int, first: Array, second: Array, lengths: Array) -> Any:
    """Links both ways, each as short as it is ever given."""
    pairs = np.concatenate([first * count + second, second * count + first])
    lengths = np.tile(lengths, 2)
    order = np.argsort(lengths)
    pairs, best = np.unique(pairs[order], return_index=True)
    rows, columns = (index.astype(np.int32) for index in np.divmod(pairs, count))
    return sparse.csr_array((lengths[order[best]], (rows, columns)), (count, count))


class ExactPaths:
    """On a manifold, which may have boundaries and several pieces."""

    def __init__(self, mesh: Triangulation) -> None:
        self.mesh = mesh
        first, second = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
        self.sides = first, second, np.linalg.norm(mesh.vertices[first] - mesh.vertices[second], axis=1)
        self.edges = _graph(len(mesh.vertices), *self.sides)
        self.piece = connected_components(self.edges)[1]

    @cached_property
    def solver(self) -> Any:
        """The library's own thresholds assume a mesh of about unit size."""
        solver = optional("pygeodesic.geodesic").PyGeodesicAlgorithmExact
        return solver(self.mesh.vertices / self.mesh.size, self.mesh.faces)

    def between(self, vertex: int, targets: Array) -> Array:
        """The search stops once it has reached the targets. The library fails on one that it cannot reach."""
        return self.solver.geodesicDistances(np.array([vertex]), targets, 0)[0] * self.mesh.size

    def rows(self, vertices: Array) -> Array:
        found = np.full((len(vertices), len(self.piece)), np.inf)
        for row, vertex in zip(found, vertices, strict=True):
            targets = np.flatnonzero(self.piece == self.piece[vertex])
            row[targets] = self.between(vertex, targets)
        return found

    def around(self, vertices: Array, count: int) -> list[Array]:
        """For each vertex, the `count` nearest along edges, or all of its piece."""
        wanted = np.minimum(np.bincount(self.piece)[self.piece[vertices]], count)
        limit, found = np.median(self.edges[vertices].data) * np.sqrt(count / 2), {}
        while left := [i for i in range(len(vertices)) if i not in found]:
            for i, row in zip(left, dijkstra(self.edges, indices=vertices[left], limit=limit), strict=True):
                if len(near := np.flatnonzero(row < np.inf)) >= wanted[i]:
                    found[i] = near[np.argsort(row[near], kind="stable")[:count]]
            limit *= 1.5
        return [found[i] for i in range(len(vertices))]


class ChainedPaths:
    """On any mesh. One that is no manifold is cut into sheets that are, and chains join them at vertices."""

    def __init__(self, mesh: Triangulation) -> None:
        self.mesh = mesh

    @cached_property
    def graph(self) -> Any:
        sheets, origin = self.mesh.sheets
        exact, count = ExactPaths(sheets), len(origin)
        links = min(max(_LINKS // count, _FEWEST), _MOST)
        ends, lengths = shared((count, links), np.int64), shared((count, links), float)

        def fill(vertices: Array) -> None:
            for part in blocks(len(vertices), count, 1 << 20):
                # Paths along edges zigzag, so the nearest along the surface are sought among more.
                for vertex, near in zip(vertices[part], exact.around(vertices[part], 2 * links), strict=True):
                    found = exact.between(vertex, near)
                    best = np.argsort(found, kind="stable")[:links]
                    ends[vertex, : len(best)], lengths[vertex, : len(best)] = near[best], found[best]

        fill_in_parallel(fill, np.arange(count))
        linked = lengths > 0
        first, second, length = (
            np.concatenate(parts)
            for parts in zip((np.nonzero(linked)[0], ends[linked], lengths[linked]), exact.sides, strict=True)
        )
        return _graph(len(self.mesh.vertices), origin[first], origin[second], length)

    def rows(self, vertices: Array) -> Array:
        return dijkstra(self.graph, indices=vertices)
