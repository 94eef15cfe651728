"""Observing in time leaves the run as it is, and keeps samples apart."""

import math
import pickle

import numpy as np

import nfsolve
from nfsolve.observe.base import Subject
from nfsolve.observe.observer import Observer
from nfsolve.solver.settings import Settings
from nfsolve.stepping.driver import integrate
from nfsolve.stepping.steppers import STEPPERS
from tests.answers.test_observables_in_time import FOURIER, RING, made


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
