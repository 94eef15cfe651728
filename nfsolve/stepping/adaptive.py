"""Adaptive Runge-Kutta pairs of Dormand and Prince, with SciPy's tableaux and the steps that SciPy takes.

SciPy's own loop allocates several arrays per stage, which on large grids costs as much as the FFT.
Here the state and its slopes are rows of one array, and each stage is one product with it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import integrate

from nfsolve.arrays import Array, blocks
from nfsolve.errors import BlowUpError
from nfsolve.stepping.base import Rhs, require_bounded

_REMEDY = "The equation may have no solution that long: shorten `time`, or check the firing rate and input."
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 10.0
#: How many steps in a row may miss the tolerance because they are at rounding level.
_FORCED = 3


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
    step, first, last = a[pair.n_stages - 1], *np.eye(count)[[0, pair.n_stages]]
    dense = np.array([step, first - step, 2 * step - first - last, *pair.D])
    return _Tableau(a, c, np.array([pair.E5, pair.E3]), dense, exponent)


def _rms(values: Array) -> float:
    return math.sqrt(np.dot(values, values) / len(values))


@dataclass(frozen=True)
class Adaptive:
    """Each step keeps the root mean square of (local error) / (tolerance (1 + |y|)) below 1.

    Outputs come from the pair's own interpolant. `least_steps` caps the step, and no step passes
    any of the `stops`, so that a brief input is not stepped over.
    """

    method: str
    order: int
    stages: int
    least_steps: int = 0
    stops: tuple[float, ...] = ()
    control = "tolerance"

    def march(
        self, rhs: Rhs, span: tuple[float, float], y: Array, times: Array, size: float, out: Array
    ) -> Iterator[int]:
        tableau, (t, end), stages = _tableau(self.method), span, self.stages
        sign, longest = math.copysign(1, end - t), abs(end - t) / (self.least_steps or 1)
        rows, new = np.empty((len(tableau.c) + 2, len(y))), np.empty(len(y))  # the state, then each slope
        weights = np.ones((len(tableau.c), len(rows)))
        plan = [(weights[s, : s + 2], rows[: s + 2], c, rows[s + 2]) for s, c in enumerate(tableau.c)]
        parts = [
            (rows[1 : stages + 2, part], rows[0, part], new[part]) for part in blocks(len(y), 1, 1 << 13)
        ]
        rows[0] = y
        require_bounded(rhs(t, y, rows[1]), t, _REMEDY)
        length = _first_step(rhs, span, rows, size, tableau.exponent)
        ahead, done, forced = (sign * times).tolist(), 0, 0
        goals = sorted((end, *(s for s in self.stops if sign * t < sign * s < sign * end)), reverse=sign > 0)
        while done < len(times):
            if t == goals[-1]:
                goals.pop()
            growth, shortest = _GROW, 10 * math.ulp(t)
            length = max(min(length, longest), shortest)
            while True:
                reached = goals[-1] if length >= abs(goals[-1] - t) else t + sign * length
                h = reached - t
                np.multiply(tableau.a, h, out=weights[:, 1:])
                for mixture, known, c, slope in plan[:stages]:
                    rhs(t + c * h, np.dot(mixture, known, out=new), slope)
                error = abs(h) * _error(tableau, parts) / size / math.sqrt(len(y))
                factor = _SAFETY * error**tableau.exponent if error else _GROW
                if error < 1:
                    break
                length, growth = abs(h) * (factor if factor > _SHRINK else _SHRINK), 1.0
                if length < shortest:
                    # A jump in the input cannot be crossed more accurately than t is known. A blow-up goes on.
                    if (forced := forced + 1) <= _FORCED and math.isfinite(error):
                        break
                    raise BlowUpError(
                        f"the solution blew up, or became NaN, near t = {t:.6g}: "
                        f"the step fell to rounding level. {_REMEDY}"
                    )
            require_bounded(new, reached, _REMEDY)
            forced *= abs(h) < 1e4 * shortest
            length, first = abs(h) * min(growth, factor), done
            while done < len(times) and ahead[done] < sign * reached:
                done += 1
            if done > first:
                for mixture, known, c, slope in plan[stages:]:
                    rhs(t + c * h, np.dot(mixture, known), slope)
                _interpolate(tableau, rows, h, (times[first:done] - t) / h, out[first:done])
            if done < len(times) and times[done] == reached:
                out[done], done = new, done + 1
            t, rows[0], rows[1] = reached, new, rows[stages + 1]
            yield done


def _first_step(rhs: Rhs, span: tuple[float, float], rows: Array, tolerance: float, exponent: float) -> float:
    """Hairer, Nørsett and Wanner's guess, from the first two derivatives."""
    (y, slope), whole = rows[:2], span[1] - span[0]
    scale = tolerance * (1 + np.abs(y))
    size, speed = _rms(y / scale), _rms(slope / scale)
    trial = math.copysign(min(0.01 * size / speed if min(size, speed) >= 1e-5 else 1e-6, abs(whole)), whole)
    bend = _rms((rhs(span[0] + trial, y + trial * slope, rows[2]) - slope) / scale) / abs(trial)
    if not max(speed, bend) > 1e-15:
        return max(1e-6, abs(trial) * 1e-3)
    return min(100 * abs(trial), (0.01 / max(speed, bend)) ** -exponent)


def _error(tableau: _Tableau, parts: list[tuple[Array, Array, Array]]) -> float:
    """The 2-norm of the error estimate over 1 + |y|, per unit step, summed in pieces that stay in cache."""
    squares = [0.0, 0.0]
    for slopes, old, new in parts:
        scaled = np.dot(tableau.errors, slopes) / (1 + np.maximum(np.abs(old), np.abs(new)))
        for i, row in enumerate(scaled):
            squares[i] += float(np.dot(row, row))
    return squares[0] / math.sqrt(squares[0] + 0.01 * squares[1]) if squares[0] else 0.0


def _interpolate(tableau: _Tableau, rows: Array, h: float, fractions: Array, out: Array) -> None:
    """RK45's interpolant is in powers of the fraction s, and DOP853's in s, s (1 - s), s² (1 - s), ..."""
    factors = np.repeat(fractions[:, None], len(tableau.dense), axis=1)
    if len(tableau.errors) > 1:
        factors[:, 1::2] = 1 - factors[:, 1::2]
    weights = np.ones((len(fractions), len(rows)))
    weights[:, 1:] = h * np.einsum("ij,jk->ik", np.cumprod(factors, axis=1), tableau.dense)
    for mixture, row in zip(
        weights, out, strict=True
    ):  # one at a time, so that no output depends on the others
        np.dot(mixture, rows, out=row)
