"""The stiff steppers, and what an explicit one says of a stiff problem."""

import inspect
import math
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

RING = {"ring": [0, "2 * pi"]}
HEAT = nfsolve.Problem(domain=RING, time=2, equations={"u'": "laplacian(u)"}, initial="cos(x)")
STIFF = [{"stepper": "bdf", "tolerance": 1e-11}, {"stepper": "etdrk4", "dt": 0.3}]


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


@pytest.mark.parametrize("keys", STIFF)
@pytest.mark.parametrize(
    ("equations", "on_second_mode"),
    [
        ({"u'": "v", "v'": "laplacian(u) - v / 4"}, [[0, 1], [-4, -1 / 4]]),
        ({"2 * u'": "laplacian(u) + v", "v'": "laplacian(u) / 4 + laplacian(v)"}, [[-2, 1 / 2], [-1, -4]]),
    ],
    ids=["waves", "cross-diffusion"],
)
def test_linear_systems_follow_their_matrix_exponential(equations, on_second_mode, keys):
    problem = nfsolve.Problem(domain=RING, time=2, equations=equations, initial={"u": "cos(2 * x)", "v": 0})
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=16, outputs=8, **keys)
    expected = [expm(t * np.array(on_second_mode))[:, 0] for t in solution.t]
    np.testing.assert_allclose(solution.values[:, :, 0], expected, atol=3e-8)


def test_etdrk4_has_order_four_far_beyond_the_explicit_limit():
    problem = HEAT.replace(equations={"u'": "laplacian(u) - u^3"}, initial=None, exact="exp(sin(x - t))")
    coarse, fine = (
        nfsolve.solve(
            problem, scheme="fourier-collocation", n=256, stepper="etdrk4", dt=dt, outputs=8
        ).error()
        for dt in (0.02, 0.01)
    )
    assert math.log2(coarse / fine) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(
    ("domain", "scheme", "degree", "grids"),
    [
        (RING, "fourier-collocation", 1, (32, 4096)),
        (RING, "fe-galerkin", 3, (16, 512)),
        ({"interval": [0, 3]}, "fe-collocation", 1, (32, 4096)),
        ({"interval": [0, 3]}, "chebyshev-collocation", 1, (24, 256)),
        ({"sphere": 1}, "fe-collocation", 1, (4, 12)),
    ],
)
def test_the_steps_of_bdf_do_not_grow_with_n(domain, scheme, degree, grids):
    """The solution comes to rest, where rounding in the Laplacian is all that Newton's method sees."""
    x = "x1" if "sphere" in domain else "x"
    equations = {"u'": f"laplacian(u) - u + tanh(u) / 2 + cos({x})"}
    problem = nfsolve.Problem(domain=domain, time=200, equations=equations, initial=0)
    coarse, fine = (nfsolve.solve(problem, scheme=scheme, degree=degree, n=n, stepper="bdf") for n in grids)
    assert fine.rhs_evaluations < 1.3 * coarse.rhs_evaluations < 1000


@pytest.mark.parametrize("tolerance", [1e-6, 1e-15])
def test_bdf_finds_a_pulse_and_crosses_its_jumps(tolerance):
    equations = {"u'": "laplacian(u) + 100 * (50 < t) * (t < 50.1)"}
    problem = nfsolve.Problem(domain=RING, time=100, equations=equations, initial=0)
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=4, stepper="bdf", tolerance=tolerance)
    assert solution(0, 100) == pytest.approx(10, rel=max(30 * tolerance, 1e-11))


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
