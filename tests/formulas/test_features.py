"""Bounds hold for every operation, and features are found wherever they lie and however small they are."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve import Problem
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.features import features
from nfsolve.formulas.functions import OPERATIONS
from nfsolve.formulas.intervals import bounds_of
from nfsolve.formulas.parser import parse
from nfsolve.model.survey import rate_features

HALF_HEIGHT = 2 * math.sqrt(math.log(2))
SMOOTH_WAVES = ("sinc", "j0", "j1", "besselj", "bessely", "besseli", "besselk")


def along(formula, name, **ranges):
    return features([parse(formula)], name, ranges)


def assert_bounded(node, names, slack=1e-12):
    random = np.random.default_rng(0)
    low = random.normal(0, 2, (len(names), 400))
    high = low + 10 ** random.uniform(-3, 1, low.shape)
    points = low + (high - low) * random.random((40, *low.shape))
    with np.errstate(all="ignore"):
        least, most = bounds_of(node)(dict(zip(names, zip(low, high, strict=True), strict=True)))
        values = evaluate(node, dict(zip(names, points.swapaxes(0, 1), strict=True)))
        margin = slack * (1 + np.abs(values))
        assert (((least <= values + margin) & (values - margin <= most)) | ~np.isfinite(values)).all()
        assert np.mean(most - least < 1) > 0.05  # so they are not simply infinite


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation_has_bounds_that_hold(name):
    names = "abc"[: len(OPERATIONS[name].partials)]
    arguments = list(map(ex.symbol, names))
    if name.startswith("bessel"):
        arguments[0], names = ex.number(1), "b"
    if name in ("bessely", "besselk"):  # clear of the pole
        arguments[1] = parse("2 + abs(b)")
    assert_bounded(ex.apply(name, *arguments), names, 0.05 if name in SMOOTH_WAVES else 1e-12)


@pytest.mark.parametrize(
    "formula", ["a^3", "a^4", "a^-2", "a^-1", "a^0.5", "a * a", "mod(a, 0.7)", "2 / a", "-3 * a", "a / -2"]
)
def test_so_do_those_with_numbers(formula):
    assert_bounded(parse(formula), "a")


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.floats(-0.9, 0.9), st.floats(-8, -1.5), st.floats(-12, 3), st.floats(-3, 3))
def test_a_peak_is_found_at_any_place_width_height_and_unit(place, width, height, unit):
    unit, width = 10**unit, 10 ** (width + unit)
    found = along(f"1 + {10**height} * exp(-((x - {place * unit:.17f}) / {width})^2)", "x", x=(-unit, unit))
    assert found.narrowest == pytest.approx(HALF_HEIGHT * width, rel=0.15)
    assert found.place == pytest.approx(place * unit, abs=width / 4)


def test_every_edge_of_a_train_is_placed_to_rounding():
    found = along("mod(t, 1000 / 130) < 0.09", "t", t=(0, 1000))
    starts = 1000 / 130 * np.arange(130)
    np.testing.assert_allclose(found.breaks, np.union1d(starts[1:], starts + 0.09), atol=1e-11, rtol=0)
    assert found.narrowest == pytest.approx(0.09)


@pytest.mark.parametrize(
    ("formula", "in_x", "in_t"),
    [
        ("exp(-((x - 3)^2 + (t - 40)^2) / 1e-8)", HALF_HEIGHT * 1e-4, HALF_HEIGHT * 1e-4),
        ("exp(-((x - 0.7 * t) / 0.05)^2)", HALF_HEIGHT * 0.05, HALF_HEIGHT * 0.05 / 0.7),
        ("(x > t) * (x < t + 0.01)", 0.01, 0.01),
    ],
)
def test_a_feature_in_two_variables_has_both_widths(formula, in_x, in_t):
    widths = [along(formula, name, x=(-100, 100), t=(0, 100)).narrowest for name in "xt"]
    assert widths == pytest.approx([in_x, in_t], rel=0.15)


def test_two_edges_in_different_formulas_make_one_feature():
    found = features([parse("x > 1"), parse("sigmoid(1e6 * (1.001 - x))")], "x", {"x": (0, 9)})
    assert found.narrowest == pytest.approx(0.001, rel=0.01)


@pytest.mark.parametrize(
    "formula", ["tanh(1000 * (x - 4))", "k0(x)", "x^2 - x", "1 + 0 * sin(100 * x)", "abs(x - 4)"]
)
def test_a_lone_edge_or_pole_is_no_narrow_feature(formula):
    assert along(formula, "x", x=(0, 10)).narrowest > 1


def test_a_wave_counts_only_under_its_envelope():
    marks = along("exp(-((t - 5) / 0.01)^2) * cos(1000 * t)", "t", t=(0, 1000)).marks
    assert 20 < len(marks) < 100
    assert np.abs(marks - 5).max() < 0.2


def test_a_low_peak_of_an_exponent_is_marked():
    marks = along("exp(-t + 500 * (cos(t) - 1))", "t", t=(0, 14)).marks
    assert np.abs(marks - 4 * math.pi).min() < 0.4


def test_endless_detail_is_told_of():
    assert not along("sin(1 / x)", "x", x=(0, 1)).complete


@pytest.mark.parametrize(
    ("rate", "marks"), [("u^2 - u", []), ("heaviside(u - 0.2)", [0.2]), ("tanh(u - 3)", [3])]
)
def test_a_rate_has_marks_only_at_its_thresholds(rate, marks):
    problem = Problem(domain={"ring": [0, 1]}, time=1, kernel=1, firing_rate=rate, initial=0)
    (found,) = problem.equation.rates
    assert rate_features(found).marks.tolist() == pytest.approx(marks, abs=0.2)
