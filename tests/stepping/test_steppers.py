"""The driver, and what holds for every stepper in the table."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nfsolve
from nfsolve.model.builtin import builtin
from nfsolve.stepping.base import Control
from nfsolve.stepping.driver import TooCostlyError, integrate
from nfsolve.stepping.steppers import STEPPERS
from tests.answers.test_steppers import PAIRS, SPECTRAL, uniform

FIXED = [name for name, stepper in STEPPERS.items() if stepper.control == "dt"]


class Ode:
    def __init__(self, slope, end, initial):
        self.slope, self.span, self.initial = slope, tuple(sorted((0, end))), np.array(initial, float)
        self.t0, self.stops, self.evaluations = 0, (), 0
        self.least_compiled = np.inf
        self.delayed, self.noise = (), None
        self.stiff = SimpleNamespace(  # none
            blocks=np.zeros((1, 1, 1)),
            to_modes=lambda y: y[None, None],
            from_modes=np.ravel,
            resolvent=lambda c: np.copy,
        )

    def __call__(self, t, y, out):
        self.evaluations += 1
        out[:] = self.slope(t, y)
        return out


def rotation():
    return Ode(lambda t, y: (y[1], -y[0]), 10, [0, 1])


def test_fixed_steppers_declare_their_order():
    assert [STEPPERS[name].order for name in ("euler", "heun", "rk4", "etdrk4")] == [1, 2, 4, 4]


@pytest.mark.parametrize(("name", "counts"), [("rk45", (80, 160)), ("dop853", (12, 24))])
def test_adaptive_pairs_have_their_order_when_their_steps_are_forced(name, counts):
    stepper, times = STEPPERS[name], np.array([10.0])
    misses = []
    for count in counts:
        end = integrate(rotation(), stepper, Control(0.5, least_steps=count), times)
        misses.append(np.hypot(*(end[0] - [math.sin(10), math.cos(10)])))
    assert math.log2(misses[0] / misses[1]) == pytest.approx(stepper.order, abs=0.25)


@pytest.mark.parametrize("stepper", STEPPERS)
def test_outputs_do_not_change_the_steps(stepper):
    keys = SPECTRAL | {"stepper": stepper} | ({"dt": 0.07} if stepper in FIXED else {"tolerance": 1e-4})
    many, few, early = (nfsolve.solve("P1", outputs=outputs, **keys) for outputs in (97, [1.5, 3], [1.5]))
    np.testing.assert_array_equal(many.values[[48, -1]], few.values)
    np.testing.assert_array_equal(early.values[0], few.values[0])


@pytest.mark.parametrize("keys", [{"tolerance": 1e-11}, {"stepper": "rk4", "dt": 0.002}])
@pytest.mark.parametrize("t0", [0.0, 0.37, 1.0])
def test_two_sided_problems_run_both_ways(keys, t0):
    solution = nfsolve.solve(builtin("P1").replace(time=[-0.2, 1], t0=t0), **SPECTRAL, **keys)
    assert (solution.t[0], solution.t[-1]) == (-0.2, 1)
    assert solution.error("nodal") < 1e-8


@pytest.mark.parametrize("stepper", STEPPERS)
def test_a_blow_up_is_named_with_its_time(stepper):
    problem = uniform(time=[0, 2], firing_rate="u^2 + u", initial=1)  # u = 1 / (1 - t)
    with pytest.raises(nfsolve.BlowUpError, match=r"blew up.*near t = (1|0\.99)"):
        nfsolve.solve(
            problem, scheme="fe-collocation", n=2, stepper=stepper, dt=0.01 if stepper in FIXED else None
        )


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("end", [6.0, -0.5])
def test_adaptive_steppers_take_scipys_steps(name, tolerance, end):
    def oscillator(t, y):
        return np.array([y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0] + np.sin(t)])

    start, times = np.array([0.5, 0.2]), np.linspace(0, end, 14)
    ode = Ode(oscillator, end, start)

    theirs = solve_ivp(
        oscillator, (0, end), start, STEPPERS[name].method, times[1:], rtol=tolerance, atol=tolerance
    )
    ours = integrate(ode, STEPPERS[name], Control(tolerance), np.sort(times[1:]))
    allowed = max(1e-6 * tolerance, 1e-11)  # other steps would differ by about the tolerance
    np.testing.assert_allclose(ours, theirs.y.T[np.argsort(times[1:])], rtol=0, atol=allowed)
    assert 0 <= theirs.nfev - ode.evaluations <= 3  # SciPy interpolates at the very end too


@pytest.mark.parametrize("name", STEPPERS)
def test_the_driver_caps_the_work_of_every_stepper(name):
    ode = rotation()
    with pytest.raises(TooCostlyError, match="more than 40 evaluations"):
        integrate(ode, STEPPERS[name], Control(1e-4), np.array([10.0]), most_evaluations=40)
    assert ode.evaluations <= 40 + 2 * STEPPERS[name].stages


@pytest.mark.parametrize("stepper", ["rk45", "dop853"])
def test_without_scipys_tableaux_its_own_loop_takes_the_same_steps(stepper, monkeypatch):
    given = {"scheme": "fe-collocation", "n": 8, "stepper": stepper}
    expected = nfsolve.solve("P1", **given).values

    def renamed(method):
        raise AttributeError(method)

    monkeypatch.setattr("nfsolve.stepping.adaptive._tableau", renamed)
    with pytest.warns(RuntimeWarning, match="SciPy's own, slower loop"):
        np.testing.assert_allclose(nfsolve.solve("P1", **given).values, expected, atol=1e-9)
