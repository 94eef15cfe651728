"""The Fourier transforms behind a convolution: SciPy's, until the compiled path takes over."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType

import numpy as np
from scipy import fft, fftpack

from nfsolve.arrays import Array, Linear, blocks, threads
from nfsolve.compiled import circulant, fourier, switch

#: From this length on, a transform does not fit in cache.
_FOLDED = 1 << 17
#: The work that ducc0 saves for each value that is transformed.
_SAVING = 4.0


class _Switching:
    """SciPy's pair of transforms, and then ducc0's, which `build` makes once they repay loading."""

    def __init__(
        self, forward: Linear, backward: Linear, build: Callable[[ModuleType], fourier.Pair]
    ) -> None:
        self._forward = forward
        self._backward = backward
        self._build = build
        self._least_size = switch.least_size()

    def forward(self, values: Array) -> Array:
        if values.size >= self._least_size and (ducc := switch.ducc(2 * _SAVING * values.size)):
            pair = self._build(ducc)
            self._forward = pair.forward
            self._backward = pair.backward
            self._least_size = math.inf  # there is no more to ask
        return self._forward(values)

    def backward(self, waves: Array) -> Array:
        return self._backward(waves)


def _switching(
    forward: Linear, backward: Linear, build: Callable[[ModuleType], fourier.Pair]
) -> tuple[Linear, Linear]:
    pair = _Switching(forward, backward, build)
    return pair.forward, pair.backward


class Filter:
    """backward(spectrum · forward(values)), for a pair of transforms of this `shape`."""

    def __init__(self, shape: Sequence[int], spectrum: Array, forward: Linear, backward: Linear) -> None:
        self._spectrum = spectrum
        self._forward = forward
        self._backward = backward
        self._loop = circulant.loop()
        self._compiled: Linear | None = None
        self._least_size = math.inf
        if circulant.table_of(shape):
            self._least_size = switch.least_size()

    def __call__(self, values: Array) -> Array:
        if values.size >= self._least_size and self._loop.is_due(values.size):
            if not self._compiled:
                self._compiled = circulant.Circulant(self._backward(self._spectrum.copy()))
            return self._compiled(values)
        waves = self._forward(values)
        waves *= self._spectrum
        return self._backward(waves)


def transforms(shape: Sequence[int]) -> tuple[Linear, Linear]:
    """A real transform of the last axes, padded to `shape`, and its inverse, which may destroy its argument."""
    workers = threads(1)
    length = shape[-1]
    if len(shape) == 1 and length < _FOLDED:
        return _packed(length)
    if len(shape) == 1:
        return _folded(length, workers)

    def forward(values: Array) -> Array:  # padding rows need no transform along the last axis
        rows = fft.rfft(values, length, workers=workers)
        return fft.fft(rows, shape[0], axis=-2, overwrite_x=True, workers=workers)

    def backward(waves: Array) -> Array:
        return fft.irfft(fft.ifft(waves, axis=-2, overwrite_x=True, workers=workers), length, workers=workers)

    return _switching(forward, backward, partial(fourier.Sheet, shape=shape, band=length // 2 + 1))


def _packed(length: int) -> tuple[Linear, Linear]:
    """The same transform as `fft.rfft`, through `fftpack`, which makes it a tenth faster at a few thousand points.

    That keeps real and imaginary parts in turn, but for the first imaginary part, which is zero.
    """

    def forward(values: Array) -> Array:
        parts = np.zeros((*values.shape[:-1], 2 * (length // 2 + 1)))
        parts[..., 1 : length + 1] = fftpack.rfft(values, length)
        parts[..., 0] = parts[..., 1]
        parts[..., 1] = 0
        return parts.view(complex)

    def backward(waves: Array) -> Array:
        parts = np.ascontiguousarray(waves).view(float)
        parts[..., 1] = parts[..., 0]
        return fftpack.irfft(parts[..., 1 : length + 1], overwrite_x=True)

    return _switching(forward, backward, partial(fourier.Line, length=length))


def banded(shape: Sequence[int], band: int) -> tuple[Linear, Linear]:
    """The transforms of a sheet, for the first `band` frequencies of its last axis: all that a smooth kernel passes."""
    workers = threads(1)

    def forward(values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        low = np.empty((len(rows), band), complex)
        for part in blocks(len(rows), shape[1], workers << 15):  # what is dropped never leaves the cache
            low[part] = fft.rfft(rows[part], shape[1], workers=workers)[:, :band]
        return fft.fft(low.reshape(*values.shape[:-1], band), shape[0], -2, overwrite_x=True, workers=workers)

    def backward(waves: Array) -> Array:  # NumPy, unlike SciPy, pads with zeros without making a copy
        return np.fft.irfft(fft.ifft(waves, axis=-2, overwrite_x=True, workers=workers), shape[1])

    return _switching(forward, backward, partial(fourier.Sheet, shape=shape, band=band))


def _folded(length: int, workers: int) -> tuple[Linear, Linear]:
    """A long transform as many short ones that fit in cache: the four-step algorithm.

    The frequencies come out permuted, which a convolution does not mind.
    """
    rows = max(count for count in range(1, 129) if length % count == 0)
    twiddle = np.exp(-2j * np.pi / length * np.outer(np.arange(rows // 2 + 1), np.arange(length // rows)))
    untwiddle = twiddle.conj()

    def forward(values: Array) -> Array:
        *leading, given = values.shape
        if given < length:
            values = np.concatenate([values, np.zeros((*leading, length - given))], axis=-1)
        half = fft.rfft(values.reshape(*leading, rows, -1), axis=-2, workers=workers)
        half *= twiddle
        return fft.fft(half, overwrite_x=True, workers=workers).reshape(*leading, -1)

    def backward(waves: Array) -> Array:
        half = fft.ifft(waves.reshape(*waves.shape[:-1], *twiddle.shape), overwrite_x=True, workers=workers)
        half *= untwiddle
        return fft.irfft(half, rows, axis=-2, workers=workers).reshape(*waves.shape[:-1], -1)

    return _switching(
        forward, backward, partial(fourier.Folded, rows=rows, twiddle=twiddle, untwiddle=untwiddle)
    )
