"""Fourier transforms and circular convolutions by ducc0."""

import threading
from types import ModuleType

import numpy as np

from nfsolve.arrays import Array, threads
from nfsolve.compiled.memory import aligned, padded

#: ducc0's codes for leaving a transform unscaled, and for dividing it by its length.
_UNSCALED = 0
_NORMALISED = 2
#: Rows are longer by one cache line of complex numbers, or those of a power of two would all share a few cache sets.
_ROW_PADDING = 4


class DuccFft:
    """The four functions of `scipy.fft` that the transforms use, with its arguments, by ducc0."""

    def __init__(self, ducc: ModuleType) -> None:
        self._fft = ducc.fft

    def rfft(self, values: Array, axis: int = -1, workers: int = 1) -> Array:
        return self._fft.r2c(values, (axis % values.ndim,), nthreads=workers)

    def irfft(self, waves: Array, n: int, axis: int = -1, workers: int = 1) -> Array:
        return self._fft.c2r(waves, (axis % waves.ndim,), n, False, _NORMALISED, nthreads=workers)

    def fft(self, waves: Array, axis: int, overwrite_x: bool, workers: int) -> Array:
        out = waves if overwrite_x else None
        return self._fft.c2c(waves, (axis % waves.ndim,), True, _UNSCALED, out, workers)

    def ifft(self, waves: Array, axis: int, overwrite_x: bool, workers: int) -> Array:
        out = waves if overwrite_x else None
        return self._fft.c2c(waves, (axis % waves.ndim,), False, _NORMALISED, out, workers)


class LineConvolution:
    """The circular convolution of one real vector of even length n, by complex transforms of length n / 2.

    ducc0 vectorises a lone complex transform, but not a real one. So pairs of values are read as complex numbers.
    If Z is their transform and S the spectrum, the result's is (P - Q sin θ) Z[k] + i Q cos θ conj(Z[-k]),
    where θ = 2 π k / n, and P and Q are half the sum and half the difference of S[k] and S[k + n / 2].

    Args:
        ducc: The library.
        spectrum: The kernel's real transform, of length n / 2 + 1.
    """

    def __init__(self, ducc: ModuleType, spectrum: Array) -> None:
        self._fft = ducc.fft
        self._length = 2 * (len(spectrum) - 1)
        low = spectrum[:-1] / self._length
        high = spectrum[:0:-1].conj() / self._length
        angles = 2 * np.pi / self._length * np.arange(len(low))
        self._direct = low + high - (low - high) * np.sin(angles)
        self._mirrored = 1j * (low - high) * np.cos(angles)

    def __call__(self, values: Array) -> Array:
        waves = self._fft.c2c(padded(values, (self._length,)).ravel().view(complex))
        mirror = np.empty_like(waves)
        mirror[0] = waves[0]
        mirror[1:] = waves[:0:-1]
        np.conjugate(mirror, out=mirror)
        mirror *= self._mirrored
        waves *= self._direct
        waves += mirror
        self._fft.c2c(waves, None, False, _UNSCALED, waves)
        return waves.view(float).reshape(*values.shape[:-1], -1)


class SheetConvolution(threading.local):
    """The circular convolution over the last two axes. It allocates only its result.

    The transform of the rows is written transposed, so that the columns are contiguous for theirs. Each thread has
    its own work array, since ducc0 releases the interpreter's lock.

    Args:
        ducc: The library.
        spectrum: The kernel's real transform. It may stop at a frequency of the last axis beyond which it is zero.
        length: That of the last axis.
    """

    def __init__(self, ducc: ModuleType, spectrum: Array, length: int) -> None:
        self._fft = ducc.fft
        self._rows, self._band = spectrum.shape
        self._length = length
        self._spectrum = aligned(self._band, 2 * (self._rows + _ROW_PADDING)).view(complex)
        self._spectrum[:, self._rows :] = 0
        self._spectrum[:, : self._rows] = spectrum.T / (self._rows * length)
        self._workers = threads(1)
        self._work = aligned(length // 2 + 1, 2 * (self._rows + _ROW_PADDING)).view(complex)
        self._work[:, self._rows :] = 0  # the padding is multiplied too
        self._waves = self._work[:, : self._rows].T
        self._padded_columns = self._work[: self._band]
        self._columns = self._padded_columns[:, : self._rows]

    def __call__(self, values: Array) -> Array:
        values = padded(values, (self._length,))
        if values.ndim == 2:
            return self._convolve(values)
        out = np.empty((*values.shape[:-2], self._rows, self._length))
        for index in np.ndindex(values.shape[:-2]):
            self._convolve(values[index], out[index])
        return out

    def _convolve(self, sheet: Array, out: Array | None = None) -> Array:
        fft = self._fft
        columns = self._columns
        fft.r2c(sheet, (1,), True, _UNSCALED, self._waves[: len(sheet)], self._workers)
        if len(sheet) < self._rows:
            columns[:, len(sheet) :] = 0
        if self._band < len(self._work):
            self._work[self._band :] = 0
        fft.c2c(columns, (1,), True, _UNSCALED, columns, self._workers)
        self._padded_columns *= self._spectrum
        fft.c2c(columns, (1,), False, _UNSCALED, columns, self._workers)
        return fft.c2r(self._waves, (1,), self._length, False, _UNSCALED, out, self._workers)
