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


def dense(kernel: Kernel, targets: Points, rule: Rule) -> Linear:
    """Built in blocks of rows, so that the kernel's temporaries stay in cache."""
    x, y = targets.array, rule.points.array
    if (needed := 8.0 * len(x) * len(y)) > 1e9 and needed > 0.9 * psutil.virtual_memory().total:
        raise InputError(
            f"no fast operator suits it on this grid, and its matrix needs {needed / 1e9:,.0f} GB of memory. "
            "Lower `n`.",
            kernel.key,
        )
    weighted = np.empty((len(x), len(y)))
    for rows in blocks(len(x), len(y), 1 << 15):
        np.multiply(entries(kernel, x[rows], y), rule.weights, out=weighted[rows])
    return matrix(weighted)


def apply_once(kernel: Kernel, targets: Points, rule: Rule, values: Array) -> Array:
    """W values, without keeping the matrix."""
    x, y, weighted = targets.array, rule.points.array, values * rule.weights
    parts = [weighted @ entries(kernel, x[rows], y).T for rows in blocks(len(x), len(y), 1 << 18)]
    return np.concatenate(parts, axis=-1)
