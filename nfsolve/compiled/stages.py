"""The weighted sums of slopes in a Runge-Kutta step, by compiled loops."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.memory import L1_BLOCK, has_contiguous_rows
from nfsolve.compiled.switch import Loop, try_compiling


@cache
def _compiled(name: str) -> Loop | None:
    def build() -> Loop:
        from nfsolve.compiled.native import loops

        return loops.compiled(name)

    return try_compiling(build)


class StageSums:
    """Weighted sums of a step's slopes. Where a method returns False or None, the caller uses NumPy.

    Args:
        slopes: A contiguous array with a row for each stage. The stepper overwrites it in each step.
    """

    def __init__(self, slopes: Array) -> None:
        self._slopes = slopes
        self._scratch = np.zeros((2, L1_BLOCK))

    def _loop(self, name: str, weights: Array, *states: Array) -> Loop | None:
        """The loop, if the arrays suit it: it checks no bounds."""
        stages, size = self._slopes.shape
        for state in states:
            if state.shape[-1] != size or not has_contiguous_rows(state):
                return None
        return _compiled(name) if 0 < weights.shape[-1] <= stages else None

    def write(self, y: Array, weights: Array, out: Array) -> bool:
        """out = y + weights @ slopes, with a row of `weights` for each of `out`, and a column for the first slopes."""
        loop = self._loop("stage_sums", weights, y, out)
        if loop is None or len(weights) != len(out):
            return False
        loop(out, y, weights, self._slopes)
        return True

    def bound(self, y: Array, weights: Array, out: Array) -> Callable[[], object] | None:
        """A function that writes one such sum, from what the arrays hold when it is called."""
        loop = self._loop("stage_sums", weights, y, out)
        if loop is None:
            return None
        return partial(loop, out[None], y, weights[None], self._slopes)

    def error_squares(self, weights: Array, old: Array, new: Array, floor: float) -> list[float] | None:
        """For each row of `weights`, the sum of the squares of (row · slopes) / (floor + max(|old|, |new|))."""
        loop = self._loop("error_squares", weights, old, new)
        if loop is None:
            return None
        return [loop(self._scratch, old, new, row, self._slopes, floor) for row in weights]
