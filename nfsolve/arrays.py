"""Array types, and the few helpers that every layer needs."""

import os
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A linear map that acts on the last axis; leading axes (time, population) pass through.
Linear: TypeAlias = Callable[[Array], Array]

#: The spacing of double-precision numbers at 1.
EPS = float(np.finfo(float).eps)
#: Differences below this fraction of a solution's size are rounding: some fifty EPS, as a long sum gathers.
ROUNDING = 1e-14
#: A little below 709.8, the largest number whose exponential is finite in double precision.
LARGEST_LOG = 700
#: A block of this many numbers takes 256 kB, so that it and its temporaries stay in cache.
CACHED_ENTRIES = 1 << 15


def blocks(count: int, width: int, entries: int = 1 << 16) -> Iterator[slice]:
    """Cut `count` rows of `width` entries into slices of about `entries` entries each."""
    step = max(1, entries // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def per_mode(matrices: Array, states: Array) -> Array:
    """Matrices of shape (field, field, mode), each times its own mode of states of shape (sample, field, mode)."""
    return np.einsum("ijm,sjm->sim", matrices, states)


def threads(otherwise: int) -> int:
    """The number of threads to use: OMP_NUM_THREADS if it is set, so that parallel jobs do not compete for cores."""
    given = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else otherwise


def scattered(count: int, dimension: int = 1) -> Array:
    """Points of the unit cube, shape (count, dimension): evenly spread, yet on no regular grid."""
    steps = np.array([np.sqrt(5) / 2 - 0.5, np.sqrt(2) - 1, np.sqrt(3) - 1][:dimension])
    return (0.3 + np.arange(1, count + 1)[:, None] * steps) % 1


def largest(values: Array) -> float:
    """max |values|, without a copy of them."""
    return float(max(values.max(), -values.min()))
