"""Kernels Σ a(x) k b(y) on the torus and the sphere, where k multiplies each wave or harmonic by a number.

Those numbers are integrals of k alone, and only the integrand is expanded. So k may have kinks and be narrow.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft, special

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.formulas.expression import Node
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.survey import along
from nfsolve.model.terms import Formula, Kernel, require_finite
from nfsolve.operators.base import Operator
from nfsolve.operators.product.bisection import resolve
from nfsolve.operators.product.moments import legendre_rule
from nfsolve.operators.product.rows import row
from nfsolve.operators.structure import WHOLE_KERNEL, structure_of
from nfsolve.spaces.linear import scaled, summed
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.quadrature import composite
from nfsolve.spaces.spectral import Fourier
from nfsolve.spaces.tensor import Tensor

#: The highest degree of harmonics. Their tables grow as its cube.
MOST_DEGREE = 200
#: Eigenvalues less accurate than this would limit a reference solution, so they are not used.
_EIGENVALUE_ERROR = 1e-11


def has_multipliers(kernel: Kernel) -> bool:
    """Whether the operators of this module suit the kernel."""
    structure = structure_of(kernel)
    domain = kernel.domain
    cores = [product.core for product in structure.products]
    if isinstance(domain, Sphere):
        return bool(cores) and all(eigenvalues(kernel, domain, core) is not None for core in cores)
    return bool(cores) and domain.periodic and domain.dimension == 2 and all(map(structure.wraps, cores))


def with_factors(
    kernel: Kernel, targets: Points, rule: Rule, convolution: Callable[[Node], Linear]
) -> Linear:
    """The sum of the kernel's products, given the `convolution` with a core."""
    structure = structure_of(kernel)
    parts = []
    for product in structure.products:
        left = product.number.value * structure.factor(product.left, targets)
        parts.append(scaled(left, convolution(product.core), structure.factor(product.right, rule.points)))
    return summed(parts)


def _waves(axis: Box, modes: Array, x: Array) -> Array:
    return np.exp(2j * np.pi / axis.length * np.outer(x, modes))


def _modes(count: int) -> tuple[Array, Array]:
    """The wavenumbers along each axis of a real transform of count × count values."""
    return fft.fftfreq(count) * count, np.arange(count // 2 + 1)


@lru_cache(maxsize=128)
def _spectrum(kernel: Kernel, torus: Box, core: Node, count: int) -> Array:
    """∫ k(d) exp(-i m d) dd for each mode m."""
    if core is not WHOLE_KERNEL.core:
        kernel = Kernel(kernel.key, Formula(kernel.text, core), torus, {})
    axes = [Fourier(axis, count) for axis in torus.axes]
    return fft.rfft2(row(kernel, torus.low, axes).reshape(count, count)).conj()


def on_torus(kernel: Kernel, targets: Points, rule: Rule) -> Operator:
    """W for a uniform square grid of sources, by FFT, at any targets."""
    torus = kernel.domain.as_box()
    count = len(rule.points.axes[0])
    evaluate = Tensor(torus, [Fourier(axis, count) for axis in torus.axes]).evaluator(targets)

    def convolution(core: Node) -> Linear:
        spectrum = _spectrum(kernel, torus, core, count)

        def apply(values: Array) -> Array:
            grid = values.reshape(*values.shape[:-1], count, count)
            return evaluate(fft.irfft2(fft.rfft2(grid) * spectrum, (count, count)).reshape(values.shape))

        return apply

    return Operator("fft", with_factors(kernel, targets, rule, convolution))


def by_modes(count: int, kernel: Kernel, targets: Points, rule: Rule) -> Operator:
    """W on a torus for any tensor grids, through count × count modes. The rule may follow kinks of the integrand."""
    torus = kernel.domain.as_box()
    modes = _modes(count)
    to_modes = []
    to_targets = []
    for axis, m, side, x in zip(torus.axes, modes, rule.axes, targets.axes, strict=True):
        to_modes.append(_waves(axis, -m, side.points.array) * side.weights[:, None] / axis.length)
        to_targets.append(_waves(axis, m, x.array))
    # Along the last axis, complex numbers are pairs of reals. The negative modes there are the conjugates.
    last_to_modes = to_modes[1].view(float)
    last_to_targets = (to_targets[1].conj() * np.where(modes[1], 2, 1)).view(float).T

    def convolution(core: Node) -> Linear:
        spectrum = _spectrum(kernel, torus, core, count)

        def apply(values: Array) -> Array:
            grid = values.reshape(*values.shape[:-1], *map(len, to_modes))
            waves = to_modes[0].T @ (grid @ last_to_modes).view(complex) * spectrum
            return ((to_targets[0] @ waves).view(float) @ last_to_targets).reshape(*values.shape[:-1], -1)

        return apply

    return Operator("modes", with_factors(kernel, targets, rule, convolution))


def meridian_rule(
    kernel: Kernel, sphere: Sphere, core: Callable[[Array, Array], Array]
) -> tuple[Array, Array, Array, float]:
    """A rule for ∫ k(r) g(r) dy around the pole: its angles, its points, its weights times k, and its error."""
    pole = np.array([0, 0, sphere.radius])

    def points(angle: Array) -> Array:
        return sphere.radius * np.stack([np.sin(angle), 0 * angle, np.cos(angle)], axis=-1)

    def ring(angle: Array) -> Array:
        y = points(angle)
        return require_finite(core(pole, y), kernel, y=y) * np.sin(angle)

    distances = along([kernel], "r").marks / sphere.radius
    marks = distances if sphere.geodesic else 2 * np.arcsin(np.minimum(distances / 2, 1))
    edges = np.union1d(np.linspace(0, np.pi, 129), marks[marks < np.pi])
    edges, error = resolve(ring, edges, limit=len(edges) + 4000)
    rule = composite(edges, *legendre_rule(20))
    angles = rule.points.array
    return angles, points(angles), 2 * np.pi * sphere.radius**2 * ring(angles) * rule.weights, error


@lru_cache(maxsize=64)
def eigenvalues(kernel: Kernel, sphere: Sphere, core: Node) -> Array | None:
    """Funk and Hecke's 2π R² ∫ k P_l(cos γ) sin γ dγ for each degree l, if it can be had."""
    angles, _, weights, error = meridian_rule(kernel, sphere, structure_of(kernel).core(core))
    if not error < _EIGENVALUE_ERROR:
        return None
    return weights @ np.polynomial.legendre.legvander(np.cos(angles), MOST_DEGREE)


def latitude_rule(sphere: Sphere, down: Array, weights: Array) -> Rule:
    """A rule on circles of latitude at the polar angles `down`. Each has twice as many points as there are circles.

    `weights` are those of a rule in the cosine of the polar angle.
    """
    count = len(down)
    down, around = np.meshgrid(down, np.pi * np.arange(2 * count) / count, indexing="ij")
    unit = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=-1)
    areas = np.repeat(np.pi * sphere.radius**2 / count * weights, 2 * count)
    return Rule(Points(sphere.radius * unit.reshape(-1, 3)), areas)


