"""With noise, a mean and a variance lie within their bars of the closed forms, or have no bar and a reason."""

import json
import math
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from nfsolve import AccuracyWarning, InputError, Problem, solve
from nfsolve.cli import app
from nfsolve.sweep import ensembles
from nfsolve.sweep.results.frames import read_csv
from tests.answers.test_noise import FOURIER
from tests.estimate.ensemble.models import ROUGH, linear, study
from tests.studies import sweep

#: The variance at t = 1 of du = -u dt + dW, from rest.
VARIANCE = (1 - math.exp(-2)) / 2
AT_A_POINT = {"square": {"value": "u^2", "at": 0}, "point": {"value": "u", "at": 0}}
OBSERVABLES = AT_A_POINT | {"total": {"integral": "u"}}
NARROW = "exp(-r^2 / 0.002^2)"
PULSE = "10 * exp(-(t - 0.53)^2 / 0.002^2)"
INTERVAL = {"domain": {"interval": [0, 1]}}


def resting(amplitude, covariance, **keys):
    return linear(amplitude, covariance, **{"initial": 0, "observables": AT_A_POINT} | keys)


def rows(problem, folder, **keys):
    keys = {"stepper": "heun", "samples": 128, "outputs": [1], "reference": False} | keys
    table = read_csv(sweep(study(problem, **keys), folder, "extrapolate") / "study/observables.csv")
    return table.query("leading == 1").set_index("observable")


def run(problem, folder, flags):
    (path := folder / "noisy.yaml").write_text(json.dumps(problem))
    result = CliRunner().invoke(app, ["run", str(path), "--scheme", "fourier-collocation", *flags.split()])
    assert result.exit_code == 0, result.exception
    return result.output


def test_an_amplitude_that_is_nearly_a_jump_is_told_of_and_measured_against_euler(tmp_path):
    problem = linear("0.2 + sigmoid(1e7 * u)", 1, initial=0.1, observables={"u": AT_A_POINT["point"]})
    with pytest.warns(AccuracyWarning, match="turns within one step's noise"):
        solve(Problem(**problem), n=1, stepper="heun", dt=1 / 8, **FOURIER)
    row = rows(problem, tmp_path, n=1, samples=512, outputs=2, reference=True).loc["u"]
    assert math.isnan(row.uncertainty)
    found = xr.load_dataset(tmp_path / "results/study/errors.nc")
    assert found["u_weak_error"].item() == pytest.approx(row.value - 0.1 / math.e, abs=0.08)


def test_the_finer_runs_are_right_for_a_square_root(tmp_path):
    problem = linear(
        "sqrt(max(u, 0))", 1, input=0.1, initial=0.1, time=2, observables={"u": OBSERVABLES["point"]}
    )
    row = rows(problem, tmp_path, n=1, dt=1 / 4, samples=1024, outputs=2, reference=True).loc["u"]
    assert abs(row.value - 0.1) < row.uncertainty < 0.1
    found = xr.load_dataset(tmp_path / "results/study/errors.nc")
    assert abs(found["u_weak_error"].item()) < 4 * found["u_weak_standard_error"].item()


def test_a_mean_holds_its_weak_error(tmp_path):
    """The grids at hand all alias cos(8 x) to 1, and agree. Only the finer runs show it."""
    problem = linear(0.01, 1, initial="1 + cos(8 * x)", observables={"total": OBSERVABLES["total"]})
    row = rows(problem, tmp_path, n=[2, 4, 8], samples=8, reference=True).loc["total"]
    assert 2 < abs(row.value - 2 * math.pi / math.e) < row.uncertainty


def test_a_variance_holds_its_weak_error(tmp_path):
    """Likewise: at x = 1 the field is 1 + cos(8) times a geometric Brownian motion, and not twice one."""
    problem = linear("u / 10", 1, initial="1 + cos(8 * x)", observables={"u": {"value": "u", "at": 1}})
    row = rows(problem, tmp_path, n=[2, 4, 8], samples=256, reference=True).loc["u"]
    variance = ((1 + math.cos(8)) / math.e) ** 2 * math.expm1(0.01)
    assert row.variance / 2 < abs(row.variance - variance) < row.variance_uncertainty


