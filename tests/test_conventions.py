"""Stored files describe themselves as the CF conventions ask."""

import netCDF4
import pytest

import nfsolve
from tests.geometry.shapes import CORNERS, SIDES, obj, on
from tests.studies import sweep


def assert_described(path):
    with netCDF4.Dataset(path) as stored:
        assert stored.Conventions.startswith("CF-")
        assert all((stored.title, stored.source, stored.history, stored.references))
        for name, variable in stored.variables.items():
            assert variable.long_name
            assert name not in stored.dimensions or "_FillValue" not in variable.ncattrs()


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_saved_field(tmp_path, on_mesh):
    problem = "P1"
    if on_mesh:
        problem = on(obj(tmp_path, CORNERS, SIDES), populations=["e", "i"], kernel={"e": {"i": 1}})
    nfsolve.solve(problem, scheme="fe-collocation", n=4).to_xarray().to_netcdf(tmp_path / "u.nc")
    assert_described(tmp_path / "u.nc")


def test_the_errors_of_a_study(tmp_path):
    study = {"problem": "P1", "scheme": "fe-collocation", "n": 8, "parameters": {"k": [4, 5]}, "split": False}
    results = sweep({"studies": {"s": study}}, tmp_path, until="collect")
    assert_described(results / "s" / "errors.nc")
