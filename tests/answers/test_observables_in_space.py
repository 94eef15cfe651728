"""What is measured on one state, against closed forms. With no kernel and no decay, the state stays as it starts."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import nfsolve
from tests.geometry.shapes import obj

RING = {"ring": ["-pi", "pi"]}
LINE = {"interval": [-3, 4]}


def still(domain, initial, scheme="fe-collocation", n=64, degree=1, **observables):
    problem = nfsolve.Problem(
        domain=domain, time=1, equations={"u'": 0}, initial=initial, observables=observables
    )
    return nfsolve.solve(problem, scheme=scheme, n=n, degree=degree, outputs=2)


def above(level, formula="u"):
    return {"w": {"width": formula, "level": level}, "c": {"position": formula, "level": level}}


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.floats(-3.14, 3.14), st.floats(-0.999, 0.999), st.integers(4, 40))
def test_a_cosine_anywhere_on_the_ring_is_measured_to_rounding_on_any_grid(centre, level, n):
    extremes = {"top": {"max": "u"}, "bottom": {"min": "u"}, "excess": {"integral": f"max(u - {level}, 0)"}}
    solution = still(RING, f"cos(x - {centre})", "fourier-collocation", n, **above(level), **extremes)
    half = math.acos(level)
    expected = {
        "w": 2 * half,
        "c": centre,
        "top": 1,
        "bottom": -1,
        "excess": 2 * (math.sin(half) - level * half),
    }
    assert {name: solution.observe(name) for name in expected} == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("scheme", "n", "degree"),
    [
        ("fe-collocation", 13, 1),
        ("fe-galerkin", 7, 3),
        ("chebyshev-collocation", 21, 1),
        ("legendre-galerkin", 300, 1),
    ],
)
def test_it_is_the_approximation_itself_that_is_measured(scheme, n, degree):
    more = {
        "top": {"max": "u - x / 9"},
        "at": {"value": "u^2 + x", "at": 0.3},
        "jump": {"integral": "u * (u > 0.4)"},
    }
    solution = still(LINE, "sin(2 * x) * exp(x / 9)", scheme, n, degree, **above(0.4), **more)
    x = np.linspace(-3, 4, 1400)
    changes = np.flatnonzero(np.diff(solution(x, 1) > 0.4))
    roots = [optimize.brentq(lambda x: solution(x, 1) - 0.4, x[i], x[i + 1], xtol=1e-14) for i in changes]
    left, right = np.reshape([*roots, 4], (3, 2)).T
    assert solution.observe("w") == pytest.approx((right - left).sum(), abs=1e-8)
    assert solution.observe("c") == pytest.approx(
        (right**2 - left**2).sum() / 2 / (right - left).sum(), abs=1e-8
    )
    assert solution.observe("at") == pytest.approx(solution(0.3, 1) ** 2 + 0.3, abs=1e-13)
    fine = np.linspace(left, right, 4001).T
    assert solution.observe("jump") == pytest.approx(
        integrate.simpson(solution(fine, 1), x=fine).sum(), abs=1e-6
    )
    x = np.union1d(np.linspace(-3, 4, 20_001), solution.nodes)
    assert 0 <= solution.observe("top") - (solution(x, 1) - x / 9).max() + 1e-9 < 1e-7


def test_a_region_that_no_node_sees_is_found():
    solution = still(RING, "cos(x - 0.01)", "fourier-collocation", 8, **above(1 - 1e-8))
    assert solution.observe("w") == pytest.approx(2 * math.acos(1 - 1e-8), rel=1e-6)


def test_formulas_that_are_flat_at_the_level_or_steep():
    flat = {"width": "max(u, 0)", "level": 0}
    step = {"width": "u > 0.3", "level": 0.5}
    solution = still(
        RING, "cos(x)", "fourier-galerkin", 3, flat=flat, step=step, f={"integral": "sigmoid(3000 * u)"}
    )
    assert solution.observe("flat") == pytest.approx(math.pi, abs=1e-11)
    assert solution.observe("step") == pytest.approx(2 * math.acos(0.3), abs=1e-11)
    assert solution.observe("f") == pytest.approx(math.pi, abs=1e-10)


@pytest.mark.parametrize(
    ("initial", "observable", "reason"),
    [
        ("cos(x)", {"width": "u", "level": 2}, "nothing lies above the level 2"),
        (0, {"width": "u", "level": 0}, "nothing lies above"),
        ("cos(x)", {"position": "u", "level": 2}, "nothing lies above"),
        ("cos(x)", {"position": "u", "level": -2}, "the whole domain"),
        ("cos(2 * x)", {"position": "u", "level": 0.5}, "no centroid"),
        ("cos(x)", {"max": "log(u)"}, "NaN or infinite"),
        ("cos(x)", {"integral": "sqrt(u)"}, "NaN or infinite"),
        ("cos(x)", {"width": "sqrt(u)", "level": 0.5}, "NaN or infinite"),
        ("cos(x)", {"value": "sqrt(u)", "at": 3}, "NaN or infinite"),
        ("cos(x)", {"speed": "u", "level": 2}, "nothing lies above"),
        ("cos(x)", {"speed": "u", "level": -2}, "no right-hand edge"),
        ("cos(x)", {"period": "u", "at": 0}, "nothing oscillates"),
    ],
)
def test_what_does_not_exist_is_nan_with_a_reason(initial, observable, reason):
    solution = still(RING, initial, it=observable)
    with pytest.warns(nfsolve.AccuracyWarning, match=reason):
        assert math.isnan(solution.observe("it"))


def test_a_width_may_be_the_whole_domains():
    assert still(RING, "cos(x)", **above(-2)).observe("w") == pytest.approx(2 * math.pi)


@pytest.mark.slow
def test_a_spot_across_both_seams_of_a_torus():
    """It lies above the level where cos a + cos b > 1, whose area is a single integral."""
    torus = {"torus": [[0, "2 * pi"], [0, "4 * pi"]]}
    more = {"top": {"max": "u"}, "area": {"integral": "u > 1"}, "power": {"integral": "u^2"}}
    solution = still(
        torus, "cos(x1 - 0.2) + cos((x2 + 0.5) / 2)", "fourier-collocation", 8, **above(1), **more
    )
    area = 8 * integrate.quad(lambda a: math.acos(1 - math.cos(a)), 0, math.pi / 2)[0]
    assert solution.observe("w") == pytest.approx(area, rel=3e-8)
    assert solution.observe("area") == pytest.approx(area, rel=1e-5)
    np.testing.assert_allclose(solution.observe("c"), [0.2, 4 * math.pi - 0.5], atol=1e-7)
    assert solution.observe("top") == pytest.approx(2, abs=1e-11)
    assert solution.observe("power") == pytest.approx(8 * math.pi**2, rel=1e-11)


def test_a_cap_of_the_sphere():
    solution = still({"sphere": 2}, 0, n=2, **above(1, "x1 + x3"))
    assert solution.observe("w") == pytest.approx(4 * math.pi * (2 - math.sqrt(0.5)), rel=1e-7)
    np.testing.assert_allclose(solution.observe("c"), [math.sqrt(2), 0, math.sqrt(2)], atol=1e-7)


def test_a_corner_of_a_mesh(tmp_path):
    square = obj(tmp_path, [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2], [0, 2, 3]])
    more = {"mean": {"integral": "u"}, "at": {"value": "u", "at": [0.2, 0.7, 0]}}
    solution = still(square, "x1 + x2", n=1, **above(1.4), **more)
    found = [solution.observe(name) for name in ("w", "mean", "at")]
    np.testing.assert_allclose([*found, *solution.observe("c")], [0.18, 1, 0.9, 0.8, 0.8, 0], atol=1e-12)
