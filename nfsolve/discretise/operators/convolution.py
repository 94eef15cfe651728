"""Convolutions by FFT: circulant round a period, and Toeplitz, padded with zeros, otherwise.

The points need only repeat with a common step. With m points in each step, as for Gauss nodes on equal
elements, the matrix is m × m convolutions.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nfsolve.arrays import EPS, Array, Linear, blocks, threads
from nfsolve.discretise.points import Points
from nfsolve.geometry.domains import Box

#: The kernel's convolution factor, for arrays of points that broadcast.
Core = Callable[[Array, Array], Array]

_MOST_IN_STEP = 32
_FOLDED = 1 << 17
#: Frequencies at which a kernel's spectrum is below this fraction of its peak hold only rounding.
_UNSEEN = 1e-15


class Axis(NamedTuple):
    """Targets `x` and sources `y`, of shape (step, place in the step). The last step may be filled up."""

    x: Array
    y: Array
    targets: int
    sources: int
    closes: bool


def _repeat(points: Array, size: float) -> tuple[int, float] | None:
    """The least m with points[i + m] = points[i] + step, and that step."""
    for m in range(1, min(len(points) // 2, _MOST_IN_STEP) + 1):
        steps = (len(points) - 1) // m
        step = (points[steps * m] - points[0]) / steps
        if abs(points[m] - points[0] - step) <= 8 * EPS * size:
            index = np.arange(len(points))
            if np.abs(points - points[index % m] - index // m * step).max() <= 8 * EPS * size:
                return m, step
    return None


def _axis(box: Box, x: Array, y: Array) -> Axis | None:
    size = max(abs(box.low), abs(box.high))
    first = _repeat(x, size)
    second = first if x is y or not first else _repeat(y, size)
    if not (first and second):
        return None
    ratio = Fraction(first[1] / second[1]).limit_denominator(_MOST_IN_STEP)
    counts = first[0] * ratio.denominator, second[0] * ratio.numerator
    if abs(ratio - first[1] / second[1]) > 1e-14 * ratio or max(counts) > _MOST_IN_STEP:
        return None
    steps = max(-(-len(points) // m) for points, m in zip((x, y), counts, strict=True))
    tables = [
        np.pad(p, (0, steps * m - len(p)), "edge").reshape(steps, m)
        for p, m in zip((x, y), counts, strict=True)
    ]
    whole = tables[0].size == len(x) and tables[1].size == len(y)
    closes = box.periodic and whole and abs(steps * first[1] * ratio.denominator / box.length - 1) < 1e-12
    # A transform of awkward length is several times slower than a padded one.
    return Axis(tables[0], tables[1], len(x), len(y), closes and fft.next_fast_len(steps) == steps)


def regular_axes(domain: Box, targets: Points, sources: Points) -> list[Axis] | None:
    """How the points repeat along each axis, if they do."""
    if domain.dimension > 1 and not (targets.axes and sources.axes):
        return None
    pairs = zip(domain.axes, targets.axes or (targets,), sources.axes or (sources,), strict=True)
    axes = [_axis(box, x.array, y.array) for box, x, y in pairs]
    return [axis for axis in axes if axis] if all(axes) else None


def _pairs(axes: Sequence[Axis], circular: Sequence[bool]) -> tuple[Array, Array]:
    """A pair of points for each place, place and lag. Negative lags come last, as the FFT wants them."""
    grids = []
    for i, (axis, wraps) in enumerate(zip(axes, circular, strict=True)):
        steps = len(axis.x)
        lags = np.arange(steps) if wraps else np.r_[0:steps, 1 - steps : 0]
        tables = axis.x[np.maximum(lags, 0)].T[:, None], axis.y[np.maximum(-lags, 0)].T[None]
        spread = [k for k in range(3 * len(axes)) if k % len(axes) != i]
        grids.append([np.expand_dims(table, spread) for table in tables])
    x, y = (np.broadcast_arrays(*side) for side in zip(*grids, strict=True))
    return (
        (x[0], y[0]) if len(axes) == 1 else (np.moveaxis(np.array(x), 0, -1), np.moveaxis(np.array(y), 0, -1))
    )


def _first(counts: Iterable[int]) -> Any:
    """The index of the first entries along the last axes."""
    return (..., *map(slice, counts))


class Convolution:
    """Σ_j core(x_i, y_j) v_j. `jumps` says that rounding in x - y can change an entry."""

    def __init__(self, core: Core, axes: Sequence[Axis], wraps: bool, scale: float = 1.0) -> None:
        self.axes, d = axes, len(axes)
        circular = [axis.closes and wraps for axis in axes]
        x, y = _pairs(axes, circular)
        lags = core(x, y)
        self.finite = bool(np.isfinite(lags).all())
        nudge, peak = 16 * EPS * np.abs(x).max(), np.abs(lags).max()
        self.jumps = not np.abs(core(x + nudge, y) - core(x - nudge, y)).max() <= 1e-11 * peak
        self.shape = []
        for i, axis in enumerate(axes):
            steps, lags = len(axis.x), np.moveaxis(lags, 2 * d + i, 0)
            if not circular[i] and axis.closes and np.abs(lags[1:steps] - lags[steps:]).max() <= 1e-14 * peak:
                lags = lags[:steps]  # periodic after all, as cos(x - y) is
            elif not circular[i]:
                gap = np.zeros((fft.next_fast_len(len(lags), real=True) - len(lags), *lags.shape[1:]))
                lags = np.concatenate([lags[:steps], gap, lags[steps:]])
            self.shape.append(len(lags))
            lags = np.moveaxis(lags, 0, 2 * d + i)
        self.forward, self.backward = _transforms(self.shape)
        spectrum = self.forward(lags) * scale
        if d == 2 and self.finite:
            size = np.abs(spectrum).reshape(-1, spectrum.shape[-1]).max(axis=0)
            band = 1 + int(np.flatnonzero(size > _UNSEEN * size.max()).max(initial=0))
            if band < len(size) / 2:
                spectrum = np.ascontiguousarray(spectrum[..., :band])
                self.forward, self.backward = _banded(self.shape, band)
        self.places = lags.shape[:d], lags.shape[d : 2 * d]
        self.spectrum = spectrum.reshape(
            np.prod(self.places[0]), np.prod(self.places[1]), *spectrum.shape[2 * d :]
        )

    @cached_property
    def _matrices(self) -> Array:
        return np.ascontiguousarray(self.spectrum.reshape(*self.spectrum.shape[:2], -1).T)

    def _mix(self, flat: Array) -> Any:
        """A small matrix at each frequency. BLAS is faster only from about 8 × 8."""
        if flat.shape[1] < 8:
            return sum(self.spectrum[:, j] * flat[:, j, None] for j in range(flat.shape[1]))
        rows = np.ascontiguousarray(flat.reshape(*flat.shape[:2], -1).transpose(2, 0, 1))
        return (rows @ self._matrices).transpose(1, 2, 0).reshape(len(flat), -1, *flat.shape[2:])

    def __call__(self, values: Array) -> Array:
        lead, axes, d = values.shape[:-1], self.axes, len(self.axes)
        grid = values.reshape(*lead, *(axis.sources for axis in axes))
        if self.spectrum.shape[:2] == (1, 1):
            transformed = self.forward(grid)
            transformed *= self.spectrum[0, 0]
            grid = self.backward(transformed)
        else:
            filled = np.zeros((*lead, *(axis.y.size for axis in axes)))
            filled[_first(axis.sources for axis in axes)] = grid
            filled = filled.reshape(-1, *(size for axis in axes for size in axis.y.shape))
            transformed = self.forward(filled.transpose(0, *range(2, 2 * d + 1, 2), *range(1, 2 * d, 2)))
            flat = transformed.reshape(len(filled), -1, *self.spectrum.shape[2:])
            grid = self.backward(self._mix(flat)).reshape(len(filled), *self.places[0], *self.shape)
            grid = grid[_first(len(axis.x) for axis in axes)]
            grid = grid.transpose(0, *(k for i in range(d) for k in (1 + d + i, 1 + i)))
            grid = grid.reshape(*lead, *(axis.x.size for axis in axes))
        return grid[_first(axis.targets for axis in axes)].reshape(*lead, -1)


def _transforms(shape: Sequence[int]) -> tuple[Linear, Linear]:
    """A real transform of the last axes, padded to `shape`, and its inverse, which may destroy its argument."""
    workers, size = threads(1), shape[0]
    if len(shape) == 2:

        def forward(v: Array) -> Array:  # padding rows need no transform along the last axis
            return fft.fft(
                fft.rfft(v, shape[1], workers=workers), size, -2, overwrite_x=True, workers=workers
            )

        def backward(s: Array) -> Array:
            return fft.irfft(
                fft.ifft(s, axis=-2, overwrite_x=True, workers=workers), shape[1], workers=workers
            )

        return forward, backward
    if size < _FOLDED:
        return lambda v: fft.rfft(v, size), lambda s: fft.irfft(s, size, overwrite_x=True)
    return _folded(size, workers)


def _banded(shape: Sequence[int], band: int) -> tuple[Linear, Linear]:
    """The transforms of a sheet, for the first `band` frequencies of its last axis: all that a smooth kernel passes."""
    workers = threads(1)

    def forward(v: Array) -> Array:
        rows = v.reshape(-1, v.shape[-1])
        low = np.empty((len(rows), band), complex)
        for part in blocks(len(rows), shape[1], workers << 15):  # what is dropped never leaves the cache
            low[part] = fft.rfft(rows[part], shape[1], workers=workers)[:, :band]
        return fft.fft(low.reshape(*v.shape[:-1], band), shape[0], -2, overwrite_x=True, workers=workers)

    def backward(s: Array) -> Array:  # NumPy, unlike SciPy, pads with zeros without making a copy
        return np.fft.irfft(fft.ifft(s, axis=-2, overwrite_x=True, workers=workers), shape[1])

    return forward, backward


def _folded(size: int, workers: int) -> tuple[Linear, Linear]:
    """A long transform as many short ones that fit in cache: the four-step algorithm.

    The frequencies come out permuted, which a convolution does not mind.
    """
    rows = max(count for count in range(1, 129) if size % count == 0)
    twiddle = np.exp(-2j * np.pi / size * np.outer(np.arange(rows // 2 + 1), np.arange(size // rows)))
    untwiddle = twiddle.conj()

    def forward(v: Array) -> Array:
        if v.shape[-1] < size:
            v = np.concatenate([v, np.zeros((*v.shape[:-1], size - v.shape[-1]))], axis=-1)
        half = fft.rfft(v.reshape(*v.shape[:-1], rows, -1), axis=-2, workers=workers)
        half *= twiddle
        return fft.fft(half, overwrite_x=True, workers=workers).reshape(*v.shape[:-1], -1)

    def backward(s: Array) -> Array:
        half = fft.ifft(s.reshape(*s.shape[:-1], *twiddle.shape), overwrite_x=True, workers=workers)
        half *= untwiddle
        return fft.irfft(half, rows, axis=-2, workers=workers).reshape(*s.shape[:-1], -1)

    return forward, backward
