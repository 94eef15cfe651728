"""Sums of Gaussians on a periodic lattice. A value takes only the few that are near, however many there are.

White noise as their heights gives a Gaussian random function. Other heights give any Fourier series.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, sparse, special

from nfsolve.arrays import Array, blocks
from nfsolve.errors import InputError
from nfsolve.formulas.given import Shape, narrowest_in
from nfsolve.geometry.domains import Box, Domain
from nfsolve.model.keys.smoothness import UNKNOWN

#: Beyond this many widths, a Gaussian is below rounding.
_REACH = 6
#: The step of a random function's lattice, in correlation lengths. Its variance then ripples by 3e-5 on each axis.
_RANDOM_STEP = 2 / 3
#: Round a period, a function whose correlation length is this many periods is constant to rounding.
_LONGEST = 2
#: The most heights of a random function: they take 160 MB.
_MOST_HEIGHTS = 20_000_000
#: Gaussians this many steps wide, on a lattice of twice a Fourier series' nodes, alias it by less than 1e-13.
_FOURIER_WIDTH = 2.5


class Axis(NamedTuple):
    """Gaussians exp(-(s / width)²) at origin + j step, whose heights repeat after `size`."""

    origin: float
    step: float
    width: float
    size: int

    @property
    def window(self) -> int:
        """How many reach a point."""
        return 2 * math.ceil(_REACH * self.width / self.step - 1e-9)

    def near(self, x: Array, order: int) -> tuple[Array, Array]:
        """For each point, the first that reaches it, and a derivative of each in its window."""
        place = (x - self.origin) / self.step
        first = np.floor(place).astype(int) - self.window // 2 + 1
        s = ((place - first)[:, None] - np.arange(self.window)) * (self.step / self.width)
        values = np.exp(-s * s)
        if order:
            values *= special.eval_hermite(order, s) / (-self.width) ** order
        return first % self.size, values

    def matrix(self, x: Array, order: int) -> sparse.csr_array:
        """The same, as a map from padded heights to values."""
        first, values = self.near(x, order)
        columns = first[:, None] + np.arange(self.window)
        starts = self.window * np.arange(len(x) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(x), self.size + self.window))


def _padded(heights: Array, axes: Sequence[Axis]) -> Array:
    """So that no window has to wrap round."""
    return np.pad(heights, [(0, axis.window) for axis in axes], "wrap")


class Gaussians(Shape):
    """`heights()` gives them padded. They may be too many to keep for each parameter set of a sweep."""

    def __init__(
        self,
        axes: Sequence[Axis],
        heights: Callable[[], Array],
        description: str,
        exponent: float,
        narrowest: tuple[float, ...],
    ) -> None:
        self.axes = axes
        self.heights = heights
        self.description = description
        self.exponent = exponent
        self.narrowest = narrowest

    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        if len(self.axes) == 2:
            first, second = (np.unique(column, return_inverse=True) for column in points.T)
            if len(first[0]) * len(second[0]) <= 4 * len(points):  # a grid is summed one axis at a time
                rows = self.axes[0].matrix(first[0], orders[0]) @ self.heights()
                return (self.axes[1].matrix(second[0], orders[1]) @ rows.T)[second[1], first[1]]
        sizes = [axis.window for axis in self.axes]
        windows = sliding_window_view(self.heights(), sizes)
        values = np.empty(len(points))
        for part in blocks(len(points), math.prod(sizes), 1 << 18):
            firsts, factors = zip(*map(Axis.near, self.axes, points[part].T, orders), strict=True)
            sums = windows[firsts]
            for factor in factors:
                sums = factor[:, None] @ sums.reshape(*factor.shape, -1)
            values[part] = sums.ravel()
        return values


def fourier_series(box: Box, values: Array) -> Gaussians:
    """The trigonometric polynomial through equispaced values. An even count's top mode is a cosine."""
    axes = []
    heights = values
    for index, (side, count) in enumerate(zip(box.axes, values.shape, strict=True)):
        step = side.length / (2 * count)
        axes.append(Axis(side.low, step, _FOURIER_WIDTH * step, 2 * count))
        spectrum = fft.rfft(np.moveaxis(heights, index, -1), norm="forward")
        if count % 2 == 0:
            spectrum[..., -1] /= 2
        waves = np.pi * np.arange(spectrum.shape[-1]) / count
        spectrum *= np.exp((_FOURIER_WIDTH * waves / 2) ** 2) / (_FOURIER_WIDTH * math.sqrt(math.pi))
        heights = np.moveaxis(fft.irfft(spectrum, 2 * count, norm="forward"), -1, index)
    padded = _padded(heights, axes)
    narrowest = narrowest_in(values, [2 * axis.step for axis in axes])
    return Gaussians(axes, lambda: padded, "a run's Fourier series", UNKNOWN, narrowest)


def _scramble(numbers: Array) -> Array:
    """One step of SplitMix64 (Steele, Lea and Flood 2014), from each of these states."""
    numbers = numbers + np.uint64(0x9E3779B97F4A7C15)
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


@lru_cache(maxsize=4)
def _white_noise(seed: int, axes: tuple[Axis, ...], firsts: tuple[int, ...], scale: float) -> Array:
    """Each height is a hash of the seed and of its place. NumPy's generators may change between its versions."""
    bits = _scramble(np.array([seed], np.uint64))
    for axis, first in zip(axes, firsts, strict=True):
        places = np.roll(np.arange(first, first + axis.size, dtype=np.int64), first)
        bits = _scramble(bits[..., None] ^ _scramble(places.view(np.uint64)))
    uniform = ((bits[0] >> np.uint64(12)) + 0.5) / 2.0**52
    return _padded(scale * special.ndtri(uniform), axes)


def random_function(domain: Domain, length: float, seed: int) -> Gaussians:
    """Its covariance is exp(-r² / (2 length²)), summed over the periods if the domain has any.

    Without periods the lattice is tied to the origin, so a wider domain holds more of the same function.
    """
    axes = []
    firsts = []
    variance = 1.0
    for low, high in domain.bounds:
        if (high - low) / length > _MOST_HEIGHTS:
            raise _too_fine(length)
        if domain.periodic:
            width = min(length, _LONGEST * (high - low))
            count = math.ceil((high - low) / (_RANDOM_STEP * width) - 1e-9)
            axis = Axis(0.0, (high - low) / count, width, count)
            firsts.append(-(count // 2))
            periods = np.arange(-20, 21) * (high - low)
            variance *= np.exp(-((periods / width) ** 2) / 2).sum()
        else:
            axis = Axis(0.0, _RANDOM_STEP * length, length, 0)
            firsts.append(math.floor(low / axis.step) - axis.window // 2)
            axis = axis._replace(size=math.ceil((high - low) / axis.step) + axis.window + 2)
        variance *= math.sqrt(math.pi / 2) * axis.width / axis.step
        axes.append(axis)
    if math.prod(axis.size for axis in axes) > _MOST_HEIGHTS:
        raise _too_fine(length)
    heights = partial(_white_noise, seed, tuple(axes), tuple(firsts), variance**-0.5)
    return Gaussians(axes, heights, "a random function", math.inf, (2 * length,) * len(axes))


def _too_fine(length: float) -> InputError:
    return InputError(
        f"the correlation length {length:g} is too short for this domain: the function would be made of over "
        f"{_MOST_HEIGHTS:,} random numbers. Lengthen it."
    )
