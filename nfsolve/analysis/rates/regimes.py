"""Stretches of a series over which its local order, or its local geometric rate, holds steady."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from statistics import fmean, median_low
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from nfsolve.analysis.rates.series import FEWEST_POINTS, SLOWEST_ORDER, Vector, floor_start, upper_envelope
from nfsolve.arrays import LARGEST_LOG

# These thresholds are empirical. tests/analysis/test_rates.py holds them to the success rates in docs/rate-fit.md.

#: In log error. Norms are not measured more finely, so a window gains nothing by being straighter.
_LEAST_SCATTER = 0.005
#: A point is worth adding to a window if the window then scatters by less than this many times the point's bend.
_REACH = 2.5
#: The log likelihood ratio that tells one kind from the other.
CLEAR_ODDS = 2
#: Below this ratio a kind is ruled out, even where theory predicts it.
_HOPELESS_ODDS = -4
#: A rate has settled if its interval is narrower than this fraction of it, and the error falls by this factor.
_SETTLED_WIDTH = 0.3
_SETTLED_FALL = 3
#: A fall by this factor is no accident of a floor, even if its rate is only roughly known.
LONG_FALL = 100
#: An exponential that slows down passes for a power law above this order, while n grows less than fourfold.
_STEEPEST_ORDER = 10
#: A regime's last points are given up only if that shrinks its interval to this fraction.
_NARROWER = 0.9
#: Noise alone seldom falls by this many times its usual rise.
_CHANCE_FALL = 4
#: `noise` is about half the standard deviation of a log error, so this many times it make three of those.
_NOISE_MARGIN = 6
#: The allowance for a lasting drift is this many times what a logarithm needs.
_DRIFT_MARGIN = 1.5
#: A rate of this many standard errors is certain, however few the points.
_CERTAIN = 6
#: In log error: the least half-width of an interval, so that the rate of an exact power law lies inside its own.
_LEAST_MARGIN = 1e-9
#: The search is quadratic in time and memory.
_MOST_POINTS = 1000

Kind = Literal["algebraic", "geometric"]
_KINDS: tuple[Kind, Kind] = ("algebraic", "geometric")


class Regime(NamedTuple):
    """A line through a window of log errors, over log n or over n. See `RateFit` for the first six fields.

    Attributes:
        fall: The factor by which the line falls over the window.
        odds: The log likelihood ratio against the other kind.
        miss: The error of the series' last run, as a multiple of the line's value there.
    """

    kind: Kind
    rate: float
    interval: tuple[float, float]
    window: tuple[float, float]
    points: int
    constant: float
    fall: float
    odds: float
    miss: float

    @property
    def width(self) -> float:
        low, high = self.interval
        return (high - low) / self.rate

    @property
    def is_clear(self) -> bool:
        return self.odds > CLEAR_ODDS

    @property
    def is_steep(self) -> bool:
        """Whether it falls like the tail of an exponential, whichever line fits it best."""
        first, last = self.window
        return last < 4 * first and math.log(self.fall) > _STEEPEST_ORDER * math.log(last / first)

    @property
    def is_settled(self) -> bool:
        return self.width < _SETTLED_WIDTH and self.fall > _SETTLED_FALL

    @property
    def stands(self) -> bool:
        """Whether it is too well founded for an earlier regime to be reported in its place."""
        return self.is_settled or (self.fall > LONG_FALL and self.width < 1)


def last_regime(
    n: Vector, error: Vector, admits: Callable[[Regime], bool], noise: float = 0
) -> Regime | None:
    """The last well-founded regime of a series, or else that with the narrowest interval.

    Args:
        n: The resolutions, in increasing order.
        error: The error at each.
        admits: Whether a regime may be chosen.
        noise: The least scatter that the log errors are known to have, however straight they happen to lie.
    """
    n, error = upper_envelope(n, error)
    if len(n) < FEWEST_POINTS:
        return None
    kept = np.linspace(0, len(n) - 1, min(len(n), _MOST_POINTS)).round().astype(int)
    best = None
    for regime in _Curve(n[kept], np.log(error[kept]), noise).regimes():
        if best is None or not best.stands:
            if (best is None or regime.stands or regime.width < best.width / 2) and admits(regime):
                best = regime
        elif regime.window[1] <= best.window[0]:
            break
        elif regime.kind == best.kind:
            low, high = best.interval
            if regime.width > _NARROWER * best.width or not low <= regime.rate <= high or not admits(regime):
                break
            best = regime  # the same regime, further from whatever bends its end
    return best


class _Curve:
    """Log errors `y` over the abscissa of each kind: log n, and n.

    A point's bend is its distance from the chord between its neighbours: the change of local rate there.
    """

    def __init__(self, n: Vector, y: Vector, noise: float) -> None:
        self.n = n
        self.y = y
        self.clear = min(max(floor_start(n, np.exp(y)), FEWEST_POINTS), len(n))
        self.axes = np.array([np.log(n), n])
        steps = np.diff(self.axes)
        self.bends = np.diff(np.diff(y) / steps) / (1 / steps[:, 1:] + 1 / steps[:, :-1])
        # Noise bends neighbours opposite ways, which a drift or a corner does not.
        bends = min(self.bends.tolist(), key=lambda row: median_low(map(abs, row)))
        opposed = sorted(math.sqrt(max(-a * b, 0)) for a, b in pairwise(bends))
        self.noise = max(noise, fmean(opposed[:-2] or [0]))  # one lucky dip opposes two pairs

    def regimes(self) -> Iterator[Regime]:
        """For each end, from the last backwards, and each kind: the best window, if the error falls over it."""
        scores = self._scores()
        rises = [step for step in np.diff(self.y).tolist() if step > 0]
        by_chance = 0.0
        if len(rises) > 2:  # one or two may follow a cancellation
            by_chance = _CHANCE_FALL * median_low(rises)
        for last in reversed(range(FEWEST_POINTS - 1, self.clear)):
            likelier = int(scores[:, last].max(axis=1).argmax())
            for kind in (likelier, 1 - likelier):
                first = int(scores[kind, last].argmax())
                slowest = SLOWEST_ORDER * math.log(self.n[last] / self.n[first])
                if self.y[first] - self.y[last] <= max(slowest, by_chance):
                    continue
                rival = scores[1 - kind, last, first] if kind == likelier else scores[likelier, last].max()
                odds = float(scores[kind, last, first] - rival)
                if odds > _HOPELESS_ODDS and (regime := self._measure(kind, slice(first, last + 1), odds)):
                    yield regime

    @np.errstate(all="ignore")
    def _scores(self) -> Vector:
        """How well one line explains each window, indexed [kind, last, first].

        Noise scatters points about a line no more than it bends them, while a corner or a drift scatters them
        more. So each inner point scores log(bend / scatter): the log odds of one line against a chain of chords.
        """
        least = max(_LEAST_SCATTER, self.noise)
        gains = np.log(_REACH * (np.abs(self.bends).min(axis=0) + least))
        before = np.cumsum([0, 0, *gains, 0])
        index = np.arange(len(self.y))
        count = index[:, None] - index + 1
        # Sums start from each window's own first point, so that widely spread n lose no digits.
        dx = (self.axes[:, :, None] - self.axes[:, None, :]) * (count > 0)
        dy = (self.y[:, None] - self.y) * (count > 0)
        sum_x = dx.cumsum(axis=1)
        sum_y = dy.cumsum(axis=0)
        xx = (dx * dx).cumsum(axis=1) - sum_x * sum_x / count
        xy = (dx * dy).cumsum(axis=1) - sum_x * sum_y / count
        yy = (dy * dy).cumsum(axis=0) - sum_y * sum_y / count
        scatter = np.sqrt(np.abs(yy - xy * xy / xx) / (count - 2))
        scores = before[:-1, None] - before[1:] - (count - 2) * np.log(scatter + least)
        return np.where((count >= FEWEST_POINTS) & np.isfinite(scores), scores, -np.inf)

    def _measure(self, kind: int, window: slice, odds: float) -> Regime | None:
        """The line through a window, with its interval. None unless the error falls for certain."""
        x = self.axes[kind, window]
        y = self.y[window]
        line = _fit_line(x, y)
        freedom = len(x) - 2
        if line.rate <= min(stdtrit(freedom, 0.99), _CERTAIN) * line.scatter * line.leverage:
            return None
        span = float(x[-1] - x[0])
        miss = min(float(self.y[-1] - line.intercept + line.rate * self.axes[kind, -1]), LARGEST_LOG)

        student = min(stdtrit(freedom, 0.995), stdtrit(1, 0.975))
        margin = max(student * line.scatter, _NOISE_MARGIN * self.noise) * line.leverage
        margin += abs(line.drift) * span + _LEAST_MARGIN / span
        if window.stop < len(self.y) and miss > 0:
            # What the last run has above the line may be a floor, which lifts the window's end too.
            log_floor = self.y[-1] + math.log(-math.expm1(-miss))
            margin += np.logaddexp(0, log_floor - y[-1]) / span
        low = line.rate - margin
        high = line.rate + margin

        # A drift that noise cannot explain goes on. With a factor log n an order is still drift * log n from
        # its limit, and with a power of n a geometric rate is drift * n from its own.
        lasting = max(abs(line.drift) - 2 * max(line.roughness, self.noise) * line.drift_leverage, 0)
        limit = line.rate + math.copysign(_DRIFT_MARGIN * lasting * max(x.mean(), 1), line.drift)
        interval = float(max(min(low, limit), 0)), float(max(high, limit))
        ends = float(self.n[window][0]), float(self.n[window][-1])
        constant = math.exp(line.intercept) if line.intercept < LARGEST_LOG else math.inf
        fall = math.exp(min(line.rate * span, LARGEST_LOG))
        return Regime(_KINDS[kind], line.rate, interval, ends, len(x), constant, fall, odds, math.exp(miss))


class _Line(NamedTuple):
    """y = intercept - rate * x by least squares, and the `drift` of the local rate per unit x, from a parabola.

    `scatter` is about the line, and `roughness` about the parabola. A scatter times a leverage is a standard error.
    """

    intercept: float
    rate: float
    drift: float
    scatter: float
    roughness: float
    leverage: float
    drift_leverage: float


def _fit_line(x: Vector, y: Vector) -> _Line:
    """By orthogonal polynomials, since a study fits thousands and a library's call takes ten times as long."""
    points = len(x)
    along = x - x.sum() / points
    spread = float(along @ along)
    rate = -float(along @ y) / spread
    intercept = float(y.sum() + rate * x.sum()) / points
    residuals = y - y.sum() / points + rate * along
    squares = float(residuals @ residuals)
    bow = along * along
    bow -= spread / points + along * (bow @ along) / spread
    bow_size = math.sqrt(bow @ bow)
    bowed = float(bow @ residuals) / bow_size
    scatter = math.sqrt(squares / (points - 2))
    roughness = math.sqrt(max(squares - bowed**2, 0) / max(points - 3, 1))
    return _Line(intercept, rate, -2 * bowed / bow_size, scatter, roughness, spread**-0.5, 2 / bow_size)