def harmonic_rule(sphere: Sphere, degree: int) -> Rule:
    """Exact for the product of two harmonics up to this degree."""
    heights, weights = np.polynomial.legendre.leggauss(degree + 1)
    return latitude_rule(sphere, np.arccos(heights), weights)


def polar_angle(x: Array) -> Array:
    """The angle of each point from the north pole."""
    return np.arctan2(np.hypot(x[:, 0], x[:, 1]), x[:, 2])


def legendre_functions(degree: int, x: Array) -> Array:
    """The orthonormal associated Legendre functions at points, of shape (degree, order, point)."""
    return special.sph_legendre_p_all(degree, degree, polar_angle(x))[0, :, : degree + 1]


def _harmonics(degree: int, x: Array) -> Array:
    """Spherical harmonics at x, a row for each 0 ≤ order ≤ degree: real parts, then minus the imaginary parts."""
    degrees, orders = np.tril_indices(degree + 1)
    table = legendre_functions(degree, x)[degrees, orders]
    turns = np.outer(np.arange(degree + 1), np.arctan2(x[:, 1], x[:, 0]))
    return np.concatenate([table * np.cos(turns)[orders], -table * np.sin(turns)[orders]])


def on_sphere(kernel: Kernel, targets: Points, rule: Rule) -> Linear:
    """W for a `harmonic_rule`, at any targets. The harmonics there are computed anew at each use."""
    sphere = kernel.domain
    assert isinstance(sphere, Sphere)
    circles = math.isqrt(len(rule.weights) // 2)
    degree = circles - 1
    degrees, orders = np.tril_indices(circles)
    meridian = slice(None, None, 2 * circles)
    tests = (
        legendre_functions(degree, rule.points.array[meridian]) * rule.weights[meridian] / sphere.radius**2
    )
    parts = [targets.array[rows] for rows in blocks(len(targets), circles**2, 1 << 19)]

    def convolution(core: Node) -> Linear:
        multipliers = eigenvalues(kernel, sphere, core)
        assert multipliers is not None
        factors = multipliers[degrees] * np.where(orders, 2, 1)  # the negative orders are the conjugates

        def apply(values: Array) -> Array:
            waves = fft.rfft(values.reshape(*values.shape[:-1], circles, -1))[..., :circles]
            coefficients = np.einsum("...pm,lmp->...lm", waves, tests)[..., degrees, orders] * factors
            reals = np.concatenate([coefficients.real, coefficients.imag], axis=-1)
            return np.concatenate([reals @ _harmonics(degree, x) for x in parts], axis=-1)

        return apply

    return with_factors(kernel, targets, rule, convolution)
