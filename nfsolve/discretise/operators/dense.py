"""The kernel as a full matrix."""

import numpy as np
import psutil

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.linear import matrix
from nfsolve.discretise.points import Points, Rule
from nfsolve.errors import InputError
from nfsolve.model.terms import Kernel, require_finite


def entries(kernel: Kernel, x: Array, y: Array) -> Array:
    """w(x_i, y_j), refused unless finite. The result may be read-only."""
    return require_finite(kernel(x[:, None], y[None, :]), kernel, x=x, y=y)


def _allocate(kernel: Kernel, rows: int, columns: int) -> Array:
    if (needed := 8.0 * rows * columns) > 1e9 and needed > 0.9 * psutil.virtual_memory().total:
        raise InputError(
            f"no fast operator suits it on this grid, and its matrix needs {needed / 1e9:,.0f} GB of memory. "
            "Lower `n`.",
            kernel.key,
        )
    return np.empty((rows, columns))


def dense(kernel: Kernel, targets: Points, rule: Rule) -> Linear:
    """Built in blocks of rows, so that the kernel's temporaries stay in cache."""
    x, y = targets.array, rule.points.array
    weighted = _allocate(kernel, len(x), len(y))
    for rows in blocks(len(x), len(y), 1 << 15):
        np.multiply(entries(kernel, x[rows], y), rule.weights, out=weighted[rows])
    return matrix(weighted)


def projected(kernel: Kernel, targets: Points, rule: Rule, project: Linear) -> Linear:
    """Π W as one matrix. It has a row for each unknown, where W has one for each quadrature node."""
    x, y = targets.array, rule.points.array
    columns = _allocate(kernel, len(y), len(project(np.zeros(len(x)))))
    for part in blocks(len(y), len(x), 1 << 19):
        some = y[part]
        block = np.concatenate(
            [kernel(x[None], some[few, None]) for few in blocks(len(some), len(x), 1 << 15)]
        )
        columns[part] = project(require_finite(block, kernel, y=some, x=x)) * rule.weights[part, None]
    return matrix(columns.T)


def apply_once(kernel: Kernel, targets: Points, rule: Rule, values: Array) -> Array:
    """W values, without keeping the matrix."""
    x, y, weighted = targets.array, rule.points.array, values * rule.weights
    parts = [weighted @ entries(kernel, x[rows], y).T for rows in blocks(len(x), len(y), 1 << 18)]
    return np.concatenate(parts, axis=-1)
