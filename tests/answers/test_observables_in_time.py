"""Speeds, periods and drifts, on solutions that are known in closed form."""

import math
import warnings

import pytest

import nfsolve
from tests.answers import models

RING = {"ring": ["-pi", "pi"]}
FOURIER = {"scheme": "fourier-collocation", "n": 16}
STEPPING = [
    {"stepper": "rk45", "tolerance": 1e-10},
    {"stepper": "dop853", "tolerance": 1e-10},
    pytest.param({"stepper": "bdf", "tolerance": 1e-10}, marks=pytest.mark.slow),
    {"stepper": "rk4", "dt": 0.013},
]


def made(exact, observable, domain=RING, time=20, **keys):
    return nfsolve.Problem(
        domain=domain,
        time=time,
        kernel=0,
        firing_rate="u",
        exact=exact,
        observables={"it": observable},
        **keys,
    )


def observed(problem, **settings):
    return nfsolve.solve(problem, **FOURIER | {"outputs": 2} | settings).observe("it")


@pytest.mark.parametrize("stepping", STEPPING, ids=lambda keys: keys["stepper"])
def test_a_wave_that_laps_the_ring_many_times_between_two_outputs(stepping):
    problem = made("cos(3 * x + 4.1 * t)", {"speed": "u", "level": 0.2, "from": 0.7}, time=12)
    assert observed(problem, **stepping) == pytest.approx(-4.1 / 3, abs=1e-7)


def test_long_steps_do_not_alias():
    problem = made("cos(5 * x - 40 * t)", {"speed": "u", "level": 0})
    with warnings.catch_warnings(action="ignore"):
        assert observed(problem, stepper="dop853", tolerance=1e-3) == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize(
    ("exact", "speed"),
    [("tanh(t / 10 - x)", 0.1), ("tanh(x - t / 10)", 0.1), ("exp(-x^2)", 0)],
)
def test_fronts_on_an_interval(exact, speed):
    problem = made(exact, {"speed": "u", "level": 0.3}, {"interval": [-4, 4]})
    assert observed(problem, scheme="chebyshev-collocation", n=100) == pytest.approx(speed, abs=1e-6)


@pytest.mark.parametrize(
    ("exact", "reason"),
    [
        ("tanh(t / 3 - x)", "at t = 1[23].*no right-hand edge"),
        ("exp(-(x + 2)^2) + exp(-t / 15 - 4 * (x - 2)^2)", "at t = 18.*vanished"),
        ("exp(-t / 12 - x^2)", "at t = 14.*nothing lies above"),
    ],
)
def test_a_crossing_that_is_lost_on_the_way_has_no_speed(exact, reason):
    problem = made(exact, {"speed": "u", "level": 0.3}, {"interval": [-4, 4]})
    with pytest.warns(nfsolve.AccuracyWarning, match=reason):
        assert math.isnan(observed(problem, scheme="chebyshev-collocation", n=64))


@pytest.mark.slow
def test_a_spot_that_laps_a_torus():
    torus = {"torus": [[0, "2 * pi"], [0, "2 * pi"]]}
    problem = made("cos(x1 - 3 * t) + cos(x2 + 4 * t)", {"speed": "u", "level": 1.5}, torus, time=4)
    assert observed(problem, n=6) == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize("stepping", STEPPING, ids=lambda keys: keys["stepper"])
def test_a_period_needs_no_outputs(stepping):
    problem = made("cos(x - 2.3 * t)", {"period": "u", "at": 0.4})
    assert observed(problem, **stepping) == pytest.approx(2 * math.pi / 2.3, abs=1e-7)


@pytest.mark.parametrize(
    ("exact", "formula"),
    [
        ("1 + exp(-t / 5) * cos(3 * t)", "u"),
        ("cos(3 * t)", "min(max(u, -0.2), 0.5)"),
        ("cos(3 * t)", "u > 0.3"),
        ("cos(3 * t) + 2 * cos(9 * t + 1)", "u"),
        ("cos(6 * t) + 0.02 * cos(3 * t)", "u"),
        ("1e3 + 1e-2 * cos(3 * t)", "u"),
    ],
    ids=["damped", "flat", "square", "three peaks", "doubled", "faint"],
)
def test_the_shape_of_a_cycle_does_not_matter(exact, formula):
    problem = made(exact, {"period": formula, "at": 0}, time=30)
    assert observed(problem, n=4, stepper="dop853", tolerance=1e-12) == pytest.approx(
        2 * math.pi / 3, abs=1e-6
    )


@pytest.mark.parametrize(
    ("exact", "reason"),
    [
        ("cos(3 * t) + cos(3 * sqrt(2) * t)", "does not repeat"),
        ("cos(t)", "too few cycles"),
        ("t", "nothing oscil"),
    ],
)
def test_what_has_no_period(exact, reason):
    with pytest.warns(nfsolve.AccuracyWarning, match=reason):
        assert math.isnan(observed(made(exact, {"period": "u", "at": 0}), n=4))


@pytest.mark.parametrize("stepper", ["rk45", "dop853", "bdf"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_jitter_about_a_steady_state_is_no_oscillation(stepper, tolerance):
    problem = models.bump(time=300, observables={"it": {"period": "u", "at": 0.3}})
    with pytest.warns(nfsolve.AccuracyWarning, match="nothing oscillates"):
        assert math.isnan(observed(problem, n=64, stepper=stepper, tolerance=tolerance))


@pytest.mark.parametrize(
    ("exact", "observable"),
    [
        ("(2 - exp(-t / 5)) * cos(x)", {"width": "u", "level": 0.5}),
        ("cos(3 * pi * t)", {"max": "u"}),
        ("cos(x - t^2 / 50)", {"speed": "u", "level": 0}),
        ("cos(3 * t + t^2 / 200)", {"period": "u", "at": 0}),
    ],
)
def test_a_drift_is_flagged(exact, observable):
    with pytest.warns(nfsolve.AccuracyWarning, match="still drifting"):
        assert math.isfinite(observed(made(exact, observable)))
