"""The tensor product of two spaces in one dimension: a space on a rectangle or torus."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from nfsolve.arrays import Array, Linear
from nfsolve.geometry.domains import Box
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.cells import LEAST_CELLS, Cells, GridBoxes
from nfsolve.spaces.laplacian import Laplacian, product_laplacian
from nfsolve.spaces.linear import kronecker, matrix, stencil_matrix
from nfsolve.spaces.points import Points, Rule


class Tensor(Space):
    """The products of one function from each of the spaces `axes`."""

    domain: Box

    def __init__(self, domain: Box, axes: Sequence[LineSpace]) -> None:
        self.domain = domain
        self._axes = tuple(axes)
        self.nodes = Points.product([axis.nodes for axis in axes])

    @property
    def axes(self) -> tuple[LineSpace, ...]:
        return self._axes

    def for_integrand(self, rule: Rule, oversample: int, galerkin: bool) -> Space:
        sides = zip(self.axes, rule.axes, strict=True)
        return Tensor(self.domain, [axis.for_integrand(side, oversample, galerkin) for axis, side in sides])

    def evaluator(self, points: Points) -> Linear:
        sizes = [len(axis.nodes) for axis in self.axes]
        if points.axes:
            return kronecker([s.evaluator(p) for s, p in zip(self.axes, points.axes, strict=True)], sizes)
        first, second = (axis.basis(points.array[:, i]) for i, axis in enumerate(self.axes))
        if sparse.issparse(first):  # the Kronecker product of the two matrices, row by row
            entries = first.data.reshape(len(points), -1, 1) * second.data.reshape(len(points), 1, -1)
            row_starts = first.indices.astype(np.int64).reshape(len(points), -1, 1) * sizes[1]
            columns = row_starts + second.indices.reshape(len(points), 1, -1)
            return matrix(stencil_matrix(entries, columns, len(self.nodes)))

        def apply(values: Array) -> Array:
            rows = [np.einsum("pj,pj->p", first @ grid, second) for grid in values.reshape(-1, *sizes)]
            return np.reshape(rows, (*values.shape[:-1], -1))

        return apply

    def rule(self, quadrature: str, oversample: int) -> Rule:
        return Rule.product([axis.rule(quadrature, oversample) for axis in self.axes])

    def projector(self, rule: Rule) -> Linear:
        factors = [axis.projector(part) for axis, part in zip(self.axes, rule.axes, strict=True)]
        return kronecker(factors, [len(part.points) for part in rule.axes])

    def laplacian(self, lumped: bool) -> Laplacian:
        sizes = [len(axis.nodes) for axis in self.axes]
        return product_laplacian([axis.laplacian(lumped) for axis in self.axes], sizes)

    @cached_property
    def cells(self) -> Cells:
        return GridBoxes.between(*(axis.cell_edges(LEAST_CELLS[2]) for axis in self.axes))


def product_space(domain: Box, axes: Sequence[LineSpace]) -> Space:
    if len(axes) == 1:
        return axes[0]
    return Tensor(domain, axes)
