"""Read a rate of convergence from a series of errors. docs/rate-fit.md describes the method."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nfsolve.analysis.rates_line import Line
from nfsolve.analysis.rates_segments import SLOWEST_ORDER, Piece, Segmentation
from nfsolve.analysis.rates_series import Vector, read_series, upper_envelope

Kind = Literal["algebraic", "geometric", "converged", "diverging", "undetermined"]

ROUNDING = 1e-11  # errors below this may be rounding alone
HIGHEST_PLATEAU = 5e-3  # a series that is flat above this has stalled, not converged
MOST_POINTS = 1000  # the segmentation is quadratic in time and memory
DECADE = math.log(10)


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
        return np.exp(np.log(self.constant) - self.rate * x)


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
        axes = np.array([np.log(sizes), sizes / sizes[-1]][: 1 + geometric])
        keep = upper_envelope(sizes, y, axes)
        if len(keep) >= 3:
            fit = _Curve(sizes[keep], y[keep], axes[:, keep]).fit()
    if error.max() < ROUNDING and not fit.predict(fit.window[0]) > 100 * fit.predict(fit.window[1]):
        return RateFit("converged", floor=median(error.tolist()))
    if ends_on_zero and math.isnan(fit.floor):
        return RateFit(**{**vars(fit), "floor": 0.0})
    return fit


class _Curve:
    """Log errors over each abscissa in which they may be straight: log n, then n / max(n)."""

    def __init__(self, n: Vector, y: Vector, axes: Vector) -> None:
        self.n: list[float] = n.tolist()
        self.y: list[float] = y.tolist()
        self.axes: list[list[float]] = axes.tolist()
        self.split = Segmentation(axes, y)

    def lines(self, piece: Piece) -> list[Line]:
        return [Line(x[piece.start : piece.stop], self.y[piece.start : piece.stop]) for x in self.axes]

    def fit(self) -> RateFit:
        regime = self.last_regime()
        if regime is None:
            return self.without_rate()
        if self.blows_up(regime.stop - 1):
            return RateFit("diverging")
        return self.measure(regime)

    def last_regime(self) -> Piece | None:
        stop = self.split.floor_start
        pieces = self.split.pieces(stop)
        for piece in pieces:
            if piece.stop - piece.start >= 3 and self.is_regime(piece):
                return piece
        return self.split.last_line(stop) if stop >= 3 else None

    def is_regime(self, piece: Piece) -> bool:
        lines = self.lines(piece)
        line = min(lines, key=lambda line: line.squares)
        if lines[0].rate < SLOWEST_ORDER or line.rate < line.margin():
            return False
        steady = abs(line.drift()[0]) * line.span < 0.1 * line.rate
        return line.fall > DECADE or steady

    def blows_up(self, start: int) -> bool:
        y = self.y
        low = min(range(start, len(y)), key=y.__getitem__)
        return y[-1] > math.log(ROUNDING) and y[-1] - y[low] > 2 * DECADE

    def without_rate(self) -> RateFit:
        line = Line(self.axes[0], self.y)
        if -line.rate > line.margin() and -line.fall > math.log(2):
            return RateFit("diverging")
        level = math.exp(median(self.y))
        if level < HIGHEST_PLATEAU and max(self.y) - median(self.y) < DECADE:
            return RateFit("converged", floor=level)
        return RateFit("undetermined")

    def measure(self, piece: Piece) -> RateFit:
        tail = self.y[self.split.floor_start :]
        floor = math.exp(median(tail)) if tail else math.nan
        start, stop = piece
        while stop - start > 3 and self.y[stop - 1] < math.log(floor) + DECADE:
            stop -= 1
        lines = self.lines(Piece(start, stop))
        model = min(range(len(lines)), key=lambda i: lines[i].squares)
        line = lines[model]
        if len(lines) > 1:
            odds = (line.points - 2) / 2 * math.log((lines[1 - model].squares + 1e-8) / (line.squares + 1e-8))
            if odds < 1.5:
                return RateFit("undetermined", floor=floor)
        margin = line.margin() + abs(line.drift()[0]) * line.span + 1e-9 * abs(line.rate)
        if line.rate <= margin or lines[0].rate < SLOWEST_ORDER:
            return self.without_rate()
        unit = self.n[-1] / self.axes[1][-1] if model else 1.0
        rate, margin = line.rate / unit, margin / unit
        return RateFit(
            "geometric" if model else "algebraic",
            rate,
            (rate - margin, rate + margin),
            (self.n[start], self.n[stop - 1]),
            line.points,
            math.exp(min(line.intercept, 709)),
            floor,
        )
