"""Hierarchical low-rank approximation of any kernel on a line, in O(n) storage and work.

Points are grouped into clusters of 64. Between two clusters the kernel is replaced by its interpolant at
16 × 16 Chebyshev points; those points, a quarter as many, are the next tier, and so on until few are left.
Where the interpolant is not accurate, as across a kink, the block's error is stored in full.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from nfsolve.arrays import CACHED_ENTRIES, Array, Linear, blocks
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout
from nfsolve.operators.checks import ENTRY_TOLERANCE, WIDEST_STRIDE, SubgridCheck
from nfsolve.operators.dense import entries
from nfsolve.spaces.interpolation import chebyshev_basis
from nfsolve.spaces.linear import scaled
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.quadrature import chebyshev_points

#: The points in a cluster. Empirical.
CLUSTER = 64
#: The Chebyshev points that stand for a cluster in the next tier. Empirical.
NODES = 16
#: The clusters whose Chebyshev points make up one cluster of the next tier.
CHILDREN = CLUSTER // NODES
#: A block is accurate if its last Chebyshev coefficients are below this fraction of the kernel's peak. It is about 100
#: EPS.
TOLERANCE = 2e-14
#: The map from values at the nodes to those last two coefficients.
_TAIL = fft.dct(np.eye(NODES), type=1, axis=0)[-2:] / (NODES - 1)
#: Up to this many entries, a full matrix is faster than another tier. Empirical.
_TOP_ENTRIES = 256**2
#: A hierarchy that holds more than this share of the matrix's entries is no faster than the matrix. Empirical.
_FULLEST = 0.4
#: A hierarchy that fails its check is built at most this often, and then given up. A limit on cost.
_ATTEMPTS = 12
#: The wrong rows that are searched for wrong entries before each new attempt. A limit on cost.
_ROWS_INSPECTED = 48


class _Clusters:
    """The points of one tier, of shape (cluster, point), and the `basis` that interpolates from their `nodes`."""

    def __init__(self, x: Array) -> None:
        self.count = len(x)
        self.points = np.pad(x, (0, -len(x) % CLUSTER), "edge").reshape(-1, CLUSTER)
        low = self.points.min(axis=1, keepdims=True)
        high = self.points.max(axis=1, keepdims=True)
        unit = chebyshev_points(NODES)
        self.nodes = np.where(unit == 1, high, low + (high - low) * unit)
        within = (self.points - low) / np.maximum(high - low, 1e-300)
        self.basis = np.empty((*self.points.shape, NODES))
        for rows in blocks(len(self.points), CLUSTER * NODES):
            self.basis[rows] = chebyshev_basis(NODES, within[rows])


class _Tier(NamedTuple):
    """`errors[k]` is the interpolant's error between the clusters `rows[k]` and `columns[k]`, sorted by row."""

    x: _Clusters
    y: _Clusters
    rows: Array
    columns: Array
    errors: Array

    def transposed(self) -> "_Tier":
        order = np.argsort(self.columns, kind="stable")
        return _Tier(self.y, self.x, self.columns[order], self.rows[order], self.errors[order].swapaxes(1, 2))


class Hierarchy:
    """The unweighted kernel matrix: `tiers` from the finest up, and a full matrix on top."""

    def __init__(self, tiers: list[_Tier], top: Array) -> None:
        self.tiers = tiers
        self.top = top
        self._row_starts = [np.flatnonzero(np.diff(tier.rows, prepend=-1)) for tier in tiers]

    def __call__(self, values: Array) -> Array:
        if values.ndim > 1:
            return np.apply_along_axis(self, -1, values)
        ascent = []
        for tier, starts in zip(self.tiers, self._row_starts, strict=True):
            clustered = np.zeros(tier.y.points.shape)
            clustered.ravel()[: len(values)] = values
            ascent.append((tier, starts, clustered))
            values = (clustered[:, None] @ tier.y.basis).ravel()
        result = self.top @ values
        for tier, starts, clustered in reversed(ascent):
            result = (tier.x.basis @ result.reshape(-1, NODES, 1))[..., 0]
            if len(starts):
                corrections = (tier.errors @ clustered[tier.columns, :, None])[..., 0]
                if len(corrections) > len(starts):  # some rows have several blocks
                    corrections = np.add.reduceat(corrections, starts)
                result[tier.rows[starts]] += corrections
            result = result.ravel()[: tier.x.count]
        return result


def _sample(kernel: Kernel, x: Array, y: Array) -> Array:
    """The kernel between each row of x and the same row of y."""
    found = np.empty((len(x), x.shape[1], y.shape[1]))
    for part in blocks(len(x), x.shape[1] * y.shape[1], CACHED_ENTRIES):
        found[part] = kernel(x[part, :, None], y[part, None])
    return found


