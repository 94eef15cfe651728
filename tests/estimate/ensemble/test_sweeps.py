"""Ensembles in a sweep and at the command line."""

import contextlib
import json
import math
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import nfsolve
from nfsolve.cli import app
from nfsolve.config.reader import read_config
from nfsolve.sweep import ensembles
from nfsolve.sweep.results.frames import read_csv
from nfsolve.sweep.workflow.summary import verify
from nfsolve.sweep.workflow.sweep import Sweep
from tests.estimate.ensemble.models import FOURIER, linear, study
from tests.studies import read_result, sweep
from tests.support import ROOT

PROBLEM = linear("0.3 * u", "1 + cos(d)", observables={"u0": {"value": "u", "at": 0}})


def lacking(config, folder):
    """The chunks of the study's own runs that a sweep would solve."""
    with contextlib.chdir(folder):
        work = Sweep(read_config(extra=config)).plan.work.values()
    return sorted(runs[0].chunk for runs, _ in work if runs[0].measured)


@settings(derandomize=True, deadline=None, max_examples=50, phases=[Phase.generate])
@given(st.lists(st.tuples(st.integers(1, 300), st.sampled_from([16, 64])), min_size=1, max_size=6))
def test_chunks_hold_each_sample_once_whatever_is_stored(history):
    stored = set()
    for samples, size in history:
        chunks = ensembles.cover(stored, samples, size)
        assert [sample for chunk in chunks for sample in range(*chunk)] == list(range(samples))
        stored |= set(chunks)
        assert set(ensembles.cover(stored, samples, size)) <= stored


def test_more_samples_solve_only_the_new_ones_and_the_cut_changes_nothing(tmp_path):
    (grown := tmp_path / "grown").mkdir()
    with mock.patch.object(ensembles, "chunk_size", return_value=16):
        sweep(study(PROBLEM, samples=20), grown, "collect")
        assert lacking(study(PROBLEM, samples=20), grown) == []
        assert lacking(study(PROBLEM, samples=35), grown) == [(20, 32), (32, 35)]
        results = [sweep(study(PROBLEM, samples=35), grown, "collect")]
    results.append(sweep(study(PROBLEM, samples=35), tmp_path, "collect"))
    cut, whole = (xr.load_dataset(path / "study/errors.nc").drop_vars("seconds") for path in results)
    xr.testing.assert_allclose(cut, whole, rtol=1e-10, atol=1e-13)
    chosen = {"n": 8, "stepper": "euler", "dt": 0.125, "outputs": [0.5, 1], "samples": 35, **FOURIER}
    solution = nfsolve.solve(nfsolve.Problem(**PROBLEM), **chosen)
    assert whole["error"].sel(norm="l2").item() == pytest.approx(solution.error("l2"))
    assert whole["u0"].item() == pytest.approx(solution.observe("u0").mean())
    assert whole["u0_variance"].item() == pytest.approx(solution.observe("u0").var(ddof=1))

    for path in grown.rglob("*_20_32-field.npz"):
        path.write_text("damaged")
    assert lacking(study(PROBLEM, samples=35), grown) == [(20, 32)]


@pytest.mark.parametrize("samples", [None, 5])
def test_saved_fields_are_those_of_solve_for_each_seed(samples, tmp_path):
    config = study(
        PROBLEM, seed=[1, 2], save=True, reference=False, **({"samples": samples} if samples else {})
    )
    with mock.patch.object(ensembles, "chunk_size", return_value=2):
        results = sweep(config, tmp_path, "save")
    chosen = {"n": 8, "stepper": "euler", "dt": 0.125, "outputs": [0.5, 1], "samples": samples, **FOURIER}
    for seed in (1, 2):
        saved = xr.load_dataset(results / f"study/fields/noisy_n=8_seed={seed}.nc")
        expected = nfsolve.solve(nfsolve.Problem(**PROBLEM), seed=seed, **chosen).values
        np.testing.assert_allclose(saved["u"], expected, atol=1e-13)


def test_a_sample_that_blows_up_fails_its_run(tmp_path):
    problem = linear(
        1, 1, kernel=0.2, firing_rate="u^3", initial=0, time=4, observables=PROBLEM["observables"]
    )
    with mock.patch.object(ensembles, "chunk_size", return_value=1):
        results = sweep(study(problem, samples=8, reference=False), tmp_path, "extrapolate")
    found = xr.load_dataset(results / "study/errors.nc")
    assert found["status"].item() == "blew-up"
    assert "among the samples" in found["reason"].item()
    assert math.isnan(found["u0"].item())
    journals = b"".join(path.read_bytes() for path in results.rglob("*.journal"))
    assert b" ok {" in journals  # other samples did reach the end


