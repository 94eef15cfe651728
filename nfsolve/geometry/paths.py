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
from scipy.sparse.csgraph import dijkstra

from nfsolve.arrays import Array, blocks, threads
from nfsolve.errors import InputError
from nfsolve.geometry.triangulation import OPPOSITE, Triangulation, first_places

#: Each vertex is linked to at least this many neighbours. Chains on a cortex are then within 1.5% of the truth.
_FEWEST_LINKS = 100
#: The most links from a vertex. A limit on cost.
_MOST_LINKS = 400
#: Between those limits, a mesh gets about this many links in all. A limit on cost.
_ALL_LINKS = 1_000_000
#: Below this many rows, starting more processes costs more than it saves. Empirical.
_LEAST_PARALLEL_ROWS = 500
#: Unless told how many threads to use, take no more cores than this, since the machine may be shared.
_MOST_PROCESSES = 8
#: Rows of distances are computed in blocks of this many entries, to bound the memory.
BLOCK = 1 << 20


def shared(shape: tuple[int, int], kind: Any) -> Array:
    """Zeros, in memory that forked processes share. Pages that are never written take none."""
    return np.frombuffer(mmap.mmap(-1, shape[0] * shape[1] * np.dtype(kind).itemsize), kind).reshape(shape)


def fill_in_parallel(fill: Callable[[Array], None], rows: Array) -> None:
    """Fill rows of a `shared` array in several processes. The rows of a process that dies are done again."""
    forks = "fork" in multiprocessing.get_all_start_methods() and not multiprocessing.current_process().daemon
    processes = 1
    if forks and len(rows) >= _LEAST_PARALLEL_ROWS:
        processes = threads(min(os.cpu_count() or 1, _MOST_PROCESSES))
    own, *shares = np.array_split(rows, processes)
    workers = [multiprocessing.get_context("fork").Process(target=fill, args=(share,)) for share in shares]
    for worker in workers:
        worker.start()
    fill(own)
    for worker, share in zip(workers, shares, strict=True):
        worker.join()
        if worker.exitcode:
            fill(share)


def _graph(count: int, pairs: Array, lengths: Array) -> Any:
    """Links both ways between pairs of `count` vertices, each as short as it is ever given."""
    order = np.argsort(lengths)
    pairs = np.hstack([pairs[order], pairs[order, ::-1]]).reshape(-1, 2)
    shortest = first_places(pairs @ [count, 1])
    ends = tuple(pairs[shortest].T.astype(np.int32))
    return sparse.csr_array((lengths[order].repeat(2)[shortest], ends), (count, count))


def _sides(mesh: Triangulation) -> tuple[Array, Array]:
    """The ends and the length of each side of each face."""
    return mesh.faces[:, OPPOSITE].reshape(-1, 2), np.linalg.norm(mesh.sides, axis=-1).ravel()


class ExactPaths:
    """Exact geodesic distances on a manifold, which may have boundaries and several connected components."""

    def __init__(self, mesh: Triangulation) -> None:
        try:
            from pygeodesic.geodesic import PyGeodesicAlgorithmExact
        except ImportError:
            raise InputError(
                "geodesic distance on a mesh needs pygeodesic. Run `pip install pygeodesic`, which on some "
                "platforms needs a C++ compiler, or set `distance: euclidean`."
            ) from None
        self.mesh = mesh
        self.edges = _graph(len(mesh.vertices), *_sides(mesh))
        # The library's own thresholds assume a mesh of about unit size.
        self.solver = PyGeodesicAlgorithmExact(mesh.vertices / mesh.size, mesh.faces)

    def between(self, vertex: int, targets: Array) -> Array:
        """The distances from a vertex to targets, which must all lie in its connected component."""
        return self.solver.geodesicDistances(np.array([vertex]), targets, 0)[0] * self.mesh.size

    def rows(self, vertices: Array) -> Array:
        """The distance from each of some vertices to all."""
        found = np.full((len(vertices), len(self.mesh.vertices)), np.inf)
        for row, vertex in zip(found, vertices, strict=True):
            targets = np.flatnonzero(self.mesh.component == self.mesh.component[vertex])
            row[targets] = self.between(vertex, targets)
        return found

    def around(self, vertices: Array, count: int) -> dict[int, Array]:
        """For each vertex, the `count` nearest along edges, or all of its connected component."""
        wanted = np.minimum(np.bincount(self.mesh.component)[self.mesh.component], count)
        reach = np.median(self.edges[vertices].data) * np.sqrt(count / 2)  # enough on an even mesh
        found: dict[int, Array] = {}
        while left := [vertex for vertex in vertices if vertex not in found]:
            for vertex, row in zip(left, dijkstra(self.edges, indices=left, limit=reach), strict=True):
                if len(near := np.flatnonzero(row < np.inf)) >= wanted[vertex]:
                    found[vertex] = near[np.argsort(row[near], kind="stable")[:count]]
            reach *= 1.5
        return found


class ChainedPaths:
    """Approximate geodesic distances on any mesh, as shortest chains of exact links between near vertices.

    A mesh that is no manifold is cut into patches that are, and chains join those at their shared vertices.
    """

    def __init__(self, mesh: Triangulation) -> None:
        self.mesh = mesh

    @cached_property
    def graph(self) -> Any:
        """The mesh's edges, and exact links from each vertex to its nearest."""
        patches, origin = self.mesh.cut_apart
        exact = ExactPaths(patches)
        count = len(origin)
        links = min(max(_ALL_LINKS // count, _FEWEST_LINKS), _MOST_LINKS)
        ends = shared((count, links), np.int64)
        lengths = shared((count, links), float)

        def fill(vertices: Array) -> None:
            for part in blocks(len(vertices), count, BLOCK):
                # Paths along edges zigzag, so the nearest along the surface are sought among more.
                for vertex, near in exact.around(vertices[part], 2 * links).items():
                    found = exact.between(vertex, near)
                    best = np.argsort(found, kind="stable")[:links]
                    ends[vertex, : len(best)] = near[best]
                    lengths[vertex, : len(best)] = found[best]

        fill_in_parallel(fill, np.arange(count))
        linked = lengths > 0
        side_ends, side_lengths = _sides(patches)
        pairs = np.vstack([np.column_stack([linked.nonzero()[0], ends[linked]]), side_ends])
        return _graph(len(self.mesh.vertices), origin[pairs], np.append(lengths[linked], side_lengths))

    def rows(self, vertices: Array) -> Array:
        """The distance from each of some vertices to all."""
        return dijkstra(self.graph, indices=vertices)