def _build(
    kernel: Kernel, clusters: list[tuple[_Clusters, _Clusters]], peak: float, suspects: Array, budget: float
) -> Hierarchy | None:
    """From the top down, look inside inaccurate blocks only. None if that takes more than `budget` entries.

    `suspects` holds pairs of a row and a column. A block with one of them counts as inaccurate.
    """
    x, y = clusters[-1]
    top = np.array(kernel(x.nodes.reshape(-1, 1), y.nodes.ravel()))
    budget -= top.size
    pairs = np.indices((len(x.points), len(y.points))).reshape(2, -1)
    tiers: list[_Tier] = []
    for height, (x, y) in reversed(list(enumerate(clusters))):
        width = len(y.points)
        rows, columns = pairs[:, (pairs[0] < len(x.points)) & (pairs[1] < width)]
        at_nodes = _sample(kernel, x.nodes[rows], y.nodes[columns])
        if not (np.isfinite(at_nodes).all() and np.isfinite(top).all()):
            return None
        tail_in_x = np.abs(_TAIL @ at_nodes).max(axis=(1, 2))
        tail_in_y = np.abs(at_nodes @ _TAIL.T).max(axis=(1, 2))
        suspect_rows, suspect_columns = suspects.T // (CLUSTER * CHILDREN**height)
        suspected = np.isin(rows * width + columns, suspect_rows * width + suspect_columns)
        bad = np.flatnonzero((np.maximum(tail_in_x, tail_in_y) > TOLERANCE * peak) | suspected)
        bad = bad[np.argsort(rows[bad], kind="stable")]
        budget -= CLUSTER**2 * len(bad)
        if budget < 0:
            return None
        rows = rows[bad]
        columns = columns[bad]
        errors = _sample(kernel, x.points[rows], y.points[columns])
        for part in blocks(len(bad), CLUSTER**2):
            errors[part] -= x.basis[rows[part]] @ at_nodes[bad[part]] @ y.basis[columns[part]].swapaxes(1, 2)
        tiers.insert(0, _Tier(x, y, rows, columns, errors))
        children = np.indices((CHILDREN, CHILDREN)).reshape(2, 1, -1)
        pairs = (CHILDREN * np.array([rows, columns])[..., None] + children).reshape(2, -1)
    return Hierarchy(tiers, top)


def _suspects(kernel: Kernel, built: Hierarchy, x: Array, y: Array, wrong_rows: Array, peak: float) -> Array:
    """Pairs of a row and a column, in and around the wrong entries of some of these rows."""
    transposed = Hierarchy([tier.transposed() for tier in built.tiers], built.top.T)
    around = 2 * WIDEST_STRIDE * np.arange(-2, 3)
    found = []
    for row in wrong_rows[np.unique(np.linspace(0, len(wrong_rows) - 1, _ROWS_INSPECTED).astype(int))]:
        gap = np.abs(transposed(np.arange(len(x)) == row) - entries(kernel, x[row : row + 1], y)[0])
        wrong = np.flatnonzero(gap > min(ENTRY_TOLERANCE * peak, gap.max() / 2))
        wrong = np.unique(wrong - wrong % WIDEST_STRIDE)
        rows = np.clip(row + around, 0, len(x) - 1)
        columns = np.unique(np.clip(wrong[:, None] + around, 0, len(y) - 1))
        found.append(np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2))
    return np.concatenate(found)


def hierarchical(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """W as a hierarchy. None if that would not be much smaller than the matrix, or fails its check."""
    x = targets.array
    y = rule.points.array
    if x.ndim > 1 or len(x) * len(y) <= 4 * CLUSTER**2:
        return None
    in_x = in_y = _Clusters(x)
    if y is not x:
        in_y = _Clusters(y)
    clusters = [(in_x, in_y)]
    while in_x.nodes.size * in_y.nodes.size > _TOP_ENTRIES:
        in_x = _Clusters(in_x.nodes.ravel())
        in_y = _Clusters(in_y.nodes.ravel())
        clusters.append((in_x, in_y))
    budget = min(_FULLEST * len(x) * len(y), 3e7 + 1500.0 * len(y))  # memory must grow as n, not as n²
    check = SubgridCheck(kernel, targets, rule.points)
    suspects = np.empty((0, 2), int)
    for _ in range(_ATTEMPTS):
        built = _build(kernel, clusters, check.peak, suspects, budget)
        if built is None:
            return None
        if not len(wrong_rows := check.wrong_rows(built)):
            return scaled(None, built, rule.weights)
        suspects = np.concatenate([suspects, _suspects(kernel, built, x, y, wrong_rows, check.peak)])
    return None


def hierarchy_entries(kernel: Kernel, layout: Layout) -> float | None:
    """For each point, a hierarchy takes about as long as reading 250 entries of a matrix."""
    return 250.0 * max(layout.targets, layout.sources) if kernel.domain.dimension == 1 else None
