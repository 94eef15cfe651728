"""Barycentric interpolation as a linear map: a matrix when small, and by FFT when large.

SciPy's interpolator evaluates given data; the schemes need the map itself, built once.
"""

from typing import Any

import numpy as np
from scipy import fft, sparse, special

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.linear import matrix
from nfsolve.discretise.points import repeat_length
from nfsolve.discretise.quadrature.lines import chebyshev_points

#: Maps with more entries than this are applied by FFT.
_DENSE = 1 << 19
#: On a grid 8 times finer than needed, 20-point interpolation is exact to sin(π/16)^20 < 1e-14.
_FINER, _STENCIL = 8, 20


def _normalised(weights: Array, gaps: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        terms = weights / gaps
        rows = terms / terms.sum(axis=-1, keepdims=True)
    on_node = ~np.isfinite(rows).all(axis=-1)
    rows[on_node] = np.abs(gaps[on_node]) == np.abs(gaps[on_node]).min(axis=-1, keepdims=True)
    return rows


def lagrange(nodes: Array, x: Array, weights: Array | None = None) -> Array:
    """The Lagrange polynomials of `nodes` at x, along a new last axis. Many nodes need their `weights`."""
    if weights is None:
        weights = 1 / np.prod(nodes[:, None] - nodes + np.eye(len(nodes)), axis=1)
    return _normalised(weights, x[..., None] - nodes)


def chebyshev_basis(count: int, x: Array) -> Array:
    """The Lagrange polynomials of `count` Chebyshev points on [0, 1]."""
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] /= 2
    return lagrange(chebyshev_points(count), x, weights)


def stencil_matrix(first: Array, rows: Array, size: int) -> Any:
    """The sparse matrix whose i-th row holds rows[i] from column first[i] on, wrapping at `size`."""
    count, width = rows.shape
    columns = (first[:, None] + np.arange(width)) % size
    return sparse.csr_array((rows.ravel(), columns.ravel(), np.arange(count + 1) * width), (count, size))


def polynomial(nodes: Array, weights: Array, x: Array) -> Linear:
    """Values at `nodes` to values at x, all in [0, 1]."""
    count = len(nodes)
    if count * len(x) <= _DENSE:
        return matrix(lagrange(nodes, x, weights))
    standard = chebyshev_points(count)
    onward = chebyshev(count, x)

    def convert(values: Array) -> Array:
        parts = [values @ lagrange(nodes, standard[rows], weights).T for rows in blocks(count, count)]
        return np.concatenate(parts, axis=-1)

    change = matrix(lagrange(nodes, standard, weights)) if count <= 4096 else convert
    return lambda values: onward(change(values))


def chebyshev(count: int, x: Array) -> Linear:
    """Values at the Chebyshev points to values at x. In the angle, this is an even periodic function."""
    if count * len(x) <= _DENSE or count <= 2 * _STENCIL:
        return matrix(chebyshev_basis(count, x))
    x = np.clip(x, 0, 1)
    periodic = trigonometric(2 * count - 2, np.arctan2(np.sqrt(x), np.sqrt(1 - x)) / np.pi)
    return lambda values: periodic(np.concatenate([values, values[..., -2:0:-1]], axis=-1))


def _spectrum(values: Array, finer: int) -> Array:
    """Fourier coefficients for a grid of `finer` points. An even count's top mode is a cosine."""
    count = values.shape[-1]
    spectrum = fft.rfft(values, norm="forward")
    if count % 2 == 0 and finer > count:
        spectrum[..., -1] /= 2
    return spectrum


def trigonometric(count: int, x: Array) -> Linear:
    """Values at j / count to values at x, for period 1."""
    repeat = repeat_length(x, 1.0)
    if repeat and len(x) // repeat >= count:
        size = len(x) // repeat
        shifts = np.exp(2j * np.pi * x[:repeat, None] * np.arange(count // 2 + 1))

        def shifted(values: Array) -> Array:
            grids = fft.irfft(_spectrum(values, size)[..., None, :] * shifts, size, norm="forward")
            return np.swapaxes(grids, -1, -2).reshape(*values.shape[:-1], -1)

        return shifted
    if count * len(x) <= _DENSE or count <= 2 * _STENCIL:
        gaps = x[:, None] - np.arange(count) / count
        turns = np.round(gaps)
        angle = np.pi * (gaps - turns)
        signs = 1 - 2 * ((np.arange(count) + turns * (count % 2)) % 2)
        return matrix(_normalised(signs, np.sin(angle) if count % 2 else np.tan(angle)))
    size = fft.next_fast_len(_FINER * count, real=True)
    first = np.floor(x * size).astype(int) - _STENCIL // 2 + 1
    steps = np.arange(_STENCIL)
    weights = (-1.0) ** steps * special.comb(_STENCIL - 1, steps)
    local = matrix(stencil_matrix(first, lagrange(steps, x * size - first, weights), size))
    return lambda values: local(fft.irfft(_spectrum(values, size), size, norm="forward"))
