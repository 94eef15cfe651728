"""Delays against closed forms, and against figures from separate solvers, each confirmed in two ways."""

import math
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special

import nfsolve
from nfsolve import InputError, Problem, solve
from nfsolve.past import Past
from nfsolve.solver.cost import run_cost
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from tests.geometry.shapes import CORNERS, SIDES, obj
from tests.studies import run_study

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

RING = {"ring": ["-pi", "pi"]}
FOURIER = {"scheme": "fourier-collocation", "quadrature": "product"}
#: A kernel, its delay, the rate λ of the mode cos x, and u(0, 4).
MODES = [
    ("-4 * exp(-r)", "r", -0.640878445047 + 2.726892822635j, -0.006770439495),
    ("-0.75 * (1 + cos(r))", "r", -0.542059064456 + 2.577969573500j, -0.072249049769),
    ("-(1 + cos(r))", "0.3 + r / 2", -0.072888822848 + 3.361468812587j, 0.476301250399),
]
REGULAR = [("interval", "fe-collocation"), ("interval", "fe-galerkin")] + [
    (kind, name) for name, scheme in SCHEMES.items() for kind in ("ring", "torus") if kind in scheme.domains
]
HOPF = {
    "domain": {"interval": [-1, 1]}, "time": 10, "parameters": {"g": 6}, "delay": "1 + r", "history": 0.1,
    "kernel": "3 * exp(-r / 2) - 5.5 * exp(-r)", "firing_rate": "sigmoid(g * u) - 1 / 2",
}  # fmt: skip
TORUS = {
    "domain": {"torus": [["-2 * pi", "2 * pi"]] * 2}, "time": 4, "delay": "r / 2",
    "kernel": "2 * exp(-2 * r^2) - 1.25 * exp(-r^2)", "firing_rate": "sigmoid(4 * (u - 0.3))",
    "history": "exp(cos(x1 / 2) + cos(x2) / 2 - 1.5)",
}  # fmt: skip


def mode(number, key="history"):
    kernel, delay, rate, _ = MODES[number]
    solution = f"exp({rate.real} * t) * cos({rate.imag} * t) * cos(x)"
    return {"domain": RING, "time": 4, "kernel": kernel, "delay": delay, "firing_rate": "u", key: solution}


def uniform(delay, time=5, **keys):
    return Problem(
        domain={"ring": [0, 2]}, time=time, kernel=-1, firing_rate="u", delay=delay, history=1, **keys
    )


def uniform_solution(delay, t):
    k = np.arange(math.floor(t / delay) + 1)
    return 1 - 3 * np.sum((-2.0) ** k * special.gammainc(k + 1, np.maximum(t - k * delay, 0)))


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def test_the_closed_form_has_the_known_values():
    found = [uniform_solution(1, 5), uniform_solution(0.5**0.5, 5), uniform_solution(0.01, 1)]
    assert found == pytest.approx([-0.1976100518203, 0.1089202341598, 0.0467999990136], abs=1e-12)


@pytest.mark.parametrize("number", range(3))
def test_a_mode_on_the_ring(number):
    solution = solve(Problem(**mode(number)), n=8, stepper="dop853", tolerance=1e-11, outputs=2, **FOURIER)
    assert solution.operator == "fft"
    assert solution(0.0, 4) == pytest.approx(MODES[number][3], abs=1e-9)


@pytest.mark.parametrize(("delay", "time"), [(1, 5), (0.5**0.5, 5), (0.01, 1)])
@pytest.mark.parametrize("stepper", ["rk45", "dop853"])
def test_the_tolerance_keeps_its_meaning_with_a_constant_delay(delay, time, stepper):
    for tolerance in (1e-5, 1e-8, 1e-11):
        solution = solve(
            uniform(delay, time), scheme="fe-galerkin", n=2, stepper=stepper, tolerance=tolerance, outputs=9
        )
        exact = [uniform_solution(delay, t) for t in solution.t]
        np.testing.assert_allclose(solution.values[:, 0], exact, rtol=0, atol=25 * tolerance)


