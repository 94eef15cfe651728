"""Read an order from errors that are means over samples, each with its standard error."""

import math
from typing import NamedTuple

import numpy as np

from nfsolve.analysis.rates.fit import RateFit, is_told_apart, summarise
from nfsolve.analysis.rates.regimes import last_regime
from nfsolve.analysis.rates.series import FEWEST_POINTS
from nfsolve.arrays import Array

#: An error is significant if it is this many standard errors.
_SIGNIFICANT = 3
#: An interval reaches this many standard errors each way, which hold 95% of a normal distribution.
_INTERVAL = 2
#: Sampling may leave an order of 1 or less this uncertain, which parts it from orders that differ by a half.
_WIDEST = 0.25
#: However many the samples, the logarithm of an error lies about this far from its line.
_LEAST_SCATTER = 0.015
#: Runs lie on one line if their root mean square distance from it is within this many standard errors.
_ON_THE_LINE = 1.5
#: The samples that are asked for are this many times the estimate, which is itself sampled.
_SPARE = 1.5


class SampledFit(NamedTuple):
    """A fit, and the factor `more` by which the samples must grow if sampling hides the rate; otherwise NaN."""

    fit: RateFit
    more: float = math.nan


def _slope_weights(x: Array, scatter: Array) -> Array:
    """The weighted least-squares slope against log x is the sum of these times the values."""
    weights = 1 / (scatter**2 + _LEAST_SCATTER**2)
    offsets = np.log(x) - np.average(np.log(x), weights=weights)
    return weights * offsets / (weights @ offsets**2)


def _sampling_reach(x: Array, scatter: Array) -> float:
    """The half-width of the order's interval. The runs share their paths, so it holds for any correlation."""
    return float(_INTERVAL * np.abs(_slope_weights(x, scatter)) @ scatter)


def _line(x: Array, error: Array, scatter: Array) -> tuple[float, float, float]:
    """The order, the logarithm of the constant, and the misfit in standard errors."""
    order = float(-_slope_weights(x, scatter) @ np.log(error))
    levels = np.log(error) + order * np.log(x)
    weights = 1 / (scatter**2 + _LEAST_SCATTER**2)
    level = float(np.average(levels, weights=weights))
    return order, level, math.sqrt(weights @ (levels - level) ** 2 / (len(x) - 2))


def _allowed(order: float) -> float:
    return _WIDEST * max(order, 1)


def _more(x: Array, error: Array, standard_error: Array, order: float) -> float:
    """The factor by which the samples must grow to show the order.

    An insignificant error is extrapolated from the one before it; the first is taken to be its standard error or more.
    """
    likely = np.abs(error)
    for i in np.flatnonzero(likely <= _SIGNIFICANT * standard_error):
        likely[i] = likely[i - 1] * (x[i - 1] / x[i]) ** order if i else max(likely[i], standard_error[i])
    scatter = standard_error / likely
    needs = []
    for last in range(FEWEST_POINTS, len(x) + 1):
        reach = _sampling_reach(x[:last], scatter[:last]) / _allowed(order)
        needs.append(max(reach, _SIGNIFICANT * scatter[:last].max(), 1) ** 2)
    return float(_SPARE * min(needs))


def fit_sampled(x: Array, error: Array, standard_error: Array, expected: float) -> SampledFit:
    """Fit an order by least squares, weighted by the standard errors, to the errors that are significant.

    Args:
        x: The resolutions, in increasing order.
        error: The mean error at each. It may have a sign.
        standard_error: That of each mean; NaN for a single sample.
        expected: The predicted order: infinite for geometric convergence, and NaN if there is none.
    """
    if len(x) < FEWEST_POINTS or np.isnan(standard_error).any():  # as it is for a single sample
        return SampledFit(RateFit("undetermined"))
    assumed = expected if 0 < expected < math.inf else 1
    shown = np.flatnonzero(np.abs(error) > _SIGNIFICANT * standard_error)
    if len(shown) < FEWEST_POINTS:
        return SampledFit(RateFit("undetermined"), _more(x, error, standard_error, assumed))
    other_sign = shown[np.sign(error[shown]) != np.sign(error[shown[-1]])]
    shown = shown[shown > other_sign.max(initial=-1)]
    if len(shown) < FEWEST_POINTS:
        return SampledFit(RateFit("undetermined"))
    points = x[shown], np.abs(error[shown]), standard_error[shown] / np.abs(error[shown])
    if math.isinf(expected):
        regime = last_regime(*points[:2], is_told_apart, max(points[2].max(), _LEAST_SCATTER))
        return SampledFit(summarise(*points[:2], regime))

    for first in range(len(shown) - FEWEST_POINTS + 1):
        sizes, errors, scatter = (values[first:] for values in points)
        order, level, misfit = _line(sizes, errors, scatter)
        if misfit <= _ON_THE_LINE:
            break
    reach = _sampling_reach(sizes, scatter)
    if reach > _allowed(order):
        return SampledFit(RateFit("undetermined"), _SPARE * (reach / _allowed(order)) ** 2)
    # What sampling does not explain of the last local order's distance is a drift, which may go on.
    local = math.log(errors[-2] / errors[-1]) / math.log(sizes[-1] / sizes[-2])
    drift = max(abs(local - order) - _sampling_reach(sizes[-2:], scatter[-2:]) / _INTERVAL, 0)
    if drift > _allowed(order) or order <= reach + drift:
        return SampledFit(RateFit("undetermined"))
    reach += drift + _LEAST_SCATTER
    window = float(sizes[0]), float(sizes[-1])
    return SampledFit(
        RateFit("algebraic", order, (order - reach, order + reach), window, len(sizes), math.exp(level))
    )


def samples_needed(samples: int, more: float) -> float:
    """`more` times as many samples, rounded up to two digits; or NaN."""
    if not math.isfinite(more):
        return math.nan
    unit = 10 ** max(math.floor(math.log10(samples * more)) - 1, 0)
    return float(unit * math.ceil(samples * more / unit))
