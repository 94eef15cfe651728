"""Strong and weak errors and their rates, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve.analysis.rates.sampled import fit_sampled
from nfsolve.estimate.ensemble.finer import order_in_space
from nfsolve.estimate.ensemble.moments import Moments
from nfsolve.stepping import stochastic
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.results.frames import read_csv
from tests.estimate.ensemble.models import FOURIER, ROUGH, linear, study
from tests.studies import read_result, sweep

quickly = settings(derandomize=True, deadline=None, max_examples=30, phases=[Phase.generate])


@quickly
@given(st.integers(0, 2**32), st.integers(1, 39))
def test_moments_do_not_depend_on_the_cut(seed, cut):
    random = np.random.default_rng(seed)
    values = 1e6 + random.normal(size=(40, 3))
    values[random.random((40, 3)) < 0.3] = np.nan
    joined = Moments.of(values[:cut]).joined(Moments.of(values[cut:]))
    assert joined.mean == pytest.approx(np.nanmean(values, axis=0), rel=1e-14)
    assert joined.variance == pytest.approx(np.nanvar(values, axis=0, ddof=1), rel=1e-8)


def test_a_rough_covariance_is_not_understated(tmp_path):
    problem = linear(1, ROUGH, kernel="cos(d) / (2 * pi)", initial=0)
    config = study(problem, scheme="fourier-galerkin", n=[16, 32, 64], stepper="heun", samples=128)
    result = read_result(sweep(config, tmp_path, until="fit") / "study")
    found = result.errors.sel(norm="l2", n=[16, 64]).squeeze()
    gaps = found["error_space"] - math.sqrt(2 * math.pi) * np.array([0.228744, 0.115777])
    assert (abs(gaps) < 4 * found["standard_error_space"]).all()
    assert (found["standard_error_space"] < 0.015 * found["error_space"]).all()
    row = result.row(norm="l2")
    assert (row.expected_rate, row.verdict) == (0.5, "confirmed")
    assert row.rate == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("covariance", "keys", "order"),
    [
        (ROUGH, {}, 0.5),
        ("exp(cos(d))", {}, math.inf),
        ("white", {}, 0),
        ("min(x, y)", {"domain": {"interval": [0, 1]}}, 0.5),
        ("(1 + r) * exp(-r)", {"domain": {"interval": [0, 1]}}, 1.5),
        ("exp(-r)", {"domain": {"rectangle": [[0, 1], [0, 1]]}}, 0.5),
        (lambda x, y: np.cos(x - y), {}, None),
    ],
)
def test_the_order_in_n_comes_from_the_covariance(covariance, keys, order):
    assert order_in_space(nfsolve.Problem(**linear(1, covariance, **keys))) == order


def test_white_noise_has_no_error():
    problem = nfsolve.Problem(**linear(1, "white"))
    with pytest.raises(nfsolve.InputError, match="no limit in any norm"):
        nfsolve.solve(problem, n=8, stepper="euler", dt=0.1, samples=3, **FOURIER).error()


@pytest.mark.parametrize("correlation", [0, 0.9, -0.9])
def test_the_interval_holds_the_order_however_errors_are_correlated(correlation):
    random = np.random.default_rng(1)
    x = 2.0 ** np.arange(5)
    covariance = correlation ** np.abs(np.subtract.outer(range(5), range(5)))
    held = []
    for draw in random.multivariate_normal(np.zeros(5), covariance, 200):
        fit = fit_sampled(x, (1 + 0.05 * draw) / x, 0.05 / x, 1).fit
        if fit.points:
            held.append(fit.interval[0] <= 1 <= fit.interval[1])
    assert len(held) > 170
    assert np.mean(held) > 0.93


def test_a_hidden_rate_shows_with_the_samples_that_it_asks_for():
    x = 2.0 ** np.arange(4)
    standard_error = 0.2 / np.sqrt(x)
    hidden = fit_sampled(x, 1 / x, standard_error, 1)
    assert hidden.fit.kind == "undetermined"
    assert fit_sampled(x, 1 / x, standard_error / math.sqrt(hidden.more), 1).fit.rate == pytest.approx(1)
    assert fit_sampled(x, 1 / x, standard_error / math.sqrt(hidden.more / 4), 1).fit.kind == "undetermined"


STEPS = {"from": "1/8", "to": "1/64", "factor": "1/2"}
FINE_STEPS = {"from": "1/32", "to": "1/256", "factor": "1/2"}
NO_DRIFT = "1 / (2 * pi)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "orders"),
    [
        (linear(1, 1, initial=0), {"euler": 1, "milstein": 1, "heun": 1}),
        (linear(2, 1, kernel=NO_DRIFT, firing_rate="u + sin(2 * u) / 4"), {"sra1": 1.5}),
        (linear("0.4 * u", 1, kernel=NO_DRIFT), {"euler": 0.5, "milstein": 1, "heun": 1}),
    ],
)
def test_the_table_of_strong_orders(problem, orders, tmp_path):
    config = study(
        problem | {"smoothness": "analytic"}, n=1, stepper=list(orders), dt=FINE_STEPS, samples=256
    )
    rates = read_result(sweep(config, tmp_path, until="fit") / "study").rates.query("norm == 'l2'")
    assert list(rates.rate) == pytest.approx(list(orders.values()), abs=0.15)
    assert list(rates.expected_rate) == list(orders.values())
    assert set(rates.verdict) == {"confirmed"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amplitude", "orders", "mean", "samples"),
    [
        (
            0.05,
            {"euler": 1, "milstein": 1, "heun": 2, "sra1": 2},
            math.exp(-2) + 0.05**2 * (1 - math.exp(-2)) / 2,
            512,
        ),
        ("0.4 * u", {"euler": 1, "milstein": 1}, math.exp(-2 + 0.16), 1024),
    ],
)
def test_the_table_of_weak_orders(amplitude, orders, mean, samples, tmp_path):
    problem = linear(amplitude, 1, observables={"square": {"value": "u^2", "at": 0}})
    results = sweep(study(problem, n=1, stepper=list(orders), dt=STEPS, samples=samples), tmp_path, "fit")
    rates = read_csv(results / "study/weak_rates.csv")
    assert list(rates.rate) == pytest.approx(list(orders.values()), abs=0.15)
    assert list(rates.expected_rate) == list(orders.values())
    found = read_csv(results / "study/observables.csv")
    assert (abs(found.value - mean) < found.uncertainty).all()


@pytest.mark.slow
def test_heun_has_weak_order_one_for_multiplicative_noise(tmp_path):
    """With no drift, a step multiplies the mean by 1 + (g² dt)² / 8, where the true mean stays 1."""
    problem = linear("u", 1, kernel=NO_DRIFT, observables={"u0": {"value": "u", "at": 0}})
    steps = [1 / 4, 1 / 8, 1 / 16, 1 / 32]
    results = sweep(study(problem, n=1, stepper="heun", dt=steps, samples=12_000), tmp_path, "fit")
    assert read_csv(results / "study/weak_rates.csv").rate.item() == pytest.approx(1, abs=0.15)
    found = read_result(results / "study").errors.squeeze()
    expected = (1 + found["dt"] ** 2 / 8) ** (1 / found["dt"]) - 1
    assert (abs(found["u0_weak_error"] - expected) < 4 * found["u0_weak_standard_error"]).all()


def test_a_smooth_covariance_allows_geometric_convergence(tmp_path):
    config = study(linear(0.5, "1 / (1.2 - cos(d))"), n=[12, 20, 28, 36, 44], samples=64)
    row = read_result(sweep(config, tmp_path, until="fit") / "study").row(norm="l2")
    assert (row.kind, row.verdict) == ("geometric", "confirmed")
    assert row.rate == pytest.approx(math.acosh(1.2) / 4, rel=0.1)  # variances fall as exp(-acosh(1.2) k)


@pytest.mark.slow
def test_a_stepper_that_has_lost_its_order_is_worse(tmp_path, monkeypatch):
    monkeypatch.setitem(STEPPERS, "milstein", replace(STEPPERS["milstein"], method=stochastic.euler))
    problem = linear("0.4 * u", 1, kernel=NO_DRIFT, smoothness="analytic")
    config = study(problem, n=1, stepper="milstein", dt=STEPS, samples=1024)
    assert read_result(sweep(config, tmp_path, until="fit") / "study").row(norm="l2").verdict == "worse"
