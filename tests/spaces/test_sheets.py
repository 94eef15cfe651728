"""Rectangles, tori and several populations, through the same solver and analysis."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import nfsolve
from nfsolve.spaces.schemes import SCHEMES
from tests.studies import run_study

SHEETS = {
    "rectangle": {
        "domain": {"rectangle": [[-1, 1], [0, 1.5]]},
        "kernel": "exp(-r^2) * (1 + x1 * y2 / 2)",
        "exact": "exp(-t) * sin(x1 + 2 * x2 + t)",
    },
    "torus": {
        "domain": {"torus": [[0, "2 * pi"], [-1, 1]]},
        "kernel": "exp(cos(d1) + sin(pi * d2)) / 10",
        "exact": "exp(sin(x1 + t) * cos(pi * x2) / 2)",
    },
}
COMMON = {"time": [0, 0.5], "firing_rate": "tanh(u)", "smoothness": "analytic"}
PAIRS = [(kind, name) for kind in SHEETS for name, scheme in SCHEMES.items() if kind in scheme.domains]


def two_populations(kind):
    return {
        "domain": {kind: [-1, 1]},
        "time": [0, 1],
        "populations": ["e", "i"],
        "tau": {"i": 2.5},
        "linear": {"e": {"i": -0.4}, "i": {"e": 0.3, "i": -2}},
        "kernel": {"e": {"e": "exp(cos(pi * d))", "i": "-1 - sin(pi * x)"}, "i": {"e": "cos(pi * (x + y))"}},
        "firing_rate": {"e": "tanh(u)", "i": "sigmoid(2 * u)"},
        "exact": {"e": "exp(sin(pi * x + t))", "i": "1 / (2 + cos(pi * x - t))"},
        "smoothness": "analytic",
    }


def assert_converges(row, name):
    assert row.verdict == "confirmed"
    assert row.kind == ("algebraic" if SCHEMES[name].elements else "geometric")
    assert not SCHEMES[name].elements or row.rate == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("kind", "name"), PAIRS)
@pytest.mark.slow
def test_sheets_converge_as_lines_do(kind, name):
    n = (
        [12, 18, 26, 40]
        if SCHEMES[name].elements
        else range(3, 19, 2)
        if SCHEMES[name].counts == "nodes"
        else range(2, 13)
    )
    result = run_study(
        {"p": SHEETS[kind] | COMMON},
        problem="p",
        scheme=name,
        n=n,
        tolerance=1e-12,
        stepper="dop853",
        outputs=3,
        split=False,
    )
    assert_converges(result.row(norm=SCHEMES[name].norm), name)


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_norms_on_a_sheet_match_brute_force(kind, name):
    problem = nfsolve.Problem(**SHEETS[kind] | COMMON)
    solution = nfsolve.solve(problem, scheme=name, n=5, outputs=[0.5])
    one, two = (np.linspace(*side, 301) for side in problem.domain.bounds)
    x = np.stack(np.meshgrid(one, two, indexing="ij"), axis=-1)
    gap = solution(x, 0.5) - problem.solution(x.reshape(-1, 2), np.array([0.5])).reshape(301, 301)
    assert solution.error("sup") == pytest.approx(np.abs(gap).max(), rel=0.01)
    assert solution.error("l2") == pytest.approx(
        math.sqrt(np.trapezoid(np.trapezoid(gap**2, two), one)), rel=0.01
    )
    assert solution.nodes.shape == (solution.values.shape[1], 2)


@pytest.mark.parametrize("name", ["fe-collocation", "legendre-galerkin"])
@pytest.mark.slow
def test_a_sheet_that_is_uniform_across_has_the_splits_and_bounds_of_a_line(name):
    line = {"domain": {"interval": [0, 1]}, "kernel": "cos(x - 2 * y)", "initial": "sin(3 * x)"}
    sheet = {
        "domain": {"rectangle": [[0, 1], [0, 1]]},
        "kernel": "cos(x1 - 2 * y1)",
        "initial": "sin(3 * x1)",
    }
    problems = {"line": line | COMMON, "sheet": sheet | COMMON}
    errors = run_study(problems, problem=list(problems), scheme=name, n=5, stepper="euler", dt=0.05).errors
    for variable in (
        "error",
        "error_time",
        "error_quadrature",
        "error_scheme",
        "error_projection",
        "alpha",
        "beta",
        "bound_euler",
    ):
        one, two = errors[variable].sel(norm=SCHEMES[name].norm).squeeze().values
        assert two == pytest.approx(one, rel=0.02), variable


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.slow
def test_two_populations_keep_each_schemes_order(name):
    scheme = SCHEMES[name]
    n = (
        [32, 64, 128, 256]
        if scheme.elements
        else range(2, 13)
        if scheme.counts == "highest mode"
        else range(4, 41, 2)
    )
    keys = two_populations("interval" if "interval" in scheme.domains else "ring")
    result = run_study(
        {"p": keys}, problem="p", scheme=name, n=n, tolerance=1e-12, stepper="dop853", split=False
    )
    for population in ("all", "e", "i"):
        assert_converges(result.row(norm=scheme.norm, population=population), name)
    each, combined = result.errors.error_by_population, result.errors.error
    np.testing.assert_array_equal(each.sel(norm="sup").max("population"), combined.sel(norm="sup"))
    assert (
        combined.sel(norm="l2") <= np.sqrt((each.sel(norm="l2") ** 2).sum("population")) * (1 + 1e-12)
    ).all()


def test_populations_couple_target_then_source():
    keys = two_populations("ring") | {
        "exact": None,
        "firing_rate": "u",
        "initial": {"e": 1, "i": -2},
        "input": {"i": 3},
    }
    keys["kernel"] = {"e": {"e": 0.1, "i": -0.7}, "i": {"e": 0.45}}
    solution = nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-galerkin", n=4, tolerance=1e-12)
    system = np.array([[-1 + 0.2, -0.4 - 1.4, 0], [(0.3 + 0.9) / 2.5, -2 / 2.5, 3 / 2.5], [0, 0, 0]])
    assert solution.values.shape == (61, 2, 4)
    np.testing.assert_allclose(solution(0.3, 1), (expm(system) @ [1, -2, 1])[:2], atol=1e-10)
    assert list(solution.to_xarray().population) == ["e", "i"]


@pytest.mark.slow
def test_populations_get_splits_and_share_a_study_with_one_population():
    result = run_study(
        {"p": two_populations("ring")}, problem=["P7p", "p"], scheme="fe-collocation", n=[16, 32, 64]
    )
    errors = result.errors.sel(problem="p", norm="sup")
    assert (
        errors.error_by_population
        <= 1.01 * (errors.error_time_by_population + errors.error_space_by_population)
    ).all()
    assert "one population" in errors.bound_note.values.flat[0]
    assert set(result.rates[result.rates.problem == "P7p"].population) == {"all"}
