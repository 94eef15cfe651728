"""Checks of a fast operator against entries of the kernel itself."""

from collections.abc import Iterator

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.operators.dense import entries
from nfsolve.discretise.operators.structure import has_no_narrow_feature
from nfsolve.discretise.points import Points, Rule
from nfsolve.model.terms import Kernel

#: On a line, the lattice holds every 4th point, or 4,096 of them; but at least every 16th.
WIDEST_STRIDE = 16


def lattice(points: Points, thin: bool = False) -> Array:
    """Indices of evenly spread points: every fourth along each axis of a sheet. `thin` leaves about 1,000 on a line."""
    if points.axes:
        picks = np.ix_(*(np.unique(np.append(np.arange(0, len(a), 4), len(a) - 1)) for a in points.axes))
        return np.ravel_multi_index(picks, [len(axis) for axis in points.axes]).ravel()
    count = len(points)
    if points.array.ndim > 1:
        return np.sort(np.random.default_rng(0).permutation(count)[: max(count // 8, 256)])
    stride = max(count // 1024 if thin else min(count // 4096, WIDEST_STRIDE), 4)
    return np.unique(np.append(np.arange(0, count, stride), count - 1))


def scan(kernel: Kernel, x: Array, y: Array) -> Iterator[tuple[slice, Array]]:
    for rows in blocks(len(x), len(y), 1 << 15):
        yield rows, entries(kernel, x[rows], y)


class LatticeCheck:
    """The kernel on a lattice, times random signs. One wrong entry there shows in its row."""

    def __init__(self, kernel: Kernel, targets: Points, sources: Points) -> None:
        most = max(len(targets), len(sources))
        thin = most > 5000 and has_no_narrow_feature(kernel, most)
        self.rows, columns = lattice(targets, thin), lattice(sources, thin)
        signs = np.random.default_rng(1).uniform(1, 2, len(columns)) * np.random.default_rng(2).choice(
            [-1, 1], len(columns)
        )
        self.probe = np.zeros(len(sources))
        self.probe[columns] = signs
        self.product, self.peak = np.empty(len(self.rows)), 0.0
        for rows, block in scan(kernel, targets.array[self.rows], sources.array[columns]):
            self.product[rows] = block @ signs
            self.peak = max(self.peak, float(block.max()), -float(block.min()))
        self.limit = 2e-13 * self.peak * np.sqrt(len(columns))

    def wrong_rows(self, unweighted: Linear) -> Array:
        return self.rows[~(np.abs(unweighted(self.probe)[self.rows] - self.product) <= self.limit)]


def agrees(kernel: Kernel, targets: Points, rule: Rule, apply: Linear, count: int) -> bool:
    """Whether some whole rows, the first and last among them, are right to 1e-12 of the operator's size."""
    generator = np.random.default_rng(3)
    rows = np.append(generator.integers(len(targets), size=count), [0, len(targets) - 1])
    probe = generator.uniform(0.5, 1.5, len(rule.weights))
    exact, size = np.empty(len(rows)), 0.0
    for part, block in scan(kernel, targets.array[rows], rule.points.array):
        exact[part] = block @ (probe * rule.weights)
        size = max(size, float((np.abs(block) @ rule.weights).max()))
    return bool(np.abs(apply(probe)[rows] - exact).max() <= 1e-12 * size)
