"""Linear maps on the last axis of an array: the building blocks of E, W and Π."""

import math
from collections.abc import Callable, Sequence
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
        leading = values.shape[:-1]
        grid = values.reshape(*leading, *sizes)
        for axis, factor in enumerate(factors, start=len(leading)):
            grid = np.swapaxes(factor(np.swapaxes(grid, axis, -1)), axis, -1)
        return grid.reshape(*leading, -1)

    return apply


def stencil_matrix(entries: Array, columns: Array, size: int) -> Any:
    """The sparse matrix with `size` columns whose i-th row holds entries[i] in columns[i]."""
    starts = np.arange(len(entries) + 1) * math.prod(entries.shape[1:])
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), size))


def orthogonal_projector(basis: Any, weights: Array, inverse: Callable[[Any], Linear]) -> Linear:
    """Solve M a = Eᵀ diag(weights) v, for a sparse basis E and the mass matrix M = Eᵀ diag(weights) E."""
    tested = basis.T * weights
    load = matrix(tested)
    solve = inverse(tested @ basis)
    return lambda values: solve(load(values))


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
