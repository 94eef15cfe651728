"""Sets of points and quadrature rules, which remember if they are tensor products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nfsolve.arrays import Array

#: Points count as regular only if their pattern repeats within this many. A limit on cost: a convolution's grows as its
#: square.
MOST_IN_STEP = 32


@dataclass(frozen=True, eq=False)
class Points:
    """A set of points in a domain.

    Attributes:
        array: Their coordinates, of shape (point,) or (point, dimension).
        axes: For a tensor grid, the points along each axis; the last varies fastest in `array`. Otherwise empty.
    """

    array: Array
    axes: tuple["Points", ...] = ()

    def __len__(self) -> int:
        return len(self.array)

    @staticmethod
    def product(axes: Sequence["Points"]) -> "Points":
        if len(axes) == 1:
            return axes[0]
        grids = np.meshgrid(*(axis.array for axis in axes), indexing="ij", copy=False)
        return Points(np.stack(grids, axis=-1).reshape(-1, len(axes)), tuple(axes))

    def coincide(self, other: "Points") -> bool:
        """Whether these are the same points in the same order, to rounding."""
        a = self.array
        b = other.array
        return a is b or (a.shape == b.shape and bool(np.abs(a - b).max() <= 1e-15 * np.abs(a).max()))


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule, ∫ g ≈ Σ weights g(points).

    Attributes:
        points: Its nodes.
        weights: One for each node.
        axes: For a tensor-product rule, the rule along each axis. Otherwise empty.
    """

    points: Points
    weights: Array
    axes: tuple["Rule", ...] = ()

    @staticmethod
    def product(axes: Sequence["Rule"]) -> "Rule":
        if len(axes) == 1:
            return axes[0]
        weights = reduce(np.multiply.outer, (axis.weights for axis in axes)).ravel()
        return Rule(Points.product([axis.points for axis in axes]), weights, tuple(axes))


def as_points(first: Array, second: Array) -> Array:
    """Two coordinates that broadcast, as points of shape (..., 2). Each coordinate stays contiguous, for speed."""
    return np.moveaxis(np.array(np.broadcast_arrays(first, second)), 0, -1)


def repeat_length(x: Array, length: float) -> int | None:
    """The least m for which x repeats every m points, so as to fill a period of the given length."""
    for m in range(1, min(len(x) // 2, MOST_IN_STEP) + 1):
        if len(x) % m == 0:
            rows = x.reshape(-1, m)
            ideal = rows[0] + (length / len(rows)) * np.arange(len(rows))[:, None]
            if np.abs(rows - ideal).max() <= 2e-15 * max(length, np.abs(x).max()):
                return m
    return None