@pytest.mark.parametrize("reference", [False, True])
def test_the_bars_hold_a_rough_covariance(reference, tmp_path):
    found = rows(resting(1, ROUGH), tmp_path, n=8, samples=512, reference=reference)
    variance = VARIANCE * math.pi / math.tanh(math.pi)
    square, point = found.loc["square"], found.loc["point"]
    assert abs(square.value - variance) < square.uncertainty < variance
    assert abs(point.variance - variance) < point.variance_uncertainty < variance
    assert point.variance_standard_error == pytest.approx(point.variance * math.sqrt(2 / 512), rel=0.2)


@pytest.mark.parametrize(
    ("covariance", "keys", "reason"),
    [
        (NARROW, {"n": 8, "reference": True}, "leaves out 99.5% of the noise's variance"),
        (f"1 + {NARROW} / 10", {"n": 8}, "leaves out 9.05% of the noise's variance"),
        ("white", {"n": [4, 8, 16]}, "no limit under white noise"),
    ],
)
def test_what_depends_on_noise_that_is_left_out_has_no_bar(covariance, keys, reason, tmp_path):
    found = rows(resting(1, covariance, observables=OBSERVABLES), tmp_path, samples=40, outputs=2, **keys)
    assert found.uncertainty.isna().to_dict() == {"square": True, "point": False, "total": False}
    assert found.variance_uncertainty.isna().to_dict() == {"square": True, "point": True, "total": False}
    assert reason in found.reason["square"]
    assert reason in found.reason["point"]
    total = found.loc["total"]
    mass = {NARROW: 0.002 * math.sqrt(math.pi), "white": 1}.get(covariance, 2 * math.pi)
    assert (
        abs(total.variance - 2 * math.pi * mass * VARIANCE) < total.variance_uncertainty < 2 * total.variance
    )


def test_diffusion_on_a_line_gives_white_noise_a_limit(tmp_path):
    problem = resting(1, "white", equations={"u'": "-u + 0.1 * laplacian(u)"})
    del problem["kernel"], problem["firing_rate"]
    square = rows(problem, tmp_path, n=16, dt=1 / 16, samples=256).loc["square"]
    rates = 1 + 0.1 * np.arange(-(10**5), 10**5) ** 2
    assert abs(square.value - np.sum(-np.expm1(-2 * rates) / rates) / (4 * math.pi)) < square.uncertainty


@pytest.mark.parametrize(
    ("problem", "told", "refused"),
    [
        (resting(1, NARROW), "covariance has a feature about 0.003", "leaves out"),
        (resting(1, NARROW, **INTERVAL), "leaves out", "leaves out"),
        (resting(PULSE, 1), "amplitude has a feature about 0.003. wide, near t = 0.53", "may miss"),
        (resting(f"(u - 1) * {PULSE}", 1), "near t = 0.53", "may miss"),
        (resting("exp(-(x - 1)^2 / 1e-6)", 1), "near x = 1", "may miss"),
    ],
)
def test_narrow_noise_is_told_of_and_has_no_strong_error(problem, told, refused):
    with pytest.warns(AccuracyWarning, match=told):
        solution = solve(
            Problem(**problem), scheme="fe-collocation", n=8, stepper="heun", dt=1 / 8, samples=4
        )
    with pytest.raises(InputError, match=refused):
        solution.error("l2")


def test_a_pulse_between_steps_leaves_no_bar(tmp_path):
    square = rows(resting(PULSE, 1), tmp_path, n=2, samples=8).loc["square"]
    assert math.isnan(square.uncertainty)
    assert "near t = 0.53" in square.reason


