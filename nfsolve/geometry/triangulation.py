"""Triangle meshes as arrays: their edges and areas, uniform refinement, and finding points on them."""

import sys
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nfsolve.arrays import Array, blocks

#: Places on a mesh: a face, and barycentric coordinates in it along a last axis.
Places = tuple[Array, Array]

#: A point on the edge of a part is moved this far into it, as a fraction, so that it has one part.
_INWARDS = 1e-13
#: A barycentric coordinate below this is rounding, and the point lies on an edge.
_ON_EDGE = 1e-12
#: The rounds of a search for points: how many of the nearest faces are tried, and the gap that ends the search,
#: as a fraction of the mesh's size. Late rounds are costly, and accept a point that was saved in single precision.
_SEARCHES = ((4, 1e-12), (32, 1e-12), (512, 1e-6), (sys.maxsize, 1e-6))

#: For each corner of a triangle, the two others: the ends of the side opposite it.
OPPOSITE = np.array([[1, 2], [2, 0], [0, 1]])
_UNIT = np.eye(3, dtype=int)


def components(count: int, pairs: Array) -> Array:
    """A label for each of `count` items, the same for those that the pairs connect."""
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def first_places(values: Array, axis: int | None = None) -> Array:
    """Where each distinct value first occurs, in the order of the values."""
    return np.unique(values, return_index=True, axis=axis)[1]


def normals_of(corners: Array) -> Array:
    """The normals of triangles of shape (..., corner, 3). The length of each is twice the area."""
    a, b, c = np.moveaxis(corners, -2, 0)
    return np.cross(b - a, c - a)


def squared_distance(x: Array, y: Array) -> Array:
    """|x - y|². Summing one coordinate at a time takes a third of the memory."""
    return np.asarray(sum((x[..., k] - y[..., k]) ** 2 for k in range(3)))


def lattice(n: int) -> Array:
    """The whole barycentric coordinates that sum to n, of shape (point, 3)."""
    return np.array([(n - i - j, i, j) for i in range(n + 1) for j in range(n + 1 - i)], int).reshape(-1, 3)


def small_triangles(n: int) -> Array:
    """The n² parts of a triangle, as whole barycentric coordinates of shape (part, corner, 3)."""
    upright = lattice(n - 1)[:, None] + _UNIT
    inverted = lattice(n - 2)[:, None] + 1 - _UNIT
    return np.concatenate([upright, inverted])


def within_part(barycentric: Array, n: int) -> tuple[Array, Array]:
    """The corners of the part that holds each point, and the point's coordinates in that part."""
    scaled = barycentric * n
    low = np.floor(scaled * (1 - _INWARDS)).astype(int)
    low[low.sum(axis=-1) == n - 3, 0] += 1  # on a corner of six parts, all three were rounded down
    upright = (low.sum(axis=-1) == n - 1)[:, None]
    corners = low[:, None] + np.where(upright[..., None], _UNIT, 1 - _UNIT)
    rest = scaled - low
    return corners, np.where(upright, rest, 1 - rest)


