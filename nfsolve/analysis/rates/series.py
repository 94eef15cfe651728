"""Turn two raw sequences into a series that a rate can be read from.

An error can be small by luck (symmetry, cancellation) but not large by luck, so wherever points
disagree the upper ones are kept.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nfsolve.arrays import Array
from nfsolve.errors import InputError

Vector = NDArray[np.float64]

#: Two points always lie on a line, so it takes three to show one.
FEWEST_POINTS = 3
#: Anything slower than n^-0.2 is a plateau.
SLOWEST_ORDER = 0.2
#: The points of a floor lie within this factor of its level.
FLOOR_SCATTER = 3
#: A zigzag is looked for among this many coarse points, since a floor hides it among the fine ones.
_ZIGZAG_POINTS = 8
#: Its teeth are of one height to within this factor, unlike those of noise that happens to alternate.
_ZIGZAG_SPREAD = 4


def read_series(n: Iterable[float], error: Iterable[float | None]) -> tuple[Vector, Vector]:
    """Return increasing, distinct n with finite errors. A repeated n keeps its largest error."""
    sizes, errors = _vector(n, "n"), _vector(error, "error")
    if len(sizes) != len(errors):
        raise InputError(
            f"n has {len(sizes)} entries and error has {len(errors)}. "
            "Give one error for each n, with NaN for a missing run."
        )
    largest: dict[float, float] = {}
    for size, value in zip(sizes, errors, strict=True):
        if size < 1e-50 or size > 1e50:
            raise InputError(f"n contains {size:g}. Give positive resolutions, between 1e-50 and 1e50.")
        if value < 0:
            raise InputError(f"error contains {value:g}. Give a norm or an absolute value.")
        if math.isfinite(value) and not math.isnan(size):
            if not size.is_integer():
                size = float(f"{size:.12g}")  # 1/dt may repeat only up to rounding
            largest[size] = max(value, largest.get(size, 0.0))
    order = sorted(largest)
    return np.array(order), np.array([largest[size] for size in order])


def _vector(values: Iterable[float | None], name: str) -> list[float]:
    remedy = "Give a flat sequence of real numbers."
    try:
        array = np.asanyarray(values if hasattr(values, "__array__") else list(values))
        if array.dtype.kind not in "iufO" or array.ndim != 1:
            raise TypeError(f"it has shape {array.shape} and type {array.dtype}")
        array = array.astype(float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} cannot be read: {cause}. {remedy}") from cause
    return list(np.ma.filled(array, np.nan).tolist())


def local_orders(n: Vector, error: Vector) -> Vector:
    """The order between each run and the one before it. NaN for the first, and beside a zero or a missing run."""
    orders = np.full(len(n), np.nan)
    with np.errstate(all="ignore"):
        orders[1:] = np.log(error[:-1] / error[1:]) / np.log(n[1:] / n[:-1])
    return np.where(np.isfinite(orders), orders, np.nan)


def upper_envelope(n: Vector, error: Vector) -> tuple[Vector, Vector]:
    """The series without its zeros, and without the low side of a zigzag in n or from run to run."""
    n = n[error > 0]
    error = error[error > 0]
    y = np.log(error)
    axes = np.log(n), n
    for odd in (n % 2 == 1, np.arange(len(n)) % 2 == 1):
        if not FEWEST_POINTS <= np.count_nonzero(odd) <= len(n) - FEWEST_POINTS:
            continue
        for x in axes:
            gaps = _odd_above_even(x, y, odd)[:_ZIGZAG_POINTS].tolist()
            if len(gaps) <= FEWEST_POINTS:
                continue
            if 0 < max(gaps) < _ZIGZAG_SPREAD * min(gaps):
                return n[odd], error[odd]
            if 0 > min(gaps) > _ZIGZAG_SPREAD * max(gaps):
                return n[~odd], error[~odd]
    return n, error


def floor_start(n: Vector, error: Vector) -> int:
    """The first point of the longest tail that is level or rises; the number of points if there is none."""
    level = error <= error[-1] * (n[-1] / n) ** SLOWEST_ORDER
    for start in np.flatnonzero(level[:-1]).tolist():
        if error[start:].max() / FLOOR_SCATTER <= error[-1]:
            return int(start)
    return len(n)


def _odd_above_even(x: Vector, y: Vector, odd: Array) -> Vector:
    """At each point that has both classes around it, how far the odd points' polygon lies above the even ones'."""
    upper = np.interp(x, x[odd], y[odd], left=np.nan, right=np.nan)
    lower = np.interp(x, x[~odd], y[~odd], left=np.nan, right=np.nan)
    gaps: Vector = upper - lower
    return gaps[np.isfinite(gaps)]
