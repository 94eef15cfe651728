"""Rectangles, tori and several populations, through the same solver and analysis."""

import numpy as np
import pytest

from nfsolve.spaces.schemes import SCHEMES
from tests.answers.test_sheets import COMMON, PAIRS, SHEETS, two_populations
from tests.studies import run_study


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
