"""Norms of the difference between an approximation and another function, over the whole domain.

Every cell is sampled at every time. At the times that come near the maximum, the cells that matter
most are then split until the norms settle, which finds peaks and kinks between the samples.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.cells import Cells
from nfsolve.discretise.points import Points
from nfsolve.discretise.spaces.base import Space

NORMS = ("sup", "l2", "nodal")

#: A function of space and time: from points, a function from time indices to (time, population, point).
Truth = Callable[[Points], Callable[[Array], Array]]

_ENTRIES = 1 << 19
_MOST_CELLS = 48


def held_in(space: Space, values: Array) -> Truth:
    """Nodal values of shape (time, population, node), as a function."""

    def at(points: Points) -> Callable[[Array], Array]:
        evaluate = space.evaluator(points)
        return lambda rows: evaluate(values[rows])

    return at


@lru_cache(maxsize=1)
def _cell_evaluator(space: Space) -> Linear:
    return space.evaluator(space.cells.points)


def _per_cell(cells: Cells, difference: Array) -> tuple[Array, Array]:
    """The integral of the square, and the largest size, each of shape (time, population, cell)."""
    samples = np.ascontiguousarray(np.moveaxis(np.abs(cells.arrange(difference)), -1, 0))
    return np.tensordot(cells.weights, samples * samples, 1) * cells.sizes, samples.max(axis=0)


def _shares(values: Array, largest: Array) -> Array:
    """`values` of shape (time, population, ...) as fractions of each population's largest; the best of them."""
    scale = np.maximum(largest.max(axis=0), 1e-300)
    return np.moveaxis(np.moveaxis(values, 1, -1) / scale, -1, 1).max(axis=1)


def _best(score: Array, least: float, fewest: int, most: int) -> Array:
    """The `fewest` highest scores, and an even spread of at most `most` among those above `least`."""
    above = np.flatnonzero(score >= least)
    top = np.argpartition(score, -fewest)[-fewest:] if len(score) > fewest else np.arange(len(score))
    return np.union1d(top, above[:: max(1, -(-len(above) // most))])


def distance(space: Space, values: Array, truth: Truth | None = None) -> Array:
    """Norms of `values` minus `truth`, each the maximum over time, as an array (1 + population, norm).

    Row 0 combines the populations: the largest for sup and nodal, and the root sum of squares for l2.
    """

    def difference(points: Points, evaluate: Linear) -> Callable[[Array], Array]:
        other = truth(points) if truth else lambda _: 0.0
        return lambda rows: evaluate(values[rows]) - other(rows)

    cells, times = space.cells, np.arange(len(values))
    on_cells, on_nodes = (
        difference(cells.points, _cell_evaluator(space)),
        difference(space.nodes, lambda v: v),
    )
    width = len(cells.points) * values.shape[1]
    total, peak, nodal = np.empty((3, *values.shape[:2]))
    for part in blocks(len(times), width, _ENTRIES):
        squares, peaks = _per_cell(cells, on_cells(times[part]))
        total[part], peak[part] = squares.sum(axis=-1), peaks.max(axis=-1)
        nodal[part] = np.abs(on_nodes(times[part])).max(axis=-1)

    if peak.max() > 1e-14 * np.abs(values).max():  # splitting cells does not sharpen rounding noise
        score = np.maximum(_shares(total, total), _shares(peak, peak))
        rows = _best(score, 0.8, values.shape[1], max(2, _ENTRIES // width))
        squares, peaks = (squares[rows], peaks[rows]) if part.start == 0 else _per_cell(cells, on_cells(rows))
        for depth in range(12):
            chosen = np.union1d(
                _best(_shares(squares, total).max(axis=0), 0.01, 4, _MOST_CELLS),
                _best(_shares(peaks, peak).max(axis=0), 1 - 0.15 / 4**depth, 4, _MOST_CELLS >> min(depth, 3)),
            )
            before = total.copy(), peak.copy()
            total[rows] -= squares[..., chosen].sum(axis=-1)
            cells = cells.split(chosen)
            squares, peaks = _per_cell(cells, difference(cells.points, space.evaluator(cells.points))(rows))
            total[rows] += squares.sum(axis=-1)
            peak[rows] = np.maximum(peak[rows], peaks.max(axis=-1))
            change = max(_shares(np.abs(a - b), a).max() for a, b in zip((total, peak), before, strict=True))
            if depth >= 2 and change < 1e-3:
                break

    peak = np.maximum(peak, nodal)
    each = np.stack([peak.max(axis=0), np.sqrt(total.max(axis=0)), nodal.max(axis=0)], axis=1)
    return np.vstack([[peak.max(), np.sqrt(total.sum(axis=1).max()), nodal.max()], each])
