"""The flags that 06c9899 added to the commands, and the keys of `nfsolve run --json`."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.release.recorded import ESTIMATES, VALUES, WITH_NOISE, assert_names_kept, assert_recorded
from tests.support import ROOT

CONFIG = ROOT / "tests/data/06c9899/config.yaml"
NORMS = ("sup", "l2", "nodal")


def key_paths(result):
    """The keys, and those of each mapping among the values as `key.inner`."""
    inner = [f"{key}.{name}" for key, value in result.items() if isinstance(value, dict) for name in value]
    return [*result, *inner]


def test_list(command):
    listing = command("list")
    for name in ("product", "bdf", "etdrk4", "milstein", "sra1", "sinc", "wandering_bump", "wilson_cowan"):
        assert name in listing


@pytest.mark.parametrize("example", ["wandering_bump", "heterogeneous"])
def test_init_from_an_example(command, example):
    command(f"init mine.yaml --example {example}")
    command("check mine.yaml")


def test_run_with_a_stiff_stepper(command):
    line = (
        "run P1 --scheme chebyshev-collocation -n 8 --quadrature product --stepper bdf --tolerance 1e-10"
        " --absolute-tolerance 1e-11 --outputs 3 --json"
    )
    result = json.loads(command(line))
    assert_names_kept("keys of a plain run", key_paths(result))
    expected = {"quadrature": "product", "stepper": "bdf", "absolute_tolerance": 1e-11, "samples": None}
    assert {key: result[key] for key in expected} == expected
    assert_recorded("errors with bdf", [result["error"][norm] for norm in NORMS], ESTIMATES)


@pytest.mark.parametrize(("flags", "accuracy"), [("", 1e-4), ("--accuracy 1e-6", 1e-6)])
def test_run_to_an_accuracy(command, flags, accuracy):
    result = json.loads(command(f"run P1 {flags} --json"))
    assert_names_kept("keys with an accuracy", key_paths(result))
    assert result["accuracy"] == accuracy
    assert result["error"]["sup"] <= accuracy
    assert 0 < result["estimated_error"] <= accuracy


def test_run_with_observables(command):
    line = "run --problem wave --scheme fourier-collocation -n 12 --tolerance 1e-11 --no-reference --json"
    result = json.loads(command(line, CONFIG))
    assert_names_kept("keys with observables", key_paths(result))
    found = [result["observables"][name] for name in ("height", "extent", "pace")]
    assert_recorded("observables of run", found, VALUES)
    assert result["observable_reasons"] == {}
    missing = json.loads(command(line, CONFIG, "--parameter", "h=100"))
    assert missing["observables"]["extent"] is None
    assert missing["observable_reasons"]["extent"]


def test_run_with_noise(command):
    line = (
        "run --problem noisy --scheme fourier-collocation -n 8 --stepper heun --dt 1/8 --seed 2 --samples 4"
        " --outputs 3 -o u.nc --plot u.png --json"
    )
    result = json.loads(command(line, CONFIG))
    assert_names_kept("keys with noise", key_paths(result))
    expected = {"seed": 2, "samples": 4, "dt": 0.125, "measured_against": "finer runs"}
    assert {key: result[key] for key in expected} == expected
    assert_recorded("strong errors of run", [result["error"][norm] for norm in NORMS], WITH_NOISE)
    middle = xr.load_dataset("u.nc").u.sel(t=0.5).sel(x=0, method="nearest").values
    assert_recorded("samples of run", middle, VALUES)
    assert result["observables"]["middle"] == pytest.approx(middle.mean())
    assert result["observable_variances"]["middle"] == pytest.approx(middle.var(ddof=1))
    assert result["observable_standard_errors"]["middle"] == pytest.approx(middle.std(ddof=1) / np.sqrt(4))
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")
