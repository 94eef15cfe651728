"""Convolutions by FFT: circulant round a period, and Toeplitz, padded with zeros, otherwise.

The points need only repeat with a common step. With m places in each step, as for Gauss nodes on equal
elements, the matrix is m × m convolutions. A lag is the number of steps from a source to a target.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nfsolve.arrays import EPS, Array
from nfsolve.geometry.domains import Box, Domain
from nfsolve.operators.transforms import Filter, Sheet, transform_of
from nfsolve.spaces.points import MOST_IN_STEP, Points, as_points

#: Frequencies at which a kernel's spectrum is below this fraction of its peak hold only rounding.
_SPECTRUM_ROUNDING = 1e-15
#: A kernel jumps if rounding in x changes it by this fraction of its peak, the accuracy that is promised.
_JUMP = 1e-11
#: BLAS multiplies the small matrices faster than a loop does from this many places on. Empirical.
_BLAS_PLACES = 8


class Axis(NamedTuple):
    """The points along one axis, arranged by the step at which they repeat.

    Attributes:
        x: The targets, of shape (step, place). The last steps may be padded.
        y: The sources, likewise.
        targets: The number of targets, without padding.
        sources: The number of sources, without padding.
        closes: Whether the steps make up one period, so that the transform needs no padding.
    """

    x: Array
    y: Array
    targets: int
    sources: int
    closes: bool


def _repeat(points: Array, rounding: float) -> tuple[int, float] | None:
    """The least m with points[i + m] = points[i] + step, and that step."""
    for m in range(1, min(len(points) // 2, MOST_IN_STEP) + 1):
        steps = (len(points) - 1) // m
        step = (points[steps * m] - points[0]) / steps
        if abs(points[m] - points[0] - step) <= rounding:
            index = np.arange(len(points))
            if np.abs(points - points[index % m] - index // m * step).max() <= rounding:
                return m, step
    return None


def _axis(box: Box, x: Array, y: Array) -> Axis | None:
    """Both sets of points in their shortest common step, if they have one."""
    rounding = 8 * EPS * max(abs(box.low), abs(box.high))
    x_repeat = y_repeat = _repeat(x, rounding)
    if x_repeat and y is not x:
        y_repeat = _repeat(y, rounding)
    if not (x_repeat and y_repeat):
        return None
    x_places, x_step = x_repeat
    y_places, y_step = y_repeat
    ratio = Fraction(x_step / y_step).limit_denominator(MOST_IN_STEP)
    x_places *= ratio.denominator
    y_places *= ratio.numerator
    if abs(ratio - x_step / y_step) > 1e-14 * ratio or max(x_places, y_places) > MOST_IN_STEP:
        return None
    steps = math.ceil(max(len(x) / x_places, len(y) / y_places))
    x_table = np.pad(x, (0, steps * x_places - len(x)), "edge").reshape(steps, -1)
    y_table = np.pad(y, (0, steps * y_places - len(y)), "edge").reshape(steps, -1)
    whole_steps = x_table.size == len(x) and y_table.size == len(y)
    one_period = box.periodic and abs(steps * x_step * ratio.denominator / box.length - 1) < 1e-12
    fast = fft.next_fast_len(steps) == steps  # an awkward length is several times slower than a padded one
    return Axis(x_table, y_table, len(x), len(y), closes=whole_steps and one_period and fast)


def regular_axes(domain: Domain, targets: Points, sources: Points) -> list[Axis] | None:
    """How the points repeat along each axis, if they do."""
    if domain.dimension > 1 and not (targets.axes and sources.axes):
        return None
    axes = []
    sides = domain.as_box().axes
    for box, x, y in zip(sides, targets.axes or [targets], sources.axes or [sources], strict=True):
        if not (axis := _axis(box, x.array, y.array)):
            return None
        axes.append(axis)
    return axes


def lags_of(axis: Axis, wraps: bool) -> Array:
    """The lags that a kernel must be given at. Negative ones come last, as the FFT wants them."""
    steps = len(axis.x)
    if axis.closes and wraps:
        return np.arange(steps)
    return np.append(np.arange(steps), np.arange(1 - steps, 0))


def pairs_by_lag(axes: Sequence[Axis], wraps: bool) -> list[Array]:
    """Points x and y for each (target's place, source's place, lag), where each of the three is an index per axis."""
    dimension = len(axes)
    x = []
    y = []
    for i, axis in enumerate(axes):
        lags = lags_of(axis, wraps)
        other_axes = [k for k in range(3 * dimension) if k % dimension != i]
        x.append(np.expand_dims(axis.x[np.maximum(lags, 0)].T[:, None], other_axes))
        y.append(np.expand_dims(axis.y[np.maximum(-lags, 0)].T[None], other_axes))
    if dimension == 1:
        return x + y
    return [as_points(*x), as_points(*y)]


def _one_period(by_lag: Array, axis: Axis, peak: float) -> Array:
    """The kernel at each lag, along the first axis, as one period of a circular convolution."""
    steps = len(axis.x)
    if len(by_lag) == steps:
        return by_lag
    if axis.closes and np.abs(by_lag[1:steps] - by_lag[steps:]).max() <= 1e-14 * peak:
        return by_lag[:steps]  # periodic after all, as cos(x - y) is
    padding = np.zeros((fft.next_fast_len(len(by_lag), real=True) - len(by_lag), *by_lag.shape[1:]))
    return np.concatenate([by_lag[:steps], padding, by_lag[steps:]])


def _first(counts: Iterable[int]) -> Any:
    """The index of the first entries along the last axes."""
    return (..., *map(slice, counts))


def to_places(grid: Array, axes: Sequence[Axis]) -> Array:
    """Values at the sources, from (vector, point along each axis) to (vector, place along each, step along each)."""
    filled = np.zeros((len(grid), *(axis.y.size for axis in axes)))
    filled[_first(grid.shape[1:])] = grid
    in_steps = filled.reshape(-1, *(size for axis in axes for size in axis.y.shape))
    return in_steps.transpose(0, *range(2, in_steps.ndim, 2), *range(1, in_steps.ndim, 2))


def from_places(grid: Array, axes: Sequence[Axis]) -> Array:
    """The inverse of `to_places`, for values at the targets. Steps of padding are dropped."""
    dimension = len(axes)
    order = (k for i in range(1, dimension + 1) for k in (i + dimension, i))
    in_steps = grid[_first(len(axis.x) for axis in axes)].transpose(0, *order)
    return in_steps.reshape(-1, *(axis.x.size for axis in axes))[_first(axis.targets for axis in axes)]


def jumps_on_grid(core: Callable[[Array, Array], Array], x: Array, y: Array, by_lag: Array) -> bool:
    """Whether rounding in x - y can change an entry."""
    nudge = 16 * EPS * np.abs(x).max()
    return not np.abs(core(x + nudge, y) - core(x - nudge, y)).max() <= _JUMP * np.abs(by_lag).max()


class Convolution:
    """scale · Σ_j k_ij v_j, for entries that depend on x_i - y_j alone.

    Args:
        by_lag: The entries, at the points that `pairs_by_lag` gives.
        axes: How the points repeat along each axis.
        scale: A constant factor.

    Attributes:
        spectrum: Of shape (target's place, source's place, frequency along each axis).
    """

    def __init__(self, by_lag: Array, axes: Sequence[Axis], scale: float = 1.0) -> None:
        self.axes = axes
        dimension = len(axes)
        peak = np.abs(by_lag).max()
        for i, axis in enumerate(axes, start=-dimension):
            by_lag = np.moveaxis(_one_period(np.moveaxis(by_lag, i, 0), axis, peak), 0, i)
        self.shape = by_lag.shape[-dimension:]
        self._transform = transform_of(self.shape)
        spectrum = self._transform.forward(by_lag) * scale
        if dimension == 2:
            heights = np.abs(spectrum).reshape(-1, spectrum.shape[-1]).max(axis=0)
            band = 1 + int(np.flatnonzero(heights > _SPECTRUM_ROUNDING * heights.max()).max(initial=0))
            if band < len(heights) / 2:
                spectrum = np.ascontiguousarray(spectrum[..., :band])
                self._transform = Sheet(self.shape, band)
        self.target_places = by_lag.shape[:dimension]
        self.spectrum = spectrum.reshape(math.prod(self.target_places), -1, *spectrum.shape[-dimension:])
        self._filter = Filter(self._transform, self.spectrum[0, 0])
        self._sources = [axis.sources for axis in axes]
        self._targets = _first(axis.targets for axis in axes)

    @cached_property
    def _matrices(self) -> Array:
        return np.ascontiguousarray(self.spectrum.reshape(*self.spectrum.shape[:2], -1).T)

    def _mix(self, waves: Array) -> Any:
        """A small matrix at each frequency, for waves of shape (vector, place, frequency along each axis)."""
        vectors, places, *frequencies = waves.shape
        if places < _BLAS_PLACES:
            return sum(self.spectrum[:, j] * waves[:, j, None] for j in range(places))
        by_frequency = np.ascontiguousarray(waves.reshape(vectors, places, -1).transpose(2, 0, 1))
        return (by_frequency @ self._matrices).transpose(1, 2, 0).reshape(vectors, -1, *frequencies)

    def _by_places(self, grid: Array) -> Array:
        """The convolution where a step has several places, for a grid of shape (vector, point along each axis)."""
        waves = self._transform.forward(to_places(grid, self.axes))
        mixed = self._mix(waves.reshape(len(grid), *self.spectrum.shape[1:]))
        result = self._transform.backward(mixed).reshape(len(grid), *self.target_places, *self.shape)
        return from_places(result, self.axes)

    def __call__(self, values: Array) -> Array:
        leading = values.shape[:-1]
        if self.spectrum.shape[:2] == (1, 1):
            grid = self._filter(values.reshape(*leading, *self._sources))
        else:
            grid = self._by_places(values.reshape(-1, *self._sources))
        return grid[self._targets].reshape(*leading, -1)
