"""Integrals on the sphere for kernels Σ a(x) k(r) b(y), by the Funk-Hecke theorem.

A kernel of distance alone multiplies each spherical harmonic by a number that depends on its degree. Only
the field is expanded in harmonics, so the kernel may have kinks and jumps, and be narrow.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft, special

from nfsolve.arrays import Array, blocks
from nfsolve.discretise.exact.boxes import legendre_rule
from nfsolve.discretise.exact.panels import resolve
from nfsolve.discretise.operators import structure
from nfsolve.discretise.points import Points
from nfsolve.model import expression as ex
from nfsolve.model.surfaces import Sphere
from nfsolve.model.terms import Kernel, require_finite

#: The highest degrees to try, in turn.
DEGREES = (8, 12, 16, 22, 30, 42, 60, 84, 120)


@lru_cache(maxsize=64)
def _eigenvalues(kernel: Kernel, sphere: Sphere, core: ex.Node | None) -> Array | None:
    """2π R² ∫ k P_l(cos γ) sin γ dγ for each degree l, if it can be had. A `core` of None is the whole kernel."""
    pole = np.array([0, 0, sphere.radius])

    def ring(angle: Array) -> Array:
        y = sphere.radius * np.stack([np.sin(angle), 0 * angle, np.cos(angle)], axis=-1)
        values = kernel(pole, y) if core is None else structure.values(core, sphere, pole, y)
        return require_finite(values, kernel, y=y) * np.sin(angle)

    edges = np.union1d(np.linspace(0, np.pi, 65), np.pi / 2.0 ** np.arange(7, 20))
    edges, error = resolve(ring, edges, 4000)
    nodes, weights = legendre_rule(20)
    angle = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    weighted = 2 * np.pi * sphere.radius**2 * ring(angle) * np.outer(np.diff(edges), weights).ravel()
    return weighted @ np.polynomial.legendre.legvander(np.cos(angle), DEGREES[-1]) if error < 1e-11 else None


def _legendre(degree: int, polar: Array) -> Array:
    """The orthonormal associated Legendre functions, of shape (order, degree, point)."""
    return np.moveaxis(special.sph_legendre_p_all(degree, degree, polar)[0, :, : degree + 1], 1, 0)


def _convolve(field: Callable[[Array], Array], eigenvalues: Array, radius: float, x: Array) -> Array:
    degree = len(eigenvalues) - 1
    heights, weights = np.polynomial.legendre.leggauss(degree + 1)
    down, around = np.meshgrid(
        np.arccos(heights), np.pi * np.arange(2 * degree + 2) / (degree + 1), indexing="ij"
    )
    y = radius * np.stack(
        [np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=-1
    )
    waves = fft.rfft(field(y.reshape(-1, 3)).reshape(-1, *down.shape), norm="forward")[..., : degree + 1]
    coefficients = np.einsum("tpm,mlp->mtl", waves, _legendre(degree, down[:, 0]) * weights, optimize=True)
    coefficients *= 2 * np.pi * eigenvalues
    coefficients[1:] *= 2  # the negative orders are their conjugates
    parts = []
    for rows in blocks(len(x), (degree + 1) ** 2, 1 << 19):
        across, up = x[rows, 0] + 1j * x[rows, 1], x[rows, 2]
        table = _legendre(degree, np.arctan2(np.abs(across), up))
        turns = np.exp(1j * np.arange(degree + 1)[:, None, None] * np.angle(across))
        parts.append(
            ((coefficients.real @ table) * turns.real - (coefficients.imag @ table) * turns.imag).sum(axis=0)
        )
    return np.concatenate(parts, axis=1)


def harmonic_integral(kernel: Kernel) -> Callable[[Callable[[Array], Array], int, Points], Array] | None:
    """∫ w(x, y) g(y) dy as a function of g, the highest degree and the targets; None for any other kernel."""
    sphere = kernel.domain
    terms: list[structure.Term] | None = (
        [{}] if kernel.arguments == ["r"] else structure.convolution_terms(kernel)
    )
    if not (isinstance(sphere, Sphere) and terms):
        return None
    spectra = [_eigenvalues(kernel, sphere, kernel.expression and t.get("offset", ex.ONE)) for t in terms]
    known = [spectrum for spectrum in spectra if spectrum is not None]

    def integrate(field: Callable[[Array], Array], degree: int, targets: Points) -> Array:
        x, parts = targets.array, []
        for term, spectrum in zip(terms, known, strict=True):

            def source(y: Array, term: structure.Term = term) -> Array:
                return field(y) * structure.values(term.get("y", ex.ONE), sphere, y, y)

            scale = term.get("number", ex.ONE).value * structure.values(term.get("x", ex.ONE), sphere, x, x)
            parts.append(scale * _convolve(source, spectrum[: degree + 1], sphere.radius, x))
        return np.sum(parts, axis=0)

    return integrate if len(known) == len(terms) else None