@pytest.mark.parametrize(("stepper", "order"), [("euler", 1), ("heun", 2), ("rk4", 4)])
@pytest.mark.parametrize(("delay", "time"), [(0.5**0.5, 5), (0.001, 1)])
def test_fixed_steps_keep_their_order_with_a_constant_delay(stepper, order, delay, time):
    errors = []
    for dt in (0.04, 0.02, 0.01):
        solution = solve(
            uniform(delay, time), scheme="fe-collocation", n=2, stepper=stepper, dt=dt, outputs=14
        )
        errors.append(np.abs(solution.values[:, 0] - [uniform_solution(delay, t) for t in solution.t]).max())
    assert orders(errors).min() > order - 0.2
    assert delay < dt or orders(errors).max() < order + 0.2


@pytest.mark.parametrize("number", [0, 2])
def test_rk4_keeps_its_order_with_a_delay_that_varies(number):
    problem = Problem(**mode(number))
    errors = []
    for dt in (0.065, 0.0325, 0.01625):
        solution = solve(problem, n=8, stepper="rk4", dt=dt, outputs=9, **FOURIER)
        exact = np.exp(MODES[number][2] * solution.t).real[:, None] * np.cos(solution.nodes)
        errors.append(np.abs(solution.values - exact).max())
    np.testing.assert_allclose(orders(errors), 4, atol=0.3)


def test_a_jump_from_the_history_to_the_initial_state():
    """Until the delay has passed, the integral is that of the history; then u(t - 1) = 2 exp(1 - t)."""
    problem = uniform(1, 2).replace(history=0, initial=2)
    for stepping in ({"stepper": "rk4", "dt": 0.03}, {"tolerance": 1e-9}):
        solution = solve(problem, scheme="fe-collocation", n=2, outputs=[2], **stepping)
        np.testing.assert_allclose(solution.values, 2 * np.exp(-2) - 4 * np.exp(-1), atol=1e-7)


def test_van_gils_and_others_past_their_hopf_point():
    problem = Problem(**HOPF)
    for n, value in ((16, 0.2439901), (32, 0.2288821)):
        for operator in ("dense", "fft"):
            solution = solve(problem, scheme="fe-collocation", n=n, operator=operator, outputs=2)
            assert solution(0.0, 10) == pytest.approx(value, abs=2e-7)
    for chosen in (
        {"scheme": "chebyshev-collocation", "n": 32},
        {"scheme": "fe-collocation", "n": 12, "degree": 4},
    ):
        solution = solve(problem, quadrature="product", outputs=2, **chosen)
        np.testing.assert_allclose(solution([0.0, 1.0], 10), [0.223789, 0.108430], atol=2e-6)


def test_the_torus():
    solution = solve(Problem(**TORUS), n=40, tolerance=1e-10, outputs=2, **FOURIER)
    assert solution([0, 0], 4) == pytest.approx(-0.11709909485, abs=1e-8)
    assert solution.values[-1].mean() == pytest.approx(-0.12087276650, abs=1e-8)


def test_rk4_keeps_its_order_through_the_kink_of_a_constant_history():
    problem = Problem(**TORUS)
    *runs, finest = (
        solve(problem, n=16, stepper="rk4", dt=0.3 / 2**k, outputs=5, **FOURIER) for k in (0, 1, 2, 4)
    )
    np.testing.assert_allclose(
        orders([np.abs(run.values - finest.values).max() for run in runs]), 4, atol=0.35
    )


