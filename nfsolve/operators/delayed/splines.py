"""B-splines in the delay, and the moments of a past against them."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from nfsolve.arrays import Array
from nfsolve.operators.product.moments import legendre_rule
from nfsolve.past import Pieces, powers
from nfsolve.spaces.linear import stencil_matrix
from nfsolve.spaces.quadrature import composite

#: The splines' degree, which gives their projection order 8.
DEGREE = 7
#: A matrix of moments with more entries than this is kept sparse. Empirical.
_DENSE_ENTRIES = 20_000


@cache
def _polynomials(gaps: int) -> Array:
    """For each gap between whole-numbered knots, its splines in powers of the place in it: (gap, power, spline).

    This is the recurrence of Cox and de Boor, on polynomials.
    """
    knots = np.pad(np.arange(gaps + 1.0), DEGREE, "edge")
    gap = np.arange(gaps)[:, None]
    splines = np.zeros((gaps, DEGREE + 1, 1))
    splines[:, 0] = 1
    for degree in range(1, DEGREE + 1):
        low = knots[gap + DEGREE - degree + 1 + np.arange(degree)]
        high = knots[gap + DEGREE + 1 + np.arange(degree)]
        rising = ((gap - low)[:, None] * splines + np.roll(splines, 1, axis=1)) / (high - low)[:, None]
        nothing = np.zeros((gaps, DEGREE + 1, 1))
        splines = np.concatenate([splines - rising, nothing], axis=-1) + np.concatenate(
            [nothing, rising], axis=-1
        )
    return splines


class Splines:
    """B-splines with evenly spaced knots, `gaps` intervals from the `shortest` delay to the `longest`."""

    def __init__(self, shortest: float, longest: float, gaps: int) -> None:
        longest = max(longest, shortest * (1 + 1e-6))
        self.span = shortest, longest
        self.edges, self.width = np.linspace(shortest, longest, gaps + 1, retstep=True)
        self.size = gaps + DEGREE
        self._polynomials = _polynomials(gaps)

    def _places(self, delays: Array) -> tuple[Array, Array]:
        """The gap that each delay lies in, and its distance from the first knot, in gaps."""
        places = (delays - self.edges[0]) / self.width
        return np.minimum(places.astype(np.int16), len(self._polynomials) - 1), places

    def at(self, delays: Array) -> Any:
        """The sparse matrix of their values, with a row for each delay."""
        gap, places = self._places(delays.clip(*self.span))
        order = np.argsort(gap, kind="stable")
        in_order = powers((places - gap)[order], DEGREE + 1)
        bounds = np.searchsorted(gap[order], np.arange(len(self._polynomials) + 1))
        values = np.empty(in_order.shape)
        for polynomials, start, stop in zip(self._polynomials, bounds, bounds[1:], strict=False):
            values[order[start:stop]] = in_order[start:stop] @ polynomials
        return stencil_matrix(values, gap[:, None] + np.arange(DEGREE + 1, dtype=np.int32), self.size)

    @cached_property
    def _inverse_mass(self) -> Array:
        rule = composite(self.edges, *legendre_rule(DEGREE + 1))
        values = self.at(rule.points.array).toarray()
        return linalg.inv((values.T * rule.weights) @ values)

    def dual(self, moments: Array) -> Array:
        """From integrals against each spline, along the first axis, those against the dual basis."""
        return (self._inverse_mass @ moments.reshape(self.size, -1)).reshape(moments.shape)

    def moments(self, pieces: Pieces, t: float) -> tuple[slice, Any]:
        """The splines B that meet the pieces, and ∫ B(τ) s^k dτ with a row for each piece and power k."""
        count = pieces.coefficients.shape[1]
        ends = (t - pieces.edges).clip(*self.span)
        edges = np.sort(
            np.concatenate([ends, self.edges[slice(*self.edges.searchsorted([ends[-1], ends[0]]))]])
        )
        nodes, weights = legendre_rule((count + DEGREE + 1) // 2)
        widths = (edges[1:] - edges[:-1])[:, None]
        delays = edges[:-1, None] + widths * nodes
        piece, in_time = pieces.powers((t - delays).ravel())
        in_time = in_time.reshape(*delays.shape, count) * (widths * weights)[..., None]
        gaps, places = self._places(delays)
        gap = gaps[:, len(nodes) // 2]
        values = (
            powers((places - gap[:, None]).ravel(), DEGREE + 1).reshape(*delays.shape, -1)
            @ self._polynomials[gap]
        )
        met = slice(int(gap[0]), int(gap[-1]) + DEGREE + 1)
        shape = len(pieces.middles) * count, met.stop - met.start
        rows = count * piece[len(nodes) // 2 :: len(nodes), None, None] + np.arange(count)[:, None]
        places = (rows * shape[1] + (gap - met.start)[:, None, None] + np.arange(DEGREE + 1)).ravel()
        entries = (in_time.swapaxes(1, 2) @ values).ravel()
        if shape[0] * shape[1] > _DENSE_ENTRIES:
            return met, sparse.csr_array((entries, np.divmod(places, shape[1])), shape)
        return met, np.bincount(places, entries, shape[0] * shape[1]).reshape(shape)
