"""The sums of a Runge-Kutta step."""

from collections.abc import Callable

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.memory import has_contiguous_rows
from nfsolve.compiled.switch import Loop, fixed_loop, least_size

#: The error estimate is formed for this many unknowns at a time.
_BLOCK = 1024


class StageSums:
    """Sums of the rows of `slopes`, a contiguous array. Where a method declines, NumPy is to do its work."""

    def __init__(self, slopes: Array) -> None:
        self._slopes = slopes
        self._size = slopes.shape[1]
        self._loop = Loop("stage sums", saving=0.7, price=1e9)
        self._scratch = np.zeros((2, _BLOCK))

    def _suits(self, weights: Array, *states: Array) -> bool:
        """Loops check no bounds."""
        for state in states:
            if state.shape[-1] != self._size or not has_contiguous_rows(state):
                return False
        return 0 < weights.shape[-1] <= len(self._slopes)

    def write(self, y: Array, weights: Array, out: Array) -> bool:
        """out = y + weights @ slopes, with a row of `weights` for each of `out`, and a column for the first slopes."""
        if not (len(weights) == len(out) and self._suits(weights, y, out) and self._loop.is_due(out.size)):
            return False
        fixed_loop("stage_sums")(out, y, weights, self._slopes)
        return True

    def repeated(
        self, y: Array, weights: Array, out: Array, plain: Callable[[], object]
    ) -> Callable[[], object]:
        """One such sum, of arrays whose contents change between calls. `plain` is NumPy's way to it."""
        assert self._suits(weights, y, out)
        arguments = out[None], y, weights[None], self._slopes

        def write() -> None:
            if self._loop.is_due(self._size):
                fixed_loop("stage_sums")(*arguments)
            else:
                plain()

        return write

    def error_squares(self, weights: Array, old: Array, new: Array, floor: float) -> list[float] | None:
        """For each row of `weights`, the sum of the squares of (row · slopes) / (floor + max(|old|, |new|))."""
        if not (self._suits(weights, old, new) and self._loop.is_due(self._size)):
            return None
        squares = fixed_loop("error_squares")
        return [squares(self._scratch, old, new, row, self._slopes, floor) for row in weights]


def stage_sums(slopes: Array) -> StageSums | None:
    """None for a state that is always left to NumPy."""
    if slopes.shape[1] < least_size():
        return None
    return StageSums(slopes)
