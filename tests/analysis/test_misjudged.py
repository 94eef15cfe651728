"""Sweeps of ordinary problems on which a fit that knows only the errors goes wrong."""

import pytest

from nfsolve.config.reader import read_config
from tests.studies import run_config
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
slow = pytest.mark.slow


def swept(name, **changes):
    """The one study of a file, which must pass `verify`."""
    path = ROOT / "tests" / "data" / "errors" / f"{name}.yaml"
    (study,) = read_config([path]).studies
    result = run_config(read_config([path], {"studies": {study: changes}}))[study]
    assert "worse" not in set(result.rates.verdict)
    return result


@slow
def test_kinds_are_not_swapped():
    rates = swept("kinds-swapped").rates.query("norm != 'nodal'")
    assert "geometric" not in set(rates.query("scheme == 'fe-collocation'").kind)
    assert "algebraic" not in set(rates.query("scheme == 'fourier-collocation'").kind)
    assert set(rates.verdict) == {"unknown"}
    assert set(rates.refine_to) == {256}


@slow
def test_too_coarse_a_range_is_unknown():
    leading = swept("wide-interval").rates.query("leading == 1")
    assert list(leading.verdict) == ["unknown", "unknown"]
    assert list(leading.refine_to) == [16, 16]


@slow
def test_a_steep_sigmoid_raises_no_alarm_and_finer_grids_settle_it():
    row = swept("steep-false-alarm").row(scheme="fourier-collocation", norm="sup")
    assert row.kind != "algebraic"
    assert (row.verdict, row.refine_to) == ("unknown", 256)
    finer = swept("steep-false-alarm", n=[64, 96, 128, 192, 256, 384, 512, 768], split=False)
    row = finer.row(scheme="fourier-collocation", norm="sup")
    assert (row.kind, row.verdict) == ("geometric", "confirmed")


@slow
def test_an_error_as_large_as_the_solution_has_no_order():
    row = swept("saturated-error").row(norm="sup", population="all")
    assert (row.kind, row.verdict, row.limited_by, row.refine_to) == (
        "undetermined",
        "unknown",
        "time",
        0.025,
    )
    assert "not small beside the solution" in row.reason


def test_the_steppers_error_is_measured_where_every_grid_is_exact():
    result = swept("time-called-projection")
    row = result.row(norm="sup")
    assert (row.verdict, row.limited_by) == ("unknown", "time")
    assert row.plateau == result.errors.error.sel(norm="sup", n=64).item()
    assert "lower `tolerance`" in row.reason


@pytest.mark.parametrize(("split", "limit"), [(False, ""), pytest.param(True, "quadrature", marks=slow)])
def test_the_limit_is_measured_or_empty(split, limit):
    rates = swept("quadrature-called-projection", split=split).rates
    assert set(rates.limited_by) == {limit}


@slow
def test_an_error_of_three_per_cent_has_not_converged():
    rates = swept("tiny-units").rates
    assert set(rates.kind) == {"undetermined"}
    assert set(rates.limited_by) == {"time"}
    assert list(rates.query("norm == 'sup'").plateau) == pytest.approx([5.3e-8] * 2, rel=0.1, abs=0)


def test_a_solution_that_jumps_is_read_in_l2():
    result = swept("box-input")
    sup = result.row(norm="sup")
    assert (sup.kind, sup.expected_kind, sup.leading) == ("undetermined", "none", 0)
    assert "cannot converge" in sup.reason
    l2 = result.row(norm="l2")
    assert (l2.kind, l2.expected_rate, l2.leading) == ("algebraic", 0.5, 1)
    assert l2.rate == pytest.approx(0.5, abs=0.05)


@slow
def test_eulers_step_limits_the_breather():
    row = swept("steep-breather").row(norm="sup", population="all")
    assert (row.verdict, row.limited_by) == ("unknown", "time")
    assert "lower `dt`" in row.reason
