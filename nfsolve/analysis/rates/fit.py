"""Read a rate of convergence from a series of errors. docs/rate-fit.md describes the method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nfsolve.analysis.rates.regimes import LONG_FALL, Regime, last_regime
from nfsolve.analysis.rates.series import (
    FEWEST_POINTS,
    FLOOR_SCATTER,
    Vector,
    floor_start,
    read_series,
    upper_envelope,
)

Kind = Literal["algebraic", "geometric", "converged", "diverging", "undetermined"]

#: An error below this fraction of the solution's size may be accumulated rounding alone: it is 45,000 machine epsilons.
ROUNDING_CEILING = 1e-11
#: A series that is flat above this fraction has stalled, not converged.
HIGHEST_FLOOR = 5e-3
#: A power law above this order is more often an exponential that slows down, so it has to be steady.
HIGH_ORDER = 7
#: An error that climbs back by this factor has blown up: a floor of rounding errors rises more slowly.
_BLOW_UP = 1000


@dataclass(frozen=True)
class RateFit:
    """The result of `fit_rate`: how a series of errors behaves as n grows.

    Attributes:
        kind: `algebraic` (error ~ n^-rate), `geometric` (error ~ exp(-rate n)), `converged` (at the
            floor throughout), `diverging` or `undetermined`. Only the first two have a rate.
        rate: The rate over the last stretch of n in which it is steady, before any floor; or NaN.
        interval: Bounds on the rate, allowing for scatter, drift of the local slope and the floor.
        window: The first and last n used.
        points: How many points the fit used; 0 without a rate.
        constant: The factor in front of n^-rate or exp(-rate n).
        floor: The level of the plateau that the series ends on, or NaN.

    Example:
        >>> fit = fit_rate([10, 20, 30, 40, 50], [1e-2, 1e-4, 1e-6, 1e-8, 1e-8])
        >>> fit.kind, fit.window, fit.floor
        ('geometric', (10.0, 30.0), 1e-08)
    """

    kind: Kind
    rate: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    window: tuple[float, float] = (math.nan, math.nan)
    points: int = 0
    constant: float = math.nan
    floor: float = math.nan

    def predict(self, n: ArrayLike) -> Vector:
        """The error that the fit predicts.

        Args:
            n: One resolution or several, inside the window or beyond it.

        Returns:
            constant * n^-rate or constant * exp(-rate n), shaped like `n`; NaN without a rate.
        """
        sizes = np.asarray(n, dtype=float)
        x = np.log(sizes) if self.kind == "algebraic" else sizes
        line: Vector = np.exp(np.log(self.constant) - self.rate * x)
        return line


def fit_rate(n: Iterable[float], error: Iterable[float | None]) -> RateFit:
    """Find the kind and rate of convergence of `error` as `n` grows, choosing the window.

    Args:
        n: Resolutions, in any order and spacing. For time steps, pass 1 / dt.
        error: One for each n. NaN, infinity and None count as missing runs.

    Returns:
        A `RateFit` of the last stretch of n in which the rate is steady, before the errors level off.

    Raises:
        InputError: If the lengths differ, an error is negative or an n is not positive.

    Example:
        >>> fit = fit_rate([8, 16, 32, 64], [4.1e-2, 1.0e-2, 2.5e-3, 6.3e-4])
        >>> fit.kind, round(fit.rate, 1)
        ('algebraic', 2.0)
    """
    sizes, errors = read_series(n, error)
    return summarise(sizes, errors, last_regime(sizes, errors, is_told_apart))


def fit_order(n: Iterable[float], error: Iterable[float | None]) -> RateFit:
    """`fit_rate` with geometric convergence ruled out, as for a time stepper with n = 1/dt."""
    sizes, errors = read_series(n, error)
    return summarise(sizes, errors, last_regime(sizes, errors, is_algebraic))


def is_told_apart(regime: Regime) -> bool:
    """Whether the errors alone, without a prediction, show whether a regime is algebraic or geometric."""
    if regime.kind == "algebraic" and (
        regime.is_steep or (regime.rate > HIGH_ORDER and not regime.is_settled)
    ):
        return False
    return regime.is_clear


def is_algebraic(regime: Regime) -> bool:
    return regime.kind == "algebraic"


def summarise(n: Vector, error: Vector, regime: Regime | None, size: float = 1) -> RateFit:
    """The `RateFit` of a series: that of its regime, or else whether it has converged or diverges.

    Args:
        n: The resolutions, in increasing order.
        error: The error at each.
        regime: The result of `last_regime`.
        size: That of the solution, beside which an error may be rounding.
    """
    if len(n) < FEWEST_POINTS:
        return RateFit("undetermined")
    if error.max() < ROUNDING_CEILING * size and not (regime and regime.fall > LONG_FALL):
        return RateFit("converged", floor=float(np.median(error)))
    if error[-1] > error[-2] and _diverges(upper_envelope(n, error)[1], size):
        return RateFit("diverging")
    floor = _floor(n, error)
    if regime is None:
        if floor < HIGHEST_FLOOR * size and error.max() < FLOOR_SCATTER * floor:
            return RateFit("converged", floor=floor)
        return RateFit("undetermined", floor=floor)
    if floor > 0 and regime.miss < 1.5:  # the last runs are level by chance, and still on the line
        floor = math.nan
    return RateFit(
        regime.kind, regime.rate, regime.interval, regime.window, regime.points, regime.constant, floor
    )


def _diverges(error: Vector, size: float) -> bool:
    if len(error) < FEWEST_POINTS or error[-1] < _BLOW_UP * ROUNDING_CEILING * size or error[-1] <= error[-2]:
        return False
    if error[-1] / _BLOW_UP > np.sort(error)[1]:  # the very least may be a cancellation
        return True
    return bool(error[-2] > error[-3] and error[-1] / FLOOR_SCATTER > error[: len(error) // 2].max())


def _floor(n: Vector, error: Vector) -> float:
    """The level of the longest tail that is level or rises, or NaN."""
    if not error[-2:].any():
        return 0.0
    start = floor_start(n, error)
    if start == len(n):
        return math.nan
    return float(np.median(error[start:]))
