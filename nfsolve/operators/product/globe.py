"""A latitude-longitude grid on the sphere, on which a kernel of distance is a small matrix for each zonal wave."""

import numpy as np
from scipy import fft

from nfsolve.arrays import Array, Linear
from nfsolve.formulas.expression import Node
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Operator
from nfsolve.operators.forms import integral_operator
from nfsolve.operators.product.multipliers import (
    eigenvalues,
    harmonic_rule,
    has_multipliers,
    legendre_functions,
    polar_angle,
    with_factors,
)
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.interpolation import lagrange
from nfsolve.spaces.laplacian import Laplacian, Modes
from nfsolve.spaces.linear import identity, matrix, stencil_matrix
from nfsolve.spaces.points import Points, Rule

#: Values between the nodes come from the polynomial through this many of them each way. Empirical.
_STENCIL = 6


class Globe(Nodal):
    """A latitude-longitude grid on the sphere, with the nodes of `harmonic_rule`.

    Args:
        sphere: The domain.
        degree: The highest degree of harmonics that it holds.

    Attributes:
        circles: The number of circles of latitude, from south to north. Each has twice that many points.
        rule: The quadrature rule on the nodes.
        meridian: The first node of each circle.
    """

    domain: Sphere

    def __init__(self, sphere: Sphere, degree: int) -> None:
        self.domain = sphere
        self.circles = degree + 1
        self.rule = harmonic_rule(sphere, degree)
        self.nodes = self.rule.points
        self.meridian = self.nodes.array[:: 2 * self.circles]

    def entries(self, kernel: Kernel) -> float:
        """The numbers that `on_globe` reads at each call."""
        if has_multipliers(kernel):
            return len(structure_of(kernel).products) * (self.circles**3 + 50.0 * len(self.nodes))
        return float(len(self.nodes)) ** 2

    def harmonic_transforms(self) -> tuple[Array, Array]:
        """The Legendre functions on the circles, and those times the weights, each as (order, degree, circle)."""
        count = self.circles
        harmonics = legendre_functions(count - 1, self.meridian).swapaxes(0, 1)
        return harmonics, harmonics * self.rule.weights[:: 2 * count] * 2 * count / self.domain.radius**2

    def laplacian(self, lumped: bool) -> Laplacian:
        """Δ, exact for the grid's harmonics. Other grid functions get the eigenvalue of the next degree."""
        count = self.circles
        radius = self.domain.radius
        root = np.sqrt(self.rule.weights[:: 2 * count] * 2 * count) / radius
        harmonics = legendre_functions(count - 1, self.meridian).swapaxes(0, 1) * root
        harmonics = np.pad(harmonics, ((0, 1), (0, 0), (0, 0)))  # (order, degree, circle), for each real wave
        rates = np.arange(count + 1) * np.arange(1, count + 2) / radius**2
        below = harmonics.swapaxes(1, 2) @ ((rates[:-1, None] - rates[-1]) * harmonics)
        values, vectors = np.linalg.eigh(below)

        def forward(nodal: Array) -> Array:
            waves = fft.rfft(nodal.reshape(-1, count, 2 * count)).swapaxes(1, 2) * root
            pairs = np.ascontiguousarray(waves[..., None]).view(float)  # real and imaginary parts
            return (vectors.swapaxes(1, 2) @ pairs).reshape(*nodal.shape[:-1], -1)

        def backward(coefficients: Array) -> Array:
            waves = (vectors @ coefficients.reshape(-1, count + 1, count, 2)).view(complex)[..., 0] / root
            return fft.irfft(waves.swapaxes(1, 2), 2 * count).reshape(*coefficients.shape[:-1], -1)

        return Modes(np.repeat(values + rates[-1], 2), forward, backward).laplacian()

    def evaluator(self, points: Points) -> Linear:
        """Local polynomial interpolation. A stencil that crosses a pole goes on down the opposite meridian."""
        if points is self.nodes:
            return identity
        count = self.circles
        stencil = np.arange(_STENCIL)
        own = -polar_angle(self.meridian)  # increasing
        angles = np.concatenate([-2 * np.pi - own[::-1], own, -own[::-1]])
        circles = np.concatenate([np.arange(count)[::-1], np.arange(count), np.arange(count)[::-1]])
        turns = np.repeat([count, 0, count], count)

        angle = -polar_angle(points.array)
        first = np.searchsorted(angles, angle) - _STENCIL // 2
        along = np.empty((len(points), _STENCIL))
        for start in np.unique(first):
            along[first == start] = lagrange(angles[start + stencil], angle[first == start])
        position = np.arctan2(points.array[:, 1], points.array[:, 0]) / np.pi * count
        west = np.floor(position).astype(int) - _STENCIL // 2 + 1
        around = lagrange(stencil, position - west)

        rows = (first[:, None] + stencil)[:, :, None]
        columns = circles[rows] * 2 * count + (west[:, None, None] + stencil + turns[rows]) % (2 * count)
        entries = along[:, :, None] * around[:, None]
        return matrix(stencil_matrix(entries, columns, len(self.nodes)))


def on_globe(globe: Globe, kernel: Kernel, targets: Points, rule: Rule) -> Operator:
    """W from a globe's nodes to themselves: through the kernel's eigenvalues, if it has them."""
    if not has_multipliers(kernel):
        return integral_operator(kernel, targets, rule)
    count = globe.circles
    harmonics, tests = globe.harmonic_transforms()

    def convolution(core: Node) -> Linear:
        multipliers = eigenvalues(kernel, globe.domain, core)
        assert multipliers is not None
        matrices = harmonics.swapaxes(1, 2) @ (multipliers[:count, None] * tests)

        def apply(values: Array) -> Array:
            waves = np.ascontiguousarray(fft.rfft(values.reshape(-1, count, 2 * count))[..., :count].T)
            mixed = matrices @ waves.view(float)  # real and imaginary parts
            return fft.irfft(mixed.view(complex).T, 2 * count).reshape(values.shape)

        return apply

    return Operator("harmonics", with_factors(kernel, targets, rule, convolution))
