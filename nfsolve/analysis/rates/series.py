"""Turn two raw sequences into a series that a rate can be read from.

An error can be small by luck (symmetry, cancellation) but not large by luck, so wherever points
disagree the upper ones are kept.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

from nfsolve.errors import InputError

Vector = NDArray[np.float64]

DIP = math.log(2.0)  # how far below its neighbours' chord a point must lie to be lucky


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


def upper_envelope(n: Vector, y: Vector, axes: Vector) -> list[int]:
    """Return the indices left after dropping the low side of a zigzag, and lucky dips.

    `y` is the log error, and each row of `axes` is an abscissa in which it may be straight.
    """
    sizes, heights, rows = n.tolist(), y.tolist(), axes.tolist()
    keep = list(range(len(sizes)))
    bends = [[_above(x, heights, i - 1, i, i + 1) for i in keep[1:-1]] for x in rows]
    if all(min(row) < -0.005 and max(row) > 0.005 for row in bends):
        splits = [[i % 2 for i in keep]]
        if all(size.is_integer() for size in sizes) and any((b - a) % 2 == 0 for a, b in pairwise(sizes)):
            splits.insert(0, [int(size) % 2 for size in sizes])
        for parity in splits:
            upper = _upper_parity(rows, heights, parity)
            if upper is not None:
                keep = [i for i in keep if parity[i] == upper]
                break
    elif min(map(min, bends)) > -DIP:
        return keep
    dips = {i for x in rows for i in _dips(x, heights, keep)}
    return [i for i in keep if i not in dips or _continues(rows, heights, i)]


def _continues(rows: list[list[float]], y: list[float], i: int) -> bool:
    """Whether point i lies on the line of the three before it, so that what follows is a floor."""
    if i < 3 or y[i + 1] > y[i] + DIP:
        return False
    return any(all(abs(_above(x, y, j - 2, j - 1, j)) < DIP / 2 for j in (i - 1, i)) for x in rows) and (
        y[i - 3] - y[i] > 3 * math.log(10) and y[i - 1] - y[i + 1] > 4 * DIP
    )


def _above(x: list[float], y: list[float], left: int, i: int, right: int) -> float:
    """Height of point i over the chord between two others."""
    return y[i] - y[left] - (y[right] - y[left]) * (x[i] - x[left]) / (x[right] - x[left])


def _upper_parity(rows: list[list[float]], y: list[float], parity: list[int]) -> int | None:
    """Return the class of points that lies consistently above the other, if one does."""
    starts = [i for i in range(1, len(y)) if parity[i] != parity[i - 1]]
    triples = [(a - 1, i, b) for a, b in pairwise(starts) for i in range(a, b)]
    # A floor hides the zigzag, so the points well above the last ones also get a vote of their own.
    level = max(y[-2:]) + math.log(5)
    early = [triple for triple in triples if y[triple[2]] > level or y[triple[1]] > level]
    for voters in (triples, early) if len(early) < len(triples) else (triples,):
        if len(voters) < 3 or len({parity[i] for _, i, _ in voters}) < 2:
            continue
        for x in rows:
            gaps = [_above(x, y, a, i, b) * (2 * parity[i] - 1) for a, i, b in voters]
            typical = median(gaps)
            agree = sum(gap * typical > typical**2 / 3 for gap in gaps)
            # The fewer the points, the larger a gap must be to rule out noise that happens to alternate.
            least = 0.55 if len(gaps) < 5 else 0.25 if len(gaps) < 10 else 0.01
            even = len(gaps) > 4 or max(map(abs, gaps)) < 1.7 * min(map(abs, gaps))  # one dip is no zigzag
            if agree >= 0.85 * len(gaps) and abs(typical) > least and even:
                return int(typical > 0)
    return None


def _dips(x: list[float], y: list[float], keep: list[int]) -> list[int]:
    """Find interior points that the series falls into and climbs out of; a corner is not one."""
    found = []
    for k in range(1, len(keep) - 1):
        left, i, right = keep[k - 1 : k + 2]
        depth = -_above(x, y, left, i, right)
        if depth < DIP:
            continue
        bends = [_above(x, y, keep[k - 2], left, right)] if k > 1 else []
        bends += [_above(x, y, left, right, keep[k + 2])] if k < len(keep) - 2 else []
        straight_without = bool(bends) and max(map(abs, bends)) < depth / 4
        if straight_without or y[i] < min(y[left], y[right]) - 2 * DIP:
            found.append(i)
    return found