@pytest.mark.slow
def test_rk4_keeps_its_order_on_average_through_the_many_kinks_of_a_node_rule():
    """Breaking points cut the steps unevenly, so the order between two neighbours scatters."""
    problem = Problem(**TORUS)
    chosen = {"scheme": "fourier-collocation", "n": 16, "stepper": "rk4", "outputs": 5}
    *runs, finest = (solve(problem, dt=0.3 / 2**k, **chosen) for k in range(6))
    errors = [np.abs(run.values - finest.values).max() for run in runs]
    assert -np.polyfit(range(5), np.log2(errors), 1)[0] == pytest.approx(4, abs=0.35)


@pytest.mark.parametrize("chosen", [{"quadrature": "product", "n": 4}, {"n": 2}])
def test_a_mode_on_the_sphere(chosen):
    rate = 0.1710987939 + 1.8694766216j
    history = f"exp({rate.real} * t) * cos({rate.imag} * t) * x3"
    problem = Problem(
        domain={"sphere": 1},
        time=2,
        kernel="-0.5 - cos(r)",
        delay="0.5 + r",
        firing_rate="u",
        history=history,
    )
    errors = []
    for n in (chosen["n"], 2 * chosen["n"]):
        solution = solve(
            problem, scheme="fe-collocation", stepper="rk4", dt=0.2, outputs=2, **chosen | {"n": n}
        )
        errors.append(np.abs(solution.values[-1] - np.exp(2 * rate).real * solution.nodes[:, 2]).max())
    assert errors[1] < min(errors[0] / 3.3, 0.03)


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


def test_integrals_inside_and_around_a_delayed_one():
    """On a uniform state both nestings are the closed form's equation."""
    for right in ("-u + W(integral(u) / 2)", "-u + integral(W(u)) / 2"):
        problem = Problem(
            domain={"ring": [0, 2]}, time=5, kernels={"W": -1}, delay=1, history=1, equations={"u'": right}
        )
        solution = solve(problem, scheme="fe-collocation", n=3, outputs=2)
        np.testing.assert_allclose(solution.values[-1], uniform_solution(1, 5), atol=1e-7)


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
def test_a_mode_needs_no_input_and_other_solutions_get_one():
    solved = solve(Problem(**mode(2, "exact"), input=0), n=8, tolerance=1e-10, **FOURIER)
    assert solved.error() < 1e-8
    with pytest.raises(InputError, match="does not solve"):
        solve(Problem(**mode(2, "exact") | {"delay": "r"}, input=0), n=8, **FOURIER)
    for delay in ("0.2 + r", 0.7):
        problem = Problem(**HOPF | {"time": 2, "delay": delay, "history": None}, exact="0.2 * cos(x - t)")
        assert (
            solve(
                problem, scheme="chebyshev-collocation", quadrature="product", n=24, tolerance=1e-10
            ).error()
            < 1e-8
        )


@pytest.mark.slow
def test_the_reference_solution_and_accuracy_know_delays():
    problem = Problem(**mode(0))
    for solution in (solve(problem, scheme="fe-collocation", n=32), solve(problem, accuracy=1e-6)):
        x = np.linspace(-np.pi, np.pi, 700)
        dense = solve(problem, **asdict(solution.settings) | {"outputs": 400})
        true = max(np.abs(dense(x, t) - np.exp(MODES[0][2] * t).real * np.cos(x)).max() for t in dense.t)
        assert solution.error() == pytest.approx(true, rel=0.15)
    assert true < solution.estimated_error < 1e-6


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


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "speed"), [(0, 2 / 3), (0.5, 0.420531333967)])
def test_a_heaviside_front(lag, speed):
    problem = nfsolve.Problem(
        domain={"ring": [-25, 25]}, time=20, kernel="exp(-r) / 2", delay=f"{lag} + r / 2",
        history="sigmoid(4 * (3 - abs(x)))",
        firing_rate="heaviside(u - 0.25)", observables={"c": {"speed": "u", "level": 0.25}},
    )  # fmt: skip
    assert solve(problem, scheme="fe-collocation", n=1024, stepper="heun", dt=0.1).observe(
        "c"
    ) == pytest.approx(speed, rel=0.004)
