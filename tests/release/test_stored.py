"""What a sweep of 06c9899 stored, with observables, `save` and noise: it still opens, and is still written."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nfsolve
from tests import support
from tests.release.recorded import VALUES, WITH_NOISE

STORED = support.ROOT / "tests/data/06c9899"
STUDIES = ("observed", "ensemble")
FIELDS = ("observed/fields/wave_n=12.nc", "ensemble/fields/noisy_n=8_dt=0.125.nc")


def stored_files(pattern):
    return sorted(path.relative_to(STORED).as_posix() for path in STORED.rglob(pattern))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    shutil.copy(STORED / "config.yaml", folder)
    support.nfsolve(folder, "sweep", "config.yaml", "-c", "2")
    return folder / "results"


@pytest.mark.parametrize("study", STUDIES)
def test_the_config_inside_stored_errors_is_valid(command, study):
    Path("inside.yaml").write_text(xr.load_dataset(STORED / study / "errors.nc").attrs["config"])
    assert study in command("check inside.yaml")


@pytest.mark.parametrize(("study", "field"), list(zip(STUDIES, FIELDS, strict=True)))
def test_a_stored_field_is_that_of_its_settings(command, study, field):
    stored = xr.load_dataset(STORED / field)
    settings = ("scheme", "quadrature", "n", "stepper", "tolerance", "absolute_tolerance", "dt", "seed")
    flags = [f"--{key.replace('_', '-')}={stored.attrs[key]}" for key in settings if key in stored.attrs]
    if study == "ensemble":
        flags.append(f"--samples={stored.sizes['sample']}")
    command(
        f"run --problem {stored.problem} --outputs 3 --no-reference -o u.nc", STORED / "config.yaml", *flags
    )
    fresh = xr.load_dataset("u.nc")
    xr.testing.assert_allclose(fresh.u, stored.u, **VALUES)
    assert set(stored.attrs) <= set(fresh.attrs)


@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_a_run_goes_on_from_a_stored_field():
    path = STORED / FIELDS[0]
    problem = nfsolve.Problem(
        domain={"ring": ["-pi", "pi"]},
        time=[1, 2],
        data={"last": str(path), "slow": f"{path}:a"},
        equations={"u'": "-u", "a'": "-a", "b'": "-b"},
        initial={"u": "last", "a": "last", "b": "slow"},
    )
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=12, outputs=2)
    last = xr.load_dataset(path).u.sel(t=1, population=["u", "a", "a"])
    np.testing.assert_allclose(solution.values[0], last, atol=1e-12)


@pytest.mark.slow
def test_files(results):
    for name in ("report.html", "convergence.png", "convergence.pdf"):
        assert (results / name).stat().st_size > 0, name
    for study in STUDIES:
        for pattern in ("rates.md", "rates.tex", "figures/*.png", "figures/*.pdf"):
            assert list((results / study).glob(pattern)), pattern
        errors = xr.load_dataset(results / study / "errors.nc")
        assert study in json.loads(errors.attrs["config"])["studies"]
        assert all((results / study / name).is_file() for name in errors.file.values.ravel())


@pytest.mark.slow
@pytest.mark.parametrize("name", stored_files("*.nc"))
def test_variables_and_attributes(results, name):
    stored, fresh = xr.load_dataset(STORED / name), xr.load_dataset(results / name)
    assert set(stored.attrs) <= set(fresh.attrs)
    assert set(stored.variables) <= set(fresh.variables)
    for key, variable in stored.variables.items():
        assert [axis for axis in fresh[key].dims if axis in variable.dims] == list(variable.dims), key
    for key in stored.coords:
        assert fresh[key].values.tolist() == pytest.approx(stored[key].values.tolist()), key


@pytest.mark.slow
@pytest.mark.parametrize("name", stored_files("*.csv"))
def test_columns(results, name):
    stored = list(pd.read_csv(STORED / name).columns)
    assert [column for column in pd.read_csv(results / name).columns if column in stored] == stored


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variables", "tolerance"),
    [
        (FIELDS[0], ["u"], VALUES),
        (FIELDS[1], ["u"], VALUES),
        ("observed/errors.nc", ["height", "extent", "pace", "unknowns", "error"], VALUES),
        (
            "ensemble/errors.nc",
            ["middle", "middle_samples", "middle_variance", "middle_standard_error"],
            VALUES,
        ),
        ("ensemble/errors.nc", ["error", "error_time", "error_space", "middle_weak_error"], WITH_NOISE),
    ],
)
def test_numbers(results, name, variables, tolerance):
    stored, fresh = xr.load_dataset(STORED / name), xr.load_dataset(results / name)
    for key in variables:
        np.testing.assert_allclose(fresh[key].squeeze(), stored[key].squeeze(), err_msg=key, **tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_observables(results, study):
    stored, fresh = (
        pd.read_csv(folder / study / "observables.csv").query("leading == 1").set_index("observable")
        for folder in (STORED, results)
    )
    fresh = fresh.loc[stored.index]
    np.testing.assert_allclose(fresh.value, stored.value, **VALUES)
    assert fresh.axis.tolist() == stored.axis.tolist()
    assert fresh.finest.tolist() == stored.finest.tolist()
    assert (fresh.uncertainty > 0).all()
    stored, fresh = (xr.load_dataset(folder / study / "errors.nc") for folder in (STORED, results))
    for key in ("status", "file"):
        assert fresh[key].values.ravel().tolist() == stored[key].values.ravel().tolist()
