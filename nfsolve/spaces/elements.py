"""Piecewise polynomials in one dimension."""

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from nfsolve.arrays import Array, Linear
from nfsolve.geometry.domains import Box
from nfsolve.spaces.base import LineSpace
from nfsolve.spaces.cells import subdivide
from nfsolve.spaces.interpolation import lagrange
from nfsolve.spaces.laplacian import Laplacian, cosine_modes, periodic_modes, weak_laplacian
from nfsolve.spaces.linear import banded_inverse, matrix, orthogonal_projector, stencil_matrix
from nfsolve.spaces.points import Rule
from nfsolve.spaces.quadrature import QUADRATURES, composite, gauss


class Piecewise(LineSpace):
    """Piecewise polynomials on an interval or ring.

    Args:
        domain: The interval or ring.
        edges: The ends of the elements.
        local: The nodes of an element, on [0, 1]. The functions are continuous if these include 0 and 1.
    """

    shifts = True

    def __init__(self, domain: Box, edges: Array, local: Array) -> None:
        self.domain = domain
        self.edges = edges
        self.local = local
        self.element_degree = len(local) - 1
        self._first_nodes = np.arange(len(edges) - 1) * np.count_nonzero(local < 1)  # 1 is the next panel's 0
        self.nodes = composite(edges, local, local, closed=local[0] == 0, periodic=domain.periodic).points

    def for_integrand(self, rule: Rule, oversample: int, galerkin: bool) -> LineSpace:
        """The finer space. For a Galerkin scheme it is discontinuous, with Gauss points as its nodes."""
        if galerkin:
            return Piecewise(self.domain, subdivide(self.edges, oversample), gauss(len(self.local))[0])
        return Elements(self.domain, (len(self.edges) - 1) * oversample, len(self.local) - 1)

    def panel_edges(self, gaps: int = 1) -> Array:
        return self.edges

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

    def laplacian(self, lumped: bool) -> Laplacian:
        """Δ for a continuous space, with exact mass and stiffness matrices whatever the run's rule is."""
        count = len(self.local)
        x, weights = gauss(count)
        coefficients = np.linalg.inv(legendre.legvander(2 * self.local - 1, count - 1))
        slopes = legendre.legval(2 * x - 1, legendre.legder(coefficients, scl=2)).T
        widths = np.diff(self.edges)[:, None, None]
        columns = (np.repeat(self._first_nodes, count)[:, None] + np.arange(count)) % len(self.nodes)

        def at_rule(table: Array) -> Any:
            entries = np.sqrt(widths * weights[:, None]) * table
            return stencil_matrix(entries.reshape(-1, count), columns.copy(), len(self.nodes))

        values = at_rule(lagrange(self.local, x))
        return weak_laplacian(at_rule(slopes / widths), values.T @ values)


class Elements(Piecewise):
    """Continuous finite elements of equal width, with degree + 1 equispaced nodes on each."""

    def __init__(self, domain: Box, n: int, degree: int) -> None:
        super().__init__(domain, np.linspace(domain.low, domain.high, n + 1), np.linspace(0, 1, degree + 1))

    def rule(self, quadrature: str, oversample: int) -> Rule:
        edges = subdivide(self.edges, oversample)
        return QUADRATURES[quadrature].on_elements(edges, len(self.local) - 1, periodic=self.domain.periodic)

    def laplacian(self, lumped: bool) -> Laplacian:
        """Δ. At degree 1 its eigenvectors are waves, so it is applied by FFT."""
        if len(self.local) > 2:
            return super().laplacian(lumped)
        width = self.domain.length / (len(self.edges) - 1)

        def eigenvalue(angle: Array) -> Array:
            second_difference = (2 * np.sin(angle / 2) / width) ** 2
            if lumped:
                return second_difference
            return second_difference * 3 / (2 + np.cos(angle))

        if self.domain.periodic:
            return periodic_modes(len(self.nodes), eigenvalue).laplacian()
        return cosine_modes(len(self.nodes), eigenvalue).laplacian()
