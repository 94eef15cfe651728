"""`solve`'s arguments, and what a `Solution` offers."""

import math
import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve.geometry.domains import Box
from nfsolve.model.builtin import builtin
from nfsolve.spaces.norms import distance
from nfsolve.spaces.schemes import SCHEMES

BASE = {
    "domain": {"interval": [-1, 1]},
    "time": [0, 1],
    "kernel": "exp(-r)",
    "firing_rate": "tanh(u)",
    "initial": "x",
}


def p1(x, t):
    g = 0.8 * np.exp(-t / 2 - x**2)
    return 0.3 - np.log((1 - g) / g) / 5


@pytest.fixture(scope="module")
def solution():
    return nfsolve.solve("P1", scheme="chebyshev-collocation", n=48, tolerance=1e-12)


def test_it_evaluates_anywhere_and_keeps_the_shape(solution):
    x = np.linspace(-1, 1, 12).reshape(3, 4)
    np.testing.assert_allclose(solution(x, 0.15), p1(x, 0.15), atol=1e-10)
    assert float(solution(0.3, 3)) == pytest.approx(p1(0.3, 3), abs=1e-10)
    assert solution.values.shape == (len(solution.t), len(solution.nodes)) == (61, 49)


@pytest.mark.parametrize(
    ("x", "t", "words"), [(1.5, 0, "outside"), (0, 0.51, "nearest is 0.5"), (np.nan, 0, "finite")]
)
def test_it_does_not_extrapolate(solution, x, t, words):
    with pytest.raises(ValueError, match=words):
        solution(x, t)


@pytest.mark.parametrize("scheme", ["fe-galerkin", "fourier-galerkin", "fourier-collocation"])
def test_points_wrap_round_a_ring(scheme):
    ring, x = nfsolve.solve("P8p", scheme=scheme, n=16), np.linspace(-np.pi, np.pi, 15)
    np.testing.assert_allclose(ring(x - 4 * np.pi, 1), ring(x, 1), atol=1e-13)


def test_it_round_trips_through_netcdf(solution, tmp_path):
    solution.to_xarray().to_netcdf(tmp_path / "u.nc")
    stored = xr.load_dataset(tmp_path / "u.nc")
    np.testing.assert_allclose(stored.u, p1(stored.x, stored.t).transpose("t", "x"), atol=1e-10)
    assert (stored.format_version, stored.scheme, stored.attrs["n"]) == (1, "chebyshev-collocation", 48)


def test_callables_give_the_built_in_errors():
    def rate(u):
        return 1 / (1 + np.exp(-5 * (u - 0.3)))

    def forcing(x, t):
        g = 0.8 * math.exp(-t / 2) * np.exp(-(x**2))
        return p1(x, t) - 0.1 / (1 - g) - 2 * math.sinh(1) * g

    problem = nfsolve.Problem(
        domain={"interval": [-1, 1]}, time=[0, 3], kernel=lambda x, y: np.exp(y**2 - x**2 - y),
        firing_rate=rate, input=forcing, exact=p1,
    )  # fmt: skip
    own, built_in = (nfsolve.solve(p, scheme="fe-galerkin", n=16, tolerance=1e-11) for p in (problem, "P5"))
    assert own.error("l2") == pytest.approx(built_in.error("l2"), rel=1e-8)


def test_callables_may_return_constants_and_name_parameters():
    keys = {"kernel": lambda x, y: 0.5, "firing_rate": lambda u, gain: gain * u, "initial": lambda x: 1}
    problem = nfsolve.Problem(**BASE | keys, input=lambda x, t: 0, parameters={"gain": 3})
    assert nfsolve.solve(problem, scheme="fe-galerkin", n=4)(0.1, 1) == pytest.approx(math.e**2)


def test_a_problem_can_be_pickled_and_changed():
    steeper = pickle.loads(pickle.dumps(builtin("P1").replace(parameters={"k": 9})))
    assert steeper.parameters == builtin("P1").parameters | {"k": 9}
    assert nfsolve.solve(steeper, scheme="chebyshev-collocation", n=32, tolerance=1e-11).error() < 1e-7


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scheme": "fe-colocation"}, "Did you mean 'fe-collocation'"),
        ({"n": 0}, "n: expected a whole number"),
        ({"n": 2.5}, "whole number"),
        ({"n": True}, "expected a number"),
        ({"dt": 0.1}, "rk45 takes `tolerance`"),
        ({"stepper": "euler"}, "Give `dt`"),
        ({"stepper": "euler", "dt": 0.1, "tolerance": 1e-3}, "euler takes `dt`"),
        ({"stepper": "euler", "dt": 1e-12}, "steps, the limit"),
        ({"tolerance": float("nan")}, "finite"),
        ({"tolerance": 0}, "from 1e-15"),
        ({"degree": 5}, "from 1 to 4"),
        ({"scheme": "legendre-galerkin", "degree": 2}, "only finite elements"),
        ({"outputs": [1, 4]}, "outside time"),
        ({"n": 10**7, "operator": "dense"}, "GB of memory"),
    ],
)
def test_bad_settings_are_named(keys, words):
    with pytest.raises(nfsolve.InputError, match=words):
        nfsolve.solve("P1", **{"scheme": "fe-collocation", "n": 8} | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kernal": 1}, "Did you mean 'kernel'"),
        ({"initial": None}, "'initial' is missing"),
        ({"domain": {"interval": [1, -1]}}, "smaller number first"),
        ({"domain": {"circle": [0, 1]}}, "unknown domain"),
        ({"t0": 2}, "outside time"),
        ({"initial": "log(x)"}, "initial: .*NaN at x = -"),
        ({"kernel": "sin(r) / r"}, "kernel: .*NaN"),
        ({"kernel": "exp(-u)"}, "unknown symbol 'u'"),
        ({"firing_rate": lambda u: math.tanh(u)}, "firing_rate: the function failed.*np.exp"),
        ({"kernel": lambda z: z}, "named r .* or d"),
        ({"parameters": {"r": 1}}, "already has a meaning"),
        ({"initial": {"e": 1}}, "needs `populations`"),
        ({"smoothness": "smooth"}, "expected 'analytic'"),
    ],
)
def test_bad_problems_are_named(keys, words):
    with pytest.raises(nfsolve.InputError, match=words):
        nfsolve.Problem(**BASE | keys)


