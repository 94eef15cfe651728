"""Adaptive Runge-Kutta pairs of Dormand and Prince, with SciPy's tableaux and the steps that SciPy takes.

SciPy's own loop allocates several arrays per stage, which on large grids costs as much as the FFT.
Here the state and its slopes are rows of one array, and each stage is one product with it.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import integrate

from nfsolve.arrays import Array, blocks
from nfsolve.compiled.memory import aligned
from nfsolve.compiled.stages import StageSums
from nfsolve.errors import InputError
from nfsolve.stepping.base import NO_SOLUTION, Control, Ode, Stepping, require_bounded, step_underflow
from nfsolve.stepping.library import LibraryStepping

#: The next step is this fraction of the one that would just meet the tolerance, within the two factors.
#: All three are SciPy's.
_SAFETY = 0.9
_LEAST_FACTOR = 0.2
_GREATEST_FACTOR = 10.0
#: A jump in the input cannot be crossed more accurately than t is known, so this many steps at rounding
#: level may miss the tolerance. A blow-up goes on.
_MOST_FORCED_STEPS = 3
#: The error estimate is summed over this many unknowns at a time, which stay in the L2 cache.
_CACHED_UNKNOWNS = 1 << 13


class _Tableau(NamedTuple):
    """`a` has a row for each slope after the first: the stages, the step's end, then the interpolant's own.

    `errors` holds the weights of the error estimates. `dense` holds those of the interpolant, one row
    for each power of the fraction of the step, from the first.
    """

    a: Array
    c: list[float]
    errors: Array
    dense: Array
    exponent: float


class _Stage(NamedTuple):
    """`combine` writes the `state` at the fraction `c` of the step, and the right-hand side there goes into `slope`."""

    combine: Callable[[], object]
    state: Array
    c: float
    slope: Array


@cache
def _tableau(method: str) -> _Tableau:
    pair = getattr(integrate, method)
    extra = list(getattr(pair, "A_EXTRA", ()))
    count = pair.n_stages + 1 + len(extra)
    a = np.array([np.pad(row, (0, count - len(row))) for row in (*pair.A[1:], pair.B, *extra)])
    c = [*pair.C[1:].tolist(), 1.0, *map(float, getattr(pair, "C_EXTRA", ()))]
    exponent = -1 / (pair.error_estimator_order + 1)
    if not extra:
        return _Tableau(a, c, pair.E[None], pair.P.T, exponent)
    step = a[pair.n_stages - 1]
    first, last = np.eye(count)[[0, pair.n_stages]]
    dense = np.array([step, first - step, 2 * step - first - last, *pair.D])
    return _Tableau(a, c, np.array([pair.E5, pair.E3]), dense, exponent)


def _rms(values: Array) -> float:
    return math.sqrt(np.dot(values, values) / len(values))


@dataclass(frozen=True)
class Adaptive:
    """An embedded pair. Each step keeps the root mean square of (local error) / (absolute + tolerance |y|) below 1.

    Attributes:
        method: The name of its class in `scipy.integrate`, which has the tableau. The others are those of a `Stepper`.
    """

    method: str
    order: int
    stages: int
    stability: float
    control = "tolerance"

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> Stepping:
        try:
            _tableau(self.method)
        except (AttributeError, ValueError, IndexError, TypeError):  # SciPy does not document its tableaux
            changed = f"the internals of {self.method} have changed in SciPy {scipy.__version__}"
            if rhs.delayed:
                raise InputError(
                    f"{changed}, so it cannot take delays. Use rk4, or install an earlier SciPy."
                ) from None
            warnings.warn(f"{changed}, so SciPy's own, slower loop is used.", RuntimeWarning, stacklevel=2)
            return LibraryStepping(getattr(integrate, self.method), rhs, t, y, end, control)
        return _AdaptiveStepping(self, rhs, t, y, end, control)


class _AdaptiveStepping:
    """`rows` holds the state at the start of the last step, and then each slope of that step."""

    def __init__(self, pair: Adaptive, rhs: Ode, t: float, y: Array, end: float, control: Control) -> None:
        self.tableau = _tableau(pair.method)
        self.rhs = rhs
        self.tolerance = control.value
        self.floor = control.floor
        self.t = t
        self.y = aligned(len(y))
        self.y[:] = y
        self.longest = abs(end - t) / control.least_steps
        self.forced_steps = 0
        self.rows = rows = aligned(len(self.tableau.c) + 2, len(y))
        self.sums = StageSums(rows[1:]) if len(y) >= rhs.least_compiled else None
        self.weights = np.ones((len(self.tableau.c), len(rows)))
        self.stages = [self._stage(s, self.y) for s in range(pair.stages)]
        aside = np.empty(len(y))
        self.dense_stages = [self._stage(s, aside) for s in range(pair.stages, len(self.tableau.c))]
        self.slope = rows[pair.stages + 1]
        self.parts = [
            (rows[1 : pair.stages + 2, part], rows[0, part], self.y[part])
            for part in blocks(len(y), 1, _CACHED_UNKNOWNS)
        ]
        require_bounded(rhs(t, y, self.slope), t, NO_SOLUTION)
        self.step_size = self._first_step_size(end - t)

    def _stage(self, s: int, state: Array) -> _Stage:
        """Views are made once: making them at each stage costs a small run a fifth of its time."""
        weights = self.weights[s, : s + 2]
        combine: Callable[[], object] = partial(np.dot, weights, self.rows[: s + 2], state)
        if self.sums:
            combine = self.sums.bound(self.rows[0], weights[1:], state) or combine
        return _Stage(combine, state, self.tableau.c[s], self.rows[s + 2])

    def _first_step_size(self, span: float) -> float:
        """Hairer, Nørsett and Wanner's guess from the first two derivatives, with their constants."""
        scale = self.tolerance * (self.floor + np.abs(self.y))
        size = _rms(self.y / scale)
        speed = _rms(self.slope / scale)
        trial = 1e-6
        if min(size, speed) >= 1e-5:
            trial = 0.01 * size / speed
        trial = math.copysign(min(trial, abs(span)), span)
        slope = self.rhs(self.t + trial, self.y + trial * self.slope, self.rows[1])
        change = max(speed, _rms((slope - self.slope) / scale) / abs(trial))
        if not change > 1e-15:
            return max(1e-6, abs(trial) * 1e-3)
        return min(100 * abs(trial), (0.01 / change) ** -self.tableau.exponent)

    def step(self, limit: float) -> None:
        self.t_old = t = self.t
        self.rows[0] = self.y
        self.rows[1] = self.slope
        shortest = 10 * math.ulp(t)
        step_size = max(min(self.step_size, self.longest), shortest)
        growth = _GREATEST_FACTOR
        while True:
            self.t = limit
            if step_size < abs(limit - t):
                self.t = t + math.copysign(step_size, limit - t)
            h = self.t - t
            error = self._attempt(h)
            factor = _SAFETY * max(error, 1e-300) ** self.tableau.exponent
            if error < 1:
                break
            step_size = abs(h) * max(_LEAST_FACTOR, factor)  # in this order, max passes over a NaN
            growth = 1.0
            if step_size < shortest:
                self._force(error)
                break
        require_bounded(self.y, self.t, NO_SOLUTION)
        if abs(h) >= 1e4 * shortest:  # clear of rounding level again
            self.forced_steps = 0
        is_cut_short = self.t == limit and growth > 1 and factor > _GREATEST_FACTOR
        self.step_size = max(abs(h) * min(growth, factor), step_size if is_cut_short else 0)

    def undo(self) -> None:
        self.step_size = 1.001 * abs(self.t - self.t_old)
        self.t = self.t_old
        self.y[:] = self.rows[0]
        self.slope[:] = self.rows[1]

    def refresh(self) -> None:
        self.rhs(self.t, self.y, self.slope)

    def shorten(self, longest: float) -> None:
        self.step_size = min(self.step_size, longest)

    def interpolate(self, times: Array, out: Array, degree: int) -> None:
        self.dense(times, out)

    def _force(self, error: float) -> None:
        self.forced_steps += 1
        if self.forced_steps > _MOST_FORCED_STEPS or not math.isfinite(error):
            raise step_underflow(self.t_old)

    def _attempt(self, h: float) -> float:
        """Step from `rows[0]` into `y`, and return the error estimate as a multiple of what is allowed."""
        np.multiply(self.tableau.a, h, out=self.weights[:, 1:])
        self._evaluate(self.stages, h)
        squares = self._error_squares()
        if not squares[0]:
            return 0.0
        norm = squares[0] / math.sqrt(squares[0] + 0.01 * squares[1])
        return abs(h) * norm / self.tolerance / math.sqrt(len(self.y))

    def _evaluate(self, stages: list[_Stage], h: float) -> None:
        for combine, state, c, slope in stages:
            combine()
            self.rhs(self.t_old + c * h, state, slope)

    def _error_squares(self) -> list[float]:
        """The sum of the squares of each scaled error estimate. DOP853 has two; RK45's second is 0."""
        errors = self.tableau.errors
        if self.sums and (found := self.sums.error_squares(errors, self.rows[0], self.y, self.floor)):
            return [*found, 0.0][:2]
        squares = [0.0, 0.0]
        for slopes, old, new in self.parts:
            scaled = np.dot(errors, slopes) / (self.floor + np.maximum(np.abs(old), np.abs(new)))
            for i, estimate in enumerate(scaled):
                squares[i] += float(np.dot(estimate, estimate))
        return squares

    def dense(self, times: Array, out: Array) -> None:
        """RK45's interpolant is in powers of the fraction s, and DOP853's in s, s (1 - s), s² (1 - s), ..."""
        if times[-1] == self.t:
            out[-1] = self.y
            times = times[:-1]
        if not len(times):
            return
        h = self.t - self.t_old
        self._evaluate(self.dense_stages, h)
        factors = ((times[:, None] - self.t_old) / h).repeat(len(self.tableau.dense), axis=1)
        if self.dense_stages:
            factors[:, 1::2] = 1 - factors[:, 1::2]
        weights = h * np.einsum("ij,jk->ik", factors.cumprod(axis=1), self.tableau.dense)
        if self.sums and self.sums.write(self.rows[0], weights, out[: len(times)]):
            return
        mixtures = np.ones((len(times), len(self.rows)))
        mixtures[:, 1:] = weights
        for mixture, row in zip(mixtures, out, strict=False):  # singly, so that none depends on the others
            np.dot(mixture, self.rows, out=row)
