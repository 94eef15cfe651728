"""Speeds, periods and drifts, on solutions that are known in closed form."""

import math
import pickle
import warnings

import numpy as np
import pytest

import nfsolve
from nfsolve.observe.base import Subject
from nfsolve.observe.observer import Observer
from nfsolve.solver.settings import Settings
from nfsolve.stepping.driver import integrate
from nfsolve.stepping.steppers import STEPPERS
from tests.observe import models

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


def test_observing_changes_nothing_else_and_needs_no_output_at_the_end():
    problem = made("exp(-t) + cos(x - t)", {"speed": "u", "level": 0, "from": 19}, t0=2)
    problem = problem.replace(observables=problem.keys["observables"] | {"top": {"max": "u"}})
    keys = FOURIER | {"stepper": "dop853", "tolerance": 1e-10}
    watched, plain = (nfsolve.solve(p, **keys) for p in (problem, problem.replace(observables={})))
    assert (watched.values == plain.values).all()
    assert watched.rhs_evaluations == plain.rhs_evaluations
    early = pickle.loads(pickle.dumps(nfsolve.solve(problem, **keys, outputs=[1, 3])))
    assert early.values.shape == (2, 16)
    assert [early.observe("it"), early.observe("top")] == [watched.observe("it"), watched.observe("top")]


def test_samples_are_measured_apart():
    """Waves of several heights turn together, and the lowest stays under the level."""
    kinds = {
        "w": {"width": "u", "level": 0.5},
        "c": {"speed": "u", "level": 0.5},
        "T": {"period": "u", "at": 0},
    }
    problem = nfsolve.Problem(
        domain=RING,
        time=40,
        equations={"u'": "v", "v'": "-u"},
        initial={"u": "cos(x)", "v": "sin(x)"},
        observables=kinds,
    )
    settings = Settings.read(**FOURIER, stepper="rk4", dt=0.02)
    heights = np.array([1, 0.4, 2])
    subject = Subject(problem, settings)

    class Ensemble:
        span = problem.time
        t0 = 0.0
        evaluations = 0
        least_compiled = np.inf
        delayed = None
        initial = heights[:, None, None] * problem.start(subject.space.nodes.array)

        def __call__(self, t, y, out):
            u, v = y.reshape(3, 2, -1).swapaxes(0, 1)
            out[:] = np.stack([v, -u], axis=1).ravel()
            return out

    observer = Observer(subject, Ensemble(), list(problem.observables.values()))
    integrate(Ensemble(), STEPPERS["rk4"], settings.control, np.array([40.0]), [observer])
    width, speed, period = (result.values[:, 0] for result in observer.results())
    np.testing.assert_allclose(width, [2 * math.acos(0.5), np.nan, 2 * math.acos(0.25)], atol=1e-7)
    np.testing.assert_allclose(speed, [1, np.nan, 1], atol=1e-7)
    np.testing.assert_allclose(period, 2 * math.pi, atol=1e-7)