def test_the_error_needs_no_exact_solution_and_survives_pickling():
    problem = nfsolve.Problem(**BASE | {"kernel": 0, "initial": "x^2"})
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=8)
    assert solution.error("sup") == pytest.approx((2 / 8) ** 2 / 4, rel=1e-4)  # the chord of x^2
    assert pickle.loads(pickle.dumps(solution)).error("sup") == solution.error("sup")


def test_the_absolute_tolerance_makes_units_harmless():
    def scaled(unit):
        keys = {"kernel": f"{unit} * exp(-r)", "firing_rate": f"tanh(u / {unit})", "initial": f"{unit} * x"}
        return nfsolve.Problem(**BASE | keys)

    ordinary = nfsolve.solve(scaled(1), scheme="fe-collocation", n=8)
    with pytest.warns(nfsolve.AccuracyWarning, match="Set `absolute_tolerance` to 1e-15"):
        loose = nfsolve.solve(scaled(1e-7), scheme="fe-collocation", n=8)
    with warnings.catch_warnings(action="error"):
        tight = nfsolve.solve(scaled(1e-7), scheme="fe-collocation", n=8, absolute_tolerance=1e-15)
    np.testing.assert_allclose(tight.values * 1e7, ordinary.values, atol=1e-14)
    assert np.abs(loose.values * 1e7 - ordinary.values).max() > 1e-5


RING = {"domain": {"ring": [-1, 1]}, "initial": "cos(pi * x)"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"firing_rate": "heaviside(u - 0.2)"}, "discontinuous at u = 0.2"),
        ({"firing_rate": lambda u: np.where(u > 0.2, 1.0, 0)}, "discontinuous at u = 0.2"),
        (RING | {"initial": "x"}, "initial is not periodic: it jumps by 2"),
        (RING | {"initial": "x^2"}, "initial is not periodic: its slope jumps by 4"),
        (RING | {"input": "t * x"}, "input is not periodic"),
        (RING | {"kernel": "exp(-(x - y)^2)"}, "kernel is not periodic"),
        ({"kernel": "exp(-(r / 0.01)^2)"}, "narrower than the grid"),
    ],
)
def test_what_spoils_a_rate_is_warned_of(keys, words):
    with pytest.warns(nfsolve.AccuracyWarning, match=words):
        nfsolve.solve(nfsolve.Problem(**BASE | keys), scheme="fe-collocation", n=16, stepper="euler", dt=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys",
    [
        {},
        RING,
        RING | {"initial": "sin(9 * pi * x)"},
        {"firing_rate": "max(u, 0)"},
        {"firing_rate": "sigmoid(1e4 * u)"},
    ],
)
def test_sound_problems_give_no_warning(keys):
    solution = nfsolve.solve(
        nfsolve.Problem(**BASE | keys), scheme="fe-collocation", n=32, stepper="euler", dt=0.1
    )
    assert np.isfinite(solution.values).all()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(list(SCHEMES)), st.integers(3, 600), st.integers(1, 4), st.floats(-0.9, 0.9),
    st.sampled_from([lambda z: np.abs(np.sin(z)), lambda z: np.exp(-((np.sin(z) / 0.01) ** 2)),
                     lambda z: 1 / (1.01 - np.cos(2 * z))]),
)  # fmt: skip
@pytest.mark.slow
def test_norms_are_within_one_percent_of_brute_force(name, n, degree, centre, shape):
    scheme = SCHEMES[name]
    space = scheme.space(
        Box(((-1.0, 1.0),), "interval" not in scheme.domains), n, degree if scheme.elements else 1
    )

    def truth(points):
        return lambda rows: shape(np.pi / 2 * (points.array - centre))[None, None]

    values = truth(space.nodes)(0)
    fine = type(space.nodes)(np.sort(np.append(np.linspace(-1, 1, 200_001), centre)))
    gap = (space.evaluator(fine)(values) - truth(fine)(0))[0, 0]
    sup, l2, _ = distance(space, values, truth)[0]
    assert sup == pytest.approx(np.abs(gap).max(), rel=0.01, abs=1e-9)
    assert l2 == pytest.approx(np.sqrt(np.trapezoid(gap**2, fine.array)), rel=0.01, abs=1e-9)
