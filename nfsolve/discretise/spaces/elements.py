"""Piecewise polynomials in one dimension."""

from functools import partial
from typing import Any

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.discretise.cells import subdivide
from nfsolve.discretise.interpolation import lagrange
from nfsolve.discretise.linear import banded_inverse, matrix, orthogonal_projector, stencil_matrix
from nfsolve.discretise.points import Rule
from nfsolve.discretise.quadrature.lines import QUADRATURES, composite
from nfsolve.discretise.spaces.base import LineSpace
from nfsolve.geometry.domains import Box


class Piecewise(LineSpace):
    """On each panel, the polynomial through the `local` nodes. Continuous if these include 0 and 1."""

    def __init__(self, domain: Box, edges: Array, local: Array) -> None:
        self.domain = domain
        self.edges = edges
        self.local = local
        self._first_nodes = np.arange(len(edges) - 1) * np.count_nonzero(local < 1)  # 1 is the next panel's 0
        self.nodes = composite(edges, local, local, closed=local[0] == 0, periodic=domain.periodic).points

    def basis(self, x: Array) -> Any:
        edges = self.edges
        panel = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        rows = lagrange(self.local, (x - edges[panel]) / (edges[panel + 1] - edges[panel]))
        columns = self._first_nodes[panel, None] + np.arange(len(self.local))
        return stencil_matrix(rows, columns % len(self.nodes), len(self.nodes))

    def interpolation(self, unit: Array) -> Linear:
        return matrix(self.basis(self.domain.low + self.domain.length * unit))

    def projector(self, rule: Rule) -> Linear:
        inverse = partial(banded_inverse, cyclic=self.domain.periodic)
        return orthogonal_projector(self.basis(rule.points.array), rule.weights, inverse)


class Elements(Piecewise):
    """Continuous finite elements of equal width, with degree + 1 equispaced nodes on each."""

    def __init__(self, domain: Box, n: int, degree: int) -> None:
        super().__init__(domain, np.linspace(domain.low, domain.high, n + 1), np.linspace(0, 1, degree + 1))

    def rule(self, quadrature: str, oversample: int) -> Rule:
        edges = subdivide(self.edges, oversample)
        return QUADRATURES[quadrature].on_elements(edges, len(self.local) - 1, periodic=self.domain.periodic)
