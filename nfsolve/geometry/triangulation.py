"""Triangle meshes as arrays: their edges and areas, uniform refinement, and finding points on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nfsolve.arrays import Array, blocks

#: Places on a mesh: a face, and barycentric coordinates in it along a last axis.
Places = tuple[Array, Array]


def components(count: int, pairs: Array) -> Array:
    """A label for each of `count` items, the same for those that the pairs connect."""
    graph = sparse.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (count, count))
    return connected_components(graph, directed=False)[1]


def lattice(n: int) -> Array:
    """The whole barycentric coordinates that sum to n, of shape (point, 3)."""
    return np.array([(n - i - j, i, j) for i in range(n + 1) for j in range(n + 1 - i)])


def small_triangles(n: int) -> Array:
    """The n² parts of a triangle, as whole barycentric coordinates of shape (part, corner, 3)."""
    unit = np.eye(3, dtype=int)
    upright = lattice(n - 1)[:, None] + unit
    return np.concatenate([upright, lattice(n - 2)[:, None] + 1 - unit]) if n > 1 else upright


def within_part(barycentric: Array, n: int) -> tuple[Array, Array]:
    """The corners of the part that holds each point, and the point's coordinates in that part."""
    scaled = barycentric * n
    low = np.floor(scaled * (1 - 1e-13)).astype(int)
    low[:, 0] += low.sum(axis=-1) == n - 3  # on a corner of six parts, all three were rounded down
    rest, unit = scaled - low, np.eye(3, dtype=int)
    upright = (low.sum(axis=-1) == n - 1)[:, None]
    return np.where(upright[..., None], low[:, None] + unit, low[:, None] + 1 - unit), np.where(
        upright, rest, 1 - rest
    )


@dataclass(frozen=True, eq=False)
class Triangulation:
    vertices: Array
    faces: Array

    @cached_property
    def normals(self) -> Array:
        """Each has the length of twice its face's area."""
        a, b, c = np.moveaxis(self.vertices[self.faces], 1, 0)
        return np.cross(b - a, c - a)

    @cached_property
    def areas(self) -> Array:
        return np.linalg.norm(self.normals, axis=1) / 2

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    @cached_property
    def edges(self) -> Array:
        """For each face, the number of the edge opposite each corner."""
        ends = np.sort(self.faces[:, [[1, 2], [2, 0], [0, 1]]], axis=-1).astype(np.int64)
        return np.unique(ends[..., 0] * len(self.vertices) + ends[..., 1], return_inverse=True)[1].reshape(
            -1, 3
        )

    @cached_property
    def _edge_count(self) -> int:
        return int(self.edges.max()) + 1

    @cached_property
    def sheets(self) -> tuple["Triangulation", Array]:
        """The mesh cut apart wherever it is no manifold, and the vertex that each of its own came from.

        A vertex gets a copy for each fan of faces around it.
        """
        edges, corners = self.edges.ravel(), self.faces.ravel()
        order = np.argsort(edges, kind="stable")
        twins = order[np.bincount(edges)[edges[order]] == 2].reshape(-1, 2, 1)
        ends = twins - twins % 3 + (twins + np.array([1, 2])) % 3  # corners, as (edge, face, end)
        ends = np.take_along_axis(ends, np.argsort(corners[ends], axis=-1), -1)
        fan = components(len(corners), ends.transpose(0, 2, 1).reshape(-1, 2)).astype(np.int64)
        origin = corners[np.unique(fan, return_index=True)[1]]
        return Triangulation(self.vertices[origin], fan.reshape(-1, 3)), origin

    def count(self, n: int) -> int:
        """The number of vertices once each edge is cut into n parts."""
        return len(self.vertices) + self._edge_count * (n - 1) + len(self.faces) * (n - 1) * (n - 2) // 2

    def number(self, face: Array, whole: Array, n: int) -> Array:
        """The index of refined vertices, given by whole barycentric coordinates. The mesh's own come first."""
        face, zeros = np.broadcast_to(face, whole.shape[:-1]), (whole == 0).sum(axis=-1)
        corners, opposite = self.faces[face], whole.argmin(axis=-1)
        first = np.where(whole > 0, corners, len(self.vertices)).argmin(axis=-1)[..., None]
        along = np.take_along_axis(whole, first, -1)[..., 0]
        on_edge = len(self.vertices) + self.edges[face, opposite] * (n - 1) + along - 1
        i, j, each = whole[..., 1] - 1, whole[..., 2] - 1, (n - 1) * (n - 2) // 2
        inside = self.count(n) - (len(self.faces) - face) * each + i * (n - 2) - i * (i - 1) // 2 + j
        return np.choose(zeros, [inside, on_edge, np.take_along_axis(corners, first, -1)[..., 0]])

    def every_face(self, table: Array) -> Places:
        """The same barycentric coordinates in every face, of shape (face, *table.shape)."""
        face = np.arange(len(self.faces)).reshape(-1, *[1] * (table.ndim - 1))
        full = np.broadcast_to(table, (len(self.faces), *table.shape))
        return np.broadcast_to(face, full.shape[:-1]), full

    def refined_places(self, n: int) -> Places:
        face, whole = self.every_face(lattice(n))
        first = np.unique(self.number(face, whole, n), return_index=True)[1]
        return face.ravel()[first], whole.reshape(-1, 3)[first] / n

    def refined(self, n: int) -> "Triangulation":
        faces = self.number(*self.every_face(small_triangles(n)), n).reshape(-1, 3)
        return Triangulation(self.position(*self.refined_places(n)), faces)

    def position(self, face: Array, barycentric: Array) -> Array:
        return np.einsum("...i,...ij->...j", barycentric, self.vertices[self.faces[face]])

    @cached_property
    def _centres(self) -> Any:
        return KDTree(self.vertices[self.faces].mean(axis=1))

    @cached_property
    def _duals(self) -> Array:
        """The gradients of the barycentric coordinates, of shape (face, corner, 3)."""
        corners = self.vertices[self.faces]
        sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        return np.cross(self.normals[:, None], sides) / (2 * self.areas[:, None, None]) ** 2

    def locate(self, x: Array) -> tuple[Array, Array, Array]:
        """The place of each point, and its distance from there. The search widens only for points not yet found."""
        face, barycentric, gap = np.zeros(len(x), int), np.zeros((len(x), 3)), np.full(len(x), np.inf)
        for wanted, enough in ((4, 1e-12), (32, 1e-12), (512, 1e-6), (len(self.faces), 1e-6)):
            left, k = np.flatnonzero(gap > enough * self.size), min(wanted, len(self.faces))
            for part in blocks(len(left), k):
                rows = left[part]
                near = self._centres.query(x[rows], k)[1].reshape(len(rows), k)
                weights = 1 / 3 + np.einsum(
                    "pkij,pkj->pki", self._duals[near], x[rows, None] - self._centres.data[near]
                )
                weights = np.where(weights > 1e-12, weights, 0)
                weights /= weights.sum(axis=-1, keepdims=True)
                gaps = np.linalg.norm(self.position(near, weights) - x[rows, None], axis=-1)
                best = np.arange(len(rows)), gaps.argmin(axis=1)
                face[rows], barycentric[rows], gap[rows] = near[best], weights[best], gaps[best]
        return face, barycentric, gap
