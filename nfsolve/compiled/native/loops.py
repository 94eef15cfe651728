"""The loops that are the same for every problem. Their callers see to it that the shapes agree."""

from collections.abc import Callable
from typing import Any

import numba

from nfsolve.arrays import Array
from nfsolve.compiled.native.elementary import ahead, inlined, maximum, multiply_add, row
from nfsolve.compiled.native.machine import array, compile_function

#: Sums are formed for this many unknowns at a time, which stay in the first cache.
_BLOCK = 1024


@inlined
def _add_rows(total: Any, base: Any, weights: Array, slopes: Array, start: int, count: int) -> None:
    """total = base + weights · slopes[:, start:], on `count` values. Three slopes go in each pass."""
    last = len(weights) - 1
    for first in range(0, last + 1, 3):
        second = min(first + 1, last)
        third = min(first + 2, last)
        a = weights[first]
        b = weights[second] if second > first else 0.0
        c = weights[third] if third > second else 0.0
        p = ahead(row(slopes, first), start)
        q = ahead(row(slopes, second), start)
        r = ahead(row(slopes, third), start)
        if first == 0:
            for i in range(count):
                total[i] = multiply_add(c, r[i], multiply_add(b, q[i], multiply_add(a, p[i], base[i])))
        else:
            for i in range(count):
                total[i] = multiply_add(c, r[i], multiply_add(b, q[i], multiply_add(a, p[i], total[i])))


def stage_sums(out: Array, y: Array, weights: Array, slopes: Array) -> None:
    """out = y + weights @ slopes. The slopes are read from memory once, however many rows `out` has."""
    for start in range(0, len(y), _BLOCK):
        count = min(_BLOCK, len(y) - start)
        base = ahead(row(y, 0), start)
        for k in range(len(out)):
            _add_rows(ahead(row(out, k), start), base, weights[k], slopes, start, count)


def error_squares(
    scratch: Array, old: Array, new: Array, weights: Array, slopes: Array, floor: float
) -> float:
    """The sum of the squares of (weights · slopes) / (floor + max(|old|, |new|)). `scratch` has two rows of zeros."""
    squares = 0.0
    error = row(scratch, 0)
    block = scratch.shape[1]
    for start in range(0, len(old), block):
        count = min(block, len(old) - start)
        _add_rows(error, row(scratch, 1), weights, slopes, start, count)
        before = ahead(row(old, 0), start)
        after = ahead(row(new, 0), start)
        for i in range(count):
            scaled = error[i] / (floor + maximum(abs(before[i]), abs(after[i])))
            squares += scaled * scaled
    return squares


def untangle(waves: Array, twiddles: Array, forward: bool) -> None:
    """From the transform of 2 m real values, taken as m complex ones, to their real transform; or back, over m.

    With z = waves[k] and its mirror w = conj(waves[m - k]), z becomes a multiple of z + w ∓ i exp(∓ i π k / m) (z - w).
    `twiddles` has the cosines and sines of π k / m as its rows. `waves` has m + 1 real and imaginary parts in turn.
    """
    m = len(waves) // 2 - 1
    parts = row(waves, 0)
    cosines = row(twiddles, 0)
    sines = row(twiddles, 1)
    scale = 0.5 if forward else 0.5 / m
    sign = -1.0 if forward else 1.0
    for k in range(1, m // 2 + 1):
        low = 2 * k
        high = 2 * (m - k)
        even_real = scale * (parts[low] + parts[high])
        even_imaginary = scale * (parts[low + 1] - parts[high + 1])
        odd_real = scale * (parts[low] - parts[high])
        odd_imaginary = scale * (parts[low + 1] + parts[high + 1])
        cosine = sign * cosines[k]
        turned_real = sines[k] * odd_real + cosine * odd_imaginary
        turned_imaginary = cosine * odd_real - sines[k] * odd_imaginary
        parts[low] = even_real - turned_real
        parts[low + 1] = turned_imaginary + even_imaginary
        parts[high] = even_real + turned_real
        parts[high + 1] = turned_imaginary - even_imaginary
    first = parts[0]
    if forward:  # the lowest and the highest frequency are real, and share one complex number
        second = parts[1]
        parts[0] = first + second
        parts[1] = 0.0
        parts[2 * m] = first - second
        parts[2 * m + 1] = 0.0
    else:
        parts[0] = scale * (first + parts[2 * m])
        parts[1] = scale * (first - parts[2 * m])


_OUT = array(2, written=True)
#: Each loop, with its arguments' types and its liberties. None of those assumes that values are finite.
_LOOPS: dict[str, tuple[Any, list[Any], list[str]]] = {
    "stage_sums": (stage_sums, [_OUT, array(1), array(2), array(2)], []),
    "error_squares": (
        error_squares,
        [_OUT, array(1), array(1), array(1), array(2), numba.float64],
        ["reassoc"],
    ),
    "untangle": (untangle, [array(1, written=True), array(2), numba.boolean], ["contract"]),
}


def compiled(name: str) -> Callable[..., Any]:
    function, types, fastmath = _LOOPS[name]
    return compile_function(function, types, fastmath=fastmath)
