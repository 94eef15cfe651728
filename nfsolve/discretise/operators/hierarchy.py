"""Hierarchical low-rank approximation of any kernel on a line, in O(n) storage and work.

Points are grouped into panels of 64. Between two panels the kernel is replaced by its interpolant at
16 × 16 Chebyshev points; those points, a quarter as many, are grouped in turn, until few are left.
Where the interpolant is not accurate, as across a kink, the block's error is stored in full.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.interpolation import chebyshev_weights, lagrange
from nfsolve.discretise.operators.dense import entries
from nfsolve.discretise.operators.scan import WIDEST_STRIDE, LatticeCheck
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.quadrature.lines import chebyshev_points
from nfsolve.model.terms import Kernel

PANEL, NODES = 64, 16
CHILDREN = PANEL // NODES
#: A block is accurate if its last Chebyshev coefficients are below this fraction of the kernel's peak.
TOLERANCE = 2e-14
_TOP = 256
_TAIL = fft.dct(np.eye(NODES), type=1, axis=0)[-2:] / (NODES - 1)


@dataclass(frozen=True, eq=False)
class _Side:
    """The points of one level, of shape (panel, point), and the interpolation to them from the next."""

    count: int
    points: Array
    nodes: Array
    basis: Array

    @staticmethod
    def of(x: Array) -> "_Side":
        points = np.pad(x, (0, -len(x) % PANEL), "edge").reshape(-1, PANEL)
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        unit, width = chebyshev_points(NODES), np.maximum(high - low, 1e-300)
        nodes = np.where(unit == 1, high, low + (high - low) * unit)
        basis = np.empty((*points.shape, NODES))
        for rows in blocks(len(points), PANEL * NODES):
            basis[rows] = lagrange(unit, (points[rows] - low[rows]) / width[rows], chebyshev_weights(NODES))
        return _Side(len(x), points, nodes, basis)


@dataclass(frozen=True, eq=False)
class _Level:
    """`errors[k]` is the interpolant's error between the panels `rows[k]` and `columns[k]`, sorted by row."""

    x: _Side
    y: _Side
    rows: Array
    columns: Array
    errors: Array

    def transposed(self) -> "_Level":
        order = np.argsort(self.columns, kind="stable")
        return _Level(
            self.y, self.x, self.columns[order], self.rows[order], self.errors[order].transpose(0, 2, 1)
        )


class Hierarchy:
    """The unweighted kernel matrix: `levels` from the finest up, and a full matrix on top."""

    def __init__(self, levels: list[_Level], top: Array) -> None:
        self.levels, self.top = levels, top
        self._starts = [np.flatnonzero(np.diff(level.rows, prepend=-1)) for level in levels]

    def __call__(self, values: Array) -> Array:
        panels = []
        for level in self.levels:
            filled = np.zeros(level.y.points.shape)
            filled.ravel()[: len(values)] = values
            panels.append(filled)
            values = (filled[:, None] @ level.y.basis).ravel()
        result = self.top @ values
        for level, filled, starts in zip(self.levels[::-1], panels[::-1], self._starts[::-1], strict=True):
            result = (level.x.basis @ result.reshape(-1, NODES, 1))[..., 0]
            if len(starts):
                near = (level.errors @ filled[level.columns, :, None])[..., 0]
                result[level.rows[starts]] += (
                    near if len(starts) == len(near) else np.add.reduceat(near, starts)
                )
            result = result.ravel()[: level.x.count]
        return result


def _sample(kernel: Kernel, x: Array, y: Array) -> Array:
    """The kernel between each row of x and the same row of y."""
    found = np.empty((len(x), x.shape[1], y.shape[1]))
    for part in blocks(len(x), x.shape[1] * y.shape[1], 1 << 15):
        found[part] = kernel(x[part, :, None], y[part, None])
    return found


