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
    """`work` is an estimate, in the unit of `reference.work`."""

    solve: Callable[[], T]
    work: float = 0.0


class Refined(NamedTuple, Generic[T]):
    """A level's result, its distance from the one before, and how far it may be from the limit."""

    result: T
    gap: Array
    uncertainty: Array


def safety_factor(gaps: list[float]) -> float:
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
    return max(1.0, slow / (1 - slow), expected / ratio)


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
        missed: The guard against two levels that agree because both miss a feature: the least distance
            to assume for a result.
    """

    def __init__(
        self,
        levels: Iterable[Level[T]],
        compare: Callable[[T, T], Array],
        missed: Callable[[T], Array | float] = lambda _: 0.0,
    ) -> None:
        self._source = iter(levels)
        self._compare = compare
        self._missed = missed
        self._levels: list[Level[T]] = []
        self._outcomes: list[Refined[T] | None] = []
        self._blow_ups = 0
        #: Those since the last level that failed, and why that did.
        self.results: list[T] = []
        self.refined: list[Refined[T]] = []
        self.failure = ""

    def until(self, stop: Callable[[Refined[T], float], bool]) -> Refined[T] | None:
        """The first result for which `stop(result, work of the next level)`, or else the last.

        It depends on `stop` alone, and not on earlier calls. None if no two levels could be compared.
        """
        best = None
        number = 0
        while level := self._level(number):
            if best and stop(best, level.work):
                break
            if number == len(self._outcomes):
                self._outcomes.append(self._solve(level))
            best = self._outcomes[number]
            number += 1
        return best

    def _level(self, number: int) -> Level[T] | None:
        if number == len(self._levels) and (level := next(self._source, None)):
            self._levels.append(level)
        return self._levels[number] if number < len(self._levels) else None

    def _solve(self, level: Level[T]) -> Refined[T] | None:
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
        gap = np.maximum(self._compare(self.results[-2], result), self._missed(result))
        gaps = [float(found[..., 0].max()) for found in (*(earlier.gap for earlier in self.refined), gap)]
        self.refined.append(Refined(result, gap, gap * safety_factor(gaps)))
        return self.refined[-1]
