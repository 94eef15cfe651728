"""`extrapolate`: the limit of values on finer and finer grids, their order, and an error bar for the finest."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from nfsolve.analysis.limits.scatter import best_trend, mixture
from nfsolve.arrays import LARGEST_LOG, ROUNDING, Array
from nfsolve.errors import InputError

#: Roache's factor of safety where an order was observed.
SAFETY = 1.25
#: His factor where none was.
_BLIND_SAFETY = 3.0
#: Only so many of the finest grids are fitted, since the coarsest may follow another law.
_MOST_GRIDS = 6
#: Values follow a law if they stray from it by less than this fraction of their errors.
_FOLLOWED = 0.05
#: A fit this close is not down to chance, so no other law is weighed against it.
_EXACTLY = 1e-3
#: Scattered values are called geometric from this probability on.
_SURELY = 0.9
#: Three values cannot show an order outside these.
_ORDERS = (1e-3, 100.0)


@dataclass(frozen=True)
class Extrapolation:
    """The result of `extrapolate`: the limit of a number under refinement, and an error bar for its finest value.

    Attributes:
        value: The limit; NaN if the values do not converge.
        order: The p of an error that falls as n^-p. It is infinite for geometric convergence, and NaN if none shows.
        uncertainty: How far the finest value may lie from the true limit.
        gci: The grid convergence index: that uncertainty as a fraction of the finest value. On three grids that
            oscillate it is Celik's figure, and `uncertainty` is wider.
        kind: "algebraic", "geometric", "scattered" (about a falling trend), "converged" (to rounding),
            "diverging" or "undetermined".
    """

    value: float = math.nan
    order: float = math.nan
    uncertainty: float = math.nan
    gci: float = math.nan
    kind: str = "undetermined"


def _relative(size: float, value: float) -> float:
    if value == 0:
        return math.inf if size else 0.0
    return size / abs(value)


def _result(values: Array, limit: float, order: float, uncertainty: float, kind: str) -> Extrapolation:
    uncertainty = float(max(uncertainty, ROUNDING * abs(values[-1])))
    return Extrapolation(
        float(limit), float(order), uncertainty, _relative(uncertainty, float(values[-1])), kind
    )


def _order_of_three(n: Array, values: Array) -> float:
    """The p for which errors n^-p, of one sign or alternating, have these differences; or NaN."""
    coarse, fine = np.diff(values)
    if not coarse or not fine:
        return math.nan
    sign = np.sign(coarse) * np.sign(fine)
    r32, r21 = np.log(n[1:] / n[:-1])

    def excess(p: float) -> float:
        ratio = (1 - sign * math.exp(-p * r32)) / (1 - sign * math.exp(-p * r21))
        return float(p * r32 + math.log(ratio) - math.log(abs(coarse)) + math.log(abs(fine)))

    if excess(_ORDERS[0]) > 0 or excess(_ORDERS[1]) < 0:
        return math.nan
    return float(optimize.brentq(excess, *_ORDERS, xtol=1e-13))


def _of_three(n: Array, values: Array) -> Extrapolation:
    """Richardson's limit and Roache's index, with the order of Celik et al. (2008) for unequal ratios."""
    coarse, fine = np.diff(values)
    monotone = np.sign(coarse) * np.sign(fine) > 0
    order = _order_of_three(n, values)
    if math.isnan(order) and monotone and abs(fine) > ROUNDING * abs(values[-1]):
        return _result(values, math.nan, order, _BLIND_SAFETY * np.ptp(values), "diverging")
    if math.isnan(order):
        return _result(values, values[-1], order, _BLIND_SAFETY * np.ptp(values), "undetermined")
    correction = fine / math.expm1(min(order * math.log(n[2] / n[1]), LARGEST_LOG))
    found = _result(values, values[-1] + correction, order, SAFETY * abs(correction), "algebraic")
    if monotone:
        return found
    return Extrapolation(
        found.value, order, max(found.uncertainty, float(np.ptp(values))), found.gci, "scattered"
    )


def _diverges(n: Array, values: Array) -> bool:
    """Whether all the steps go one way, and grow or stay the same for each doubling of n."""
    slopes = np.diff(values) / np.diff(np.log(n))
    return bool(
        abs(np.sign(slopes).sum()) == len(slopes) and (np.abs(slopes[1:]) > 0.95 * np.abs(slopes[:-1])).all()
    )


def _of_many(n: Array, values: Array, jumps: bool) -> Extrapolation:
    if _diverges(n, values):
        return _result(values, math.nan, math.nan, math.inf, "diverging")
    rounding = ROUNDING * np.abs(values[-2:]).max() + ROUNDING**2 * np.ptp(values)
    mixed = mixture(n, values, rounding, jumps)
    if abs(values[-1] - values[-2]) <= rounding:
        return _result(values, values[-1], math.nan, mixed.uncertainty, "converged")
    for first in range(len(n) - 3):
        trend = best_trend(n[first:], values[first:])
        is_likely = trend.misfit < _EXACTLY or not trend.geometric or mixed.geometric > 1 / 2
        if trend.misfit < _FOLLOWED and is_likely:
            bar = SAFETY * abs(trend.limit - values[-1])
            if trend.misfit > _EXACTLY:
                bar = max(bar, mixed.uncertainty)
            if trend.geometric:
                return _result(values, trend.limit, math.inf, bar, "geometric")
            return _result(values, trend.limit, trend.order, bar, "algebraic")
    if mixed.geometric > _SURELY:
        return _result(values, mixed.limit, math.inf, mixed.uncertainty, "geometric")
    return _result(values, mixed.limit, mixed.order, mixed.uncertainty, "scattered")


def estimate(n: Array, values: Array, jumps: bool = False) -> Extrapolation:
    """`extrapolate` without its checks, for any number of grids. Two values are taken to converge at first order.

    Args:
        n: The resolutions, in increasing order.
        values: The number at each.
        jumps: Whether the equation has a discontinuity, so that a fall faster than first order is probably chance.
    """
    if not len(values) or not np.isfinite(values[-1]):
        return Extrapolation()
    n = n[np.isfinite(values)][-_MOST_GRIDS:]
    values = values[np.isfinite(values)][-_MOST_GRIDS:]
    if len(n) == 1:
        return Extrapolation()
    if (spread := np.ptp(values[-3:])) <= 10 * ROUNDING * abs(values[-1]):
        return _result(values, values[-1], math.nan, _BLIND_SAFETY * spread, "converged")
    if len(n) == 2:
        return _result(
            values, math.nan, math.nan, _BLIND_SAFETY * spread / min(n[1] / n[0] - 1, 1), "undetermined"
        )
    if len(n) == 3:
        return _of_three(n, values)
    return _of_many(n, values, jumps)


def extrapolate(n: ArrayLike, values: ArrayLike) -> Extrapolation:
    """Estimate the limit of a number that was computed on several grids, and how far off the finest value may be.

    Three grids give Richardson's limit and Roache's grid convergence index, which trust the values to follow one
    power of n. Four or more give a least-squares estimate, which allows for scatter and for geometric convergence.

    Args:
        n: The resolutions, in any order: cells along one axis, or 1 / dt.
        values: The number at each. A NaN is left out; if the finest is NaN, so is the result.

    Returns:
        An `Extrapolation`, with `value`, `order`, `uncertainty`, `gci` and `kind`.

    Raises:
        InputError: If there are fewer than three distinct positive resolutions, each with one value.

    Example:
        >>> found = extrapolate([1, 2, 4], [0.96178, 0.96854, 0.97050])
        >>> print(f"{found.value:.5f}, order {found.order:.3f}, index {found.gci:.3%}")
        0.97130, order 1.786, index 0.103%
    """
    try:
        n = np.asarray(n, dtype=float)
        values = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("`n` and `values` must be lists of numbers.") from None
    if n.ndim != 1 or n.shape != values.shape:
        raise InputError(
            f"`n` has the shape {n.shape} and `values` {values.shape}. Give one value for each n."
        )
    if not (np.isfinite(n) & (n > 0)).all() or len(np.unique(n)) < len(n):
        raise InputError(
            "each `n` must be positive and finite, and occur once. For a time step, give 1 / dt."
        )
    if len(n) < 3:
        raise InputError(f"an order needs at least three grids, not {len(n)}. Add a finer or a coarser one.")
    if np.isinf(values).any():
        raise InputError("a value is infinite. Leave that grid out.")
    order = np.argsort(n)
    return estimate(n[order], values[order])


def with_error_bar(value: float, uncertainty: float) -> str:
    """Such as "0.804281 ± 0.000023". The bar is rounded up, and takes in the rounding of the value."""
    if not 0 < uncertainty < math.inf:
        bar = {0: " ± 0", math.inf: " ± ∞"}.get(uncertainty, "")
        return f"{value:.6g}{bar}"
    place = math.floor(math.log10(uncertainty)) - 1
    rounded = round(value, -place) + 0.0
    bar_units = math.ceil((uncertainty + abs(rounded - value)) / 10.0**place - 1e-6)
    size = math.floor(math.log10(max(abs(value), uncertainty)))
    if -4 <= size < 6 and place > -8:
        digits = max(-place, 0)
        return f"{rounded:.{digits}f} ± {bar_units * 10.0**place:.{digits}f}"
    return f"{rounded:#.{size - place + 1}g} ± {bar_units * 10.0**place:.1e}"
