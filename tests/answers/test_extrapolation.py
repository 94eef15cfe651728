"""`extrapolate`, against published figures and sequences whose limit is known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve import InputError, extrapolate


@pytest.mark.parametrize(
    ("n", "values", "order", "limit", "gci"),
    [
        ([4, 2, 1], [0.97050, 0.96854, 0.96178], 1.786170, 0.971300, 0.00103083),  # NASA's tutorial
        (
            np.sqrt([18000, 8000, 4500]),
            [6.063, 5.972, 5.863],
            1.533969,
            6.168496,
            0.02175,
        ),  # Celik et al. (2008)
    ],
)
def test_the_published_figures(n, values, order, limit, gci):
    found = extrapolate(n, values)
    assert (found.order, found.value) == pytest.approx((order, limit), abs=1e-6)
    assert (found.gci, found.uncertainty / values[0]) == pytest.approx((gci, gci), rel=1e-5)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.floats(0.5, 5),
    st.floats(1.3, 2),
    st.integers(3, 7),
    st.floats(-9, 9),
    st.sampled_from([-1e-20, 1, 1e20]),
)
def test_a_power_law_is_recovered_in_any_units(order, ratio, count, limit, unit):
    n = np.round(10 * ratio ** np.arange(count))
    errors = (10 / n) ** order
    found = extrapolate(n, unit * (limit + errors))
    assert (found.kind, found.order) == ("algebraic", pytest.approx(order, abs=1e-4))
    assert found.value / unit == pytest.approx(limit, abs=1e-3 * errors[-1])
    assert found.uncertainty / abs(unit) == pytest.approx(1.25 * errors[-1], rel=1e-3)


@pytest.mark.parametrize("n", [[8, 12, 16, 20, 24], [4, 8, 16, 32]])
def test_geometric_convergence_is_not_held_to_an_order(n):
    errors = np.exp(-0.7 * np.array(n))
    found = extrapolate(n, 1 + errors)
    assert (found.kind, found.order) == ("geometric", math.inf)
    assert errors[-1] < found.uncertainty < 2 * errors[-1]


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_bars_hold_values_that_scatter(order):
    random = np.random.default_rng(order)
    ratios = []
    for _ in range(150):
        n = 32 * 2.0 ** np.arange(random.integers(4, 7))
        errors = (random.uniform(-1, 1, len(n)) + random.choice([0, 1, 3])) / n**order
        ratios.append(extrapolate(n, 1 + errors).uncertainty / abs(errors[-1]))
    assert np.mean(np.array(ratios) >= 1) >= 0.93
    assert np.median(ratios) < 10


def test_a_floor_is_not_taken_for_convergence():
    assert extrapolate([8, 16, 32, 64, 128], 1 + np.array([1e-2, 1e-5, 2e-9, -1e-9, 1e-9])).uncertainty > 1e-9


def test_values_that_do_not_converge():
    for values in ([1, 2, 4], [1, 2, 3, 4]):
        found = extrapolate([8, 16, 32, 64][: len(values)], values)
        assert (found.kind, math.isnan(found.value), math.isnan(found.order)) == ("diverging", True, True)
        assert found.uncertainty > 3
    assert extrapolate([8, 16, 32], [1.1, 0.95, 1.01]).uncertainty >= 0.06
    assert extrapolate([8, 16, 32], [2, 2, 2]).uncertainty < 1e-13
    assert extrapolate([8, 16, 32], [0, 0, 0]).gci == 0
    assert math.isnan(extrapolate([8, 16, 32], [2, 2, math.nan]).uncertainty)
    assert extrapolate([4, 8, 16, 32], [math.nan, 17, 5, 2]).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("n", "values"),
    [
        ([1, 2], [1, 2]),
        ([1, 2, 2], [1, 2, 3]),
        ([0, 1, 2], [1, 2, 3]),
        ([1, 2, 3], [1, 2]),
        ([1, 2, 3], "abc"),
    ],
)
def test_mistakes_are_refused(n, values):
    with pytest.raises(InputError):
        extrapolate(n, values)
