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
    if sparse.issparse(entries):
        return by_columns(sparse.csr_array(entries).__matmul__)

    def apply(values: Array) -> Array:
        if values.ndim == 1:
            return entries.dot(values)
        return (values.reshape(-1, values.shape[-1]) @ entries.T).reshape(*values.shape[:-1], -1)

    return apply


def scaled(left: Array | None, inner: Linear, right: Array | None) -> Linear:
    """diag(left) · inner · diag(right). None stands for ones, and costs nothing."""

    def apply(values: Array) -> Array:
        if right is not None:
            values = values * right
        if left is None:
            return inner(values)
        return inner(values) * left

    return apply


def summed(parts: Sequence[Linear]) -> Linear:
    first, *others = parts
    if not others:
        return first
    return lambda values: sum((part(values) for part in others), first(values))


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


def banded_inverse(mass: Any, *, cyclic: bool) -> Linear:
    """Solve with a banded positive definite matrix. A cyclic one is banded in the order 0, N-1, 1, N-2, ..."""
    size = mass.shape[0]
    order = np.arange(size)
    if cyclic:
        order = np.where(order % 2, size - 1 - order // 2, order // 2)
    place = np.argsort(order)
    entries = sparse.coo_array(mass)
    columns = place[entries.col]
    band = place[entries.row] - columns
    lower = (band >= 0) & (entries.data != 0)
    bands = np.zeros((int(band[lower].max()) + 1, size))
    np.add.at(bands, (band[lower], columns[lower]), entries.data[lower])
    factor = linalg.cholesky_banded(bands, lower=True)
    factor[np.abs(factor) < 1e-150] = 0  # the cyclic fill-in decays into subnormal numbers, which are slow
    factor = np.asfortranarray(factor)

    def solve(loads: Array) -> Array:
        return linalg.lapack.dpbtrs(factor, loads, lower=1)[0]

    if cyclic:
        return by_columns(lambda loads: solve(loads[order])[place])
    return by_columns(solve)
