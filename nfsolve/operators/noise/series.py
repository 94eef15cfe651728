"""For each kind of covariance and domain, the terms of the series that a space takes, at its nodes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from nfsolve.arrays import Array, Linear
from nfsolve.geometry.domains import Box
from nfsolve.model.keys.noise import NEGATIVE_SHARE, not_a_covariance
from nfsolve.model.terms import Kernel
from nfsolve.operators.noise.cholesky import cholesky_of
from nfsolve.operators.product.rows import row
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.elements import Piecewise
from nfsolve.spaces.grids import Grid
from nfsolve.spaces.linear import kronecker, matrix
from nfsolve.spaces.spectral import Fourier
from nfsolve.spaces.triangle_rules import Triangles
from nfsolve.spaces.triangles import SurfaceElements

#: A wave whose variance is below this fraction of the largest has only rounding for one.
_NEGLIGIBLE = 1e-14
#: Up to this many terms, a matrix is quicker than the FFT.
_FEW_TERMS = 64
#: White noise on a surface is drawn on triangles that are halved this many times more than the space's own.
_FINER = 2


class Series(NamedTuple):
    """`at_nodes` takes the `terms` coefficients along the last axis. `variance` is Σ e_k² at the nodes."""

    terms: int
    at_nodes: Linear
    variance: Array


def _of_matrix(functions: Array) -> Series:
    """From the functions at the nodes, in rows."""
    return Series(
        len(functions), lambda coefficients: coefficients @ functions, np.square(functions).sum(axis=0)
    )


def _in_shells(counts: list[int]) -> Array:
    """The place of each term of a square array, in an order that puts every smaller square first."""
    if len(counts) == 1:
        return np.arange(counts[0])
    i, j = np.indices(counts)
    return np.where(i >= j, i * i + j, j * j + j + 1 + i)


def _terms_along(axis: LineSpace) -> int:
    """As many waves as the nodes can hold, and the space's own rule can integrate."""
    if isinstance(axis, Piecewise):
        return min(
            len(axis.nodes), 2 * (len(axis.edges) - 1) - (axis.domain.periodic and len(axis.local) > 2)
        )
    if isinstance(axis, Fourier):
        return len(axis.nodes)
    return (len(axis.nodes) + 1) // 2


def is_stationary(covariance: Kernel) -> bool:
    """Whether it is a periodic function of x - y."""
    box = covariance.domain
    if not (isinstance(box, Box) and box.periodic and structure_of(covariance).is_plain_convolution):
        return False
    x, y = np.split(box.probes(32), 2)
    here = covariance(x, y)
    shifts = np.diag(np.atleast_1d(box.length)).reshape(-1, *np.shape(box.low))
    return all(
        np.abs(covariance(x + shift, y) - here).max() <= 1e-11 * np.abs(here).max() for shift in shifts
    )


@lru_cache(maxsize=16)
def _spectrum(covariance: Kernel, count: int) -> Array:
    """The variance of each wave, laid out as the FFT of `count` points along each axis lays them out."""
    box = covariance.domain
    assert isinstance(box, Box)
    weights = row(covariance, np.asarray(box.low), [Fourier(axis, count) for axis in box.axes])
    spectrum = fft.fftn(weights.reshape([count] * box.dimension)).real / box.measure
    if -spectrum[spectrum < 0].sum() > NEGATIVE_SHARE * np.abs(spectrum).sum():
        raise not_a_covariance(covariance, "some of its Fourier coefficients are negative")
    return np.where(spectrum > _NEGLIGIBLE * spectrum.max(), spectrum, 0)


