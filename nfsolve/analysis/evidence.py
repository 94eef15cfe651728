"""The rate of a series, fitted with what is known of its scheme and its problem.

A regime that theory expects needs little support. One that contradicts it has to be proven.
"""

import math
from functools import cached_property

import numpy as np

from nfsolve.analysis.rates.fit import HIGH_ORDER, HIGHEST_FLOOR, RateFit, is_told_apart, summarise
from nfsolve.analysis.rates.regimes import CLEAR_ODDS, LONG_FALL, Regime, last_regime
from nfsolve.analysis.rates.series import FEWEST_POINTS, SLOWEST_ORDER
from nfsolve.analysis.runs import AMPLIFIED_ROUNDING, PURITY, SATURATION, Series
from nfsolve.analysis.theory import DOMINANT, predict, predict_in_time, unresolved_detail
from nfsolve.model.roughness import is_erratic, jumps_in_space

# The thresholds below are empirical. tests/analysis/test_judgement.py checks the verdicts that they give.

#: An order agrees with the prediction to within the larger of a difference and a fraction.
_AGREEMENT = (0.2, 0.08)
#: No transient looks geometric over a fall by this factor.
_GEOMETRIC_FALL = 1e5
#: A series has stalled below the first order. Below the second, its runs converge to something else.
_STALLED_ORDER = 0.5
_FLAT_ORDER = 0.05
#: A regime goes on to the last run if it predicts that run's error to within this factor.
_ON_THE_LINE = 1.5
#: The least noise in log error: from the norms and the reference, and from a jump that falls between nodes.
_NOISE = 0.002
_JUMP_NOISE = 0.05
#: A series contradicts theory only over this factor in resolution. An erratic one does so for longer by chance.
_SPAN = 2
_ERRATIC_SPAN = 8
#: A grid resolves a formula if less than this share of the formula lies between its nodes.
RESOLVED_DETAIL = 1e-3
#: Below this share, the grid at least misses no feature altogether.
_SEEN = 0.05


def margin(order: float) -> float:
    difference, fraction = _AGREEMENT
    return max(difference, fraction * order)


