"""The real Fourier transforms behind a convolution: ducc0's for large arrays if it is installed, else SciPy's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy import fft, fftpack

from nfsolve.arrays import CACHED_ENTRIES, Array, Linear, blocks, threads
from nfsolve.compiled import switch
from nfsolve.compiled.fourier import DuccFft, LineConvolution, SheetConvolution
from nfsolve.compiled.memory import padded

#: From this length on, a line's values and their transform, 1 MB each, do not fit in the L2 cache.
_LEAST_FOLDED = 1 << 17
#: A long line is folded into at most this many rows. Empirical.
_MOST_FOLDS = 128


def _library(values: Array) -> Any:
    """`scipy.fft`, or ducc0 behind the same interface."""
    if ducc := switch.ducc(values.size):
        return DuccFft(ducc)
    return fft


class Transform(ABC):
    """A real Fourier transform of the last axes, and its inverse.

    Args:
        shape: The lengths of those axes. Shorter ones are padded with zeros.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.length = shape[-1]

    @abstractmethod
    def forward(self, values: Array) -> Array: ...

    @abstractmethod
    def backward(self, waves: Array) -> Array:
        """The inverse, which may overwrite its argument."""

    def has_ducc_convolution(self, values: Array) -> bool:
        """Whether `ducc_convolution` suits these values."""
        return False

    def ducc_convolution(self, ducc: ModuleType, spectrum: Array) -> Linear:
        """A faster way to backward(spectrum · forward(values))."""
        raise NotImplementedError


class Line(Transform):
    """Along one axis. SciPy's goes through `fftpack`, which is a tenth faster at a few thousand points.

    That keeps real and imaginary parts in turn, but for the first imaginary part, which is zero.
    """

    def forward(self, values: Array) -> Array:
        if ducc := switch.ducc(values.size):
            return DuccFft(ducc).rfft(padded(values, self.shape))
        parts = np.zeros((*values.shape[:-1], 2 * (self.length // 2 + 1)))
        parts[..., 1 : self.length + 1] = fftpack.rfft(values, self.length)
        parts[..., 0] = parts[..., 1]
        parts[..., 1] = 0
        return parts.view(complex)

    def backward(self, waves: Array) -> Array:
        if ducc := switch.ducc(2 * waves.size):
            return DuccFft(ducc).irfft(waves, self.length)
        parts = np.ascontiguousarray(waves).view(float)
        parts[..., 1] = parts[..., 0]
        return fftpack.irfft(parts[..., 1 : self.length + 1], overwrite_x=True)

    def has_ducc_convolution(self, values: Array) -> bool:
        """True for one vector of even length. With several, ducc0 already vectorises across them."""
        return self.length % 2 == 0 and values.size == values.shape[-1]

    def ducc_convolution(self, ducc: ModuleType, spectrum: Array) -> Linear:
        return LineConvolution(ducc, spectrum)


class FoldedLine(Transform):
    """A long transform as many short ones that fit in cache: the four-step algorithm.

    The frequencies come out permuted, which does not matter to a convolution.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        super().__init__(shape)
        self._rows = max(count for count in range(1, _MOST_FOLDS + 1) if self.length % count == 0)
        turns = np.outer(np.arange(self._rows // 2 + 1), np.arange(self.length // self._rows))
        self._twiddle = np.exp(-2j * np.pi / self.length * turns)
        self._untwiddle = self._twiddle.conj()

    def forward(self, values: Array) -> Array:
        library = _library(values)
        leading = values.shape[:-1]
        folded = padded(values, self.shape).reshape(*leading, self._rows, -1)
        half = library.rfft(folded, axis=-2, workers=threads(1))
        half *= self._twiddle
        return library.fft(half, axis=-1, overwrite_x=True, workers=threads(1)).reshape(*leading, -1)

    def backward(self, waves: Array) -> Array:
        library = _library(waves)
        leading = waves.shape[:-1]
        half = waves.reshape(*leading, *self._twiddle.shape)
        half = library.ifft(half, axis=-1, overwrite_x=True, workers=threads(1))
        half *= self._untwiddle
        return library.irfft(half, self._rows, axis=-2, workers=threads(1)).reshape(*leading, -1)


class Sheet(Transform):
    """Along two axes.

    Args:
        shape: Their lengths.
        band: If given, only this many frequencies of the last axis are kept: all that a smooth kernel passes.
    """

    def __init__(self, shape: Sequence[int], band: int | None = None) -> None:
        super().__init__(shape)
        self._band = band

    def forward(self, values: Array) -> Array:
        library = _library(values)
        workers = threads(1)
        values = padded(values, (self.length,))  # rows of padding need no transform along the last axis
        if self._band is None:
            waves = library.rfft(values, workers=workers)
        else:
            rows = values.reshape(-1, self.length)
            waves = np.empty((len(rows), self._band), complex)
            for part in blocks(len(rows), self.length, workers * CACHED_ENTRIES):
                waves[part] = library.rfft(rows[part], workers=workers)[:, : self._band]
            waves = waves.reshape(*values.shape[:-1], self._band)
        waves = padded(waves, (self.shape[0], waves.shape[-1]), complex)
        return library.fft(waves, axis=-2, overwrite_x=True, workers=workers)

    def backward(self, waves: Array) -> Array:
        library = _library(waves)
        workers = threads(1)
        waves = library.ifft(waves, axis=-2, overwrite_x=True, workers=workers)
        if self._band and library is fft:  # NumPy, unlike SciPy, pads with zeros without making a copy
            return np.fft.irfft(waves, self.length)
        return library.irfft(padded(waves, (self.length // 2 + 1,), complex), self.length, workers=workers)

    def has_ducc_convolution(self, values: Array) -> bool:
        """True for large sheets. ducc0 convolves them one by one, which is slow for many small ones."""
        return math.prod(self.shape) >= switch.LEAST_SIZE

    def ducc_convolution(self, ducc: ModuleType, spectrum: Array) -> Linear:
        return SheetConvolution(ducc, spectrum, self.length)


def transform_of(shape: Sequence[int]) -> Transform:
    """The transform for one or two axes of these lengths."""
    if len(shape) == 2:
        return Sheet(shape)
    if shape[0] < _LEAST_FOLDED:
        return Line(shape)
    return FoldedLine(shape)


class Filter:
    """A circular convolution: backward(spectrum · forward(values)), as a new array.

    Args:
        transform: The forward and the backward transform.
        spectrum: The kernel's transform.
    """

    def __init__(self, transform: Transform, spectrum: Array) -> None:
        self._transform = transform
        self._spectrum = spectrum
        self._by_ducc: Linear | None = None

    def __call__(self, values: Array) -> Array:
        transform = self._transform
        if (ducc := switch.ducc(values.size)) and transform.has_ducc_convolution(values):
            if self._by_ducc is None:
                self._by_ducc = transform.ducc_convolution(ducc, self._spectrum)
            return self._by_ducc(values)
        waves = transform.forward(values)
        waves *= self._spectrum
        return transform.backward(waves)