def _build(
    kernel: Kernel, sides: list[tuple[_Side, _Side]], peak: float, seeds: Array, budget: float
) -> Hierarchy | None:
    """From the top down, look inside inaccurate blocks only. A block that holds a seed counts as inaccurate."""
    x, y = sides[-1]
    top = np.array(kernel(x.nodes.reshape(-1, 1), y.nodes.ravel()))
    rows, columns = (index.ravel() for index in np.indices((len(x.points), len(y.points))))
    levels: list[_Level] = []
    for depth, (x, y) in reversed(list(enumerate(sides))):
        inside = (rows < len(x.points)) & (columns < len(y.points))
        rows, columns = rows[inside], columns[inside]
        coarse = _sample(kernel, x.nodes[rows], y.nodes[columns])
        if not (np.isfinite(coarse).all() and np.isfinite(top).all()):
            return None
        tails = np.maximum(np.abs(_TAIL @ coarse).max(axis=(1, 2)), np.abs(coarse @ _TAIL.T).max(axis=(1, 2)))
        homes = seeds // (PANEL * CHILDREN**depth)
        seeded = np.isin(rows * len(y.points) + columns, homes[:, 0] * len(y.points) + homes[:, 1])
        bad = np.flatnonzero((tails > TOLERANCE * peak) | seeded)
        bad = bad[np.argsort(rows[bad], kind="stable")]
        rows, columns = rows[bad], columns[bad]
        if top.size + PANEL**2 * (len(bad) + sum(len(level.rows) for level in levels)) > budget:
            return None
        errors = _sample(kernel, x.points[rows], y.points[columns])
        for part in blocks(len(bad), PANEL**2):
            errors[part] -= (
                x.basis[rows[part]] @ coarse[bad[part]] @ y.basis[columns[part]].transpose(0, 2, 1)
            )
        levels.insert(0, _Level(x, y, rows, columns, errors))
        steps = np.indices((CHILDREN, CHILDREN)).reshape(2, 1, -1)
        rows, columns = (CHILDREN * np.array([rows, columns])[..., None] + steps).reshape(2, -1)
    return Hierarchy(levels, top)


def _locate(kernel: Kernel, built: Hierarchy, x: Array, y: Array, rows: Array, limit: float) -> Array:
    """Index pairs in and around the wrong entries of some rows."""
    transposed = Hierarchy([level.transposed() for level in built.levels], built.top.T)
    reach, seeds = 2 * WIDEST_STRIDE * np.arange(-2, 3), [np.empty((0, 2), int)]
    for row in rows[np.unique(np.linspace(0, len(rows) - 1, 48).astype(int))]:
        gap = np.abs(transposed(np.arange(len(x)) == row) - entries(kernel, x[row : row + 1], y)[0])
        columns = np.unique(np.flatnonzero(gap > min(limit, gap.max() / 2)) // WIDEST_STRIDE) * WIDEST_STRIDE
        near = (
            np.clip(row + reach, 0, len(x) - 1),
            np.unique(np.clip(columns[:, None] + reach, 0, len(y) - 1)),
        )
        seeds.append(np.stack(np.meshgrid(*near), axis=-1).reshape(-1, 2))
    return np.concatenate(seeds)


def hierarchical(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """None if it would not be much smaller than the matrix, or fails its check."""
    x, y = targets.array, rule.points.array
    if x.ndim > 1 or len(x) * len(y) <= 4 * PANEL**2:
        return None
    first = _Side.of(x)
    sides = [(first, first if x is y else _Side.of(y))]
    while sides[-1][0].nodes.size * sides[-1][1].nodes.size > _TOP**2:
        sides.append((_Side.of(sides[-1][0].nodes.ravel()), _Side.of(sides[-1][1].nodes.ravel())))
    check = LatticeCheck(kernel, targets, rule.points)
    seeds = np.empty((0, 2), int)
    for _ in range(12):
        built = _build(kernel, sides, check.peak, seeds, min(0.4 * len(x) * len(y), 3e7 + 1500.0 * len(y)))
        if built is None:
            return None
        if not len(wrong := check.wrong_rows(built)):
            break
        seeds = np.concatenate([seeds, _locate(kernel, built, x, y, wrong, 10 * TOLERANCE * check.peak)])
    else:
        return None

    def apply(values: Array) -> Array:
        weighted = values * rule.weights
        return built(weighted) if values.ndim == 1 else np.apply_along_axis(built, -1, weighted)

    return apply
