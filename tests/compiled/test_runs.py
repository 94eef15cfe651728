"""Whole runs and right-hand sides on both paths."""

import numpy as np
import pytest

import nfsolve
from nfsolve.compiled import switch
from nfsolve.errors import BlowUpError
from nfsolve.solver.settings import Settings
from nfsolve.stepping.steppers import STEPPERS
from tests.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

RING = {"domain": {"ring": [-3, 3]}, "time": [0, 2], "initial": "exp(-4 * x^2)"}
AMARI = RING | {"kernel": "(1 - r) * exp(-r)", "firing_rate": "sigmoid(8 * (u - 0.3))"}
DEPRESSION = RING | {
    "kernels": {"W": "exp(-r)"},
    "equations": {
        "release": "q * sigmoid(8 * (u - 0.3))",
        "u'": "-u + W(release) + cos(x) * sin(t)",
        "5 * q'": "1 - q - 2 * release",
    },
}
SHEET = AMARI | {"domain": {"torus": [[-3, 3], [-2, 2]]}, "initial": "exp(-x1^2 - 2 * (x2 - 0.3)^2)"}
INTERVAL = AMARI | {"domain": {"interval": [-2, 3]}, "input": "exp(-(x - t)^2)"}
CASES = {
    "ring": (AMARI, "fourier-collocation", 512),
    "backward in time too": (AMARI | {"t0": 1}, "fourier-collocation", 600),
    "callable": (AMARI | {"firing_rate": lambda u: np.tanh(u)}, "fourier-collocation", 64),
    "two fields": (DEPRESSION, "fourier-collocation", 1100),
    "two fields, projected": (DEPRESSION, "fe-galerkin", 300),
    "torus": (SHEET, "fourier-collocation", 32),
    "interval with an input": (INTERVAL, "fe-collocation", 700),
    "interval, projected": (INTERVAL, "legendre-galerkin", 20),
}


def on_both_paths(monkeypatch, function):
    monkeypatch.setenv("NFSOLVE_FAST", "0")
    plain = function()
    assert not switch.ledger.due
    monkeypatch.setenv("NFSOLVE_FAST", "1")
    fast = function()
    assert switch.ledger.due
    return plain, fast


def assert_same_run(plain, fast):
    assert plain.rhs_evaluations == fast.rhs_evaluations
    np.testing.assert_allclose(fast.values, plain.values, rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_problems(case, monkeypatch):
    keys, scheme, n = CASES[case]
    problem = nfsolve.Problem(**keys)
    assert_same_run(*on_both_paths(monkeypatch, lambda: nfsolve.solve(problem, scheme=scheme, n=n)))


@pytest.mark.parametrize("name", ["rk45", "dop853", "euler", "heun", "rk4", "bdf", "etdrk4"])
def test_steppers(name, monkeypatch):
    settings = {"scheme": "fourier-collocation", "n": 1100, "stepper": name}
    settings[STEPPERS[name].control] = {"dt": 0.07, "tolerance": 1e-6}[STEPPERS[name].control]
    assert_same_run(*on_both_paths(monkeypatch, lambda: nfsolve.solve(nfsolve.Problem(**AMARI), **settings)))


@pytest.mark.parametrize("case", ["ring", "torus"])
def test_a_power_of_two_takes_the_compiled_convolution(case):
    keys, scheme, n = CASES[case]
    nfsolve.solve(nfsolve.Problem(**keys), scheme=scheme, n=n)
    assert "circulant" in switch.ledger.due


def test_outputs_do_not_depend_on_each_other():
    few, many = (
        nfsolve.solve(nfsolve.Problem(**AMARI), scheme="fourier-collocation", n=515, outputs=count).values
        for count in (5, 257)
    )
    assert np.array_equal(few, many[::64])


@pytest.mark.parametrize("case", ["ring", "two fields", "two fields, projected", "interval with an input"])
def test_many_samples_are_each_a_state_of_their_own(case, monkeypatch):
    keys, scheme, n = CASES[case]

    def build():
        return system_of(nfsolve.Problem(**keys), Settings.read(scheme=scheme, n=n))

    fast = build()
    states = np.random.default_rng(0).normal(size=(3, fast.initial.size))
    together = fast(0.3, states.ravel(), np.empty(states.size)).reshape(states.shape)
    alone = fast(0.3, states[1], np.empty(fast.initial.size))
    monkeypatch.setenv("NFSOLVE_FAST", "0")
    plain = build()
    expected = [plain(0.3, state, np.empty_like(state)) for state in states]
    np.testing.assert_allclose(together, expected, rtol=0, atol=1e-13)
    np.testing.assert_allclose(alone, expected[1], rtol=0, atol=1e-13)


@pytest.mark.parametrize("side", ["u^2 + 1", "-1 - sqrt(u)"])
@pytest.mark.parametrize("settings", [{}, {"stepper": "rk4", "dt": 0.01}])
def test_a_blow_up_is_reported_alike(side, settings, monkeypatch):
    problem = nfsolve.Problem(**RING | {"initial": "2 + cos(pi * x)", "equations": {"u'": side}})

    def message():
        with pytest.raises(BlowUpError) as caught:
            nfsolve.solve(problem, scheme="fourier-collocation", n=16, **settings)
        return str(caught.value)

    plain, fast = on_both_paths(monkeypatch, message)
    assert plain == fast


def test_a_switch_in_the_middle_of_a_run(monkeypatch, tmp_path):
    """At these prices, and with an empty cache, the parts are taken up one after another."""

    def run():
        return nfsolve.solve(nfsolve.Problem(**AMARI), scheme="fourier-collocation", n=2048)

    monkeypatch.setenv("NFSOLVE_FAST", "0")
    plain = run()
    monkeypatch.delenv("NFSOLVE_FAST")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(switch, "_PRICES", {"numba": 2e5, "ducc0": 1e5})
    monkeypatch.setattr(switch.Loop, "_cost", 2e4)
    assert_same_run(plain, run())
    assert len(switch.ledger.due) >= 4
    assert switch.ledger.forgone["numba"] > 2e5
