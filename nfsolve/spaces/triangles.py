"""Continuous finite elements on the triangles of a surface."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import Triangulation, lattice, small_triangles, within_part
from nfsolve.spaces.base import Space
from nfsolve.spaces.cells import Cells
from nfsolve.spaces.laplacian import Laplacian, weak_laplacian
from nfsolve.spaces.linear import by_columns, identity, matrix, orthogonal_projector, stencil_matrix
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.triangle_rules import TRIANGLE_RULES, Triangles, collapsed, corner_weights


def _shape_functions(degree: int, barycentric: Array) -> tuple[Array, Array]:
    """A triangle's Lagrange polynomials at points, and their derivatives along its two sides from corner 0."""
    powers = lattice(degree)[:, 1:]

    def monomials(points: Array, exponents: Array) -> Array:
        return (points[:, None, 1:] ** exponents.clip(min=0)).prod(axis=-1)

    coefficients = np.linalg.inv(monomials(lattice(degree) / degree, powers))
    slopes = [(powers @ side) * monomials(barycentric, powers - side) for side in np.eye(2, dtype=int)]
    return monomials(barycentric, powers) @ coefficients, np.array(slopes) @ coefficients


class SurfaceElements(Space):
    """Continuous Lagrange elements on a surface.

    Args:
        domain: The surface.
        n: The number of parts into which each edge of its base mesh is cut.
        degree: The polynomials' degree. Only reference solutions use more than 1.
    """

    domain: Surface

    def __init__(self, domain: Surface, n: int, degree: int = 1) -> None:
        self.domain = domain
        self.n = n
        self.degree = degree
        self.mesh = domain.base.refined(n * degree)
        self.nodes = Points(domain.lift(self.mesh.vertices))

    @property
    def triangles(self) -> Array:
        return self.mesh.faces

    def for_integrand(self, rule: Rule, oversample: int, galerkin: bool) -> Space:
        return SurfaceElements(self.domain, self.n * oversample)

    def _rows(self, x: Array) -> Any:
        """A Lagrange polynomial on a triangle is a product of one binomial for each barycentric coordinate."""
        face, barycentric = self.domain.locate(x)
        corners, local = within_part(barycentric, self.n)
        degree = self.degree
        powers = lattice(degree)
        factors = (degree * local[..., None] - np.arange(degree)) / np.arange(1, degree + 1)
        binomials = np.concatenate([np.ones((len(x), 3, 1)), np.cumprod(factors, axis=-1)], axis=-1)
        entries = binomials[:, np.arange(3), powers].prod(axis=-1)
        columns = self.domain.base.number(face[:, None], powers @ corners, self.n * degree)
        return stencil_matrix(entries, columns, len(self.nodes))

    def basis(self, x: Array) -> Any:
        return sparse.vstack([self._rows(x[rows]) for rows in blocks(len(x), 1, 1 << 15)], format="csr")

    def evaluator(self, points: Points) -> Linear:
        if self.nodes.coincide(points):
            return identity
        return matrix(self.basis(points.array))

    def rule(self, quadrature: str, oversample: int) -> Rule:
        n = self.n * oversample
        if quadrature != "trapezium":
            return Triangles.of(self.domain, n).rule(TRIANGLE_RULES[quadrature])
        mesh = self.domain.base.refined(n)  # corners that triangles share are merged
        weights = corner_weights(mesh.faces, self.domain.areas(mesh.vertices[mesh.faces]))
        return Rule(Points(self.domain.lift(mesh.vertices)), weights)

    def projector(self, rule: Rule) -> Linear:
        basis = self.basis(rule.points.array)
        return orthogonal_projector(basis, rule.weights, lambda mass: by_columns(splu(mass.tocsc()).solve))

    def laplacian(self, lumped: bool) -> Laplacian:
        """The Laplace-Beltrami operator on the flat triangles. At degree 1, the cotangent formula."""
        degree = self.degree
        base = self.domain.base
        places = lattice(degree) @ small_triangles(self.n)
        elements = base.number(*base.every_face(places), self.n * degree).reshape(-1, places.shape[1])
        corners = elements[:, lattice(degree).argmax(axis=0)]
        areas = Triangulation(self.nodes.array, corners).areas

        def at_rule(table: Array, weights: Array) -> Any:
            """From a table of shape (element, component, point, basis function)."""
            entries = np.sqrt(np.outer(areas, weights))[:, None, :, None] * table
            columns = np.broadcast_to(elements[:, None, None], entries.shape).flatten()
            return stencil_matrix(entries.reshape(-1, elements.shape[1]), columns, len(self.nodes))

        points, weights = collapsed(degree + 1)
        values = at_rule(_shape_functions(degree, points)[0], weights)
        mass = values.T @ values
        if lumped and degree == 1:
            mass = sparse.diags_array(corner_weights(corners, areas), format="csr")
        sides = self.nodes.array[corners[:, 1:]] - self.nodes.array[corners[:, :1]]
        in_plane = np.linalg.qr(sides.swapaxes(1, 2)).R.swapaxes(1, 2)
        points, weights = collapsed(degree)
        gradients = np.einsum("ecs,spb->ecpb", np.linalg.inv(in_plane), _shape_functions(degree, points)[1])
        return weak_laplacian(at_rule(gradients, weights), mass)

    def cover(self, least: int) -> Triangles:
        """The gaps between the nodes, cut further until there are `least`."""
        n = self.n * self.degree
        return Triangles.of(self.domain, n * math.ceil(math.sqrt(least / len(self.domain.base.faces)) / n))

    @cached_property
    def cells(self) -> Cells:
        return self.cover(least=1000)