def _waves(covariance: Kernel | None, box: Box, axes: tuple[LineSpace, ...]) -> Series:
    """Hartley's waves cos + sin, in the order 0, -1, 1, -2, ... On n nodes, n of them make white noise exactly."""
    shape = [len(axis.nodes) for axis in axes]
    count = _terms_along(axes[0])
    numbers = (np.arange(count) + 1) // 2 * (-1) ** np.arange(count)
    variances = np.full([count] * box.dimension, 1 / box.measure)
    if covariance:
        variances = _spectrum(covariance, count + 1 + count % 2)[np.ix_(*[numbers] * box.dimension)]
    order = _in_shells([count] * box.dimension)
    terms = 1 + int(order.max(where=variances > 0, initial=0))
    term = np.zeros(shape, int)  # for each frequency of the nodes
    size = np.zeros(shape)
    term[np.ix_(*[numbers] * box.dimension)] = order.clip(max=terms - 1)
    size[np.ix_(*[numbers] * box.dimension)] = np.sqrt(variances)
    halves = [np.arange(side) for side in shape[:-1]] + [np.arange(shape[-1] // 2 + 1)]
    own = np.ix_(*halves)
    opposite = np.ix_(*(-half for half in halves))
    pairs = [(term[own], size[own] / 2), (term[opposite], size[opposite] / 2)]

    def at_nodes(coefficients: Array) -> Array:
        first, second = (np.take(coefficients, index, axis=-1) for index, _ in pairs)
        first *= pairs[0][1]
        second *= pairs[1][1]
        spectrum = np.empty(first.shape, complex)
        np.add(second, first, out=spectrum.real)
        np.subtract(second, first, out=spectrum.imag)
        grids = fft.irfftn(spectrum, shape, range(-len(shape), 0), norm="forward", overwrite_x=True)
        return grids.reshape(*coefficients.shape[:-1], -1)

    if terms <= _FEW_TERMS:
        return _of_matrix(at_nodes(np.eye(terms)))
    return Series(terms, at_nodes, np.full(math.prod(shape), variances.sum()))


def _cosines_along(axis: LineSpace) -> tuple[Linear, Array]:
    """The orthonormal cosines at the nodes, as a map; and the sum of their squares."""
    count = _terms_along(axis)
    nodes = len(axis.nodes)
    sizes = np.full(count, math.sqrt(2 / axis.domain.length))
    sizes[0] /= math.sqrt(2)
    if not isinstance(axis, Piecewise):
        functions = sizes * np.cos(np.pi * np.outer(axis.unit(axis.nodes.array), np.arange(count)))
        return matrix(functions), np.square(functions).sum(axis=1)
    weights = np.append(sizes, np.zeros(nodes - count))
    weights[-1] /= math.sqrt(2)  # the nodes see this one only at its peaks
    doubled = np.append(weights**2, np.zeros(nodes - 1))[: 2 * (nodes - 1)]
    variance = (doubled.sum() + fft.fft(doubled).real[2 * np.arange(nodes) % len(doubled)]) / 2
    weights[1:-1] /= 2
    return lambda coefficients: fft.dct(coefficients * weights[:count], 1, nodes), variance


def _cosines(axes: tuple[LineSpace, ...]) -> Series:
    maps, variances = zip(*map(_cosines_along, axes), strict=True)
    counts = [_terms_along(axis) for axis in axes]
    order = _in_shells(counts).ravel()
    transform = kronecker(maps, counts)
    variance = variances[0] if len(axes) == 1 else np.outer(*variances).ravel()
    return Series(len(order), lambda coefficients: transform(coefficients[..., order]), variance)


def _on_triangles(space: SurfaceElements) -> Series:
    """Haar's functions: a term for each face, and four for each triangle that is quartered.

    Each node gets the noise on the smallest triangles that lie nearest to it, over its own share of the area.
    """
    triangles = Triangles.of(space.domain, 1)
    areas = [triangles.sizes]
    for _ in range(math.ceil(math.log2(space.n)) + _FINER):
        triangles = triangles.split(np.arange(len(areas[-1])))
        areas.append(triangles.sizes)
    basis = space.basis(space.domain.lift(triangles.corners.mean(axis=1)))
    hats = basis.data.reshape(-1, 3)
    nearest = hats > hats.max(axis=1, keepdims=True) - 1e-9
    shares = sparse.csr_array(
        ((nearest / nearest.sum(axis=1, keepdims=True)).ravel(), basis.indices, basis.indptr), basis.shape
    )
    gather = shares.T / space.rule("trapezium", 1).weights[:, None]
    onto_nodes = matrix(gather)
    starts = np.cumsum([0, *map(len, areas)])

    def at_nodes(coefficients: Array) -> Array:
        sums = np.sqrt(areas[0]) * coefficients[..., : starts[1]]
        for area, start, stop in zip(areas[1:], starts[1:], starts[2:], strict=False):
            quarters = area.reshape(-1, 4)
            own = np.sqrt(quarters) * coefficients[..., start:stop].reshape(*sums.shape, 4)
            own += quarters * ((sums - own.sum(axis=-1)) / quarters.sum(axis=1))[..., None]
            sums = own.reshape(*sums.shape[:-1], -1)
        return onto_nodes(sums)

    return Series(int(starts[-1]), at_nodes, gather.multiply(gather) @ areas[-1])


def series_of(covariance: Kernel | None, space: Space) -> Series:
    """None stands for white noise."""
    if covariance and not is_stationary(covariance):
        return _of_matrix(cholesky_of(covariance).functions(space.nodes.array, len(space.nodes)))
    if isinstance(space, SurfaceElements):
        return _on_triangles(space)
    assert isinstance(space.domain, Box)
    if space.domain.periodic:
        return _waves(covariance, space.domain, space.axes)
    return _cosines(space.axes)


@lru_cache(maxsize=256)
def left_out(covariance: Kernel, grid: Grid) -> float:
    """The share of a covariance's variance that is in the terms which a grid does not take."""
    if not is_stationary(covariance):
        return cholesky_of(covariance).left_out(grid.unknowns)
    x = covariance.domain.probes(1)
    whole = float(covariance(x, x)[0])
    held = float(series_of(covariance, grid.space()).variance.mean())
    return max(1 - held / whole, 0.0) if whole else 0.0
