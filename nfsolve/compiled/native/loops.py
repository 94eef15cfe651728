"""The loops that are the same for every problem. They check no bounds, so their callers must."""

from collections.abc import Callable
from typing import Any

import numba

from nfsolve.arrays import Array
from nfsolve.compiled.memory import L1_BLOCK
from nfsolve.compiled.native.elementary import ahead, inlined, maximum, multiply_add, row
from nfsolve.compiled.native.machine import array, compile_function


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
    for start in range(0, len(y), L1_BLOCK):
        count = min(L1_BLOCK, len(y) - start)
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


_OUT = array(2, written=True)
#: Each loop, with its arguments' types and its fast-math flags. None of those assumes that values are finite.
_LOOPS: dict[str, tuple[Any, list[Any], list[str]]] = {
    "stage_sums": (stage_sums, [_OUT, array(1), array(2), array(2)], []),
    "error_squares": (
        error_squares,
        [_OUT, array(1), array(1), array(1), array(2), numba.float64],
        ["reassoc"],
    ),
}


def compiled(name: str) -> Callable[..., Any]:
    function, types, fastmath = _LOOPS[name]
    return compile_function(function, types, fastmath=fastmath)
