"""Adaptive panels in one variable: bisect until a polynomial fits the function on each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from nfsolve.arrays import EPS, Array
from nfsolve.spaces.interpolation import chebyshev_basis
from nfsolve.spaces.quadrature import chebyshev_points

#: From points to values of shape (..., point): one function, or several at once.
PointFunction = Callable[[Array], Array]

#: A hundred roundings, relative to the integral of |function|: the least that a fit reaches reliably.
TOLERANCE = 2e-14
#: The points of a fit on a panel in space: one more than the Gauss rule that follows it.
FIT_POINTS = 17
#: The points of a fit on a panel in time. Empirical.
_FIT_TIMES = 25


def relative(part: Array, whole: Array) -> float:
    """max |part| / max |whole|."""
    return float(np.abs(part).max() / max(np.abs(whole).max(), 1e-300))


def sample_points(low: Array, high: Array, count: int) -> Array:
    """Chebyshev points on a new last axis, a few roundings inside so that a jump at an end does not count."""
    inset = np.minimum(8 * EPS * np.maximum(np.abs(low), np.abs(high)) + 1e-300, (high - low) / 4)
    return (low + inset)[..., None] + (high - low - 2 * inset)[..., None] * chebyshev_points(count)


def tail(values: Array) -> Array:
    """The size of the last Chebyshev coefficients along the last axis, less what is rounding."""
    size = np.abs(fft.dct(values, type=1)[..., -3:]).max(axis=-1) / (values.shape[-1] - 1)
    return np.maximum(size - 4 * EPS * np.abs(values).max(axis=-1), 0)


def bisect(
    misfit: Callable[[Array, Array], tuple[Array, Array]],
    edges: Array,
    limit: int,
    tolerance: float = TOLERANCE,
) -> tuple[Array, float]:
    """Refine `edges` to at most `limit` panels, and return them with the relative error that is left.

    `misfit(low, high)` gives two integrals over each panel: of the error of the fit, and of |function|.
    """
    narrowest = 64 * EPS * np.abs(edges).max()  # below this, the sample points run together
    panels = np.array([edges[:-1], edges[1:], *misfit(edges[:-1], edges[1:])])
    while True:
        low, high, errors, sizes = panels
        scale = max(float(sizes.sum()), 1e-300)
        bad = (errors > tolerance * scale) & (high - low > narrowest)
        if not bad.any() or len(low) + bad.sum() > limit:
            return np.append(np.sort(low), edges[-1]), float(errors.sum()) / scale
        middle = (low[bad] + high[bad]) / 2
        halves = [np.append(low[bad], middle), np.append(middle, high[bad])]
        panels = np.hstack([panels[:, ~bad], [*halves, *misfit(*halves)]])


def resolve(
    function: PointFunction, edges: Array, limit: int, tolerance: float = TOLERANCE
) -> tuple[Array, float]:
    """Panels on which polynomials fit every row of `function(x)`, and the relative error that is left."""

    def misfit(low: Array, high: Array) -> tuple[Array, Array]:
        x = sample_points(low, high, FIT_POINTS)
        values = function(x.ravel()).reshape(-1, *x.shape)
        widths = high - low
        return tail(values).max(axis=0) * widths, np.abs(values).mean(axis=-1).max(axis=0) * widths

    return bisect(misfit, edges, limit, tolerance)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A piecewise polynomial in time. Each entry of `values` has shape (Chebyshev point, ...)."""

    edges: Array
    values: list[Array]
    error: float

    @staticmethod
    def fit(function: Callable[[Array], Array], edges: Array, limit: int, tolerance: float) -> "Interpolant":
        """`function(times)` has shape (time, ...), and is called for one panel at a time."""
        found: dict[float, Array] = {}

        def misfit(low: Array, high: Array) -> tuple[Array, Array]:
            measures = []
            for start, times in zip(low.tolist(), sample_points(low, high, _FIT_TIMES), strict=True):
                found[start] = function(times)
                rows = found[start].reshape(len(times), -1).T
                measures.append((tail(rows).max(), np.abs(rows).mean(axis=1).max()))
            errors, sizes = np.transpose(measures) * (high - low)
            return errors, sizes

        edges, error = bisect(misfit, edges, limit, tolerance)
        return Interpolant(edges, [found[start] for start in edges[:-1].tolist()], error)

    def __call__(self, t: float, index: int | slice = slice(None)) -> Array:
        panel = min(max(int(np.searchsorted(self.edges, t)) - 1, 0), len(self.values) - 1)
        low, high = self.edges[panel : panel + 2]
        values = self.values[panel]
        basis = chebyshev_basis(len(values), np.array([(t - low) / (high - low)]))
        return np.tensordot(basis[0], values[:, index], 1)

    def derivative(self) -> "Interpolant":
        count = len(self.values[0])
        vandermonde = chebyshev.chebvander(2 * chebyshev_points(count) - 1, count - 1)
        slopes = vandermonde[:, :-1] @ chebyshev.chebder(np.linalg.inv(vandermonde))
        panels = zip(self.values, np.diff(self.edges), strict=True)
        values = [np.tensordot(slopes, samples - samples[0], 1) * 2 / width for samples, width in panels]
        return Interpolant(self.edges, values, self.error)
