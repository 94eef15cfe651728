"""Compiled transforms and convolutions, against NumPy's FFT and direct sums."""

import numpy as np
import pytest

from nfsolve.compiled import switch
from nfsolve.compiled.circulant import Circulant, table_of
from nfsolve.operators.transforms import Filter, banded, transforms

RNG = np.random.default_rng(0)


def convolved(kernel, values):
    axes = range(-kernel.ndim, 0)
    return np.fft.irfftn(np.fft.rfftn(kernel) * np.fft.rfftn(values, kernel.shape, axes), kernel.shape, axes)


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() < 5e-15 * np.abs(expected).max()


def test_against_the_direct_sum():
    kernel, values = RNG.normal(size=(2, 128))
    index = np.arange(128)
    assert_close(Circulant(kernel)(values), kernel[index[:, None] - index] @ values)


@pytest.mark.parametrize("shape", [(2**k,) for k in range(6, 16)] + [(8, 8), (8, 256), (512, 16), (32, 128)])
@pytest.mark.parametrize("leading", [(), (3, 2)])
def test_every_layout_of_table(shape, leading):
    kernel = RNG.normal(size=shape)
    circulant = Circulant(kernel)
    for given in (shape, [length // 2 + 1 for length in shape]):
        values = RNG.normal(size=(*leading, *given))
        assert_close(circulant(values), convolved(kernel, values))


@pytest.mark.parametrize("shape", [(32,), (96,), (4, 64), (64, 24)])
def test_shapes_without_a_table(shape):
    assert table_of(shape) is None


@pytest.mark.parametrize("highest", [0, 3, 4, 15, 16, 31, 32])
def test_a_kernel_that_passes_only_low_frequencies(highest):
    kernel = np.outer(np.cos(2 * np.pi * (highest * np.arange(64) % 64) / 64), RNG.normal(size=16))
    values = RNG.normal(size=(2, 64, 16))
    assert_close(Circulant(kernel)(values), convolved(kernel, values))


def test_nan_spreads_and_is_gone_at_the_next_call():
    kernel, values = RNG.normal(size=(2, 16, 16))
    circulant = Circulant(kernel)
    assert np.isnan(circulant(np.where(values == values.max(), np.nan, values))).all()
    assert_close(circulant(values), convolved(kernel, values))


SHAPES = [(45,), (514,), (600,), (1024,), (1125,), (1 << 17,), (135_000,), (30, 45), (25, 48), (16, 64)]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_spectrum_from_one_path_serves_the_other(shape, monkeypatch):
    """A run may switch between any two evaluations."""
    kernel = RNG.normal(size=shape)
    fast = transforms(shape)
    with monkeypatch.context() as patch:
        patch.setenv("NFSOLVE_FAST", "0")
        spectrum = transforms(shape)[0](kernel)
    assert not switch.ledger.forgone
    for given in (shape, (2, *shape), [length // 2 for length in shape]):
        values = RNG.normal(size=given)
        kept = values.copy()
        assert_close(fast[1](fast[0](values) * spectrum), convolved(kernel, values))
        assert_close(Filter(shape, spectrum, *fast)(values), convolved(kernel, values))
        assert np.array_equal(values, kept)
    assert switch.ledger.forgone["ducc0"]
    assert ("circulant" in switch.ledger.due) == bool(table_of(shape))


@pytest.mark.parametrize("shape", [(30, 45), (32, 64)])
def test_a_band_of_frequencies(shape):
    spectrum = np.fft.rfft2(RNG.normal(size=shape))[:, :5]
    values = RNG.normal(size=(2, 20, 31))
    found = Filter(shape, spectrum, *banded(shape, 5))(values)
    assert_close(found, convolved(np.fft.irfft2(spectrum, shape), values))