@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
@pytest.mark.parametrize("width", [0.1, 0.2, 0.5])
def test_the_strong_error_holds_the_waves_that_are_left_out(width):
    """By Parseval's identity, for a Gaussian covariance."""
    problem = Problem(**resting(1, f"exp(-r^2 / {width}^2)"))
    solution = solve(problem, n=15, stepper="heun", dt=1 / 16, samples=64, **FOURIER)
    waves = width * math.sqrt(math.pi) * np.exp(-((width * np.arange(8, 999) / 2) ** 2))
    assert 0.95 < solution.error("l2") / math.sqrt(2 * VARIANCE * waves.sum()) < 1.2


@pytest.mark.parametrize(("steepness", "height"), [(200, 1.932), (8, 1.9146)])
def test_the_variance_of_a_bump_has_a_bar_unless_it_sticks_to_the_grid(steepness, height, tmp_path):
    """The position diffuses, with the variance g² t / A² (Kilpatrick and Ermentrout, 2013)."""
    bump = {
        "kernel": "cos(d)",
        "firing_rate": f"sigmoid({steepness} * (u - 0.5))",
        "initial": f"{height} * cos(x)",
    }
    problem = linear(0.02, "cos(d)", **bump, time=10, observables={"centre": {"position": "u", "level": 0.5}})
    row = rows(problem, tmp_path, n=[32, 48, 64], dt=0.5, samples=64, outputs=2).loc["centre"]
    if steepness == 8:
        assert abs(row.variance - 0.02**2 * 10 / height**2) < row.variance_uncertainty < row.variance
    else:
        assert math.isnan(row.variance_uncertainty)
        assert "stick to the grid" in row.reason
        flags = "-n 64 --stepper heun --dt 0.25 --samples 8 --no-reference"
        assert "stick to the grid" in run(problem, tmp_path, flags)


def test_run_says_what_its_bars_lack(tmp_path):
    flags = "-n 32 --stepper heun --dt 1/8 --samples 16 --outputs 2"
    text = run(resting(1, NARROW), tmp_path, flags)
    assert "each ± is for sampling only" in text
    assert "leaves out 98.2%" in text
    assert "strong error in time alone" in text
    text = run(resting(1, "white", observables=OBSERVABLES), tmp_path, flags + " --no-reference")
    assert "the observable 'square' is set by the grid" in text
    assert "the variance of 'point' is set by the grid" in text
    assert "'total'" not in text


def test_rare_events_get_no_bar(tmp_path):
    """At t = 1, u exceeds 2 with a probability of 1.2e-3."""
    observables = {
        "never": {"value": "u > 2", "at": 0},
        "seldom": {"value": "sigmoid(20 * (u - 2))", "at": 0},
        "often": {"value": "u > 0", "at": 0},
    }
    found = rows(resting(1, 1, observables=observables), tmp_path, n=1, samples=100)
    assert found.loc[["never", "seldom"]].uncertainty.isna().all()
    assert "one value" in found.loc["never"].reason
    assert "rare event" in found.loc["seldom"].reason
    assert abs(found.loc["often"].value - 0.5) < found.loc["often"].uncertainty < 0.3


def test_a_bump_that_forms_on_the_seam_has_its_mean_there(tmp_path):
    """Its centre is -b / a for u = a cos(x) + b sin(x), with a = 1 - 1/e and b of the variance 0.05² VARIANCE."""
    observables = {"centre": {"position": "u", "level": 0.2}}
    problem = resting(0.05, "cos(d)", domain={"ring": [0, "2 * pi"]}, input="cos(x)", observables=observables)
    with mock.patch.object(ensembles, "chunk_size", return_value=8):
        row = rows(problem, tmp_path, samples=64).loc["centre"]
    assert abs(math.remainder(row.value, 2 * math.pi)) < row.uncertainty < 0.05
    assert abs(row.variance - 0.05**2 * VARIANCE / (1 - 1 / math.e) ** 2) < row.variance_uncertainty < 0.01


def test_faint_noise_leaves_the_error_of_the_first_steps():
    problem = Problem(**linear(1e-3, 1, linear=-4, time=60))
    error = solve(problem, scheme="fourier-collocation", n=1, stepper="euler", dt=0.2, samples=2).error("sup")
    assert error == pytest.approx(math.exp(-0.8) - 0.2, rel=0.02)
