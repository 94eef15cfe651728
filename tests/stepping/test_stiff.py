"""The stiff steppers, and what an explicit one says of a stiff problem."""

import inspect
import re
import warnings

import numpy as np
import pytest
from scipy import integrate
from scipy.linalg import expm

import nfsolve
from nfsolve.solver.cost import evaluations
from nfsolve.solver.settings import Settings
from nfsolve.stepping.exponential import phi_functions
from tests.answers.test_stiff import HEAT, RING


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_phi_functions_are_blocks_of_a_larger_exponential(size):
    random = np.random.default_rng(size)
    blocks = (random.standard_normal((size, size, 12)) - 3 * np.eye(size)[..., None]) * np.logspace(-9, 4, 12)
    blocks[..., 0] = np.eye(size, k=1)  # singular, and with one eigenvector
    for block, found in zip(
        np.moveaxis(blocks, -1, 0), np.moveaxis(phi_functions(blocks), -1, 0), strict=True
    ):
        larger = np.eye(4 * size, k=size)
        larger[:size, :size] = block
        np.testing.assert_allclose(np.hstack(found), expm(larger)[:size], rtol=1e-9, atol=1e-14)


def test_a_run_that_stability_holds_back_says_so_and_is_costed():
    with pytest.warns(
        nfsolve.AccuracyWarning, match=r"held back by stability.*n = 96.*needs 1,396\. Use the stepper bdf"
    ):
        solution = nfsolve.solve(HEAT, scheme="fourier-collocation", n=96)
    assert solution.rhs_evaluations / 6 == pytest.approx(1396, rel=0.25)
    assert evaluations(HEAT, solution.settings) == pytest.approx(solution.rhs_evaluations, rel=0.25)
    with warnings.catch_warnings(action="error"):
        nfsolve.solve(HEAT, scheme="fourier-collocation", n=16)
        nfsolve.solve(HEAT, scheme="fourier-collocation", n=96, stepper="bdf")


def test_a_fast_field_is_stiff_too():
    equations = {"u'": "-u + tanh(v)", "1e-3 * v'": "u - v"}
    problem = nfsolve.Problem(domain=RING, time=4, equations=equations, initial="cos(x)")
    with pytest.warns(nfsolve.AccuracyWarning, match="held back by stability: the fastest field"):
        explicit = nfsolve.solve(problem, scheme="fe-collocation", n=4)
    implicit = nfsolve.solve(problem, scheme="fe-collocation", n=4, stepper="bdf")
    np.testing.assert_allclose(implicit.values, explicit.values, atol=1e-6)
    assert implicit.rhs_evaluations < explicit.rhs_evaluations / 20


@pytest.mark.parametrize("stepper", ["euler", "heun", "rk4"])
def test_a_fixed_step_blows_up_just_where_it_is_said_to(stepper):
    problem = HEAT.replace(time=25, initial="exp(3 * cos(x))")
    keys = {"scheme": "fe-collocation", "n": 32, "stepper": stepper, "outputs": 2}
    limit = Settings.read(**keys, dt=1).stable_step(problem)
    with warnings.catch_warnings(action="error"):
        assert nfsolve.solve(problem, dt=0.98 * limit, **keys).values[-1].max() < 5
    with pytest.warns(nfsolve.AccuracyWarning, match="is unstable"):
        assert nfsolve.solve(problem, dt=1.03 * limit, **keys).values[-1].max() > 100
    with (
        pytest.warns(nfsolve.AccuracyWarning),
        pytest.raises(
            nfsolve.BlowUpError, match=r"is unstable: the Laplacian.*Use the stepper etdrk4 or bdf"
        ),
    ):
        nfsolve.solve(problem, dt=2 * limit, **keys)


def changed_bdf(changes):
    """SciPy's BDF, with these replacements in its source."""
    source = inspect.getsource(integrate.BDF)
    for old, new in changes.items():
        source, count = re.subn(old, new, source)
        assert count
    names = dict(vars(inspect.getmodule(integrate.BDF)))
    exec(source, names)
    return names["BDF"]


@pytest.mark.parametrize(
    "changes",
    [
        {r"self\.(I|J|lu|solve_lu|newton_tol)\b": r"self._\1"},
        {r"self\.(I|J|lu|solve_lu)\b": r"self._\1"},
        {r"self\.solve_lu\b": "self._solve_lu"},
        {r"self\.I - c \* J": "self.I + c * J", r"self\.I = I": "self.I, self.J = I, -self.J"},
    ],
    ids=["all renamed", "renamed with no error", "one renamed", "another meaning"],
)
def test_bdf_falls_back_if_scipys_internals_have_changed(changes, monkeypatch):
    def run():
        return nfsolve.solve(HEAT, scheme="fourier-collocation", n=96, stepper="bdf")

    usual = run()
    monkeypatch.setattr(integrate, "BDF", changed_bdf(changes))
    with pytest.warns(RuntimeWarning, match="internals of BDF") as caught:
        first, _ = run(), run()
    assert len(caught) == 1
    assert first.rhs_evaluations < 1.5 * usual.rhs_evaluations
    np.testing.assert_allclose(first.values, usual.values, rtol=0, atol=1e-7)
