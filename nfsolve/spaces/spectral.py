"""Global polynomials on an interval, and trigonometric polynomials on a ring."""

import numpy as np
from scipy import fft, linalg

from nfsolve.arrays import Array, Linear
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.spaces import interpolation
from nfsolve.spaces.base import LineSpace
from nfsolve.spaces.laplacian import MOST_DENSE_MODES, Laplacian, Modes, periodic_modes
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Rule, repeat_length
from nfsolve.spaces.quadrature import chebyshev_points, gauss

#: With fewer nodes, a dense projector is quicker than one by FFT. Empirical.
_MANY_NODES = 200
#: From this many nodes on, the evaluator's transpose is quicker by FFT. Empirical.
_TRANSPOSED_BY_FFT = 64


class Polynomials(LineSpace):
    """The polynomials whose degree is below the number of nodes."""

    def laplacian(self, lumped: bool) -> Laplacian:
        """Δ, from the singular values of d/dx in the orthonormal Legendre basis.

        Their squares are the eigenvalues, which grow as n⁴. Taking them from the squared matrix would lose twice as
        many digits.
        """
        count = len(self.nodes)
        if count > MOST_DENSE_MODES:
            raise IncompatibleError(
                f"the Laplacian of polynomials costs too much beyond {MOST_DENSE_MODES:,} nodes. "
                "Lower n, or use finite elements."
            )
        norms = np.sqrt(2 * np.arange(count) + 1)
        derivative = (
            np.polynomial.legendre.legder(np.diag(norms), scl=2 / self.domain.length) / norms[:-1, None]
        )
        _, singular, right = linalg.svd(derivative)
        basis = norms * np.polynomial.legendre.legvander(2 * self.unit(self.nodes.array) - 1, count - 1)
        vectors = basis @ right.T
        return Modes(np.append(singular**2, 0), matrix(linalg.inv(vectors)), matrix(vectors)).laplacian()


class Chebyshev(Polynomials):
    """Polynomials, held at `count` Chebyshev points."""

    def __init__(self, domain: Box, count: int) -> None:
        super().__init__(domain, chebyshev_points(count))

    def interpolation(self, unit: Array) -> Linear:
        return interpolation.chebyshev(len(self.nodes), unit)


class Legendre(Polynomials):
    """Polynomials, held at `count` Gauss points, where the mass matrix is diagonal."""

    def __init__(self, domain: Box, count: int) -> None:
        super().__init__(domain, gauss(count)[0])

    def interpolation(self, unit: Array) -> Linear:
        nodes, weights = gauss(len(self.nodes))
        barycentric = (-1.0) ** np.arange(len(nodes)) * np.sqrt(nodes * (1 - nodes) * weights)
        return interpolation.polynomial(nodes, barycentric, unit)


class Fourier(LineSpace):
    """Trigonometric polynomials, held at `count` equispaced points."""

    shifts = True

    def __init__(self, domain: Box, count: int) -> None:
        super().__init__(domain, np.arange(count) / count)

    def interpolation(self, unit: Array) -> Linear:
        return interpolation.trigonometric(len(self.nodes), unit)

    def transposed(self, x: Array) -> Linear:
        if len(self.nodes) < _TRANSPOSED_BY_FFT:
            return super().transposed(x)
        return interpolation.trigonometric_transposed(len(self.nodes), self.unit(x))

    def laplacian(self, lumped: bool) -> Laplacian:
        spacing = self.domain.length / len(self.nodes)
        return periodic_modes(len(self.nodes), lambda angle: (angle / spacing) ** 2).laplacian()

    def projector(self, rule: Rule) -> Linear:
        """With equal weights on an equispaced grid: transform, drop the high modes, and transform back.

        On the space's own nodes nothing is dropped, and the two transforms cancel.
        """
        count = len(self.nodes)
        x = self.unit(rule.points.array)
        uniform = repeat_length(x, 1.0) == 1 and np.ptp(rule.weights) <= 1e-14 * rule.weights[0]
        if self.nodes.coincide(rule.points) or count % 2 == 0:
            return super().projector(rule)
        if not uniform:
            return self._by_mass_matrix(rule) or super().projector(rule)
        shift = np.exp(-2j * np.pi * x[0] * np.arange(count // 2 + 1))

        def apply(values: Array) -> Array:
            low_modes = fft.rfft(values, norm="forward")[..., : len(shift)]
            return fft.irfft(low_modes * shift, count, norm="forward")

        return apply

    def _by_mass_matrix(self, rule: Rule) -> Linear | None:
        """The projector by FFT and the mass matrix. None for few nodes, or without diagonal dominance."""
        count = len(self.nodes)
        if count < _MANY_NODES:
            return None
        transposed = self.transposed(rule.points.array)
        mass = transposed(self.basis(rule.points.array).T * rule.weights)
        if np.abs(mass).sum(axis=1).max() > 1.5 * mass.diagonal().min():
            return None
        solve = matrix(linalg.inv(mass))
        return lambda values: solve(transposed(values * rule.weights))
