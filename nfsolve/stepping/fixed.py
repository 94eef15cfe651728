"""Explicit Runge-Kutta methods with a fixed step."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from nfsolve.arrays import EPS, Array
from nfsolve.compiled.stages import StageSums
from nfsolve.stepping.base import Control, Ode, Stepping, require_bounded

_REMEDY = (
    "Use a smaller dt or an adaptive stepper; if that fails too, the equation has no solution that long."
)


@dataclass(frozen=True)
class FixedStep:
    """An explicit Runge-Kutta method, as a `Stepper`.

    Attributes:
        a: The rows of its Butcher tableau below the first.
        b: Its weights.
    """

    order: int
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    stability: float = 2.0  # that of every method of order 1 or 2, with as many stages
    control = "dt"

    @property
    def stages(self) -> int:
        return len(self.b)

    def amplification(self, z: Array) -> Array:
        """The factor by which one step multiplies a solution of y' = λ y, for z = λ dt."""
        slopes = [z]
        for row in (*self.a, self.b):
            state = 1 + sum(weight * slope for weight, slope in zip(row, slopes, strict=True))
            slopes.append(z * state)
        return np.asarray(state)

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> Stepping:
        return _RungeKuttaStepping(self, rhs, t, y, end, control.value)


class FixedStepping(ABC):
    """An integration whose steps end at t0 + k dt, and at any limit between those times. Subclasses give `advance`."""

    def __init__(self, rhs: Ode, t: float, y: Array, end: float, dt: float) -> None:
        self.rhs = rhs
        self.t = self.t0 = t
        self.y = y
        self.h = math.copysign(dt, end - t)
        self.taken = 0
        self.rounding = 16 * EPS * max(abs(t), abs(end))  # times closer than this are one
        self.slope = np.empty_like(y)

    def step(self, limit: float) -> None:
        self.t_old = self.t
        self.y_old = self.y
        self.rhs(self.t, self.y, self.slope)
        on_grid = self.t == self.t0 + self.taken * self.h
        self.taken_before = self.taken
        self.t = self.t0 + (self.taken + 1) * self.h
        step_size = self.h if on_grid else self.t - self.t_old
        if (self.t - limit) * math.copysign(1, self.h) > self.rounding:
            self.t = limit
            step_size = limit - self.t_old
        else:
            self.taken += 1
            if abs(self.t - limit) <= self.rounding:
                self.t = limit
        self.y = self.advance(step_size)

    def undo(self) -> None:
        self.t = self.t_old
        self.y = self.y_old
        self.taken = self.taken_before

    def refresh(self) -> None:  # noqa: B027
        """Each step finds its first slope itself."""

    def shorten(self, longest: float) -> None:  # noqa: B027
        """The steps are fixed."""

    def interpolate(self, times: Array, out: Array, degree: int) -> None:
        """The straight line, for a method whose path is no smoother."""
        s = ((times - self.t_old) / (self.t - self.t_old))[:, None]
        out[:] = self.y_old + s * (self.y - self.y_old)

    def dense(self, times: Array, out: Array) -> None:
        """A time inside the step is reached by a side step of the same method, which has its order."""
        for row, time in enumerate(times.tolist()):
            if abs(time - self.t) <= self.rounding:
                out[row] = self.y
            elif abs(time - self.t_old) <= self.rounding:
                out[row] = self.y_old
            else:
                out[row] = self.advance(time - self.t_old)

    @abstractmethod
    def advance(self, h: float) -> Array:
        """The state a time h after `t_old`, where it was `y_old` and had the `slope`."""


class _RungeKuttaStepping(FixedStepping):
    def __init__(self, method: FixedStep, rhs: Ode, t: float, y: Array, end: float, dt: float) -> None:
        super().__init__(rhs, t, y, end, dt)
        self.method = method
        slopes = np.empty((method.stages, len(y)))
        self.sums = StageSums(slopes) if len(y) >= rhs.least_compiled else None
        self.slopes = list(slopes)
        self.slope = self.slopes[0]

    def advance(self, h: float) -> Array:
        for row, slope in zip(self.method.a, self.slopes[1:], strict=True):
            self.rhs(self.t_old + sum(row) * h, self._combine(h, row), slope)
        y = self._combine(h, self.method.b)
        require_bounded(y, self.t_old + h, _REMEDY)
        return y

    def interpolate(self, times: Array, out: Array, degree: int) -> None:
        """Each degree matches one more slope: at the start, at the end, and a quarter of the way.

        For a cubic the last stage serves as the slope at the end. A quartic costs two evaluations.
        """
        super().interpolate(times, out, degree)
        if degree < 2:
            return
        h = self.t - self.t_old
        s = ((times - self.t_old) / h)[:, None]
        rise = self.y - self.y_old
        first = h * self.slope - rise
        last = -first
        if degree == 3:
            last = h * self.slopes[-1] - rise
        if degree > 3:
            last = h * self.rhs(self.t, self.y, np.empty_like(rise)) - rise
            quarter = self.y_old + rise / 4 + (9 * first - 3 * last) / 64
            slope = h * self.rhs(self.t_old + h / 4, quarter, np.empty_like(rise))
            out += (s * (1 - s)) ** 2 * (16 * (slope - rise) - 3 * first + 5 * last) / 3
        out += s * (1 - s) * ((1 - s) * first - s * last)

    def _combine(self, h: float, weights: tuple[float, ...]) -> Array:
        """`y_old` plus h times the first slopes, with these weights."""
        y = self.y_old
        if self.sums:
            out = np.empty(len(y))
            if self.sums.write(y, h * np.array([weights]), out[None]):
                return out
        for weight, slope in zip(weights, self.slopes, strict=False):
            if weight:
                y = y + (h * weight) * slope
        return y
