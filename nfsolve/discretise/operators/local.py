"""A sparse matrix, for kernels that vanish to rounding beyond a radius."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.linear import matrix
from nfsolve.discretise.operators.scan import agrees, lattice, scan
from nfsolve.discretise.points import Points, Rule
from nfsolve.formulas.evaluation import evaluate
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel

#: Entries below this fraction of the kernel's peak are dropped.
NEGLIGIBLE = 1e-17


def _tree(kernel: Kernel, x: Array) -> Any:
    """Neighbours by straight-line distance, which is never more than the distance along a surface."""
    domain = kernel.domain
    if isinstance(domain, Box) and domain.periodic:
        return KDTree(((x - domain.low) % domain.length).reshape(len(x), -1), boxsize=domain.length)
    return KDTree(x.reshape(len(x), -1))


def _reach(kernel: Kernel, x: Array, y: Array, peak: float) -> float:
    """The greatest straight-line distance between x and y at which the kernel matters."""
    reach = 0.0
    for rows, block in scan(kernel, x, y):
        i, j = np.nonzero(np.abs(block) > NEGLIGIBLE * peak)
        offsets = kernel.domain.offset(x[rows][i], y[j]).reshape(len(i), x[0].size)
        reach = max(reach, float(np.linalg.norm(offsets, axis=1).max(initial=0)))
    return reach


def sample_rows(kernel: Kernel, targets: Points, rule: Rule) -> tuple[float, float]:
    """From a few rows: the kernel's peak, and the share of its entries that matter."""
    x = targets.array[np.linspace(0, len(targets) - 1, 9).astype(int)]
    size = np.abs(np.concatenate([block for _, block in scan(kernel, x, rule.points.array)]))
    return float(size.max()), float(np.mean(size > NEGLIGIBLE * size.max()))


def _radius(kernel: Kernel, targets: Points, sources: Points, peak: float) -> float:
    """A formula in r alone is followed along r; any other kernel is scanned on the lattice."""
    x, y = targets.array, sources.array
    if kernel.expression and kernel.expression.symbols == {"r"} and isinstance(kernel.domain, Box):
        r = np.linspace(0, np.linalg.norm(kernel.domain.length), max(200_000, 4 * len(y)))
        matters = ~(np.abs(evaluate(kernel.expression, {"r": r})) <= NEGLIGIBLE * peak)
        return float(r[matters].max(initial=0) + 2 * r[1])
    rows, columns = x[lattice(targets)], y[lattice(sources)]
    gaps = (
        _tree(kernel, few).query(_tree(kernel, every).data)[0].max()
        for few, every in ((rows, x), (columns, y))
    )
    return _reach(kernel, rows, columns, peak) + 2 * sum(gaps)


def local(kernel: Kernel, targets: Points, rule: Rule, share: float = 1.0) -> Linear | None:
    """None if the kernel reaches across the domain, or over more than `share` of the entries."""
    x, y = targets.array, rule.points.array
    peak, filled = sample_rows(kernel, targets, rule)
    if filled >= share or filled * len(x) * len(y) > 4e8:
        return None
    radius, sources = _radius(kernel, targets, rule.points, peak), _tree(kernel, y)
    width = sources.query_ball_point(
        _tree(kernel, x[:: max(len(x) // 64, 1)]).data, radius, return_length=True
    ).mean()
    if width * len(x) > 1e9 or (width > 3 * share * len(y)):
        return None
    parts = []
    for rows in blocks(len(x), int(width) + 1, 1 << 20):
        pairs = _tree(kernel, x[rows]).sparse_distance_matrix(sources, radius, output_type="ndarray")
        i, j = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
        found = kernel(x[rows][i], y[j])
        kept = ~(np.abs(found) <= NEGLIGIBLE * peak)
        shape = (rows.stop - rows.start, len(y))
        parts.append(sparse.csr_array(((found * rule.weights[j])[kept], (i[kept], j[kept])), shape))
    apply = matrix(sparse.vstack(parts, format="csr"))
    return apply if agrees(kernel, targets, rule, apply, 8) else None
