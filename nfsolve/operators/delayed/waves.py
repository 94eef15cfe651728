"""Delayed convolutions. The past is kept as waves, and the integral is Σ K ĝ over its pieces and powers of time.

K folds the interpolation in time into the kernel. It depends only on where the pieces lie relative to t, so with a
fixed step a few of them serve the whole run.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from nfsolve.arrays import Array, Linear, largest
from nfsolve.operators.convolution import Axis, from_places, to_places
from nfsolve.past import Pieces

#: The most bytes of multipliers that are cached. A limit on memory.
_KEPT_BYTES = 3.5e8
#: The most multipliers that are cached. Empirical.
_KEPT = 100
#: A past of more numbers than this is read in parts, so that one odd piece changes the multipliers of only one part.
#: Empirical.
_LONG_PAST = 100_000
#: The number of those parts. Empirical.
_PARTS = 12


class Waves:
    """The transforms between values on regular points, and waves of shape (vector, place, frequency)."""

    def __init__(self, axes: Sequence[Axis], wraps: bool) -> None:
        self.axes = axes
        self.along = tuple(range(-len(axes), 0))
        self.shape = tuple(
            len(axis.x) if axis.closes and wraps else fft.next_fast_len(2 * len(axis.x) - 1, real=True)
            for axis in axes
        )

    def _forward(self, grids: Array) -> Array:
        return fft.rfftn(grids, self.shape, self.along)

    def analyse(self, values: Array) -> Array:
        grids = values.reshape(-1, *(axis.sources for axis in self.axes))
        places = math.prod(axis.y.shape[1] for axis in self.axes)
        return self._forward(to_places(grids, self.axes)).reshape(len(grids), places, -1)

    def synthesise(self, waves: Array) -> Array:
        places = [axis.x.shape[1] for axis in self.axes]
        grids = fft.irfftn(waves.reshape(len(waves), *places, *self.shape[:-1], -1), self.shape, self.along)
        return from_places(grids, self.axes).reshape(len(waves), -1)

    def spectra(self, by_lag: Array) -> Array:
        """The transforms of tables by lag, as (table, target's place, source's place, frequency); real if even."""
        for along, axis, size in zip(self.along, self.axes, self.shape, strict=True):
            if padding := size - by_lag.shape[along]:
                by_lag = np.insert(by_lag, [len(axis.x)] * padding, 0, axis=along)
        targets = math.prod(axis.x.shape[1] for axis in self.axes)
        sources = math.prod(axis.y.shape[1] for axis in self.axes)
        spectra = self._forward(by_lag).reshape(len(by_lag), targets, sources, -1)
        if largest(spectra.imag) <= 1e-13 * largest(spectra.real):
            return spectra.real.copy()
        return spectra


class ByWaves:
    """A delayed integral. `multipliers` gives K for some pieces and a time, with a row for each piece and power."""

    def __init__(
        self,
        name: str,
        lags: Array,
        span: tuple[float, float],
        transforms: tuple[Linear, Linear],
        multipliers: Callable[[Pieces, float], Array],
    ) -> None:
        self.name = name
        self.lags = lags
        self.shortest, self.longest = span
        self.analyse, self.finished = transforms
        self.multipliers = multipliers
        self._bytes = 0

    @cached_property
    def _kept(self) -> dict[bytes, Array]:
        """The cache of multipliers. It is made at first use, so that each run's copy of this object has its own."""
        return {}

    def stored(self, values: Array) -> Array:
        waves = self.analyse(values)
        return waves.reshape(*values.shape[:2], *waves.shape[1:])

    def _remembered(self, pieces: Pieces, t: float) -> Array:
        layout = np.concatenate(
            [
                [pieces.coefficients.shape[1], pieces.from_above],
                pieces.halves,
                t - pieces.middles,
                t - pieces.edges,
            ]
        )
        key = (np.round(layout / self.longest, 12) + 0.0).tobytes()
        found = self._kept.pop(key, None)
        if found is None:
            found = self.multipliers(pieces, t)
            self._bytes += found.nbytes
            while self._kept and (len(self._kept) >= _KEPT or self._bytes > _KEPT_BYTES):
                self._bytes -= self._kept.pop(next(iter(self._kept))).nbytes
        self._kept[key] = found
        return found

    def __call__(self, pieces: Pieces, t: float) -> Array:
        if pieces.coefficients.size < _LONG_PAST:
            return self._part(pieces, t)
        part = np.floor(
            (t - pieces.middles) / self.longest * _PARTS + 1 / np.pi
        )  # no regular piece lies on a border
        bounds = [0, *(1 + np.flatnonzero(np.diff(part))).tolist(), len(part)]
        return np.sum([self._part(pieces.sliced(start, stop), t) for start, stop in pairwise(bounds)], axis=0)

    def _part(self, pieces: Pieces, t: float) -> Array:
        multipliers = self._remembered(pieces, t)
        waves = pieces.coefficients.reshape(-1, *pieces.coefficients.shape[2:])
        if np.iscomplexobj(multipliers):
            return np.einsum("hpq...,hsq...->sp...", multipliers, waves)
        real, imaginary = (
            np.einsum("hpq...,hsq...->sp...", multipliers, part) for part in (waves.real, waves.imag)
        )
        return real + 1j * imaginary
