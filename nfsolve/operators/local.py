"""A sparse matrix, for kernels that vanish to rounding beyond a radius."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout
from nfsolve.operators.checks import checked, subgrid
from nfsolve.operators.dense import row_blocks
from nfsolve.operators.structure import NEGLIGIBLE, structure_of
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Points, Rule

#: A sparse matrix that is fuller than this is no faster than a dense one. Empirical.
_FULLEST = 0.15
#: On a line, a hierarchy costs about 150 entries a row, so only rows shorter than this gain from being sparse.
_LONGEST_ROW = 100
#: The most entries of a sparse matrix. A limit on memory.
_MOST_ENTRIES = 4e8
#: The most pairs of neighbours to try. More would take minutes.
_MOST_PAIRS = 1e9


def _tree(kernel: Kernel, x: Array) -> Any:
    """Neighbours by straight-line distance, which is never more than the distance along a surface."""
    domain = kernel.domain
    x = x.reshape(len(x), -1)
    if not domain.periodic:
        return KDTree(x)
    low, high = np.transpose(domain.bounds)
    return KDTree((x - low) % (high - low), boxsize=high - low)


def _scanned_radius(kernel: Kernel, targets: Points, sources: Points, peak: float) -> float:
    """The greatest straight-line distance at which the kernel matters on a subgrid, plus twice its gaps."""
    x = targets.array[subgrid(targets)]
    y = sources.array[subgrid(sources)]
    radius = 0.0
    for rows, block in row_blocks(kernel, x, y):
        i, j = np.nonzero(np.abs(block) > NEGLIGIBLE * peak)
        offsets = kernel.domain.offset(x[rows][i], y[j]).reshape(len(i), x[0].size)
        radius = max(radius, float(np.linalg.norm(offsets, axis=1).max(initial=0)))
    for few, every in ((x, targets), (y, sources)):
        gaps, _ = _tree(kernel, few).query(_tree(kernel, every.array).data)
        radius += 2 * gaps.max()
    return radius


def local(kernel: Kernel, targets: Points, rule: Rule, fullest: float = 1.0) -> Linear | None:
    """W as a sparse matrix. None if the kernel reaches across the domain, or fills more than the share `fullest`."""
    x = targets.array
    y = rule.points.array
    some = x[np.linspace(0, len(x) - 1, 9).astype(int)]
    sizes = np.abs(np.concatenate([block for _, block in row_blocks(kernel, some, y)]))
    peak = sizes.max()
    filled = np.mean(sizes > NEGLIGIBLE * peak)
    if filled >= fullest or filled * len(x) * len(y) > _MOST_ENTRIES:
        return None
    radius = structure_of(kernel).support_radius(peak, samples=max(200_000, 4 * len(y)))
    if radius is None:
        radius = _scanned_radius(kernel, targets, rule.points, peak)
    sources = _tree(kernel, y)
    some = x[:: max(len(x) // 64, 1)]
    neighbours = sources.query_ball_point(_tree(kernel, some).data, radius, return_length=True).mean()
    if neighbours * len(x) > _MOST_PAIRS or neighbours > 3 * fullest * len(y):
        return None
    parts = []
    for rows in blocks(len(x), int(neighbours) + 1, 1 << 20):
        pairs = _tree(kernel, x[rows]).sparse_distance_matrix(sources, radius, output_type="ndarray")
        i = pairs["i"].astype(np.int32)
        j = pairs["j"].astype(np.int32)
        values = kernel(x[rows][i], y[j])
        kept = ~(np.abs(values) <= NEGLIGIBLE * peak)  # NaN is kept
        weighted = values * rule.weights[j]
        parts.append(sparse.csr_array((weighted[kept], (i[kept], j[kept])), (len(x[rows]), len(y))))
    return checked(kernel, targets, rule, matrix(sparse.vstack(parts, format="csr")), rows=8)


def very_local(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """W as a sparse matrix, but only where no other form would be faster."""
    if kernel.domain.dimension == 1:
        return local(kernel, targets, rule, min(_FULLEST, _LONGEST_ROW / len(rule.points)))
    return local(kernel, targets, rule, _FULLEST)


def local_entries(kernel: Kernel, layout: Layout) -> float | None:
    """The numbers in the matrix, its indices and a copy. None on a line, where a hierarchy's figure is used."""
    share = structure_of(kernel).support_share
    if kernel.domain.dimension == 1 or share >= 0.1:
        return None
    return 3 * share * layout.targets * layout.sources
