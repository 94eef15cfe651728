"""Read a rate of convergence from a series of errors. docs/rate-fit.md describes the method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import median
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nfsolve.analysis.rates.curve import DECADE, ROUNDING, Curve
from nfsolve.analysis.rates.segments import SLOWEST_ORDER, Piece
from nfsolve.analysis.rates.series import Vector, read_series, upper_envelope

Kind = Literal["algebraic", "geometric", "converged", "diverging", "undetermined"]

HIGHEST_PLATEAU = 5e-3  # a series that is flat above this has stalled, not converged
MOST_POINTS = 1000  # the segmentation is quadratic in time and memory


@dataclass(frozen=True)
class RateFit:
    """How a series of errors behaves as n grows.

    Attributes:
        kind: `algebraic` (error ~ n^-rate), `geometric` (error ~ exp(-rate n)), `converged` (at the
            floor throughout), `diverging` or `undetermined`. Only the first two have a rate.
        rate: The rate of the last regime before the floor, or NaN.
        interval: Bounds on the rate, allowing for scatter, drift of the local slope and the floor.
        window: The first and last n used.
        points: How many points the fit used; 0 without a rate.
        constant: The factor in front of n^-rate or exp(-rate n).
        floor: The level of the plateau that the series ends on, or NaN.
    """

    kind: Kind
    rate: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    window: tuple[float, float] = (math.nan, math.nan)
    points: int = 0
    constant: float = math.nan
    floor: float = math.nan

    def predict(self, n: ArrayLike) -> Vector:
        """The fitted line at n; NaN without a rate."""
        sizes = np.asarray(n, dtype=float)
        x = np.log(sizes) if self.kind == "algebraic" else sizes
        line: Vector = np.exp(np.log(self.constant) - self.rate * x)
        return line


def fit_rate(n: Iterable[float], error: Iterable[float | None]) -> RateFit:
    """Find the kind and rate of convergence of `error` as `n` grows, choosing the window.

    The points may come in any order and spacing. NaN, infinity and None count as missing runs.

    Raises:
        InputError: If the lengths differ, an error is negative or an n is not positive.
    """
    return _fit(*read_series(n, error), geometric=True)


def fit_order(n: Iterable[float], error: Iterable[float | None]) -> RateFit:
    """`fit_rate` with geometric convergence ruled out, as for a time stepper with n = 1/dt."""
    return _fit(*read_series(n, error), geometric=False)


def _fit(n: Vector, error: Vector, geometric: bool) -> RateFit:
    if len(n) < 3:
        return RateFit("undetermined")
    ends_on_zero = not error[-2:].any()
    fit = RateFit("undetermined")
    usable = error.nonzero()[0]
    if len(usable) > MOST_POINTS:
        usable = usable[np.linspace(0, len(usable) - 1, MOST_POINTS).round().astype(int)]
    if len(usable) >= 3:
        sizes, y = n[usable], np.log(error[usable])
        axes = np.array([np.log(sizes), sizes][: 1 + geometric])
        keep = upper_envelope(sizes, y, axes)
        if len(keep) >= 3:
            curve = Curve(axes[:, keep], y[keep])
            fit = _with_rate(curve, sizes[keep].tolist()) or _without_rate(curve)
            fit = _closing_power_law(fit, sizes[keep][-3:], axes[:, keep][:, -3:], y[keep][-3:]) or fit
    # At rounding level, only a long descent counts as more than noise.
    if error.max() < ROUNDING and not fit.predict(fit.window[0]) > 100 * fit.predict(fit.window[1]):
        return RateFit("converged", floor=median(error.tolist()))
    if ends_on_zero and math.isnan(fit.floor):
        return replace(fit, floor=0.0)
    return fit


def _with_rate(curve: Curve, n: list[float]) -> RateFit | None:
    """Measure the last regime of a curve, if it has one."""
    piece = curve.last_regime()
    if piece is None:
        return None
    if curve.blows_up(piece):
        return RateFit("diverging")
    model = curve.model(piece)
    if model is None:
        return RateFit("undetermined", floor=curve.floor)
    piece = curve.narrowest(piece, model)
    line = curve.line(piece, model)
    if line.rate <= 0:
        return None
    low, high = curve.interval(piece, model)
    return RateFit(
        kind="geometric" if model else "algebraic",
        rate=line.rate,
        interval=(max(low, 0.0), high),
        window=(n[piece.start], n[piece.stop - 1]),
        points=line.points,
        constant=math.exp(line.intercept) if line.intercept < 709 else math.inf,
        floor=curve.floor,
    )


def _closing_power_law(fit: RateFit, n: Vector, axes: Vector, y: Vector) -> RateFit | None:
    """Two points past a corner pass for a floor, unless they fall dead in line with it, far off the fit."""
    first, second = -np.diff(y) / np.diff(axes[0])
    straight = abs(first - second) < 0.03 * first and first > 0.5 and y[0] - y[2] > math.log(3)
    if not (
        straight and fit.window[1] <= n[0] and math.exp(y[2]) > max(10 * float(fit.predict(n[2])), ROUNDING)
    ):
        return None
    last = _with_rate(Curve(axes, y), n.tolist())
    return last if last and last.kind == "algebraic" else None


def _without_rate(curve: Curve) -> RateFit:
    """Tell growth from a plateau, and both from a series that shows neither."""
    y, level = curve.y, median(curve.y)
    if curve.grows():
        return RateFit("diverging")
    trend = curve.line(Piece(0, len(y)), 0)
    falls = trend.rate > max(SLOWEST_ORDER, trend.margin(0.99))
    falls |= trend.fall > DECADE * 0.7 and trend.rate > max(SLOWEST_ORDER, trend.margin(0.9))
    if level < math.log(HIGHEST_PLATEAU) and max(y) - level < DECADE and not falls:
        return RateFit("converged", floor=math.exp(level))
    return RateFit("undetermined", floor=curve.floor if max(y) - DECADE > math.log(curve.floor) else math.nan)
