"""Delays against closed forms, and against figures from separate solvers, each confirmed in two ways."""

import math
from dataclasses import asdict

import numpy as np
import pytest
from scipy import special

import nfsolve
from nfsolve import InputError, Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

RING = {"ring": ["-pi", "pi"]}
FOURIER = {"scheme": "fourier-collocation", "quadrature": "product"}
#: A kernel, its delay, the rate λ of the mode cos x, and u(0, 4).
MODES = [
    ("-4 * exp(-r)", "r", -0.640878445047 + 2.726892822635j, -0.006770439495),
    ("-0.75 * (1 + cos(r))", "r", -0.542059064456 + 2.577969573500j, -0.072249049769),
    ("-(1 + cos(r))", "0.3 + r / 2", -0.072888822848 + 3.361468812587j, 0.476301250399),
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


def test_integrals_inside_and_around_a_delayed_one():
    """On a uniform state both nestings are the closed form's equation."""
    for right in ("-u + W(integral(u) / 2)", "-u + integral(W(u)) / 2"):
        problem = Problem(
            domain={"ring": [0, 2]}, time=5, kernels={"W": -1}, delay=1, history=1, equations={"u'": right}
        )
        solution = solve(problem, scheme="fe-collocation", n=3, outputs=2)
        np.testing.assert_allclose(solution.values[-1], uniform_solution(1, 5), atol=1e-7)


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
