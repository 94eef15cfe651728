"""Norms of the difference between an approximation and another function, over the whole domain.

Every cell is sampled at every time. At the times that come near the maximum, the cells that matter
most are then split until the norms settle, which finds peaks and kinks between the samples.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nfsolve.arrays import ROUNDING, Array, Linear, blocks
from nfsolve.geometry.domains import Domain
from nfsolve.spaces.base import Space
from nfsolve.spaces.cells import Cells
from nfsolve.spaces.linear import identity
from nfsolve.spaces.points import Points

NORMS = ("sup", "l2", "nodal")

#: A function of space and time: from points, a function from time indices to (time, population, point).
Truth = Callable[[Points], Callable[[Array], Array]]

#: The most samples that are held at once. A limit on memory.
_ENTRIES = 1 << 19
#: The most cells that are split at once for each norm. A limit on cost.
_MOST_CELLS = 48
#: The most rounds of splitting. A limit on cost.
_MOST_SPLITS = 12
#: Sampling alone finds at least this fraction of a norm, so only times that come so near the maximum are refined.
#: Empirical.
_NEAR = 0.8
#: Splitting stops once it changes no norm by this fraction. That gives about three digits.
_SETTLED = 1e-3


def held_in(space: Space, values: Array) -> Truth:
    """Nodal values of shape (time, population, node), as a function."""

    def at(points: Points) -> Callable[[Array], Array]:
        evaluate = space.evaluator(points)
        return lambda rows: evaluate(values[rows])

    return at


def _zero(points: Points) -> Callable[[Array], Array]:
    return lambda rows: np.zeros(())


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
    if len(score) <= fewest:
        return np.arange(len(score))
    above = np.flatnonzero(score >= least)
    stride = max(1, math.ceil(len(above) / most))
    return np.union1d(np.argpartition(score, -fewest)[-fewest:], above[::stride])


def combined(sup: Array, squares: Array, nodal: Array) -> Array:
    """From arrays of shape (time, population), the norms as an array (time, 1 + population, norm).

    The first row combines the populations: the largest for sup and nodal, and the root sum of squares for l2.
    """
    together = np.stack([sup.max(axis=1), np.sqrt(squares.sum(axis=1)), nodal.max(axis=1)], axis=-1)
    return np.concatenate([together[:, None], np.stack([sup, np.sqrt(squares), nodal], axis=-1)], axis=1)


def sampled_norms(domain: Domain, values: Array, less: Callable[[Array], Array] | None = None) -> Array:
    """Rough norms at each time, from values at evenly spread points, `less` a function of the times' indices."""
    found = []
    for part in blocks(len(values), values[0].size, _ENTRIES):
        samples = values[part]
        if less:
            samples = samples - less(np.arange(len(values))[part])
        sup = np.abs(samples).max(axis=-1)
        found.append(combined(sup, np.square(samples).mean(axis=-1) * domain.measure, sup))
    return np.concatenate(found)


def norms_in_time(space: Space, values: Array, truth: Truth = _zero) -> Array:
    """Norms of `values` minus `truth` at each time, laid out as `combined` lays them out."""

    def difference(points: Points, evaluate: Linear) -> Callable[[Array], Array]:
        other = truth(points)
        return lambda rows: evaluate(values[rows]) - other(rows)

    cells = space.cells
    times = np.arange(len(values))
    on_cells = difference(cells.points, _cell_evaluator(space))
    on_nodes = difference(space.nodes, identity)
    width = len(cells.points) * values.shape[1]
    total, peak, nodal = np.empty((3, *values.shape[:2]))
    for part in blocks(len(times), width, _ENTRIES):
        squares, peaks = _per_cell(cells, on_cells(times[part]))
        total[part] = squares.sum(axis=-1)
        peak[part] = peaks.max(axis=-1)
        nodal[part] = np.abs(on_nodes(times[part])).max(axis=-1)
    if peak.max() <= ROUNDING * np.abs(values).max():  # splitting cells does not sharpen rounding noise
        return combined(np.maximum(peak, nodal), total, nodal)

    score = np.maximum(_shares(total, total), _shares(peak, peak))
    rows = _best(score, _NEAR, values.shape[1], max(2, _ENTRIES // width))
    if len(squares) == len(times):
        squares = squares[rows]
        peaks = peaks[rows]
    else:
        squares, peaks = _per_cell(cells, on_cells(rows))
    for depth in range(_MOST_SPLITS):
        heavy = _best(_shares(squares, total).max(axis=0), 0.01, 4, _MOST_CELLS)
        high = _best(_shares(peaks, peak).max(axis=0), 1 - 0.15 / 4**depth, 4, _MOST_CELLS >> min(depth, 3))
        chosen = np.union1d(heavy, high)
        before = [total.copy(), peak.copy()]
        total[rows] -= squares[..., chosen].sum(axis=-1)
        cells = cells.split(chosen)
        squares, peaks = _per_cell(cells, difference(cells.points, space.evaluator(cells.points))(rows))
        total[rows] = np.maximum(total[rows] + squares.sum(axis=-1), 0)
        peak[rows] = np.maximum(peak[rows], peaks.max(axis=-1))
        changes = (
            _shares(np.abs(new - old), new).max() for new, old in zip((total, peak), before, strict=True)
        )
        if depth >= 2 and max(changes) < _SETTLED:
            break
    return combined(np.maximum(peak, nodal), total, nodal)


def distance(space: Space, values: Array, truth: Truth = _zero) -> Array:
    """The largest of `norms_in_time` over time, of shape (1 + population, norm)."""
    return norms_in_time(space, values, truth).max(axis=0)
