"""The kernel as a full matrix."""

from collections.abc import Iterator

import numpy as np
import psutil

from nfsolve.arrays import CACHED_ENTRIES, Array, Linear, blocks
from nfsolve.errors import InputError
from nfsolve.model.terms import Kernel, require_finite
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Points, Rule


def entries(kernel: Kernel, x: Array, y: Array) -> Array:
    """w(x_i, y_j), refused unless finite. The result may be read-only."""
    return require_finite(kernel(x[:, None], y[None, :]), kernel, x=x, y=y)


def row_blocks(
    kernel: Kernel, x: Array, y: Array, size: int = CACHED_ENTRIES
) -> Iterator[tuple[slice, Array]]:
    """The `entries`, a few rows at a time."""
    for rows in blocks(len(x), len(y), size):
        yield rows, entries(kernel, x[rows], y)


def require_room(kernel: Kernel, numbers: float) -> None:
    """Refuse an operator of this many numbers if it cannot fit into the machine's memory."""
    gigabytes = 8e-9 * numbers
    if gigabytes > 1 and gigabytes > 0.9e-9 * psutil.virtual_memory().total:  # small runs need not ask
        raise InputError(
            f"no fast operator suits it on this grid, and its matrix needs {gigabytes:,.0f} GB of memory. Lower `n`.",
            kernel.key,
        )


def _allocate(kernel: Kernel, rows: int, columns: int) -> Array:
    require_room(kernel, rows * columns)
    return np.empty((rows, columns))


def dense(kernel: Kernel, targets: Points, rule: Rule) -> Linear:
    """W as the full matrix w(x_i, y_j) weight_j."""
    weighted = _allocate(kernel, len(targets), len(rule.points))
    for rows in blocks(len(targets), len(rule.points), CACHED_ENTRIES):
        np.multiply(entries(kernel, targets.array[rows], rule.points.array), rule.weights, out=weighted[rows])
    return matrix(weighted)


def projected(kernel: Kernel, targets: Points, rule: Rule, project: Linear) -> Linear:
    """Π W as one matrix. It has a row for each unknown, where W has one for each quadrature node."""
    x = targets.array
    columns = _allocate(kernel, len(rule.points), len(project(np.zeros(len(x)))))
    for part in blocks(len(columns), len(x), 16 * CACHED_ENTRIES):  # Π is fastest on many columns at once
        y = rule.points.array[part]
        block = np.concatenate(
            [kernel(x[None], y[few, None]) for few in blocks(len(y), len(x), CACHED_ENTRIES)]
        )
        columns[part] = project(require_finite(block, kernel, y=y, x=x)) * rule.weights[part, None]
    return matrix(columns.T)


def apply_once(kernel: Kernel, targets: Points, rule: Rule, values: Array) -> Array:
    """W values, without keeping the matrix."""
    weighted = values * rule.weights
    parts = row_blocks(kernel, targets.array, rule.points.array, 8 * CACHED_ENTRIES)
    return np.concatenate([weighted @ block.T for _, block in parts], axis=-1)
