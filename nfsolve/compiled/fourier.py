"""Fourier transforms by ducc0. They give what those of `operators/transforms.py` give."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from nfsolve.arrays import Array, threads
from nfsolve.compiled.memory import padded
from nfsolve.compiled.switch import Loop, fixed_loop

#: ducc0's code for dividing by the length.
_NORMALISED = 2
#: From this length on, ducc0 vectorises a lone complex transform, though not a real one.
_LEAST_PAIRED = 512


class Pair(Protocol):
    def forward(self, values: Array) -> Array:
        """The transform of real values, padded with zeros."""

    def backward(self, waves: Array) -> Array:
        """Its inverse, which may destroy its argument."""


class Line:
    """The real transform of the last axis. A long one of even length is a complex one of half that length."""

    def __init__(self, ducc: Any, length: int) -> None:
        self._fft = ducc.fft
        self._length = length
        self._can_pair = length % 2 == 0 and length >= _LEAST_PAIRED
        self._loop = Loop("untangle", saving=0.7, price=3e8)

    @cached_property
    def _twiddles(self) -> Array:
        angles = 2 * np.pi / self._length * np.arange(self._length // 4 + 1)
        return np.array([np.cos(angles), np.sin(angles)])

    def _pairs(self, values: Array) -> bool:
        """Several transforms are vectorised across them."""
        return self._can_pair and values.size == values.shape[-1] and self._loop.is_due(self._length)

    def forward(self, values: Array) -> Array:
        values = padded(values, (self._length,))
        if not self._pairs(values):
            return self._fft.r2c(values, (values.ndim - 1,))
        waves = np.empty(self._length // 2 + 1, complex)
        self._fft.c2c(values.ravel().view(complex), None, True, 0, waves[:-1])
        parts = waves.view(float)
        fixed_loop("untangle")(parts, self._twiddles, True)
        return waves.reshape(*values.shape[:-1], -1)

    def backward(self, waves: Array) -> Array:
        if not self._pairs(waves):
            return self._fft.c2r(waves, (waves.ndim - 1,), self._length, False, _NORMALISED)
        parts = np.ascontiguousarray(waves, complex).view(float).reshape(self._length + 2)
        fixed_loop("untangle")(parts, self._twiddles, False)
        values = parts[:-2]
        halves = values.view(complex)
        self._fft.c2c(halves, None, False, 0, halves)
        return values.reshape(*waves.shape[:-1], -1)


class Sheet:
    """The real transform of the last two axes, for the first `band` frequencies of the last."""

    def __init__(self, ducc: Any, shape: Sequence[int], band: int) -> None:
        self._fft = ducc.fft
        self._rows, self._length = shape
        self._frequencies = self._length // 2 + 1
        self._band = band
        self._workers = threads(1)

    def forward(self, values: Array) -> Array:
        values = padded(values, (self._length,))
        last = values.ndim - 1
        given = values.shape[-2]
        waves = np.empty((*values.shape[:-2], self._rows, self._frequencies), complex)
        self._fft.r2c(values, (last,), out=waves[..., :given, :], nthreads=self._workers)
        waves = waves[..., : self._band]
        waves[..., given:, :] = 0  # padding rows need no transform along the last axis
        if self._band < self._frequencies:
            return self._fft.c2c(waves, (last - 1,), nthreads=self._workers)
        return self._fft.c2c(waves, (last - 1,), out=waves, nthreads=self._workers)

    def backward(self, waves: Array) -> Array:
        last = waves.ndim - 1
        rows = waves
        if self._band < self._frequencies:
            rows = np.zeros((*waves.shape[:-1], self._frequencies), complex)
        self._fft.c2c(waves, (last - 1,), False, _NORMALISED, rows[..., : self._band], self._workers)
        return self._fft.c2r(rows, (last,), self._length, False, _NORMALISED, nthreads=self._workers)


class Folded:
    """The four-step transform, with `twiddle` of shape (frequency of the `rows`, column)."""

    def __init__(self, ducc: Any, rows: int, twiddle: Array, untwiddle: Array) -> None:
        self._fft = ducc.fft
        self._rows = rows
        self._twiddle = twiddle
        self._untwiddle = untwiddle
        self._workers = threads(1)

    def forward(self, values: Array) -> Array:
        leading = values.shape[:-1]
        columns = self._twiddle.shape[1]
        folded = padded(values, (self._rows * columns,)).reshape(-1, self._rows, columns)
        half = self._fft.r2c(folded, (1,), nthreads=self._workers)
        half *= self._twiddle
        return self._fft.c2c(half, (2,), out=half, nthreads=self._workers).reshape(*leading, -1)

    def backward(self, waves: Array) -> Array:
        half = waves.reshape(-1, *self._twiddle.shape)
        self._fft.c2c(half, (2,), False, _NORMALISED, half, self._workers)
        half *= self._untwiddle
        values = self._fft.c2r(half, (1,), self._rows, False, _NORMALISED, nthreads=self._workers)
        return values.reshape(*waves.shape[:-1], -1)
