"""What a space provides, and what all spaces on an interval or ring share."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from nfsolve.arrays import EPS, Array, Linear
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box, Domain
from nfsolve.spaces.cells import LEAST_CELLS, Cells, GridBoxes, subdivide
from nfsolve.spaces.laplacian import Laplacian
from nfsolve.spaces.linear import identity, matrix
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.quadrature import QUADRATURES


class Nodal(ABC):
    """A set of functions, each held as its values at the nodes, so that a tolerance means the same in every space.

    Attributes:
        domain: Where the functions are defined.
        nodes: The points whose values are the unknowns.
    """

    domain: Domain
    nodes: Points

    @abstractmethod
    def evaluator(self, points: Points) -> Linear:
        """E: values at the nodes to values at the points."""

    def laplacian(self, lumped: bool) -> Laplacian:
        """Δ. If `lumped`, linear elements take the trapezium rule's diagonal mass matrix; others ignore it."""
        raise IncompatibleError("the scheme has no Laplacian. Use finite elements.")


class Space(Nodal):
    """A finite-dimensional space of functions, with the rules and the projector that a scheme needs.

    Attributes:
        domain: Where the functions are defined.
        nodes: The points whose values are the unknowns.
    """

    @property
    def axes(self) -> tuple["LineSpace", ...]:
        """On a box, the spaces along the axes, whose tensor product it is. A surface has none."""
        return ()

    @property
    def triangles(self) -> Array | None:
        """On a surface, the nodes at the corners of each triangle. None on a box."""
        return None

    @abstractmethod
    def for_integrand(self, rule: Rule, oversample: int, galerkin: bool) -> "Space":
        """The space in which product integration interpolates: this one, made `oversample` times finer.

        `rule` is this space's own for the scheme, made that much finer too.
        """

    @abstractmethod
    def rule(self, quadrature: str, oversample: int) -> Rule:
        """The named quadrature, laid out to suit this space."""

    @abstractmethod
    def projector(self, rule: Rule) -> Linear:
        """Π: values at the rule's points to the nodal values of their projection, orthogonal in that rule."""

    @property
    @abstractmethod
    def cells(self) -> Cells:
        """A cover fine enough that an approximation's error has at most one hump in each cell."""


class LineSpace(Space):
    """A space in one dimension. By default it is spectral: one smooth function, and one rule over it all.

    Attributes:
        shifts: Whether its basis functions are shifts of a few, so that a convolution's matrix suits the FFT.
        element_degree: The degree of the polynomial on each element. None for a spectral space.
    """

    domain: Box
    shifts = False
    element_degree: int | None = None

    def __init__(self, domain: Box, unit_nodes: Array) -> None:
        self.domain = domain
        self.nodes = Points(domain.low + domain.length * unit_nodes)

    @property
    def axes(self) -> tuple["LineSpace", ...]:
        return (self,)

    def for_integrand(self, rule: Rule, oversample: int, galerkin: bool) -> "LineSpace":
        return type(self)(self.domain, len(rule.points))  # type: ignore[arg-type]

    @abstractmethod
    def interpolation(self, unit: Array) -> Linear:
        """The evaluator for points scaled to [0, 1]."""

    def unit(self, x: Array) -> Array:
        """Points scaled to [0, 1]."""
        return (x - self.domain.low) / self.domain.length

    def evaluator(self, points: Points) -> Linear:
        if self.nodes.coincide(points):
            return identity
        return self.interpolation(self.unit(points.array))

    def rule(self, quadrature: str, oversample: int) -> Rule:
        return QUADRATURES[quadrature].on_domain(self.domain, len(self.nodes), oversample)

    def basis(self, x: Array) -> Any:
        """The matrix of the evaluator, dense or sparse."""
        return self.evaluator(Points(x))(np.eye(len(self.nodes))).T

    def transposed(self, x: Array) -> Linear:
        """The transpose of the evaluator: from weights at x to those of the nodes."""
        return matrix(self.basis(x).T)

    def projector(self, rule: Rule) -> Linear:
        """Least squares, whose condition number is only the square root of the mass matrix's."""
        if self.nodes.coincide(rule.points):
            return identity
        root = np.sqrt(rule.weights)
        left, singular, right = linalg.svd(root[:, None] * self.basis(rule.points.array), full_matrices=False)
        if singular[-1] ** 2 < EPS * singular[0] ** 2:
            raise IncompatibleError(
                "the mass matrix is singular to working precision. "
                "Use the scheme's default quadrature, or raise `oversample`."
            )
        return matrix((right.T / singular) @ (left.T * root))

    @cached_property
    def breaks(self) -> Array:
        """The nodes and the ends of the domain."""
        box = self.domain
        x = self.nodes.array
        rounding = 1e-13 * box.length
        return np.concatenate(
            [[box.low], x[(x > box.low + rounding) & (x < box.high - rounding)], [box.high]]
        )

    def panel_edges(self, gaps: int = 1) -> Array:
        """Panels on which its members are smooth: the elements, or else one for each `gaps` gaps between nodes."""
        return np.append(self.breaks[:-1:gaps], self.breaks[-1])

    def cell_edges(self, least: int) -> Array:
        """The gaps between the breaks, cut further until there are `least`."""
        return subdivide(self.breaks, math.ceil(least / (len(self.breaks) - 1)))

    @cached_property
    def cells(self) -> Cells:
        return GridBoxes.between(self.cell_edges(LEAST_CELLS[1]))
