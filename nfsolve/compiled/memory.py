"""The memory layout of arrays for compiled code: contiguous, aligned and padded."""

import math
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.switch import LEAST_SIZE

_FLOAT = np.dtype(float)
_BYTES = _FLOAT.itemsize
#: The floats in a cache line of 64 bytes.
_LINE = 8
#: Loops that read their arrays more than once work on this many floats at a time: a few rows of 8 kB fit the L1 cache.
L1_BLOCK = 1024


def has_contiguous_rows(values: Array) -> bool:
    """Whether a compiled loop can take this array as it is."""
    return values.dtype == _FLOAT and values.strides[-1] == _BYTES


def aligned(*shape: int) -> Array:
    """An empty array that starts with a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    if size < LEAST_SIZE:
        return np.empty(shape)
    floats = np.empty(size + _LINE)
    start = -floats.ctypes.data // _BYTES % _LINE
    return floats[start : start + size].reshape(shape)


def padded(values: Array, shape: tuple[int, ...], dtype: type = float) -> Array:
    """A contiguous array, whose last axes are filled up with zeros to this shape."""
    given = values.shape[-len(shape) :]
    if given == shape:
        return np.ascontiguousarray(values, dtype)
    filled: Array = np.zeros((*values.shape[: -len(shape)], *shape), dtype)
    corner: Any = (..., *map(slice, given))
    filled[corner] = values
    return filled
