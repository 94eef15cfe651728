"""Quadrature rules in one dimension. Each is a function giving `count` nodes and weights on [0, 1]."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, integrate, special

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Box
from nfsolve.spaces.points import Points, Rule


def trapezium(count: int) -> tuple[Array, Array]:
    weights = np.full(count, 1 / (count - 1))
    weights[[0, -1]] /= 2
    return np.linspace(0, 1, count), weights


def newton_cotes(count: int) -> tuple[Array, Array]:
    return np.linspace(0, 1, count), integrate.newton_cotes(count - 1)[0] / (count - 1)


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

    Attributes:
        label: Its name in a sentence.
        unit: Its nodes and weights on [0, 1], from their number.
        closed: Whether the ends of the interval are nodes.
        panel_order: Its order on shrinking panels, from the number of nodes on each.
        panel_nodes: Its nodes on one finite element; None for degree + 1.
    """

    label: str
    unit: Callable[[int], tuple[Array, Array]]
    _: KW_ONLY
    closed: bool
    panel_order: Callable[[int], int]
    panel_nodes: int | None = None

    @property
    def equispaced(self) -> bool:
        """Whether more nodes mean more panels, so that it keeps `panel_order` over an interval."""
        return self.panel_nodes is not None

    def element_nodes(self, degree: int, oversample: int = 1) -> int:
        """Its distinct nodes on one finite element that is cut into `oversample` panels."""
        nodes = (self.panel_nodes or degree + 1) * oversample
        if self.closed:
            return nodes - (oversample - 1)
        return nodes

    def on_elements(self, edges: Array, degree: int, *, periodic: bool) -> Rule:
        return composite(edges, *self.unit(self.element_nodes(degree)), closed=self.closed, periodic=periodic)

    def on_domain(self, line: Box, count: int, oversample: int) -> Rule:
        """One rule with `count` distinct nodes, its gaps then divided by `oversample`."""
        if not self.closed:
            nodes = count * oversample
        elif line.periodic:  # the two ends are one node
            nodes = count * oversample + 1
        else:
            nodes = (count - 1) * oversample + 1
        return composite(
            np.array(line.bounds[0]), *self.unit(nodes), closed=self.closed, periodic=line.periodic
        )

    def order(self, degree: int | None, periodic: bool) -> float:
        """The order for smooth integrands, on elements of a degree or (None) over the domain.

        Infinity is geometric convergence. Over a period, a rule on equal panels is a mean of shifted
        trapezium rules, and so converges geometrically.
        """
        if periodic or (degree is None and not self.equispaced):
            return math.inf
        return self.panel_order(self.element_nodes(degree or 0))


def composite(
    edges: Array, nodes: Array, weights: Array, *, closed: bool = False, periodic: bool = False
) -> Rule:
    """A rule on [0, 1], repeated on each panel. Nodes that panels share are merged."""
    widths = np.diff(edges)[:, None]
    x = edges[:-1, None] + widths * nodes
    w = widths * weights
    if not closed:
        return Rule(Points(x.ravel()), w.ravel())
    w[1:, 0] += w[:-1, -1]
    if periodic:
        w[0, 0] += w[-1, -1]
        return Rule(Points(x[:, :-1].ravel()), w[:, :-1].ravel())
    return Rule(Points(np.append(x[:, :-1], edges[-1])), np.append(w[:, :-1], w[-1, -1]))


PRODUCT = "product"
QUADRATURES = {
    "trapezium": Quadrature(
        "the trapezium rule", trapezium, closed=True, panel_order=lambda _: 2, panel_nodes=2
    ),
    "midpoint": Quadrature(
        "the midpoint rule", midpoint, closed=False, panel_order=lambda _: 2, panel_nodes=1
    ),
    "simpson": Quadrature("Simpson's rule", simpson, closed=True, panel_order=lambda _: 4, panel_nodes=3),
    "gauss": Quadrature("Gauss quadrature", gauss, closed=False, panel_order=lambda m: 2 * m),
    "clenshaw-curtis": Quadrature(
        "Clenshaw-Curtis", clenshaw_curtis, closed=True, panel_order=lambda m: m + m % 2
    ),
    # On collocation elements, with a constant kernel, this is Newton-Cotes. See `operators/product/`.
    PRODUCT: Quadrature("product integration", newton_cotes, closed=True, panel_order=lambda m: m + m % 2),
}
ALIASES = {"trapezoid": "trapezium", "trapezoidal": "trapezium", "gauss-legendre": "gauss"}