class Evidence:
    """What a series with at least one error shows.

    Attributes:
        last: The finest run above every known floor, or else the finest.
        accuracy: Its error, relative to the solution.
        jumps: Whether this norm cannot converge.
        known: Whether theory predicts `order`.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self.error = series["error"]
        self.last = series.measured[-1]
        if len(series.clear):
            self.last = series.clear[-1]
        self.accuracy = float(self.error[self.last]) / (series.size or 1)
        self.settings = series.settings_of(self.last)
        if series.axis == "n":
            self.prediction = predict(series.problem, self.settings, series.norm, self.accuracy)
        else:
            self.prediction = predict_in_time(series.problem, self.settings)
        self.order = self.prediction.order
        self.jumps = self.order == 0 and jumps_in_space(series.problem)
        self.known = self.prediction.known and self.order > 0

    @cached_property
    def resolves(self) -> bool:
        """Whether the last run resolves the problem's formulas too well for them to explain its error."""
        series = self.series
        # A run that is far off overstates the true solution's size.
        amplitude = series["amplitude"][self.last] * max(1 - self.accuracy, 1 / DOMINANT)
        detail = unresolved_detail(series.problem, self.settings, series.axis, amplitude)
        if series.is_level_over(_SPAN, _FLAT_ORDER):
            return bool(detail < min(self.accuracy, _SEEN))
        return bool(detail < min(self.accuracy, RESOLVED_DETAIL))

    @cached_property
    def _span(self) -> float:
        if is_erratic(self.series.problem):
            return _ERRATIC_SPAN
        return _SPAN

    @cached_property
    def stalls(self) -> bool:
        """Whether the runs above every known floor have all but stopped improving, well above the tolerance."""
        if self.series.axis == "n" and self.series.within_tolerance:
            return False
        slowest = min(_STALLED_ORDER, self.order / 4)
        if self.accuracy > SATURATION:  # errors this large wander, and so are level by chance
            slowest = _FLAT_ORDER
        if self.accuracy < AMPLIFIED_ROUNDING or not self.series.is_level_over(_SPAN, slowest):
            return False
        return self.series.is_level_over(self._span, slowest)

    @property
    def falls_far(self) -> bool:
        """Whether the asymptotic runs together fall further than a transient does."""
        errors = self.error[self.series.asymptotic]
        return bool(errors[0] > _GEOMETRIC_FALL * errors[-1])

    def agrees(self, regime: Regime) -> bool:
        return math.isfinite(self.order) and abs(regime.rate - self.order) <= margin(self.order)

    def _is_expected(self, regime: Regime) -> bool:
        """Whether theory allows this kind and rate in the end, and the errors do not speak against the kind."""
        best = self.prediction.best
        low, high = regime.interval
        if regime.kind == "geometric" and regime.is_clear and regime.fall > LONG_FALL:
            return math.isinf(self.order)
        if low == 0 and (regime.points == FEWEST_POINTS or not self.agrees(regime)):
            return False
        if regime.kind == "geometric" and regime.points == FEWEST_POINTS and not regime.stands:
            return False
        if math.isinf(best) and not self.prediction.known:
            return is_told_apart(regime)
        if regime.kind == "geometric":
            return math.isinf(self.order) and (regime.odds > -CLEAR_ODDS or regime.is_steep)
        least = 0.0
        if self.prediction.known:
            least = self.order
            best = min(best, self.order + 1)  # a singularity that moves, or sits on a node, does less harm
        overlaps = low <= best + margin(best) and high >= least - margin(least)
        return overlaps and least / 2 < regime.rate < 1.5 * best and regime.odds > -CLEAR_ODDS

    def is_proven(self, regime: Regime) -> bool:
        """Whether a regime is so well founded that it may contradict theory."""
        if regime.points == FEWEST_POINTS or not is_told_apart(regime) or regime.miss > _ON_THE_LINE:
            return False
        if regime.kind == "geometric":
            return regime.fall > _GEOMETRIC_FALL
        if math.isinf(self.order) and regime.rate > HIGH_ORDER:
            return False
        first, last = regime.window
        return regime.is_settled and last >= self._span * first and self.resolves

    def _is_last(self, regime: Regime) -> bool:
        """Whether the finer runs follow the regime, or leave it only for a floor."""
        series = self.series
        if regime.window[1] == series.x[self.last]:
            return True
        if regime.kind == "algebraic" and regime.miss < 1 / _ON_THE_LINE:
            return False
        wavers = regime.kind == "geometric" and regime.stands
        feels_floor = self.last != series.measured[-1]
        if regime.miss < DOMINANT and (wavers or feels_floor):
            return True
        return self._may_be_at_floor or self.stalls

    @property
    def _may_be_at_floor(self) -> bool:
        """Whether the last run may be at a floor that no split has marked."""
        series = self.series
        if self.accuracy < AMPLIFIED_ROUNDING:
            return True
        if np.isfinite(series[f"error_{series.other_part}"][self.last]):
            return False
        return series.axis == "dt" or series.within_tolerance or series.limit == "time"

    def _admits(self, regime: Regime) -> bool:
        return (self._is_expected(regime) or self.is_proven(regime)) and self._is_last(regime)

    @cached_property
    def regime(self) -> Regime | None:
        """The last regime of the asymptotic runs. Where the other axis hides finer ones, the split must agree."""
        series = self.series
        noise = _NOISE
        if series.axis == "n" and self.order <= 1 and is_erratic(series.problem):
            noise = _JUMP_NOISE
        regime = last_regime(series.x[series.asymptotic], self.error[series.asymptotic], self._admits, noise)
        if regime is None or series.other_part not in series.floors:
            return regime
        runs = series.resolved(series.own_part)
        beyond = last_regime(series.x[runs], series[f"error_{series.own_part}"][runs], is_told_apart)
        if beyond and (beyond.kind != regime.kind or abs(regime.rate / beyond.rate - 1) > 2 * PURITY):
            return None
        return regime

    @property
    def _has_converged(self) -> bool:
        """Whether every run lies at a floor, and one that is low enough."""
        series = self.series
        relative = self.error / (series.size or 1)
        other_leads = series[f"error_{series.other_part}"] > self.error / 2
        # A large error from a fixed step is the user's choice. From a tolerance it is a failure.
        highest = SATURATION if series.settings.dt else HIGHEST_FLOOR
        hidden = (series.floors == series.other_part) & other_leads & (relative < highest)
        tiny = (series.floors != "") & (relative <= DOMINANT * AMPLIFIED_ROUNDING)
        return len(series.measured) > 1 and bool((tiny | hidden)[series.measured].all())

    @cached_property
    def fit(self) -> RateFit:
        series = self.series
        if self._has_converged:
            return RateFit("converged")
        if self.jumps or not len(series.asymptotic):
            return RateFit("undetermined")
        runs = series.clear[series.clear >= series.asymptotic[0]]
        fit = summarise(series.x[runs], self.error[runs], self.regime, series.size)
        if fit.kind == "diverging" and not self.resolves:  # the coarse runs were right by luck
            return RateFit("undetermined")
        if fit.kind == "converged" and self.accuracy > AMPLIFIED_ROUNDING:
            level = series.is_level_over(series.x[self.last] / series.x[runs[0]], SLOWEST_ORDER)
            if not (level and self._may_be_at_floor):
                return RateFit("undetermined")
        return fit
