"""Smoothness read from formulas, against exponents that can be seen by eye."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve import Problem
from nfsolve.model.builtin import BUILTIN
from nfsolve.model.keys.smoothness import UNKNOWN
from nfsolve.model.roughness import jumps_in_space, roughness

RING = {
    "domain": {"ring": ["-pi", "pi"]},
    "time": 2,
    "kernel": "cos(d)",
    "firing_rate": "tanh(u)",
    "initial": "cos(x)",
}
LINE = {"domain": {"interval": [-1, 1]}}
SHEET = {"domain": {"rectangle": [[-5, 5], [-5, 5]]}, "kernel": "exp(-r^2)", "initial": 0}
SPHERE = {"domain": {"sphere": 2}, "kernel": "cos(r / 2)", "initial": "x3"}


def worst(**keys):
    found = sorted(roughness(Problem(**RING | keys)), reverse=True)
    return {each.of: each.exponent for each in found}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {}),
        ({"initial": "sigmoid(1000 * cos(x))", "firing_rate": "sigmoid(1000 * u)"}, {}),
        ({"initial": "exp(-x^2)"}, {"solution": 1}),
        ({"initial": "x"}, {"solution": 0}),
        ({"initial": "max(0, cos(x))^2"}, {"solution": 2}),
        (LINE | {"initial": "abs(x)^2 + abs(x + 1) + (x < 7) + sqrt(x^2 + 1e-4)"}, {}),
        (LINE | {"initial": "sqrt(1 - x^2)"}, {"solution": 0.5}),
        ({"input": "(abs(x) < 0.7) * (t > 1) * (t < 1.1)"}, {"solution": 0, "time": 0}),
        ({"input": "cos(x) * (t < 1)"}, {"time": 0}),
        ({"input": "abs(x - t) < 0.5"}, {"solution": 1, "time": 0}),
        ({"exact": "abs(sin(x - t))^3"}, {"solution": 3, "time": 2}),
        ({"kernel": "exp(-r)"}, {"integrand": 1}),
        ({"kernel": "exp(-r^2)"}, {"integrand": 1}),
        ({"kernel": "sqrt(2 - 2 * cos(d))"}, {"integrand": 1}),
        ({"kernel": "exp(-(x - y)^2)"}, {"integrand": 0, "solution": 0}),
        (LINE | {"kernel": "exp(-r^2)"}, {}),
        (LINE | {"kernel": "exp(-abs(x - y))"}, {"integrand": 1}),
        (LINE | {"kernel": "(1 + r) * exp(-r)"}, {"integrand": 3}),
        (LINE | {"kernel": "r < 0.5"}, {"integrand": 0, "solution": 1}),
        (LINE | {"kernel": "sqrt(r)"}, {"integrand": 0.5, "solution": 1.5}),
        (LINE | {"kernel": "abs(x) * y"}, {"solution": 1}),
        ({"firing_rate": "heaviside(u - 0.3)"}, {"integrand": 0, "time": 0}),
        ({"firing_rate": "max(0, 500 * (1 - exp(-(u - 150) / 200)))"}, {"integrand": 1, "time": 1}),
        ({"firing_rate": "max(0, tanh(1000 * (u - 0.3)))"}, {"integrand": 1, "time": 1}),
        ({"firing_rate": "max(u - 1e-6, 0)^2"}, {"integrand": 2, "time": 2}),
        (SHEET, {}),
        (SHEET | {"kernel": "exp(-r)"}, {"integrand": 2, "solution": 3}),
        (SHEET | {"initial": "x1^2 + x2^2 < 1"}, {"solution": 0}),
        (SHEET | {"initial": "exp(-sqrt((x1 - 1)^2 + x2^2))"}, {"solution": 1}),
        (SPHERE, {}),
        (SPHERE | {"kernel": "exp(-r)"}, {"integrand": 2}),
        (SPHERE | {"initial": "exp(-acos(x3 / 2))"}, {"solution": 1}),
        ({"firing_rate": np.tanh}, {"integrand": UNKNOWN, "time": UNKNOWN}),
        ({"kernel": lambda r: np.cos(r)}, {"integrand": UNKNOWN}),
    ],
)
def test_the_worst_singularities(keys, expected):
    assert worst(**keys) == expected


@pytest.mark.parametrize("name", ["P1", "P3", "P6", "P8p", "P9p"])
def test_the_papers_problems_are_as_smooth_as_they_declare(name):
    declared = Problem(**BUILTIN[name])
    inferred = declared.replace(smoothness=None)
    assert {each[:2] for each in roughness(inferred)} == {each[:2] for each in roughness(declared)}


def test_a_declaration_wins_where_it_speaks():
    rough = {"kernel": "exp(-r)", "initial": "x"}
    assert worst(**rough, smoothness="analytic") == {}
    assert worst(**rough, smoothness={"kernel": 3}) == {"integrand": 3, "solution": 0}
    assert worst(**rough, smoothness="unknown") == {"integrand": UNKNOWN, "solution": UNKNOWN}


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.sampled_from([0.5, 1, 1.5, 2, 3, 4]), st.floats(-0.9, 0.9), st.floats(-6, 6), st.floats(-3, 3))
def test_an_exponent_does_not_depend_on_place_or_units(exponent, place, height, length):
    unit = 10**length
    formula = f"{10**height} * (cos(x / {unit}) + max(x / {unit} - {place:f}, 0)^{exponent})"
    assert worst(domain={"interval": [-unit, unit]}, initial=formula) == {"solution": exponent}


@pytest.mark.parametrize(
    ("keys", "jumps"),
    [
        ({"input": "abs(x) < 0.7"}, True),
        ({"initial": "exp(-(x - 1)^2)"}, True),
        ({"initial": np.sign, "smoothness": 0}, True),
        ({"firing_rate": "heaviside(u)", "smoothness": 0}, False),
        ({"initial": "exp(-4 * (x - 1)^2)"}, False),
        ({"input": "abs(x - t) < 0.7"}, False),
        ({"firing_rate": "heaviside(u)", "kernel": "r < 1"}, False),
        ({"initial": np.sign}, False),
    ],
)
def test_whether_the_solution_jumps(keys, jumps):
    assert jumps_in_space(Problem(**RING | keys)) == jumps
