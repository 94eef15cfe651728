"""Geodesic distance on a mesh: a table between vertices, and interpolation from it to any points.

The table is exact on a small mesh, and on a large one exact between near vertices. Squared distance is
interpolated with a correction that makes it exact where the surface is flat.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from nfsolve.arrays import Array, blocks
from nfsolve.geometry.mending import Mended
from nfsolve.geometry.paths import BLOCK, ChainedPaths, ExactPaths, fill_in_parallel, shared
from nfsolve.geometry.triangulation import Triangulation, squared_distance, within_part

#: Exact distances between all vertices take about 20 s at this size, and grow as its 2.6th power.
MOST_EXACT = 1000
#: A small mesh that is not flat is refined for its table, up to this many vertices. A limit on cost.
_TABLE_VERTICES = 700
#: The most parts into which that refinement cuts an edge. Empirical.
_TABLE_PARTS = 12
#: The distance between connected components, in sizes of the mesh. Infinity would make (1 - r) exp(-r) NaN.
_APART = 1e8
#: Once this many rows of a table are asked for, all are computed: an operator is being built. Empirical.
_MANY_ROWS = 100
#: The sets of points whose stencils are kept: an operator's sources, and its latest blocks of targets. Empirical.
_MOST_STENCILS = 9
#: A point is a vertex if its barycentric weight there is this close to 1: an allowance for rounding.
_AT_VERTEX = 1e-11
#: The allowance for rounding in a coordinate, relative to the mesh's size.
_COORDINATE_ROUNDING = 1e-12
#: The allowance for rounding in a squared distance, relative to the square of the mesh's size.
_SQUARE_ROUNDING = 1e-14
#: The allowance for rounding in an exact geodesic, relative to the mesh's size. Empirical.
_GEODESIC_ROUNDING = 1e-9
#: Where in the list of vertices the table is checked, as fractions of it: spread out, and at no round number.
_CHECKED = (0.31, 0.62, 0.93)


class Stencil(NamedTuple):
    """For each point: the vertices around it and their weights, by corner, and their mean squared distance."""

    vertices: Array
    weights: Array
    spread: Array


class Sample(NamedTuple):
    """The distances from a point to the vertices of a mesh, as they are used and as they truly are."""

    point: Array
    mesh: Triangulation
    used: Array
    true: Array


class Table:
    """Squared distances between the vertices of the mesh refined n times. Rows are computed when first needed."""

    def __init__(self, base: Triangulation, n: int, exact: bool) -> None:
        self.base = base
        self.n = n
        self.exact = exact
        self.mesh = base.refined(n)
        self.paths = ExactPaths(self.mesh) if exact else ChainedPaths(self.mesh)
        self.known = np.zeros(len(self.mesh.vertices), bool)
        self._stencils: dict[bytes, Stencil] = {}

    @cached_property
    def squares(self) -> Array:
        """The table. Chained paths get single precision, since they are approximate and their tables are large."""
        return shared((len(self.known), len(self.known)), float if self.exact else np.float32)

    def rows(self, vertices: Array) -> Array:
        return np.minimum(self.paths.rows(vertices), _APART * self.base.size)

    def _fill(self, vertices: Array) -> None:
        for part in blocks(len(vertices), len(self.known), BLOCK):
            self.squares[vertices[part]] = self.rows(vertices[part]) ** 2

    def _require_rows(self, vertices: Array) -> None:
        missing = np.unique(vertices[~self.known[vertices]])
        if not len(missing):
            return
        if len(missing) + np.count_nonzero(self.known) > _MANY_ROWS:
            missing = np.flatnonzero(~self.known)
        self._fill(missing[:1])  # builds what the other rows rest on, before any fork
        fill_in_parallel(self._fill, missing[1:])
        self.known[missing] = True

    def _new_stencil(self, x: Array) -> Stencil:
        face, barycentric, _ = self.base.locate(x)
        corners, weights = within_part(barycentric, self.n)
        vertices = self.base.number(face[:, None], corners, self.n)
        if np.all(weights.max(axis=1) > 1 - _AT_VERTEX):  # one corner serves, at a ninth of the work
            nearest = vertices[np.arange(len(x)), weights.argmax(axis=1)]
            return Stencil(nearest[None], np.ones((1, len(x))), np.zeros(len(x)))
        spread = (weights * squared_distance(self.mesh.vertices[vertices], x[:, None])).sum(axis=1)
        return Stencil(vertices.T, weights.T, spread)

    def _stencil(self, x: Array) -> Stencil:
        if (key := x.tobytes()) not in self._stencils:
            if len(self._stencils) >= _MOST_STENCILS:  # keep the long list of sources, which comes back
                del self._stencils[min(self._stencils, key=len)]
            self._stencils[key] = self._new_stencil(x.reshape(-1, 3))
        return Stencil(*(part.reshape(part.shape[:-1] + x.shape[:-1]) for part in self._stencils[key]))

    def _interpolate(self, x: Array, y: Array) -> Array:
        """The squared distance."""
        if x.ndim == y.ndim == 3 and x.shape[0] == y.shape[1] == 1 and x.shape[1] > 1:
            return self._interpolate(y, x)  # a row against a column; the table is symmetric
        target = self._stencil(x)
        source = self._stencil(y)
        self._require_rows(target.vertices.ravel())
        rows = zip(target.vertices, target.weights, strict=True)
        columns = zip(source.vertices, source.weights, strict=True)
        is_matrix = x.shape[1:] == (1, 3) and y.shape[:-2] in ((), (1,))
        if is_matrix and 3 * y.size > len(self.known):  # blending whole rows beats nine look-ups a pair
            blended = sum(weight * self.squares[row[:, 0]] for row, weight in rows)
            parts = (weight * np.take(blended, column.ravel(), 1) for column, weight in columns)
        else:
            parts = (a * b * self.squares[row, column] for (row, a), (column, b) in product(rows, columns))
        return sum(parts, -target.spread - source.spread)

    def distance(self, x: Array, y: Array) -> Array:
        """The geodesic distance. It is never less than the straight-line one, which keeps it accurate near 0."""
        square = self._interpolate(x, y)
        straight = squared_distance(x, y)
        longer = (square > straight + _SQUARE_ROUNDING * self.base.size**2) & (straight > 0)
        return np.sqrt(np.where(longer, square, straight))

    def samples(self) -> list[Sample]:
        """Checks against exact distances on a finer mesh, most of whose vertices lie between the table's."""
        finer = Table(self.base, 3 * self.n if self.exact else 2, exact=True)
        points = finer.mesh.vertices
        vertices = np.multiply(_CHECKED, len(points)).astype(int)
        found = []
        for point, true in zip(points[vertices], finer.rows(vertices), strict=True):
            used = np.where(true < _APART * self.base.size, self.distance(point, points), true)
            found.append(Sample(point, finer.mesh, used, true))
        return found


