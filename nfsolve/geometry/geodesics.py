"""Geodesic distance on a mesh: a table between vertices, and interpolation from it to any points.

The table is exact on a small mesh, and on a large one exact between near vertices. Squared distance is
interpolated with a correction that makes it exact where the surface is flat.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from nfsolve.arrays import Array, blocks
from nfsolve.geometry.mending import Mended
from nfsolve.geometry.paths import ChainedPaths, ExactPaths, fill_in_parallel, shared
from nfsolve.geometry.triangulation import Triangulation, within_part

#: Exact distances between all vertices take about 20 s at this size, and grow as its 2.6th power.
MOST_EXACT = 1000
#: A smaller mesh that is not flat is refined up to this size for its table.
_TABLE = 700
#: The distance between separate pieces, in sizes of the mesh. Infinity would make (1 - r) exp(-r) NaN.
_APART = 1e8


class Table:
    """Squared distances between the vertices of the mesh refined n times. Rows are computed when first needed."""

    def __init__(self, base: Triangulation, n: int, exact: bool) -> None:
        self.base, self.n, self.exact, self.mesh = base, n, exact, base.refined(n)
        self.paths = ExactPaths(self.mesh) if exact else ChainedPaths(self.mesh)
        self.known = np.zeros(len(self.mesh.vertices), bool)
        self._stencils: dict[bytes, tuple[Array, Array, Array]] = {}

    @cached_property
    def squares(self) -> Array:
        return shared((len(self.known), len(self.known)), float if self.exact else np.float32)

    def rows(self, vertices: Array) -> Array:
        return np.minimum(self.paths.rows(vertices), _APART * self.base.size)

    def _fill(self, vertices: Array) -> None:
        for part in blocks(len(vertices), len(self.known), 1 << 20):
            self.squares[vertices[part]] = self.rows(vertices[part]) ** 2

    def need(self, vertices: Array) -> None:
        """Once many rows have been asked for, all will be, and the cores share them."""
        missing = np.unique(vertices[~self.known[vertices]])
        if not len(missing):
            return
        if len(missing) + self.known.sum() > 100:
            missing = np.flatnonzero(~self.known)
        self._fill(missing[:1])  # builds what the other rows rest on, before any fork
        fill_in_parallel(self._fill, missing[1:])
        self.known[missing] = True

    def _stencil(self, x: Array) -> tuple[Array, Array, Array]:
        """The vertices around each point, their weights, and their weighted squared distance from it."""
        if (key := x.tobytes()) not in self._stencils:
            face, barycentric, _ = self.base.locate(x.reshape(-1, 3))
            corners, weights = within_part(barycentric, self.n)
            index = self.base.number(face[:, None], corners, self.n)
            spread = (weights * ((self.mesh.vertices[index] - x.reshape(-1, 1, 3)) ** 2).sum(axis=-1)).sum(
                axis=-1
            )
            if weights.max(axis=1).min(initial=1) > 1 - 1e-11:  # all are vertices
                index, weights = (
                    index[np.arange(len(index)), weights.argmax(axis=1), None],
                    np.ones((len(index), 1)),
                )
                spread = np.zeros(len(index))
            if len(self._stencils) > 8:  # the long list of sources comes back with every block of targets
                del self._stencils[min(self._stencils, key=len)]
            self._stencils[key] = index.T, weights.T, spread
        index, weights, spread = self._stencils[key]
        return (
            index.reshape(-1, *x.shape[:-1]),
            weights.reshape(-1, *x.shape[:-1]),
            spread.reshape(x.shape[:-1]),
        )

    def _interpolate(self, x: Array, y: Array) -> Array:
        if x.ndim == y.ndim == 3 and x.shape[0] == y.shape[1] == 1 and x.shape[1] > 1:
            x, y = y, x  # the table is symmetric
        (i, a, spread_x), (j, b, spread_y) = self._stencil(x), self._stencil(y)
        self.need(i.ravel())
        if x.shape[1:] == (1, 3) and y.shape[:-2] in ((), (1,)) and 3 * y.size > len(self.known):
            rows = sum(weight * self.squares[index[:, 0]] for index, weight in zip(i, a, strict=True))
            parts = (weight * np.take(rows, index.ravel(), 1) for index, weight in zip(j, b, strict=True))
        else:
            pairs = product(zip(i, a, strict=True), zip(j, b, strict=True))
            parts = (one * other * self.squares[row, column] for (row, one), (column, other) in pairs)
        return sum(parts, -spread_x - spread_y)

    def distance(self, x: Array, y: Array) -> Array:
        """Never less than the straight-line distance, which also keeps it accurate near 0."""
        square = self._interpolate(x, y)
        straight = sum((x[..., k] - y[..., k]) ** 2 for k in range(3))
        return np.sqrt(
            np.where((square > straight + 1e-14 * self.base.size**2) & (straight > 0), square, straight)
        )


class Geodesics:
    def __init__(self, source: Mended) -> None:
        self.source, self.exact = source, source.manifold and len(source.mesh.vertices) <= MOST_EXACT

    @cached_property
    def straight(self) -> bool:
        """Whether the mesh fills a convex polygon, where every shortest path is a straight line."""
        mesh = self.source.mesh
        centred = mesh.vertices - mesh.vertices.mean(axis=0)
        across, *within = np.linalg.eigh(centred.T @ centred)[1].T
        if np.abs(centred @ across).max() > 1e-12 * mesh.size or not self.source.manifold:
            return False
        return bool(abs(ConvexHull(centred @ np.transpose(within)).volume / mesh.areas.sum() - 1) < 1e-12)

    @cached_property
    def table(self) -> Table:
        coarse, mesh = Table(self.source.mesh, 1, self.exact), self.source.mesh
        finest = max(n for n in range(1, 13) if n == 1 or mesh.count(n) <= _TABLE)
        if finest == 1 or not self.source.manifold:
            return coarse if self.exact else Table(mesh, finest, False)
        flat = all(
            np.abs(approximate - true).max() < 1e-9 * mesh.size
            for *_, approximate, true in self._compare(coarse)
        )
        return coarse if flat else Table(mesh, finest, True)

    def _compare(self, table: Table) -> list[tuple[Array, Triangulation, Array, Array]]:
        finer = Table(table.base, 3 * table.n if self.exact else 2, True)
        points, found = finer.mesh.vertices, []
        for vertex in (np.array([0.31, 0.62, 0.93]) * len(points)).astype(int):
            true = finer.rows(np.array([vertex]))[0]
            together = true < _APART * finer.mesh.size
            approximate = np.where(together, table.distance(points[vertex], points), true)
            found.append((points[vertex], finer.mesh, approximate, true))
        return found

    @cached_property
    def samples(self) -> list[tuple[Array, Triangulation, Array, Array]]:
        """For three points: the point, a mesh, and the distances to its vertices, as used and exact.

        Empty if no table is used, or if the mesh is no manifold and so has no exact distance to compare with.
        """
        return self._compare(self.table) if self.source.manifold and not self.straight else []
