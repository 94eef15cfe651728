"""The files that a sweep of 0.1.0 writes, from one real sweep."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import nfsolve
from tests import support
from tests.release.recorded import ERRORS, ESTIMATES, assert_names_kept, assert_order_kept, assert_recorded

pytestmark = pytest.mark.slow
PARTS = ("time", "space", "quadrature", "scheme", "projection")
BOUNDS = ("alpha", "beta", "bound_lower", "bound_upper", "bound_euler", "norm_pw", "norm_w_minus_pw")
MODULE = """
import nfsolve

module nf:
    snakefile: nfsolve.SNAKEFILE
    config: {"nfsolve_config": "own.yaml"}

use rule * from nf as nf_*
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    for name in ("studies.yaml", "model.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    support.nfsolve(folder, "sweep", "studies.yaml", "all", "verify", "--cores", "2")
    return folder / "results"


def test_files(results):
    names = ["report.html", "convergence.png", "convergence.pdf"]
    for study in ("split", "grids"):
        for name in ("errors.nc", "rates.csv", "rates.md", "rates.tex", "part_rates.csv", "balance.csv"):
            names.append(f"{study}/{name}")
        assert list((results / study / "figures").glob("*.png"))
        assert list((results / study / "figures").glob("*.pdf"))
    for name in names:
        assert (results / name).stat().st_size > 0, name
    assert (results / ".store").is_dir()


@pytest.mark.parametrize("study", ["split", "grids"])
def test_names_in_errors_nc(results, study):
    errors = xr.load_dataset(results / study / "errors.nc")
    assert_order_kept(f"dimensions of {study}", errors.error.dims)
    assert_names_kept(f"variables of {study}", errors.variables)
    assert_names_kept("attributes of errors.nc", errors.attrs)
    assert errors.norm.values.tolist() == ["sup", "l2", "nodal"]
    assert errors.attrs["format_version"] >= 1
    assert study in json.loads(errors.attrs["config"])["studies"]
    assert isinstance(json.loads(errors.attrs["warnings"]), list)


@pytest.mark.parametrize("study", ["split", "grids"])
@pytest.mark.parametrize("table", ["rates", "part_rates", "balance"])
def test_columns(results, study, table):
    assert_order_kept(f"columns of {study}/{table}", pd.read_csv(results / study / f"{table}.csv").columns)


def test_split_and_bounds(results):
    errors = xr.load_dataset(results / "split" / "errors.nc")
    assert errors.n.values.tolist() == [32, 64, 128, 256]
    run = errors.sel(n=32, dt=0.01).squeeze()
    assert run.status == "ok"
    assert run.operator == "dense"
    assert run.unknowns == 33
    assert run.rhs_evaluations == 300
    assert run.seconds > 0
    assert_recorded("error", run.error.values, ERRORS)
    assert_recorded("amplitude", run.amplitude.values, ESTIMATES)
    own = run.sel(norm="sup")
    for part in PARTS:
        assert_recorded(f"error_{part}", run[f"error_{part}"].values, ESTIMATES)
        assert own[f"resolved_{part}"] == 1
        assert own[f"resolution_{part}"] < own[f"error_{part}"] / 10
    for name in BOUNDS:
        assert_recorded(name, own[name].values, ESTIMATES)
    assert own.bound_holds == 1
    assert own.bound_euler_holds == 1
    assert run.bound_upper.sel(norm="l2").isnull()


def test_populations_parameters_and_skipped_runs(results):
    errors = xr.load_dataset(results / "grids" / "errors.nc")
    assert errors.n.values.tolist() == [16, 24, 32, 40]
    assert errors.parameter_beta.values.tolist() == [2]
    skipped = errors.sel(scheme="fourier-galerkin")
    assert (skipped.status == "skipped").all()
    assert (skipped.reason != "").all()
    assert skipped.error.isnull().all()
    runs = errors.sel(scheme="fe-collocation", operator="auto", n=16).squeeze()
    assert (runs.operator_used == "dense").all()
    assert runs.error_time.isnull().all()
    pair = runs.sel(problem="pair")
    assert_recorded("error of pair", pair.error.values, ERRORS)
    assert_recorded("error of i", pair.error_by_population.sel(population="i").values, ERRORS)
    mine = runs.sel(problem="mine")
    assert_recorded("error of mine", mine.error.values, ESTIMATES)
    assert (mine.reference_error < mine.error / 10).all()


def test_rates(results):
    rates = pd.read_csv(results / "grids" / "rates.csv").query("scheme == 'fe-collocation'")
    assert rates.query("problem == 'pair'").population.unique().tolist() == ["all", "e", "i"]
    assert rates.query("norm == 'sup'").warning.notna().all()
    series = rates.query("norm == 'l2' and population == 'all' and operator == 'auto'").set_index("problem")
    for problem in ("pair", "mine"):
        row = series.loc[problem]
        assert row.axis == "n"
        assert pd.isna(row.n)
        assert row.kind == row.expected_kind == "algebraic"
        assert row.expected_rate == 2
        assert row.verdict == "confirmed"
        assert row.rate_low <= row.rate <= row.rate_high
        assert 16 <= row.fit_from < row.fit_to == 40
        assert_recorded(f"fit of {problem}", [row.rate, row.constant * 40**-row.rate], ESTIMATES)


def test_rates_along_dt(results):
    rates = pd.read_csv(results / "split" / "rates.csv")
    row = rates.query("axis == 'dt' and n == 256 and norm == 'sup'").squeeze()
    assert row.kind == "algebraic"
    assert row.expected_rate == 1
    assert row.limited_by == "time"
    assert_recorded("rate along dt", row.rate, ESTIMATES)


def test_rates_of_parts_and_balance(results):
    parts = pd.read_csv(results / "split" / "part_rates.csv")
    rates = parts.query("axis == 'n' and dt == 0.01 and norm == 'sup'").set_index("part").rate
    assert_recorded("rates of parts", rates[list(PARTS[1:])].values, ESTIMATES)
    row = pd.read_csv(results / "split" / "balance.csv").query("n == 64 and norm == 'sup'").squeeze()
    assert [row.control, row.method, row.kind_x] == ["dt", "parts", "algebraic"]
    time_error = row.kappa_t * 0.01**row.order_t
    space_error = row.kappa_x * 64**-row.rate_x
    assert_recorded("balance", [row.order_t, row.rate_x, time_error, space_error], ESTIMATES)
    assert row.kappa_t * row.balanced**row.order_t == pytest.approx(space_error, rel=0.02)
    assert 0 <= row.misfit_rms <= row.misfit_max < 0.1


@pytest.mark.parametrize(
    "arguments",
    [[], ["--snakefile", nfsolve.SNAKEFILE, "--configfile", "own.yaml", "--directory", "."]],
    ids=["module", "configfile"],
)
def test_snakemake_reads_the_users_config(tmp_path, arguments):
    (tmp_path / "Snakefile").write_text(MODULE)
    (tmp_path / "own.yaml").write_text("studies: {my-own: {problem: P1, scheme: fe-galerkin, n: 4}}")
    target = "results/my-own/rates.csv"
    support.finish([sys.executable, "-m", "snakemake", target, "-n", "-c", "1", *arguments], tmp_path)
    assert not (tmp_path / target).exists()