@dataclass(eq=False)
class Geodesics:
    """The geodesic distances of one mesh. Nothing is computed until it is asked for."""

    source: Mended

    @cached_property
    def straight(self) -> bool:
        """Whether the mesh fills a convex polygon, where every shortest path is a straight line."""
        mesh = self.source.mesh
        centred = mesh.vertices - mesh.vertices.mean(axis=0)
        aligned = centred @ np.linalg.eigh(centred.T @ centred).eigenvectors  # the thinnest direction first
        if np.abs(aligned[:, 0]).max() > _COORDINATE_ROUNDING * mesh.size or not self.source.manifold:
            return False
        return bool(abs(ConvexHull(aligned[:, 1:]).volume / mesh.areas.sum() - 1) < _COORDINATE_ROUNDING)

    @cached_property
    def table(self) -> Table:
        mesh = self.source.mesh
        finest = max((n for n in range(2, _TABLE_PARTS + 1) if mesh.count(n) <= _TABLE_VERTICES), default=1)
        if not self.source.manifold or len(mesh.vertices) > MOST_EXACT:
            return Table(mesh, finest, exact=False)
        coarse = Table(mesh, 1, exact=True)
        if finest == 1:
            return coarse
        error = max(np.abs(sample.used - sample.true).max() for sample in coarse.samples())
        if error < _GEODESIC_ROUNDING * mesh.size:  # the mesh is flat, or only folded
            return coarse
        return Table(mesh, finest, exact=True)

    @cached_property
    def samples(self) -> list[Sample]:
        """Checks of the table. Empty if none is used, or if the mesh is no manifold and has no exact distance."""
        if self.straight or not self.source.manifold:
            return []
        return self.table.samples()
