"""A circular convolution in one compiled call, for lengths that are powers of two.

A library must sort the frequencies and pass over memory five times, for four transforms and a product. This needs
neither, and takes about half the time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from nfsolve.arrays import Array
from nfsolve.compiled.memory import aligned, padded
from nfsolve.compiled.switch import Loop, compiling

#: The complex numbers in a pack, and its floats: see `native/packs.py`.
_LANES = 4
_WIDTH = 2 * _LANES
#: The columns of packs that are fetched together, so that each row of the table is read in longer runs.
_COLUMNS = 8
#: Frequencies at which a kernel's spectrum is below this fraction of its peak hold only rounding.
_UNSEEN = 1e-15


def loop() -> Loop:
    return Loop("circulant", saving=3.0, price=2e9)


def table_of(shape: Sequence[int]) -> tuple[int, int] | None:
    """The rows and columns that a line or a sheet is laid out in, if it suits."""
    size = math.prod(shape)
    if size.bit_count() != 1:
        return None
    height = shape[0]
    if len(shape) == 1:
        height = 1 << size.bit_length() // 2
    if min(height, size // height) < _WIDTH:
        return None
    return height, size // height


@cache
def _bit_reversal(length: int) -> Array:
    order = np.zeros(1, np.intp)
    while len(order) < length:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


def _room(rows: int, packs: int) -> Array:
    """Rows of packs, each of which fills one cache line. A spare pack keeps rows from competing for the same lines."""
    room = aligned(rows, (packs + 1) * _WIDTH)
    room.fill(0)
    return room[:, :-_WIDTH]


def _packed(table: Array) -> Array:
    """Complex numbers, with each four rows as one row of packs."""
    height, width = table.shape
    room = _room(-(-height // _LANES), width)
    packs = room.reshape(len(room), width, 2, _LANES)
    for lane in range(_LANES):
        rows = table[lane::_LANES]
        packs[: len(rows), :, 0, lane] = rows.real
        packs[: len(rows), :, 1, lane] = rows.imag
    return room


@lru_cache(maxsize=1)  # the kernels of a problem share them, and so do its runs
def _twiddles(height: int, width: int) -> tuple[Array, Array]:
    """The factors by which the four-step algorithm makes a table one line: as they are, and packed."""
    turns = np.outer(np.arange(height // 2 + 1), np.arange(width)) / (height * width)
    twiddles = np.exp(-2j * np.pi * turns)
    return twiddles, _packed(twiddles)


@cache
def _convolve() -> Callable[..., None]:
    with compiling():
        from nfsolve.compiled.native import butterflies

        return butterflies.compiled()


class Circulant:
    """The convolution with `kernel`, which holds one period, along one axis or two. Its shape must have a table."""

    def __init__(self, kernel: Array) -> None:
        table = table_of(kernel.shape)
        assert table
        height, width = table
        self._shape = kernel.shape
        waves = fft.rfft(kernel.reshape(table), axis=0)
        twiddles = packed_twiddles = np.empty((0, 0))
        if kernel.ndim == 1:
            twiddles, packed_twiddles = _twiddles(height, width)
            waves *= twiddles
        spectrum = fft.fft(waves, overwrite_x=True)
        if kernel.ndim == 2:  # a smooth kernel passes only the low frequencies
            heights = np.abs(spectrum).max(axis=1)
            spectrum = spectrum[: 1 + np.flatnonzero(~(heights <= _UNSEEN * heights.max())).max(initial=0)]
        spectrum = _packed(spectrum.take(_bit_reversal(width), axis=1) / (2 * kernel.size))
        turn = max(table)
        self._tables = (
            spectrum,
            packed_twiddles,
            np.exp(-2j * np.pi / turn * np.arange(turn)).view(float),
            np.append(_bit_reversal(height), 0),
            _room(min(_COLUMNS, width // _WIDTH), height),
            _room(len(spectrum), width),
        )

    def __call__(self, values: Array) -> Array:
        """The last axes of `values` are padded with zeros to the kernel's shape."""
        values = padded(values, self._shape)
        out = np.empty(values.shape)
        _convolve()(out.ravel(), values.ravel(), *self._tables)
        return out
