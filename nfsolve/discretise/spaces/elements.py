"""Piecewise polynomials in one dimension."""

from typing import Any

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.discretise.cells import subdivide
from nfsolve.discretise.interpolation import lagrange, stencil_matrix
from nfsolve.discretise.linear import banded_inverse, matrix
from nfsolve.discretise.points import Rule
from nfsolve.discretise.quadrature.lines import QUADRATURES, composite
from nfsolve.discretise.spaces.base import LineSpace
from nfsolve.geometry.domains import Box


class Piecewise(LineSpace):
    """On each panel, the polynomial through the `local` nodes. Continuous if these include 0 and 1."""

    def __init__(self, domain: Box, edges: Array, local: Array) -> None:
        self.domain, self.edges, self.local = domain, edges, local
        closed = bool(local[0] == 0)
        self.stride = len(local) - closed
        self.nodes = composite(edges, local, local, closed, domain.periodic).points

    def basis(self, x: Array) -> Any:
        edges = self.edges
        panel = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        rows = lagrange(self.local, (x - edges[panel]) / (edges[panel + 1] - edges[panel]))
        return stencil_matrix(panel * self.stride, rows, len(self.nodes))

    def interpolation(self, unit: Array) -> Linear:
        return matrix(self.basis(self.domain.low + self.domain.length * unit))

    def projector(self, rule: Rule) -> Linear:
        """Solve M a = Eᵀ diag(weights) v, with the banded mass matrix M = Eᵀ diag(weights) E."""
        basis = self.basis(rule.points.array)
        tested = basis.T * rule.weights
        load, solve = matrix(tested), banded_inverse(tested @ basis, cyclic=self.domain.periodic)
        return lambda values: solve(load(values))


class Elements(Piecewise):
    """Continuous finite elements of equal width, with degree + 1 equispaced nodes on each."""

    def __init__(self, domain: Box, n: int, degree: int) -> None:
        super().__init__(domain, np.linspace(domain.low, domain.high, n + 1), np.linspace(0, 1, degree + 1))

    def rule(self, quadrature: str, oversample: int) -> Rule:
        edges = subdivide(self.edges, oversample)
        return QUADRATURES[quadrature].on_elements(edges, len(self.local) - 1, self.domain.periodic)
