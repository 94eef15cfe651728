"""Files that earlier versions stored still open whole. The samples are never regenerated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nfsolve
from nfsolve.config.reader import read_config
from nfsolve.sweep.results.dataset import read_dataset
from nfsolve.sweep.results.tables import Tables
from tests.studies import run_config
from tests.support import ROOT

FIRST = ROOT / "tests/data/format-1"


@pytest.mark.slow
def test_a_config_of_format_1_gives_its_stored_errors():
    stored, fresh = (
        xr.load_dataset(FIRST / "errors.nc"),
        run_config(read_config([FIRST / "config.yaml"]))["sample"],
    )
    assert set(stored.variables) <= set(fresh.errors.variables)
    xr.testing.assert_allclose(stored.error, fresh.errors.error, rtol=1e-4)


def test_errors_of_format_1_can_be_fitted_from_their_own_config():
    dataset = read_dataset(FIRST / "errors.nc")
    study = read_config(extra=json.loads(dataset.config)).studies[dataset.study]
    assert set(Tables(study, dataset).rates()[0].query("norm == 'l2'").verdict) == {"confirmed"}


def test_a_field_of_format_1_holds_what_a_solution_holds():
    stored = xr.load_dataset(FIRST / "u.nc")
    fresh = nfsolve.solve(
        stored.problem, scheme=stored.scheme, n=stored.attrs["n"], outputs=stored.t.values
    ).to_xarray()
    np.testing.assert_allclose(stored.u, fresh.u, atol=1e-7)
    assert set(stored.attrs) <= set(fresh.attrs)


@pytest.mark.parametrize("name", ["observed", "ensemble"])
def test_errors_with_observables_and_noise_open_whole_and_can_be_fitted(name):
    path = ROOT / "tests/data/06c9899" / name / "errors.nc"
    stored, dataset = xr.load_dataset(path), read_dataset(path)
    for key, variable in stored.data_vars.items():
        found = dataset[key.removesuffix("_by_population")]
        if "population" in found.dims:  # the reader puts the populations and their combination on one axis
            found = found.sel(population=variable.coords.get("population", "all"))
        np.testing.assert_array_equal(found.transpose(*variable.dims), variable, err_msg=key)
    study = read_config(extra=json.loads(dataset.config)).studies[dataset.study]
    assert len(Tables(study, dataset).rates()[0]) == len(pd.read_csv(path.with_name("rates.csv")))
