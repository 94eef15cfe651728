"""Accurate delayed integrals ∫ w(x, y) g(y, t - τ(x, y)) dy of a known function g.

g(y, t - τ) is expanded in a Chebyshev series in the delay, Σ c_q(y, t) T_q(τ). Each term is then an ordinary integral,
of c_q against the kernel w T_q(τ).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from nfsolve.arrays import Array
from nfsolve.formulas import expression as ex
from nfsolve.model.keys.delays import delay_span
from nfsolve.model.terms import Formula, Kernel
from nfsolve.operators.product.bisection import PointFunction
from nfsolve.spaces.points import Points

#: The lengths of series that are tried in turn. The last is a limit on cost.
_LENGTHS = (16, 32, 64, 128)
#: A term below this fraction of the largest is left out. Empirical, a little above rounding.
_NEGLIGIBLE = 3e-13
#: The longest delay is known only from samples, so the series spans this many times as far. An empirical margin.
_MARGIN = 1.03

#: From times, the function at those times.
AtTimes = Callable[[tuple[float, ...]], PointFunction]


def _frame(kernel: Kernel) -> tuple[float, float]:
    """The middle of the delays' span, and half its width."""
    shortest, longest = delay_span(kernel.delay)
    half = _MARGIN * (longest - shortest) / 2 or 1e-6 * longest
    return shortest + half, half


def _times_polynomial(kernel: Kernel, degree: int, x: Array, y: Array) -> Array:
    middle, half = _frame(kernel)
    return kernel(x, y) * chebyshev.chebval((kernel.delay(x, y) - middle) / half, np.eye(degree + 1)[-1])


@lru_cache(maxsize=512)
def _weighted(kernel: Kernel, degree: int, highest: int) -> Kernel:
    """The kernel w T_q(τ), as a formula if possible so that its structure is found.

    All degrees use the panels of the `highest`.
    """
    source: Any = partial(_times_polynomial, kernel, degree)
    if kernel.expression and kernel.delay.expression:
        middle, half = map(ex.number, _frame(kernel))
        s = ex.apply("/", ex.apply("-", kernel.delay.expression, middle), half)
        before, last = s, ex.ONE
        for _ in range(degree):
            before, last = last, ex.apply("-", ex.apply("*", ex.apply("*", ex.TWO, s), last), before)
        source = Formula(kernel.text, ex.apply("*", kernel.expression, last))
    weighted = Kernel(kernel.key, source, kernel.domain, {})
    if degree < highest:
        weighted.rougher = _weighted(kernel, highest, highest)
    return weighted


@lru_cache(maxsize=12)
def _sampled(function: PointFunction, points: bytes, shape: tuple[int, ...]) -> Array:
    """The function's values, cached because every term of the series needs them at the same points."""
    return function(np.frombuffer(points).reshape(shape))


@dataclass(frozen=True)
class _Coefficient:
    """c_q at some times, as a function of points. An added row of `size` makes fits relative to all of g."""

    function: PointFunction
    length: int
    degree: int
    size: float

    def __call__(self, y: Array) -> Array:
        nodes = chebyshev.chebpts1(self.length)
        weights = np.cos(self.degree * np.arccos(nodes)) * (2 if self.degree else 1) / self.length
        values = np.tensordot(
            weights, _sampled(self.function, y.tobytes(), y.shape).reshape(self.length, -1, len(y)), 1
        )
        return np.vstack([values, np.full(len(y), self.size)])


def over_delays(
    kernel: Kernel,
    at_times: AtTimes,
    times: Array,
    targets: Points,
    integrate: Callable[[Kernel, PointFunction, Points], tuple[Array, float]],
) -> tuple[Array, float]:
    """∫ w(x, y) g(y, t - τ(x, y)) dy, of shape (time, target), and its relative error."""
    middle, half = _frame(kernel)
    probes = kernel.domain.probes(200)
    for length in _LENGTHS:
        function = at_times(tuple((times - (middle + half * chebyshev.chebpts1(length))[:, None]).ravel()))
        samples = function(probes).reshape(length, -1)
        sizes = np.abs(chebyshev.chebfit(chebyshev.chebpts1(length), samples, length - 1)).max(axis=1)
        sizes /= sizes.max() or 1
        if sizes[-3:].max() < _NEGLIGIBLE:
            break
    total = np.zeros((len(times), len(targets)))
    error = float(sizes[-3:].max())
    degrees = np.flatnonzero(sizes >= _NEGLIGIBLE).tolist()
    highest = 4 * math.ceil(
        (1 + max(degrees, default=0)) / 4
    )  # rounded up, so that different times share panels
    for degree in degrees:
        coefficient = _Coefficient(function, length, degree, float(np.abs(samples).max()))
        values, relative = integrate(_weighted(kernel, degree, highest), coefficient, targets)
        total += values[:-1]
        error = max(error, relative)
    _sampled.cache_clear()
    return total, error
