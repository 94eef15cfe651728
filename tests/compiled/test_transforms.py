"""ducc0's transforms and convolutions, against NumPy's FFT and direct sums."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nfsolve.operators.transforms import Filter, Sheet, transform_of

RNG = np.random.default_rng(0)


def convolved(kernel, values):
    axes = range(-kernel.ndim, 0)
    return np.fft.irfftn(np.fft.rfftn(kernel) * np.fft.rfftn(values, kernel.shape, axes), kernel.shape, axes)


def filter_of(kernel):
    transform = transform_of(kernel.shape)
    return Filter(transform, transform.forward(kernel))


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() < 5e-15 * np.abs(expected).max()


def test_against_the_direct_sum():
    kernel, values = RNG.normal(size=(2, 128))
    index = np.arange(128)
    assert_close(filter_of(kernel)(values), kernel[index[:, None] - index] @ values)


@pytest.mark.parametrize("shape", [(2**k,) for k in range(1, 16)] + [(8, 8), (8, 256), (512, 16), (32, 128)])
@pytest.mark.parametrize("leading", [(), (3, 2)])
def test_powers_of_two(shape, leading):
    kernel = RNG.normal(size=shape)
    convolve = filter_of(kernel)
    for given in (shape, [length // 2 + 1 for length in shape]):
        values = RNG.normal(size=(*leading, *given))
        assert_close(convolve(values), convolved(kernel, values))


@pytest.mark.parametrize("highest", [0, 3, 4, 15, 16, 31, 32])
def test_a_kernel_that_passes_only_low_frequencies(highest):
    kernel = np.outer(np.cos(2 * np.pi * (highest * np.arange(64) % 64) / 64), RNG.normal(size=16))
    values = RNG.normal(size=(2, 64, 16))
    assert_close(filter_of(kernel)(values), convolved(kernel, values))


def test_nan_spreads_and_is_gone_at_the_next_call():
    kernel, values = RNG.normal(size=(2, 32, 32))
    convolve = filter_of(kernel)
    assert np.isnan(convolve(np.where(values == values.max(), np.nan, values))).all()
    assert_close(convolve(values), convolved(kernel, values))


SHAPES = [(45,), (514,), (600,), (1024,), (1125,), (1 << 17,), (135_000,), (30, 45), (25, 48), (16, 64)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("first", "then"), ["01", "10"])
def test_a_spectrum_from_one_library_serves_the_other(shape, first, then, monkeypatch):
    """The library depends on the size of each array."""
    kernel = RNG.normal(size=shape)
    transform = transform_of(shape)
    monkeypatch.setenv("NFSOLVE_FAST", first)
    spectrum = transform.forward(kernel)
    monkeypatch.setenv("NFSOLVE_FAST", then)
    for given in (shape, (1, *shape), (2, *shape), [length // 2 for length in shape]):
        values = RNG.normal(size=given)
        kept = values.copy()
        assert_close(transform.backward(transform.forward(values) * spectrum), convolved(kernel, values))
        assert_close(Filter(transform, spectrum)(values), convolved(kernel, values))
        assert np.array_equal(values, kept)


@pytest.mark.parametrize("shape", [(30, 45), (32, 64), (20, 32)])
@pytest.mark.parametrize("path", "01")
def test_a_band_of_frequencies(shape, path, monkeypatch):
    monkeypatch.setenv("NFSOLVE_FAST", path)
    spectrum = np.fft.rfft2(RNG.normal(size=shape))[:, :5]
    values = RNG.normal(size=(2, 20, 31))
    found = Filter(Sheet(shape, 5), spectrum)(values)
    assert_close(found, convolved(np.fft.irfft2(spectrum, shape), values))


def test_threads_can_share_a_convolution():
    kernel, *sheets = RNG.normal(size=(41, 128, 128))
    with ThreadPoolExecutor(4) as pool:
        for values, found in zip(sheets, pool.map(filter_of(kernel), sheets), strict=True):
            assert_close(found, convolved(kernel, values))
