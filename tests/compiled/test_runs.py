"""Whole runs and right-hand sides on both paths."""

import numpy as np
import pytest

import nfsolve
from nfsolve.compiled import pointwise, stages, switch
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


@pytest.fixture
def on_both_paths(monkeypatch, loops):
    def results(function):
        monkeypatch.setenv("NFSOLVE_FAST", "0")
        plain = function()
        assert not loops
        monkeypatch.setenv("NFSOLVE_FAST", "1")
        fast = function()
        assert loops
        assert all(loops)
        return plain, fast

    return results


def assert_same_run(plain, fast):
    assert plain.rhs_evaluations == fast.rhs_evaluations
    np.testing.assert_allclose(fast.values, plain.values, rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_problems(case, on_both_paths):
    keys, scheme, n = CASES[case]
    problem = nfsolve.Problem(**keys)
    assert_same_run(*on_both_paths(lambda: nfsolve.solve(problem, scheme=scheme, n=n)))


@pytest.mark.parametrize("name", ["rk45", "dop853", "euler", "heun", "rk4", "bdf", "etdrk4"])
def test_steppers(name, on_both_paths):
    settings = {"scheme": "fourier-collocation", "n": 1100, "stepper": name}
    settings[STEPPERS[name].control] = {"dt": 0.07, "tolerance": 1e-6}[STEPPERS[name].control]
    assert_same_run(*on_both_paths(lambda: nfsolve.solve(nfsolve.Problem(**AMARI), **settings)))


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
def test_a_blow_up_is_reported_alike(side, settings, on_both_paths):
    problem = nfsolve.Problem(**RING | {"initial": "2 + cos(pi * x)", "equations": {"u'": side}})

    def message():
        with pytest.raises(BlowUpError) as caught:
            nfsolve.solve(problem, scheme="fourier-collocation", n=16, **settings)
        return str(caught.value)

    plain, fast = on_both_paths(message)
    assert plain == fast


def test_a_run_repeats_its_last_digits_whatever_ran_before(monkeypatch, tmp_path, loops):
    """The threshold is lowered to lie between the two runs. The cache starts empty."""

    def run(n):
        return nfsolve.solve(nfsolve.Problem(**AMARI), scheme="fourier-collocation", n=n).values

    monkeypatch.delenv("NFSOLVE_FAST")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(switch, "LEAST_WORK", 1e6)
    small = run(2048)
    for _ in range(5):  # together they are above the threshold
        assert np.array_equal(run(2048), small)
    assert not loops
    large = run(8192)
    compiled = len(loops)
    assert compiled
    assert np.array_equal(run(2048), small)
    assert np.array_equal(run(8192), large)
    pointwise._compiled.cache_clear()
    stages._compiled.cache_clear()
    assert np.array_equal(run(8192), large)  # with the loops from the disk
    assert len(loops) == 2 * compiled
    monkeypatch.setenv("NFSOLVE_FAST", "0")
    assert 0 < np.abs(run(8192) - large).max() < 1e-12


def test_the_count_of_steps_decides_too(monkeypatch, loops):
    monkeypatch.delenv("NFSOLVE_FAST")
    monkeypatch.setattr(switch, "LEAST_WORK", 1e5)
    settings = {"scheme": "fourier-collocation", "n": 2048, "stepper": "euler"}
    nfsolve.solve(nfsolve.Problem(**AMARI), dt=0.1, **settings)
    assert not loops
    nfsolve.solve(nfsolve.Problem(**AMARI), dt=0.02, **settings)
    assert loops


def without_null_cache(monkeypatch):
    """Numba's dispatchers keep their own reference to it."""
    monkeypatch.delattr("numba.core.caching.NullCache")


def without_reduce(monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")


def with_the_cache_renamed(monkeypatch):
    from numba.core import caching, dispatcher

    ignored = property(lambda self: caching.NullCache(), lambda self, cache: None)
    monkeypatch.setattr(dispatcher.Dispatcher, "_cache", ignored, raising=False)


def without_a_compiler(monkeypatch):
    monkeypatch.delattr("numba.njit")


@pytest.mark.parametrize(
    ("change", "messages", "compiles"),
    [
        (without_null_cache, [], True),
        (without_reduce, ["compiles its loops again"], True),
        (with_the_cache_renamed, ["compiles its loops again"], True),
        (without_a_compiler, ["NumPy does its work"], False),
    ],
)
def test_a_numba_whose_internals_have_changed(
    change, messages, compiles, monkeypatch, tmp_path, loops, recwarn
):
    def run():
        problem = nfsolve.Problem(**AMARI)
        return nfsolve.solve(problem, scheme="fourier-collocation", n=64, stepper="heun", dt=0.1)

    with monkeypatch.context() as patch:
        patch.setenv("NFSOLVE_FAST", "0")
        plain = run()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    change(monkeypatch)
    assert_same_run(plain, run())
    assert len(loops) > 1
    assert {loop is not None for loop in loops} == {compiles}
    given = [str(warning.message) for warning in recwarn if warning.category is RuntimeWarning]
    assert len(given) == len(messages)
    assert all(part in text for part, text in zip(messages, given, strict=True))
