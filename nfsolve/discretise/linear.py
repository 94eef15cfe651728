"""Linear maps on the last axis of an array: the building blocks of E, W and Π."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from nfsolve.arrays import Array, Linear


def identity(values: Array) -> Array:
    return values


def matrix(entries: Any) -> Linear:
    """Multiplication by a dense or sparse matrix."""
    if not sparse.issparse(entries):

        def apply(values: Array) -> Array:
            if values.ndim == 1:
                return entries.dot(values)
            return (values.reshape(-1, values.shape[-1]) @ entries.T).reshape(*values.shape[:-1], -1)

        return apply
    return by_columns(sparse.csr_array(entries).__matmul__)


def by_columns(function: Linear) -> Linear:
    """Adapt a function that takes a vector, or a matrix of column vectors."""

    def apply(values: Array) -> Array:
        if values.ndim == 1:
            return function(values)
        return function(values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)

    return apply


def kronecker(factors: Sequence[Linear], sizes: Sequence[int]) -> Linear:
    """Apply one map along each axis of a flattened grid with the given sizes."""
    if all(factor is identity for factor in factors):
        return identity

    def apply(values: Array) -> Array:
        lead = values.shape[:-1]
        grid = values.reshape(*lead, *sizes)
        for axis, factor in enumerate(factors, start=len(lead)):
            grid = np.swapaxes(factor(np.swapaxes(grid, axis, -1)), axis, -1)
        return grid.reshape(*lead, -1)

    return apply


def banded_inverse(mass: Any, cyclic: bool) -> Linear:
    """Solve with a banded positive definite matrix. A cyclic one is banded in the order 0, N-1, 1, N-2, ..."""
    size = mass.shape[0]
    steps = np.arange(size)
    order = np.where(steps % 2, size - 1 - steps // 2, steps // 2) if cyclic else steps
    place = np.argsort(order)
    entries = sparse.coo_array(mass)
    rows, columns = place[entries.row], place[entries.col]
    lower = (rows >= columns) & (entries.data != 0)
    bands = np.zeros((int((rows - columns)[lower].max()) + 1, size))
    np.add.at(bands, ((rows - columns)[lower], columns[lower]), entries.data[lower])
    factor = linalg.cholesky_banded(bands, lower=True)
    factor[np.abs(factor) < 1e-150] = 0  # the cyclic fill-in decays into subnormal numbers, which are slow
    factor = np.asfortranarray(factor)

    def solve(loads: Array) -> Array:
        return linalg.lapack.dpbtrs(factor, loads, lower=1)[0]

    return by_columns((lambda loads: solve(loads[order])[place]) if cyclic else solve)