@dataclass(frozen=True, eq=False)
class Triangulation:
    """A mesh of flat triangles.

    Attributes:
        vertices: Their coordinates, of shape (vertex, 3).
        faces: The indices of each triangle's corners, of shape (face, 3).
    """

    vertices: Array
    faces: Array

    @cached_property
    def normals(self) -> Array:
        return normals_of(self.vertices[self.faces])

    @cached_property
    def areas(self) -> Array:
        return np.linalg.norm(self.normals, axis=1) / 2

    @cached_property
    def size(self) -> float:
        """The diagonal of the box that holds the mesh."""
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    @cached_property
    def sides(self) -> Array:
        """For each face, the vector along the side opposite each corner."""
        return np.diff(self.vertices[self.faces[:, OPPOSITE]], axis=2)[:, :, 0]

    @cached_property
    def edges(self) -> Array:
        """For each face, the number of the edge opposite each corner."""
        low, high = np.sort(self.faces[:, OPPOSITE].reshape(-1, 2)).astype(np.int64).T
        return np.unique(low * len(self.vertices) + high, return_inverse=True)[1].reshape(-1, 3)

    @cached_property
    def faces_per_edge(self) -> Array:
        return np.bincount(self.edges.ravel())

    @cached_property
    def component(self) -> Array:
        """For each vertex, the number of its connected component."""
        return components(len(self.vertices), self.faces[:, OPPOSITE].reshape(-1, 2))

    @cached_property
    def cut_apart(self) -> tuple["Triangulation", Array]:
        """The mesh cut wherever it is no manifold, and the vertex that each of its own came from.

        A vertex gets a copy for each fan of faces around it. Corners are numbered 3 * face + (0, 1 or 2), and
        the two corners at one end of an edge of exactly two faces are in the same fan.
        """
        edges = self.edges.ravel()
        vertex = self.faces.ravel()
        by_edge = np.argsort(edges, kind="stable")
        facing = by_edge[self.faces_per_edge[edges[by_edge]] == 2].reshape(-1, 2)
        ends = (facing - facing % 3)[..., None] + OPPOSITE[facing % 3]  # corners, as (edge, face, end)
        ends = np.take_along_axis(ends, np.argsort(vertex[ends]), -1)
        fan = components(len(vertex), ends.transpose(0, 2, 1).reshape(-1, 2))
        origin = vertex[first_places(fan)]
        return Triangulation(self.vertices[origin], fan.reshape(-1, 3)), origin

    def count(self, n: int) -> int:
        """The number of vertices once each edge is cut into n parts."""
        return len(self.vertices) + len(self.faces_per_edge) * (n - 1) + len(self.faces) * comb(n - 1, 2)

    def number(self, face: Array, whole: Array, n: int) -> Array:
        """The index of refined vertices, given by whole barycentric coordinates.

        The mesh's own vertices come first, then those on each edge, then those inside each face.
        """
        face = np.broadcast_to(face, whole.shape[:-1])
        corners = self.faces[face]
        # Both faces of an edge must count along it from the same end: the one with the lower index.
        lowest = np.where(whole > 0, corners, len(self.vertices)).argmin(axis=-1, keepdims=True)
        on_corner = np.take_along_axis(corners, lowest, -1)[..., 0]
        along = np.take_along_axis(whole, lowest, -1)[..., 0]
        on_edge = len(self.vertices) + self.edges[face, whole.argmin(axis=-1)] * (n - 1) + along - 1
        row = whole[..., 1] - 1
        first_inside = self.count(n) - (len(self.faces) - face) * comb(n - 1, 2)
        inside = first_inside + row * (n - 2) - row * (row - 1) // 2 + whole[..., 2] - 1
        return np.choose(np.count_nonzero(whole == 0, axis=-1), [inside, on_edge, on_corner])

    def every_face(self, table: Array) -> Places:
        """The same barycentric coordinates in every face, of shape (face, *table.shape)."""
        full = np.broadcast_to(table, (len(self.faces), *table.shape))
        face = np.arange(len(self.faces)).reshape(-1, *[1] * (table.ndim - 1))
        return np.broadcast_to(face, full.shape[:-1]), full

    def refined(self, n: int) -> "Triangulation":
        """The mesh with each edge cut into n parts."""
        face, whole = self.every_face(lattice(n))
        once = first_places(self.number(face, whole, n))
        vertices = self.position(face.ravel()[once], whole.reshape(-1, 3)[once] / n)
        return Triangulation(vertices, self.number(*self.every_face(small_triangles(n)), n).reshape(-1, 3))

    def position(self, face: Array, barycentric: Array) -> Array:
        return np.einsum("...i,...ij->...j", barycentric, self.vertices[self.faces[face]])

    @cached_property
    def _centres(self) -> Any:
        return KDTree(self.vertices[self.faces].mean(axis=1))

    @cached_property
    def _gradients(self) -> Array:
        """The gradients of the barycentric coordinates, of shape (face, corner, 3)."""
        return np.cross(self.normals[:, None], self.sides) / (2 * self.areas[:, None, None]) ** 2

    def _nearest_place(self, x: Array, tried: int) -> tuple[Array, Array, Array]:
        """`locate`, among the faces whose centres are the `tried` nearest."""
        near = self._centres.query(x, tried)[1].reshape(len(x), tried)
        from_centre = x[:, None] - self._centres.data[near]
        weights = 1 / 3 + np.einsum("pkij,pkj->pki", self._gradients[near], from_centre)
        weights = np.where(weights > _ON_EDGE, weights, 0)
        weights /= weights.sum(axis=-1, keepdims=True)
        gaps = np.linalg.norm(self.position(near, weights) - x[:, None], axis=-1)
        best = np.arange(len(x)), gaps.argmin(axis=1)
        return near[best], weights[best], gaps[best]

    def locate(self, x: Array) -> tuple[Array, Array, Array]:
        """The place of each point, and its distance from there. The search widens only for points not yet found."""
        face = np.zeros(len(x), int)
        barycentric = np.zeros((len(x), 3))
        gap = np.full(len(x), np.inf)
        for wanted, enough in _SEARCHES:
            tried = min(wanted, len(self.faces))
            left = np.flatnonzero(gap > enough * self.size)
            for part in blocks(len(left), tried):
                rows = left[part]
                face[rows], barycentric[rows], gap[rows] = self._nearest_place(x[rows], tried)
        return face, barycentric, gap
