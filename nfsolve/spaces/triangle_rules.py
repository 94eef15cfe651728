"""Quadrature on the triangles of a surface. A unit rule is barycentric nodes, and weights that sum to 1."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy import special

from nfsolve.arrays import Array
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import small_triangles
from nfsolve.spaces.points import Points, Rule

UnitRule = tuple[Array, Array]


def _symmetric(*orbits: tuple[float, float]) -> UnitRule:
    """For each (a, weight), the points with two coordinates equal to a."""
    nodes = [sorted(set(permutations((a, a, 1 - 2 * a)))) for a, _ in orbits]
    return np.concatenate(nodes), np.repeat([weight for _, weight in orbits], [len(orbit) for orbit in nodes])


_CENTROID = np.full((1, 3), 1 / 3)
#: The rules that match those on a line: the corners, the centroid, and three points exact for quadratics.
TRIANGLE_RULES = {
    "trapezium": _symmetric((0, 1 / 3)),
    "midpoint": (_CENTROID, np.ones(1)),
    "gauss": _symmetric((1 / 6, 1 / 3)),
}
_QUARTIC = ((0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322))
#: Dunavant's six points, exact to degree 4.
QUARTIC = _symmetric(*_QUARTIC)
# Norms also look at the corners, the middles of the sides and the centroid, where errors peak.
_OFF_CENTRE = _symmetric(*_QUARTIC, (0, 0), (1 / 2, 0))
_SAMPLES = (np.vstack([_OFF_CENTRE[0], _CENTROID]), np.append(_OFF_CENTRE[1], 0))


def collapsed(count: int) -> UnitRule:
    """A Gauss product rule on a square with one side shrunk to a corner: exact to degree 2 count - 1."""
    s, s_weights = special.roots_jacobi(count, 1, 0)
    t, t_weights = np.polynomial.legendre.leggauss(count)
    s = np.repeat((1 + s) / 2, count)
    t = np.tile((1 + t) / 2, count)
    return np.stack([s, (1 - s) * t, (1 - s) * (1 - t)], axis=1), np.outer(s_weights, t_weights).ravel() / 4


def corner_weights(faces: Array, areas: Array) -> Array:
    """The trapezium rule's weight at each vertex of a mesh: a third of each face that it touches."""
    return np.bincount(faces.ravel(), np.repeat(areas / 3, 3))


@dataclass(frozen=True, eq=False)
class Triangles:
    """Parts of a surface, by their flat corners on its base mesh, of shape (triangle, corner, 3)."""

    surface: Surface
    corners: Array

    @staticmethod
    def of(surface: Surface, n: int) -> "Triangles":
        base = surface.base
        return Triangles(surface, base.position(*base.every_face(small_triangles(n) / n)).reshape(-1, 3, 3))

    @cached_property
    def sizes(self) -> Array:
        return self.surface.areas(self.corners)

    def rule(self, unit: UnitRule) -> Rule:
        """The weights of each triangle sum to its true area."""
        nodes, weights = unit
        flat = nodes @ self.corners
        weights = weights * self.surface.stretch(flat)
        weights *= (self.sizes / weights.sum(axis=1))[:, None]
        return Rule(Points(self.surface.lift(flat).reshape(-1, 3)), weights.ravel())

    @cached_property
    def points(self) -> Points:
        return self.rule(_SAMPLES).points

    @property
    def weights(self) -> Array:
        return _SAMPLES[1]

    def arrange(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.corners), -1)

    def split(self, chosen: Array) -> "Triangles":
        quarters = small_triangles(2) / 2 @ self.corners[chosen, None]
        return Triangles(self.surface, quarters.reshape(-1, 3, 3))
