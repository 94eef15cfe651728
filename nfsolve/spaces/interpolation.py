"""Barycentric interpolation as a linear map: a matrix when small, and by FFT when large.

SciPy's interpolator evaluates given data; the schemes need the map itself, built once.
"""

from typing import Any

import numpy as np
from scipy import fft, special

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.spaces.linear import matrix, stencil_matrix
from nfsolve.spaces.points import repeat_length
from nfsolve.spaces.quadrature import chebyshev_points

#: Maps with more entries than this are applied by FFT. Empirical.
_DENSE = 1 << 19
#: Interpolation by FFT goes through a uniform grid that is this many times finer.
_FINER = 8
#: The points of the local polynomial on that grid. Its error is about sin(π/16)^20 < 1e-14.
_STENCIL = 20
#: Up to this many nodes, the matrix that changes to Chebyshev points is kept: it takes 134 MB.
_KEPT_NODES = 4096


def _barycentric(weights: Array, gaps: Array) -> Array:
    """The rows weights / gaps, scaled to sum to 1. A point on a node takes that node's value."""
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
    return _barycentric(weights, x[..., None] - nodes)


def chebyshev_basis(count: int, x: Array) -> Array:
    """The Lagrange polynomials of `count` Chebyshev points on [0, 1]."""
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] /= 2
    return lagrange(chebyshev_points(count), x, weights)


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

    if count > _KEPT_NODES:
        return lambda values: onward(convert(values))
    change = matrix(lagrange(nodes, standard, weights))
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
        return _to_shifted_grids(count, x[:repeat], len(x) // repeat)
    if count * len(x) > _DENSE and count > 2 * _STENCIL:
        return _through_finer_grid(count, x)
    gaps = x[:, None] - np.arange(count) / count
    turns = np.round(gaps)  # taken off, so that a gap of nearly a period loses no digits
    angles = np.pi * (gaps - turns)
    if count % 2:
        return matrix(_barycentric(1 - 2 * ((np.arange(count) + turns) % 2), np.sin(angles)))
    return matrix(_barycentric((-1.0) ** np.arange(count), np.tan(angles)))


def _to_shifted_grids(count: int, starts: Array, size: int) -> Linear:
    """To interleaved uniform grids of `size` points, by one inverse transform each."""
    shifts = np.exp(2j * np.pi * starts[:, None] * np.arange(count // 2 + 1))

    def apply(values: Array) -> Array:
        grids = fft.irfft(_spectrum(values, size)[..., None, :] * shifts, size, norm="forward")
        return np.swapaxes(grids, -1, -2).reshape(*values.shape[:-1], -1)

    return apply


def _from_finer_grid(count: int, x: Array) -> Any:
    """The sparse matrix that interpolates from a finer uniform grid to x, by local polynomials."""
    size = fft.next_fast_len(_FINER * count, real=True)
    first = np.floor(x * size).astype(int) - _STENCIL // 2 + 1
    steps = np.arange(_STENCIL)
    basis = lagrange(steps, x * size - first, (-1.0) ** steps * special.comb(_STENCIL - 1, steps))
    return stencil_matrix(basis, (first[:, None] + steps) % size, size)


def _through_finer_grid(count: int, x: Array) -> Linear:
    entries = _from_finer_grid(count, x)
    size = entries.shape[1]
    local = matrix(entries)
    return lambda values: local(fft.irfft(_spectrum(values, size), size, norm="forward"))


def trigonometric_transposed(count: int, x: Array) -> Linear:
    """The transpose of `trigonometric`."""
    spread = matrix(_from_finer_grid(count, x).T)
    return lambda values: fft.irfft(fft.rfft(spread(values))[..., : count // 2 + 1], count)
