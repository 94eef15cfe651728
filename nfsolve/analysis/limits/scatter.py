"""Least squares on four grids or more, for values that may scatter about their trend.

The model is value = limit + g(n) (a + scatter), where g falls as a power of n or geometrically, perhaps onto a floor.
A few values cannot tell such laws apart, so each is weighed by how well it explains them, and the bar is an interval
of that mixture. The limit, a and the size of the scatter are integrated out, which leaves Student's t for each law.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nfsolve.arrays import Array

#: The orders that are tried. That of a geometric law is its mean order between the two finest grids.
_ORDERS = np.geomspace(0.25, 48, 96)
#: The best of them is found by so many searches, each between the neighbours of the last one's best.
_ZOOMS = 6
#: How many times the trend may exceed the scatter, squared.
_CLARITIES = np.array([0, 1, 10, 1e2, 1e3, 1e4])
#: Before the values are seen, an order lies within about a factor e^spread of the usual one for its kind of law.
_USUAL_ORDER = 1.3
_USUAL_GEOMETRIC_ORDER = 6.0
_ORDER_SPREAD = 0.5
#: Even a jump leaves first order, so below about that the odds fall off with a far smaller spread.
_LOWEST_ORDER = 0.8
_LOW_ORDER_SPREAD = 0.2
#: The odds of a geometric law, and of a floor from any one grid on.
_GEOMETRIC_ODDS = 0.3
_FLOOR_ODDS = 0.001
#: The bar holds this share of the mixture. benchmarks/observables.py counts how often it holds the truth.
_CONFIDENCE = 0.96
#: No error exceeds that of the finest grid by more than e to this power: the rest would be rounding.
_LARGEST_EXPONENT = 60


def _sizes(n: Array, orders: Array, geometric: bool) -> Array:
    """g on each grid, as a multiple of that on the finest, of shape (order, grid)."""
    exponents = np.log(n[-1] / n)
    if geometric:
        exponents = exponents[-2] * (n[-1] - n) / (n[-1] - n[-2])
    return np.exp(np.minimum(orders[:, None] * exponents, _LARGEST_EXPONENT))


class Trend(NamedTuple):
    """The law that fits best with no scatter. `misfit` is the scatter that it leaves, as a fraction of the error."""

    limit: float
    order: float
    geometric: bool
    misfit: float


def _fits(n: Array, values: Array, orders: Array, geometric: bool) -> tuple[Array, Array]:
    """The limit and the misfit for each order. Each value is weighed by its own error."""
    inverse = 1 / _sizes(n, orders, geometric)
    scaled = (values - values[-1]) * inverse
    centred = inverse - inverse.mean(axis=1, keepdims=True)
    shifts = (centred * scaled).sum(axis=1) / (centred**2).sum(axis=1)
    errors = scaled - shifts[:, None] * inverse
    gained = np.abs(errors.mean(axis=1)) * (
        1 - inverse[:, -2]
    )  # a law that hardly falls would explain anything
    return values[-1] + shifts, errors.std(axis=1) / np.maximum(gained, 1e-300)


def _trend(n: Array, values: Array, geometric: bool) -> Trend:
    orders = _ORDERS
    for _ in range(_ZOOMS):
        limits, misfits = _fits(n, values, orders, geometric)
        best = int(misfits.argmin())
        trend = Trend(float(limits[best]), float(orders[best]), geometric, float(misfits[best]))
        if misfits[best] > 1:
            break
        orders = np.linspace(orders[max(best - 1, 0)], orders[min(best + 1, len(orders) - 1)], len(_ORDERS))
    return trend


def best_trend(n: Array, values: Array) -> Trend:
    """A geometric law is taken only if it fits several times better."""
    algebraic = _trend(n, values, geometric=False)
    geometric = _trend(n, values, geometric=True)
    if 3 * geometric.misfit < algebraic.misfit:
        return geometric
    return algebraic


def _laws(n: Array, jumps: bool) -> tuple[Array, Array, Array, Array]:
    """For each law: its sizes, the logarithm of its prior weight, its order, and whether it is geometric."""
    found = []
    usual_orders = {False: 1.0} if jumps else {False: _USUAL_ORDER, True: _USUAL_GEOMETRIC_ORDER}
    for geometric, usual in usual_orders.items():
        deviations = np.log(_ORDERS / usual) / _ORDER_SPREAD
        prior = -2.5 * np.log1p(deviations**2 / 4)  # Student's, for its long tails
        prior -= (np.log(_ORDERS / _LOWEST_ORDER).clip(max=0) / _LOW_ORDER_SPREAD) ** 2 / 2
        if geometric:
            prior += np.log(_GEOMETRIC_ODDS)
        sizes = _sizes(n, _ORDERS, geometric)
        kind = np.full(len(_ORDERS), geometric)
        found.append((sizes, prior, _ORDERS, kind))
        for start in range(1, len(n) - 1):
            floored = np.maximum(sizes / sizes[:, start, None], 1)
            found.append((floored[::4], prior[::4] + np.log(4 * _FLOOR_ODDS), _ORDERS[::4], kind[::4]))
    sizes, priors, orders, kinds = map(np.concatenate, zip(*found, strict=True))
    return sizes, priors, orders, kinds


class Mixture(NamedTuple):
    """What all the laws say: the limit, the finest value's bar, the order, and the chance that it is geometric."""

    limit: float
    uncertainty: float
    order: float
    geometric: float


def mixture(n: Array, values: Array, rounding: float, jumps: bool) -> Mixture:
    """Values that differ by less than `rounding` are not taken to agree any better than that."""
    unit = np.ptp(values)
    sizes, priors, orders, geometric = _laws(n, jumps)
    count = len(n)
    inverse = 1 / sizes
    scaled = (values - values[-1]) / unit * inverse

    def product(a: Array, b: Array) -> Array:
        """In the inverse of the covariance 1 + clarity 1 1ᵀ, of shape (clarity, law)."""
        means = a.mean(axis=-1), b.mean(axis=-1)
        about_means = ((a - means[0][..., None]) * (b - means[1][..., None])).sum(axis=-1)
        return about_means + count * means[0] * means[1] / (1 + count * _CLARITIES[:, None])

    precision = product(inverse, inverse)
    shifts = product(inverse, scaled) / precision
    left = scaled - shifts[..., None] * inverse
    squares = product(left, left) + (rounding / unit) ** 2
    evidence = priors - np.log(sizes).sum(axis=1) - np.log(precision * (1 + count * _CLARITIES[:, None])) / 2
    evidence -= (count - 1) / 2 * np.log(squares)
    weights = special.softmax(evidence)
    chance = float((weights * geometric).sum())
    order = float(np.exp((weights * np.log(orders)).sum()))
    kept = weights > 2e-3 * weights.max()
    widths = np.sqrt(squares / precision / (count - 1))[kept]
    shifts = shifts[kept]
    weights = weights[kept] / weights[kept].sum()

    def excess(logarithm: float) -> float:
        ends = np.exp(logarithm) * np.array([[-1], [1]])
        below = special.stdtr(count - 1, (ends - shifts) / widths) @ weights
        return float(below[1] - below[0] - _CONFIDENCE)

    reach = np.log(np.abs(shifts) + widths)
    bar = np.exp(optimize.brentq(excess, reach.min() - 3, reach.max() + 3, xtol=1e-3))
    by_shift = np.argsort(shifts)
    median = shifts[by_shift][np.searchsorted(np.cumsum(weights[by_shift]), 0.5)]
    return Mixture(float(values[-1] + unit * median), float(unit * bar), order, chance)
