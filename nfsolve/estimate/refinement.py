"""The one refinement loop: solve ever finer levels, and judge each by its distance from the one before."""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError
from nfsolve.stepping.driver import TooCostlyError

T = TypeVar("T")

#: A coarse level may blow up where the true solution does not, so this many may fail.
_MOST_BLOW_UPS = 2
#: Gaps that shrink more slowly than by this ratio are taken to shrink by it, or their sum would have no bound.
_SLOWEST_RATIO = 0.75
#: A gap that shrinks by more than this factor at once has not done so by luck.
_BEYOND_LUCK = 1e3


#: Solves at the tightest tolerance agree to the first fraction of their size, or after many steps the second.
_CONVERGED = 1e-12
_STALLED = 1e-10


class Level(NamedTuple, Generic[T]):
    """One solve of a refinement, not yet made. `seconds` is what the cost model expects of it."""

    solve: Callable[[], T]
    seconds: float = 0.0


class Estimate(NamedTuple, Generic[T]):
    """A result, and how well it is known.

    Attributes:
        value: The finest level's result.
        uncertainty: How far it may be from the limit. Infinity where there is a `reason`.
        gap: Its distance from the level before.
        reason: Why its error is not known, with the remedy; empty if it is.
    """

    value: T
    uncertainty: Array
    gap: Array
    reason: str = ""

    def voided(self, reason: str) -> "Estimate[T]":
        return self._replace(uncertainty=np.full_like(self.uncertainty, np.inf), reason=reason)


def safety_factor(gaps: list[float], erratic: bool = True) -> float:
    """By how much the error of the last level may exceed the last of these gaps.

    The gaps still to come add up to that error, and to more than the last if they shrink slowly. Where
    convergence is erratic, a gap far below the trend may also be luck.
    """
    if len(gaps) < 2 or gaps[-1] * _BEYOND_LUCK <= gaps[-2] or not gaps[-2]:
        return 1.0
    ratio = gaps[-1] / gaps[-2]
    trend = 0.25
    if len(gaps) > 2 and gaps[-3]:
        trend = gaps[-2] / gaps[-3]
    # At first order or worse the trend is expected to go on; a steeper one may steepen further.
    expected = min(2 * trend**2, 0.6)
    slow = min(ratio, _SLOWEST_RATIO)
    return max(1.0, slow / (1 - slow), expected / ratio if erratic else 0)


def met_rounding(gaps: list[float]) -> bool:
    """Whether these gaps, as fractions of the solution's size, end at the level of rounding or stall near it."""
    stalled = len(gaps) > 1 and gaps[-2] / 2 < gaps[-1] < _STALLED
    return stalled or gaps[-1] < _CONVERGED


class Refinement(Generic[T]):
    """Levels are solved when first needed, and kept: a later, stricter demand goes on from them.

    Args:
        levels: From coarse to fine. A generator may look at `results` and `refined` to plan the next, or to stop.
        compare: The distance of a coarser result from a finer one, in any layout. The first entries
            along the last axis show the trend.
        witness: The guard against two levels that agree because they share a mistake. From the coarser result and
            the finer, the reason why their distance proves nothing; or "".
        erratic: Whether errors may fall unevenly, so that a small gap may be luck.
    """

    def __init__(
        self,
        levels: Iterable[Level[T]],
        compare: Callable[[T, T], Array],
        witness: Callable[[T, T], str] = lambda *_: "",
        erratic: bool = True,
    ) -> None:
        self._source = iter(levels)
        self._compare = compare
        self._witness = witness
        self._erratic = erratic
        self._levels: list[Level[T]] = []
        self._outcomes: list[Estimate[T] | None] = []
        self._blow_ups = 0
        #: Those since the last level that failed, and why that did.
        self.results: list[T] = []
        self.refined: list[Estimate[T]] = []
        self.failure = ""

    @property
    def gaps(self) -> list[float]:
        """The largest of each gap so far, but for those that a witness has voided."""
        return [float(each.gap[..., 0].max()) for each in self.refined if not each.reason]

    def until(self, stop: Callable[[Estimate[T], float], bool]) -> Estimate[T] | None:
        """The first result for which `stop(result, seconds of the next level)`, or else the last.

        It depends on `stop` alone, and not on earlier calls. None if no two levels could be compared.
        """
        best = None
        number = 0
        while level := self._level(number):
            if best and stop(best, level.seconds):
                break
            if number == len(self._outcomes):
                self._outcomes.append(self._solve(level))
            best = self._outcomes[number]
            number += 1
        return best

    def restart(self, result: T) -> None:
        """Compare the next level with this result, and forget the trend so far. For use by a generator of levels."""
        self.results = [result]
        self.refined = []

    def _level(self, number: int) -> Level[T] | None:
        if number == len(self._levels) and (level := next(self._source, None)):
            self._levels.append(level)
        return self._levels[number] if number < len(self._levels) else None

    def _solve(self, level: Level[T]) -> Estimate[T] | None:
        try:
            result = level.solve()
        except TooCostlyError as error:
            self.failure = str(error)
            self._source = iter(())
            return self.refined[-1] if self.refined else None
        except BlowUpError as error:  # which discredits the coarser levels, too
            self.failure = str(error)
            self._blow_ups += 1
            if self._blow_ups > _MOST_BLOW_UPS:
                self._source = iter(())
            self.results = []
            self.refined = []
            return None
        self.results.append(result)
        if len(self.results) < 2:
            return None
        gap = self._compare(self.results[-2], result)
        # The first levels that see a feature may agree by luck, which only the voided gaps before them can show.
        before = self.gaps or [float(each.gap[..., 0].max()) for each in self.refined[-1:] if self._erratic]
        factor = safety_factor([*before, float(gap[..., 0].max())], self._erratic)
        estimate = Estimate(result, gap * factor, gap)
        if reason := self._witness(self.results[-2], result):
            estimate = estimate.voided(reason)
        self.refined.append(estimate)
        return estimate
