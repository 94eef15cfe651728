"""Delays: their operators against each other, their refusals, their memory, and a study of them."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nfsolve import InputError, Problem, solve
from nfsolve.past import Past
from nfsolve.solver.cost import run_cost
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from tests.answers.test_delays import FOURIER, RING, TORUS, mode, uniform
from tests.geometry.shapes import CORNERS, SIDES, obj
from tests.studies import run_study

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
REGULAR = [("interval", "fe-collocation"), ("interval", "fe-galerkin")] + [
    (kind, name) for name, scheme in SCHEMES.items() for kind in ("ring", "torus") if kind in scheme.domains
]


@settings(derandomize=True, deadline=None, max_examples=14, phases=[Phase.generate])
@given(
    st.sampled_from(REGULAR),
    st.integers(3, 7), st.sampled_from([{"stepper": "rk4", "dt": 0.17}, {"stepper": "heun", "dt": 0.1}]), st.booleans(),
)  # fmt: skip
def test_the_fft_equals_the_sum_over_pairs(place, n, stepping, even):
    kind, scheme = place
    axis = "1" if kind == "torus" else ""
    problem = Problem(
        domain={kind: [[0, 3], [0, 2]] if axis else [0, 3]}, time=1.5, delay="r / 1.7", firing_rate="tanh(u)",
        kernel="exp(-r)" if even else f"exp(-r) + sin(2 * pi * d{axis} / 3)", history=f"cos(2 * pi * x{axis} / 3 + t)",
    )  # fmt: skip
    fast, dense = (
        solve(problem, scheme=scheme, n=n, operator=name, outputs=3, **stepping) for name in ("fft", "dense")
    )
    np.testing.assert_allclose(fast.values, dense.values, atol=1e-9)


def test_kept_multipliers_are_right_where_delays_fall_on_the_ends_of_steps(monkeypatch):
    monkeypatch.setattr("nfsolve.operators.delayed.waves._LONG_PAST", 0)  # so that it is read in parts
    keys = {
        "kernel": "exp(-r)",
        "delay": "r",
        "firing_rate": "tanh(u)",
        "history": "1 + cos(pi * x / 2)",
        "initial": 0,
    }
    problem = Problem(domain={"ring": [0, 4]}, time=5, **keys)
    chosen = {"scheme": "fe-collocation", "n": 20, "stepper": "rk4", "dt": 0.1, "outputs": 3}
    fast, dense = (solve(problem, operator=name, **chosen) for name in ("fft", "dense"))
    np.testing.assert_allclose(fast.values, dense.values, atol=1e-10)


def test_a_plain_euler_script_on_a_mesh(tmp_path):
    """With delays rounded to steps of 1e-3, which is of first order."""
    keys = {"time": 2, "kernel": "exp(-r)", "delay": "r", "firing_rate": "tanh(u)", "initial": "x3 + 0.2"}
    problem = Problem(domain=obj(tmp_path, CORNERS, SIDES), **keys)
    solution = solve(problem, scheme="fe-collocation", n=1, outputs=2)
    x = solution.nodes
    r = problem.domain.distance(x[:, None], x[None])
    faces = solution.to_xarray().triangles.values
    weights = np.bincount(faces.ravel()) * problem.domain.measure / faces.size  # the faces are equal
    lags = np.round(r / 1e-3).astype(int)
    u = np.tile(x[:, 2] + 0.2, (2001, 1))
    for k in range(2000):
        delayed = np.tanh(u[np.maximum(k - lags, 0), np.arange(len(x))])
        u[k + 1] = u[k] + 1e-3 * (-u[k] + (np.exp(-r) * delayed) @ weights)
    assert (
        r / np.linalg.norm(x[:, None] - x + 1e-99, axis=-1)
    ).max() > 1.2  # along the surface, not through it
    np.testing.assert_allclose(solution.values[-1], u[-1], atol=2e-3)


def test_each_kernel_has_its_own_delay_in_both_forms():
    common = {"domain": RING, "time": 3, "history": {"e": "cos(x + t)", "i": 0.2}}
    keyed = Problem(
        populations=["e", "i"], firing_rate="tanh(u)", **common,
        kernel={"e": {"e": "exp(-r)", "i": "-cos(r)"}, "i": {"e": 0.3}}, delay={"e": {"e": "r / 2"}, "i": {"e": 0.4}},
    )  # fmt: skip
    general = Problem(
        kernels={"A": "exp(-r)", "B": "cos(r)", "C": 0.3}, delay={"A": "r / 2", "C": 0.4}, **common,
        equations={"e'": "-e + A(tanh(e)) - B(tanh(i))", "i'": "-i + C(tanh(e))"},
    )  # fmt: skip
    first, second, swapped = (
        solve(problem, scheme="fe-galerkin", n=8, stepper="rk4", dt=0.1).values
        for problem in (keyed, general, general.replace(delay={"B": "r / 2", "C": 0.4}))
    )
    np.testing.assert_allclose(first, second, atol=1e-13)
    assert np.abs(first - swapped).max() > 0.01


@pytest.mark.parametrize("delay", [0, "0 * r", {"W": 0}])
def test_a_zero_delay_gives_the_undelayed_result(delay):
    keys = {
        "domain": RING,
        "time": 2,
        "kernels": {"W": "cos(r)"},
        "equations": {"u'": "-u + W(tanh(u))"},
        "initial": "cos(x)",
    }
    plain, delayed = (
        solve(Problem(**keys, **more), scheme="fe-galerkin", n=8, stepper="bdf")
        for more in ({}, {"delay": delay})
    )
    np.testing.assert_array_equal(plain.values, delayed.values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delay": -1}, "delay: .* is negative"),
        ({"delay": "d"}, "delay: .* is negative"),
        ({"delay": "1 / r"}, "delay: .* is not finite"),
        ({"delay": "r / 0"}, "delay: .* is not finite"),
        ({"delay": "u"}, "delay: unknown symbol"),
        ({"delay": {"e": 1}}, "delay"),
        ({"t0": 1}, "two-sided"),
        ({"history": "log(t + 0.5)"}, "history: .* gives"),
    ],
)
def test_what_cannot_be_a_delay_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        uniform(1).replace(**keys)


@pytest.mark.parametrize("stepping", [{"stepper": "bdf"}, {"stepper": "etdrk4", "dt": 0.1}])
def test_stiff_steppers_are_refused(stepping):
    with pytest.raises(InputError, match=f"{stepping['stepper']} cannot take delays.*rk4"):
        solve(uniform(1), scheme="fe-collocation", n=2, **stepping)


def test_a_past_that_is_forgotten_takes_no_room():
    past = Past(0.0, 4)
    for end in range(1, 2000):
        past.append(end, np.full((2, 3), float(end)))
        past.forget_before(end - 30.5)
        pieces = past.between(end - 30.5, end)
        np.testing.assert_array_equal(pieces.coefficients[:, 0, 0], pieces.edges[1:])
        assert len(pieces.middles) == min(end, 31)
    assert len(pieces.coefficients.base) < 45


def test_the_memory_estimate_includes_the_past():
    chosen = Settings.read(scheme="fourier-collocation", n=256, stepper="rk4", dt=0.0444, outputs=2)
    with_past, without = (
        run_cost(Problem(**TORUS | {"delay": delay}), chosen, False) for delay in ("r / 2", 0)
    )
    assert 300 < with_past.megabytes - without.megabytes < 900


@pytest.mark.slow
def test_a_study_splits_the_error_confirms_the_orders_and_claims_no_bound():
    problems = {"p": mode(2) | {"firing_rate": "tanh(u)", "history": "cos(x)", "time": 2}}
    result = run_study(
        problems,
        problem="p",
        scheme="fe-collocation",
        quadrature=["trapezium", "product"],
        n=[16, 32, 64],
        tolerance=1e-7,
    )
    for quadrature in ("trapezium", "product"):
        row = result.row(leading=1, quadrature=quadrature)
        assert (row.verdict, row.expected_rate) == ("confirmed", 2)
    assert result.errors.resolved_quadrature.sel(norm="sup").all()
    assert "no delay" in result.errors.bound_note.values.flat[0]
    assert result.errors.bound_upper.isnull().all()
    result = run_study(
        problems, problem="p", n=48, stepper="rk4", dt=[0.11, 0.055, 0.0275], split=False, **FOURIER
    )
    assert result.row(leading=1).rate == pytest.approx(4, abs=0.3)
