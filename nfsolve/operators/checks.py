"""Checks of a fast operator against entries of the kernel itself."""

import numpy as np
from numpy.random import default_rng

from nfsolve.arrays import Array, Linear
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import row_blocks
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.points import Points, Rule

#: A subgrid holds one in this many points along an axis. Checking more would cost as much as the matrix;
#: docs/operators.md says what a subgrid can miss.
_STRIDE = 4
#: On a long line, the stride grows so that the subgrid holds about this many points. A limit on cost.
_LINE_POINTS = 4096
#: The largest stride on a long line, which bounds the width of a feature that can be missed.
WIDEST_STRIDE = 16
#: The points of a subgrid where the formula rules out narrow features. Empirical.
_THIN_POINTS = 1024
#: That thinner subgrid is used above this many nodes. Below, it saves nothing.
_THIN_ABOVE = 5000
#: An entry is wrong if it is off by this fraction of the kernel's peak: ten times a hierarchy's tolerance.
ENTRY_TOLERANCE = 2e-13
#: A whole row is wrong if it is off by this fraction of the operator's norm: a tenth of what is promised.
_ROW_TOLERANCE = 1e-12


def _strided(count: int, stride: int) -> Array:
    return np.union1d(np.arange(0, count, max(stride, _STRIDE)), count - 1)


def subgrid(points: Points, *, thin: bool = False) -> Array:
    """The indices of some evenly spread points. Of scattered ones, these are a random eighth."""
    count = len(points)
    if points.axes:
        shape = [len(axis) for axis in points.axes]
        return np.ravel_multi_index(np.ix_(*(_strided(side, _STRIDE) for side in shape)), shape).ravel()
    if points.array.ndim > 1:
        return np.sort(default_rng(0).permutation(count)[: max(count // 8, 256)])
    if thin:
        return _strided(count, count // _THIN_POINTS)
    return _strided(count, min(count // _LINE_POINTS, WIDEST_STRIDE))


class SubgridCheck:
    """The kernel on a subgrid, times a vector with random signs. One wrong entry there shows in its row."""

    def __init__(self, kernel: Kernel, targets: Points, sources: Points) -> None:
        nodes = max(len(targets), len(sources))
        thin = nodes > _THIN_ABOVE and structure_of(kernel).has_no_narrow_feature(nodes)
        self.rows = subgrid(targets, thin=thin)
        columns = subgrid(sources, thin=thin)
        vector = default_rng(1).uniform(1, 2, len(columns)) * default_rng(2).choice([-1, 1], len(columns))
        self.probe = np.zeros(len(sources))
        self.probe[columns] = vector
        self.expected = np.empty(len(self.rows))
        self.peak = 0.0
        for rows, block in row_blocks(kernel, targets.array[self.rows], sources.array[columns]):
            self.expected[rows] = block @ vector
            self.peak = max(self.peak, float(block.max()), -float(block.min()))
        self.limit = ENTRY_TOLERANCE * self.peak * np.sqrt(len(columns))

    def wrong_rows(self, unweighted: Linear) -> Array:
        right = np.abs(unweighted(self.probe)[self.rows] - self.expected) <= self.limit
        return self.rows[~right]


def checked(kernel: Kernel, targets: Points, rule: Rule, apply: Linear, *, rows: int) -> Linear | None:
    """The operator, if it is right in its first row, its last, and this many random ones."""
    generator = default_rng(3)
    chosen = np.append(generator.integers(len(targets), size=rows), [0, len(targets) - 1])
    probe = generator.uniform(0.5, 1.5, len(rule.weights))
    expected = np.empty(len(chosen))
    norm = 0.0
    for part, block in row_blocks(kernel, targets.array[chosen], rule.points.array):
        expected[part] = block @ (probe * rule.weights)
        norm = max(norm, float((np.abs(block) @ rule.weights).max()))
    if np.abs(apply(probe)[chosen] - expected).max() <= _ROW_TOLERANCE * norm:
        return apply
    return None
