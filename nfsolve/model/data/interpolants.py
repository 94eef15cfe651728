"""Functions through given values: splines, polynomials, and linear pieces on triangles."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from nfsolve.arrays import Array, blocks
from nfsolve.formulas.given import Shape, narrowest_in
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import within_part
from nfsolve.model.keys.smoothness import UNKNOWN

#: A cubic spline rings if, between two values, it passes both by this share of the range of all. Beside a step it
#: does so by 0.1, and at the crest of a wave with eight values to a period by 0.038.
_RINGING = 0.04
#: A table that would need more even nodes than this is taken to have features at its closest ones.
_MOST_RESAMPLED = 1_000_000


class Spline(Shape):
    """Piecewise polynomials through `values`, on the grid of these `nodes`.

    Along a `periodic` axis, the last node is the first, a period later. If `joined`, the pieces meet as smoothly
    as they can; if not, they are finite elements, which only share their ends.
    """

    def __init__(
        self,
        nodes: Sequence[Array],
        values: Array,
        periodic: Sequence[bool],
        degree: int,
        joined: bool = True,
    ) -> None:
        from scipy import interpolate  # slow to import, and most problems have no data

        self.nodes = nodes
        self.periodic = periodic
        self._values = values
        self.exponent = degree if joined else 1
        self.derivatives = self.exponent
        self.description = {1: "linear interpolation", 3: "a cubic spline"}[self.exponent]
        if not joined:
            self.description = f"a run's finite elements of degree {degree}"
        splines = []
        coefficients = values
        for axis, (x, wraps) in enumerate(zip(nodes, periodic, strict=True)):
            options: dict[str, Any] = {"k": min(degree, len(x) - 1)}
            if not joined:
                options["t"] = np.concatenate([x[:1], np.repeat(x[::degree], degree), x[-1:]])
            elif wraps and degree > 1:
                options = {"k": degree, "bc_type": "periodic"}
            splines.append(interpolate.make_interp_spline(x, coefficients, axis=axis, **options))
            coefficients = np.moveaxis(splines[-1].c, 0, axis)
        self.spline = interpolate.NdBSpline(
            tuple(each.t for each in splines), coefficients, tuple(each.k for each in splines)
        )
        self.strength = max(map(self._largest_kink, range(len(nodes)))) / (np.abs(values).max() or 1)

    @cached_property
    def narrowest(self) -> tuple[float, ...]:  # type: ignore[override]
        """A feature takes three nodes. Uneven nodes are replaced by even ones as close as the closest three."""
        steps = [float((x[2:] - x[:-2]).min(initial=2 * np.ptp(x))) / 2 for x in self.nodes]
        counts = [round(np.ptp(x) / step) + 1 for x, step in zip(self.nodes, steps, strict=True)]
        if tuple(counts) == self._values.shape:
            return narrowest_in(self._values, steps)
        if math.prod(counts) > _MOST_RESAMPLED:
            return tuple(2 * step for step in steps)
        axes = [np.linspace(x[0], x[-1], count) for x, count in zip(self.nodes, counts, strict=True)]
        return narrowest_in(self.spline(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)), steps)

    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        points = points.copy()
        for column, x, wraps in zip(points.T, self.nodes, self.periodic, strict=True):
            if wraps:
                column[:] = x[0] + (column - x[0]) % (x[-1] - x[0])
        return self.spline(points, nu=orders)

    def between_nodes(self, axis: int, order: int = 0) -> Array:
        """A derivative along an axis, halfway between the nodes of that axis, which comes first."""
        places = list(self.nodes)
        places[axis] = (places[axis][1:] + places[axis][:-1]) / 2
        orders = order * np.eye(len(places), dtype=int)[axis]
        points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1)
        return np.moveaxis(self.spline(points, nu=orders), axis, 0)

    def _largest_kink(self, axis: int) -> float:
        order = int(self.exponent)
        jumps = np.diff(self.between_nodes(axis, order), axis=0)
        return float(np.abs(jumps).max(initial=0) * np.ptp(self.nodes[axis]) ** order / math.factorial(order))


def through(nodes: Sequence[Array], values: Array, periodic: Sequence[bool]) -> Spline:
    """The cubic spline, or straight lines where that would invent peaks, as beside the edge of a mask."""
    cubic = Spline(nodes, values, periodic, degree=3)
    slack = _RINGING * np.ptp(values) + 1e-12 * np.abs(values).max()
    for axis in range(len(nodes)):
        between = cubic.between_nodes(axis)
        rows = np.moveaxis(values, axis, 0)
        ends = [rows[:-1], rows[1:]]
        if (between > np.maximum(*ends) + slack).any() or (between < np.minimum(*ends) - slack).any():
            return Spline(nodes, values, periodic, degree=1)
    return cubic


class Polynomial(Shape):
    """The polynomial through values at Chebyshev or Gauss points. Its degree may hide any feature."""

    description = "a run's polynomial"
    exponent = UNKNOWN

    def __init__(self, box: Box, nodes: Sequence[Array], values: Array) -> None:
        self.box = box
        self.narrowest = tuple(2 * side.length / len(x) for side, x in zip(box.axes, nodes, strict=True))
        self.coefficients = values
        for axis in range(len(nodes)):
            vandermonde = self._basis(axis, nodes[axis], len(nodes[axis]))
            solved = linalg.solve(vandermonde, self.coefficients.swapaxes(0, axis))
            self.coefficients = solved.swapaxes(0, axis)

    def _basis(self, axis: int, x: Array, count: int) -> Array:
        side = self.box.axes[axis]
        return chebyshev.chebvander(np.clip(2 * (x - side.low) / side.length - 1, -1, 1), count - 1)

    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        coefficients = self.coefficients
        for axis, side in enumerate(self.box.axes):
            coefficients = chebyshev.chebder(coefficients, orders[axis], 2 / side.length, axis)
        values = np.empty(len(points))
        for part in blocks(len(points), len(coefficients), 1 << 22):
            sums = self._basis(0, points[part, 0], len(coefficients)) @ coefficients
            if sums.ndim > 1:
                sums = np.vecdot(sums, self._basis(1, points[part, 1], sums.shape[1]))
            values[part] = sums
        return values


class OnTriangles(Shape):
    """Linear on each triangle of a surface whose edges are cut into n parts."""

    description = "linear interpolation on triangles"
    exponent = 1
    derivatives = 0

    def __init__(self, surface: Surface, n: int, values: Array) -> None:
        self.surface = surface
        self.n = n
        self.values = values
        self.narrowest = (2 * surface.widest_extent / math.sqrt(len(values)),) * 3
        self.span = (values.min(), values.max())

    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        values = np.empty(len(points))
        for part in blocks(len(points), 1):
            face, barycentric = self.surface.locate(points[part])
            corners, local = within_part(barycentric, self.n)
            values[part] = np.vecdot(
                local, self.values[self.surface.base.number(face[:, None], corners, self.n)]
            )
        return values


class OnAngles(Shape):
    """On a sphere, from rows that run from the north pole to the south, and columns that go round once."""

    derivatives = 0

    def __init__(self, values: Array, radius: float) -> None:
        closed = np.hstack([values, values[:, :1]])
        nodes = [np.linspace(0, np.pi, closed.shape[0]), np.linspace(0, 2 * np.pi, closed.shape[1])]
        self.spline = through(nodes, closed, [False, True])
        self.description = f"{self.spline.description} in latitude and longitude"
        self.exponent = self.spline.exponent
        self.strength = self.spline.strength
        self.narrowest = (radius * min(self.spline.narrowest),) * 3

    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        x1, x2, x3 = points.T
        return self.spline(np.column_stack([np.arctan2(np.hypot(x1, x2), x3), np.arctan2(x2, x1)]), (0, 0))