def test_white_noise_has_a_rate_in_time_and_means_but_no_error(tmp_path, capsys):
    problem = linear(1, "white", initial=0, observables={"total": {"integral": "u"}})
    config = study(problem, n=[4, 8], dt=[1 / 4, 1 / 8, 1 / 16], samples=64)
    results = sweep(config, tmp_path)
    result = read_result(results / "study")
    assert result.errors["error"].isnull().all()
    assert result.row(axis="dt", n=8, norm="l2").rate == pytest.approx(1, abs=0.15)
    assert "no limit" in result.row(axis="n", dt=0.25, norm="l2").reason
    assert "no limit in any norm" in (results / "report.html").read_text()
    row = read_csv(results / "study/observables.csv").query("leading == 1").iloc[0]
    assert 2 * row.standard_error < row.uncertainty < 5 * row.standard_error
    with contextlib.chdir(tmp_path):
        verify(Sweep(read_config(extra=config)).step("nfsolve.sweep.workflow.summary:verify"))
    assert "Verified" in capsys.readouterr().err


def run(problem, folder, *flags):
    (path := folder / "noisy.yaml").write_text(json.dumps(problem))
    result = CliRunner().invoke(
        app, ["run", str(path), "--stepper", "heun", "--dt", "0.25", *map(str, flags)]
    )
    assert result.exit_code == 0, result.exception
    return result.stdout


def test_run_gives_means_and_the_strong_error(tmp_path):
    flags = "--scheme", "fe-collocation", "-n", 8, "--samples", 12
    found = json.loads(run(PROBLEM, tmp_path, *flags, "--json"))
    solution = nfsolve.solve(
        nfsolve.Problem(**PROBLEM), scheme="fe-collocation", n=8, stepper="heun", dt=0.25, samples=12
    )
    assert found["error"]["sup"] == solution.error()
    assert found["standard_error"]["sup"] == solution.error().standard_error
    assert found["observables"]["u0"] == pytest.approx(solution.observe("u0").mean())
    assert found["unknowns"] == len(solution.nodes)
    text = run(PROBLEM, tmp_path, *flags, "--plot", tmp_path / "u.png")
    assert "u0: mean" in text
    assert "strong error: sup" in text


def test_a_position_is_followed_across_the_seam(tmp_path):
    bump = {"kernel": "cos(d)", "firing_rate": "sigmoid(8 * (u - 0.5))", "initial": "-1.9 * cos(x + 0.01)"}
    problem = linear(0.1, "cos(d)", **bump, observables={"centre": {"position": "u", "level": 0.5}})
    flags = "--scheme", "fourier-collocation", "-n", 32, "--samples", 20, "--no-reference", "--json"
    found = json.loads(run(problem, tmp_path, *flags))
    assert found["observables"]["centre"] == pytest.approx(math.pi, abs=0.1)
    assert found["observable_variances"]["centre"] < 0.01


def test_paraview_gets_the_mean_and_the_spread_of_a_sheet(tmp_path):
    problem = linear(1, "exp(-r^2)", domain={"rectangle": [[0, 2], [0, 1]]})
    flags = "--scheme", "fe-collocation", "-n", 4, "--samples", 3, "--outputs", 2
    assert "strong error" in run(
        problem, tmp_path, *flags, "-o", tmp_path / "u.nc", "--plot", tmp_path / "u.png"
    )
    text = (tmp_path / "u_vtu/0001.vtu").read_text()
    assert all(f'Name="u_{kind}"' in text for kind in ("mean", "deviation", "sample_0"))


@pytest.mark.slow
def test_the_wandering_bump_has_its_diffusion_coefficient(tmp_path):
    config = read_config([ROOT / "examples/wandering_bump.yaml"], {"studies": {"wandering": {"n": 48}}})
    row = read_csv(sweep(config, tmp_path, "extrapolate") / "wandering/observables.csv").query("leading == 1")
    assert row.variance.item() / 20 == pytest.approx(0.00273344, rel=4 * math.sqrt(2 / 1000))
    assert abs(row.value.item()) < row.uncertainty.item()
