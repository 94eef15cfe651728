"""Products with masks, against the same formulas written with `where`."""

import numpy as np
import pytest

import nfsolve
from nfsolve.formulas.derivatives import derivative
from nfsolve.formulas.evaluation import bind, evaluate
from nfsolve.formulas.parser import parse

X = np.append(np.linspace(-2.05, 3, 40), 0)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("sqrt(4*x - 3) * (x >= 1)", "where(x >= 1, sqrt(4*x - 3), 0)"),
        ("-2 * (x > 0) * x * sin(x) * log(x) / x", "where(x > 0, -2 * sin(x) * log(x), 0)"),
        ("(0 < x < 2) * sqrt(x * (2 - x))", "where(0 < x < 2, sqrt(x * (2 - x)), 0)"),
        ("(x < -1 or x > 1) * sqrt(x^2 - 1)", "where(x^2 > 1, sqrt(x^2 - 1), 0)"),
        ("(1 - (x <= 0)) / sqrt(x) + 1", "where(x > 0, 1 / sqrt(x), 0) + 1"),
        ("heaviside(x - 1) * log(x)", "where(x > 1, log(x), 0)"),
        ("exp(1000 * x) * (x < 0)", "where(x < 0, exp(1000 * x), 0)"),
        ("(x > 0) * (log(x) > 0)", "x > 1"),
        # What is NaN where the mask is 1 stays so, as does a mask that is NaN itself.
        ("sqrt(x - 1) * (x > 0)", "where(x > 0, sqrt(x - 1), 0)"),
        ("(x > 0) * max(x - 2, 0) * sqrt(x - 1)", "where(x > 0, sqrt(x - 1) * max(x - 2, 0), 0)"),
        ("(x > 1) * x + sqrt(x)", "where(x > 1, x, 0) + sqrt(x)"),
        ("x * (sqrt(x) > 1)", "where(sqrt(x) > 1, x, 0)"),
    ],
)
def test_a_mask_gives_the_values_and_derivatives_of_where(text, same):
    nodes = [parse(text), parse(same)]
    for order in range(3):
        found, expected = (evaluate(node, {"x": X}) + 0 * X for node in nodes)
        if order == 0:
            defined = ~np.isnan(expected)
            np.testing.assert_array_equal(~np.isnan(found), defined)
        np.testing.assert_allclose(found[defined], expected[defined], rtol=1e-9)
        nodes = [derivative(node, "x") for node in nodes]


def test_a_mask_that_is_computed_early_serves_every_call():
    function = bind(parse("(x > 0) * cos(x) * sqrt(x * t)"), {"x": X}, "t")
    for t in (1.0, 4.0):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(function({"t": t}), np.cos(X) * np.sqrt(np.maximum(X, 0) * t))


def solved(operator, **keys):
    keys = {
        "domain": {"ring": [-3, 3]},
        "time": 1,
        "firing_rate": "tanh(u)",
        "initial": "1 + cos(pi * x)",
    } | keys
    return nfsolve.solve(
        nfsolve.Problem(**keys), scheme="fe-collocation", n=1500, outputs=2, operator=operator
    ).values


@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_a_masked_kernel_is_still_seen_to_be_a_convolution():
    masked = solved(
        "fft", kernel="sqrt(4 - r^2) * cos(y) * (r < 1.901)", firing_rate="sqrt(u - 1)^3 * (u >= 1)"
    )
    plain = solved(
        "dense", kernel="where(r < 1.901, sqrt(4 - r^2), 0) * cos(y)", firing_rate="max(u - 1, 0)^1.5"
    )
    np.testing.assert_allclose(masked, plain, atol=1e-6)


@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_a_mask_in_other_variables_than_the_factor_that_it_guards():
    masked = solved("auto", kernel="sqrt(2 - r) * (abs(x) < 1) * (abs(y) < 1)")
    plain = solved("dense", kernel="sqrt(abs(2 - r)) * (abs(x) < 1) * (abs(y) < 1)")
    np.testing.assert_allclose(masked, plain, atol=1e-10)
