"""Explicit Runge-Kutta methods with a fixed step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfsolve.arrays import EPS, Array
from nfsolve.stepping.base import Rhs, require_bounded

_REMEDY = (
    "Use a smaller dt or an adaptive stepper; if that fails too, the equation has no solution that long."
)


@dataclass(frozen=True)
class FixedStep:
    """A Butcher tableau: `a` holds the rows below the first, and `b` the weights.

    Steps end at start + k dt, and a shorter last one at the end of the interval. An output between
    two steps is a side step of the same method, so it has the method's order.
    """

    order: int
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    control = "dt"

    @property
    def stages(self) -> int:
        return len(self.b)

    def step(self, rhs: Rhs, t: float, y: Array, slope: Array, h: float) -> Array:
        slopes = [slope]
        for row in self.a:
            slopes.append(rhs(t + sum(row) * h, _advance(y, h, row, slopes), np.empty_like(y)))
        y = _advance(y, h, self.b, slopes)
        require_bounded(y, t + h, _REMEDY)
        return y

    def march(
        self, rhs: Rhs, span: tuple[float, float], y: Array, times: Array, size: float, out: Array
    ) -> Iterator[int]:
        start, end = span
        h = math.copysign(size, end - start)
        slack = 16 * EPS * max(abs(start), abs(end)) / size  # rounding in a time, counted in steps
        taken, slope = 0, rhs(start, y, np.empty_like(y))
        for row, time in enumerate(times.tolist()):
            position = (time - start) / h
            while taken + 1 <= position + slack:
                y = self.step(rhs, start + taken * h, y, slope, h)
                taken += 1
                if taken < (end - start) / h - slack:
                    slope = rhs(start + taken * h, y, slope)
            t = start + taken * h
            out[row] = y if position - taken <= slack else self.step(rhs, t, y, slope, time - t)
            yield row + 1


def _advance(y: Array, h: float, weights: tuple[float, ...], slopes: list[Array]) -> Array:
    for weight, slope in zip(weights, slopes, strict=True):
        if weight:
            y = y + (h * weight) * slope
    return y
