"""Quadrature rules in one dimension. Each is a function giving `count` nodes and weights on [0, 1]."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from nfsolve.arrays import Array
from nfsolve.discretise.points import Points, Rule


def trapezium(count: int) -> tuple[Array, Array]:
    weights = np.full(count, 1 / (count - 1))
    weights[[0, -1]] /= 2
    return np.linspace(0, 1, count), weights


def midpoint(count: int) -> tuple[Array, Array]:
    return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)


def simpson(count: int) -> tuple[Array, Array]:
    """Simpson's rule needs an odd number of nodes, so an even count gains one."""
    count += 1 - count % 2
    weights = np.where(np.arange(count) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    return np.linspace(0, 1, count), weights / (3 * (count - 1))


@lru_cache(maxsize=128)
def gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(count)
    return (1 + nodes) / 2, weights / 2


def clenshaw_curtis(count: int) -> tuple[Array, Array]:
    """The weights are one cosine transform of the integrals of the Chebyshev polynomials."""
    moments = np.zeros(count)
    moments[::2] = 1 / (1 - np.arange(0, count, 2.0) ** 2)
    weights = fft.dct(moments, type=1) / (count - 1)
    weights[[0, -1]] /= 2
    return chebyshev_points(count), weights


def chebyshev_points(count: int) -> Array:
    """Extrema of the Chebyshev polynomial of degree count - 1, increasing, on [0, 1]."""
    return (1 + np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count - 2))) / 2


@dataclass(frozen=True)
class Quadrature:
    """A rule's nodes, and what theory says of it.

    closed         whether the ends of the interval are nodes
    panel_nodes    its nodes on one finite element; None for degree + 1
    panel_order    its order on shrinking panels, from the number of nodes on each
    equispaced     whether more nodes mean more panels, so that it keeps `panel_order` over an interval
                   but is spectrally accurate over a period
    """

    label: str
    unit: Callable[[int], tuple[Array, Array]]
    closed: bool
    panel_nodes: int | None
    panel_order: Callable[[int], int]
    equispaced: bool

    def on_elements(self, edges: Array, degree: int, periodic: bool) -> Rule:
        return composite(edges, *self.unit(self.panel_nodes or degree + 1), self.closed, periodic)

    def on_domain(self, low: float, high: float, count: int, oversample: int, periodic: bool) -> Rule:
        """One rule with `count` distinct nodes, its gaps then divided by `oversample`."""
        gaps = count - (self.closed and not periodic)
        unit = self.unit(gaps * oversample + self.closed)
        return composite(np.array([low, high]), *unit, self.closed, periodic)

    def order(self, degree: int | None, periodic: bool) -> float:
        """The order for smooth integrands, on elements of a degree or (None) over the domain.

        Infinity is geometric convergence. Over a period, a rule on equal panels is a mean of shifted
        trapezium rules, and so converges geometrically.
        """
        if periodic or (degree is None and not self.equispaced):
            return math.inf
        return self.panel_order(self.panel_nodes or (degree or 0) + 1)


def composite(
    edges: Array, nodes: Array, weights: Array, closed: bool = False, periodic: bool = False
) -> Rule:
    """A rule on [0, 1], repeated on each panel. Nodes that panels share are merged."""
    widths = np.diff(edges)[:, None]
    x, w = edges[:-1, None] + widths * nodes, widths * weights
    if not closed:
        return Rule(Points(x.ravel()), w.ravel())
    w[1:, 0] += w[:-1, -1]
    if periodic:
        w[0, 0] += w[-1, -1]
        return Rule(Points(x[:, :-1].ravel()), w[:, :-1].ravel())
    return Rule(Points(np.append(x[:, :-1], edges[-1])), np.append(w[:, :-1], w[-1, -1]))


QUADRATURES = {
    "trapezium": Quadrature("the trapezium rule", trapezium, True, 2, lambda _: 2, True),
    "midpoint": Quadrature("the midpoint rule", midpoint, False, 1, lambda _: 2, True),
    "simpson": Quadrature("Simpson's rule", simpson, True, 3, lambda _: 4, True),
    "gauss": Quadrature("Gauss quadrature", gauss, False, None, lambda m: 2 * m, False),
    "clenshaw-curtis": Quadrature("Clenshaw-Curtis", clenshaw_curtis, True, None, lambda m: m + m % 2, False),
}
ALIASES = {"trapezoid": "trapezium", "trapezoidal": "trapezium", "gauss-legendre": "gauss"}
