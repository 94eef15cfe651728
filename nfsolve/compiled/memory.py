"""Arrays as compiled loops need them, and as they like them."""

import math
from typing import Any

import numpy as np

from nfsolve.arrays import Array

_FLOAT = np.dtype(float)
_BYTES = _FLOAT.itemsize
#: The floats in a cache line.
_LINE = 8
#: A smaller array does not repay aligning.
_LEAST_ALIGNED = 1024


def has_contiguous_rows(values: Array) -> bool:
    """Whether a compiled loop can take this array as it is."""
    return values.dtype == _FLOAT and values.strides[-1] == _BYTES


def aligned(*shape: int) -> Array:
    """An empty array that starts with a cache line, so that no vector instruction straddles two."""
    size = math.prod(shape)
    if size < _LEAST_ALIGNED:
        return np.empty(shape)
    floats = np.empty(size + _LINE)
    start = -floats.ctypes.data // _BYTES % _LINE
    return floats[start : start + size].reshape(shape)


def padded(values: Array, shape: tuple[int, ...]) -> Array:
    """Contiguous floats, whose last axes are filled up with zeros to this shape."""
    given = values.shape[-len(shape) :]
    if given == shape:
        return np.ascontiguousarray(values, float)
    filled = np.zeros((*values.shape[: -len(shape)], *shape))
    corner: Any = (..., *map(slice, given))
    filled[corner] = values
    return filled
