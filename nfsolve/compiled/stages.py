"""The sums of a Runge-Kutta step."""

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.pointwise import has_contiguous_rows
from nfsolve.compiled.switch import Loop, fixed_loop, least_size

#: The work that a compiled sum saves for each unknown.
_SAVING = 1.0
#: The error estimate is formed for this many unknowns at a time.
_BLOCK = 1024


class StageSums:
    """Sums of the rows of `slopes`, a contiguous array. Where a method declines, NumPy is to do its work."""

    def __init__(self, slopes: Array) -> None:
        self._slopes = slopes
        self._size = slopes.shape[1]
        self._loop = Loop("stage sums", _SAVING)
        self._scratch = np.zeros((2, _BLOCK))

    def _takes(self, weights: Array, *states: Array) -> bool:
        """Loops check no bounds."""
        for state in states:
            if state.shape[-1] != self._size or not has_contiguous_rows(state):
                return False
        return 0 < weights.shape[-1] <= len(self._slopes) and self._loop.is_due(self._size)

    def write(self, y: Array, weights: Array, out: Array) -> bool:
        """out = y + weights @ slopes, with a row of `weights` for each of `out`, and a column for the first slopes."""
        if len(weights) != len(out) or not self._takes(weights, y, out):
            return False
        fixed_loop("stage_sums")(out, y, weights, self._slopes)
        return True

    def error_squares(self, weights: Array, old: Array, new: Array, floor: float) -> list[float] | None:
        """For each row of `weights`, the sum of the squares of (row · slopes) / (floor + max(|old|, |new|))."""
        if not self._takes(weights, old, new):
            return None
        squares = fixed_loop("error_squares")
        return [squares(self._scratch, old, new, row, self._slopes, floor) for row in weights]


def stage_sums(slopes: Array) -> StageSums | None:
    """None for a state that is always left to NumPy."""
    if slopes.shape[1] < least_size():
        return None
    return StageSums(slopes)
