"""Checked solutions and manufactured inputs."""

import json
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import nfsolve
from nfsolve.estimate.manufactured import check_exact, manufactured_input
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.spaces.points import Points
from tests.studies import run_study

G = "0.8 * exp(-t / 2 - x^2)"
U = f"0.3 - log((1 - {G}) / ({G})) / 5"
P1 = {
    "domain": {"interval": [-1, 1]},
    "time": [0, 3],
    "kernel": "exp(-x^2 + y^2) * exp(y) * cos(y)",
    "firing_rate": "1 / (1 + exp(-5 * (u - 0.3)))",
}
INPUT = f"-0.1 / (1 - {G}) + {U} - (exp(1) * (sin(1) + cos(1)) - exp(-1) * (cos(1) - sin(1))) / 2 * {G}"


@pytest.mark.slow
def test_p1_as_formulas_gives_the_built_in_errors_all_three_ways():
    problems = {
        "checked": P1 | {"exact": U, "input": INPUT},
        "manufactured": P1 | {"exact": U},
        "reference": P1 | {"initial": U.replace("-t / 2", "0"), "input": INPUT},
    }
    schemes = ["fe-galerkin", "chebyshev-collocation"]
    errors = run_study(problems, problem=["P1", *problems], scheme=schemes, n=[8, 24], tolerance=1e-11).errors
    for name in problems:
        for variable in ("error", "error_space", "error_scheme", "error_projection"):
            own, built_in = (errors[variable].sel(problem=key) for key in (name, "P1"))
            np.testing.assert_allclose(own, built_in, rtol=1e-6, atol=2e-12)
    assert errors.reference_error.max() < 1e-10


@pytest.mark.parametrize("name", BUILTIN)
def test_the_built_in_solutions_solve_their_equations(name):
    assert check_exact(builtin(name).replace(parameters={"k": 7, "D": 0.6, "gamma": 0.9})) < 1e-12


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"input": f"{INPUT} + 0.001"}, r"exact: .*residual is 0\.001 "),
        ({"input": f"{INPUT} + 1e-6 * t * x"}, "residual"),
        ({"input": 0}, "residual"),
        ({"initial": "x"}, "initial: it differs from `exact`"),
    ],
)
def test_a_false_solution_is_refused(keys, words):
    with pytest.raises(nfsolve.InputError, match=words):
        nfsolve.solve(nfsolve.Problem(**P1, exact=U, **keys), scheme="fe-collocation", n=8)


def wave(x, t):
    return np.cos(np.pi * x + t) / (1 + t)


@pytest.mark.parametrize("kind", ["interval", "ring"])
@pytest.mark.parametrize("exact", ["cos(pi * x + t) / (1 + t)", wave])
@pytest.mark.parametrize(
    ("kernel", "profile", "kinks"),
    [
        ("exp(-r)", lambda r: np.exp(-r), []),
        (lambda r: (1 - r) * np.exp(-3 * r), lambda r: (1 - r) * np.exp(-3 * r), []),
        ("exp(-900 * r^2)", lambda r: np.exp(-900 * r**2), [0.1]),
        ("where(r < 0.3, 1, 0)", lambda r: float(r < 0.3), [0.3]),
        ("max(0, 1 - r / 0.7)", lambda r: max(0, 1 - r / 0.7), [0.7]),
        ("exp(-r^1.5)", lambda r: np.exp(-(r**1.5)), [0.01]),
    ],
)
def test_a_manufactured_input_is_right_to_near_rounding(kind, exact, kernel, profile, kinks):
    problem = nfsolve.Problem(
        domain={kind: [-1, 1]}, time=[0, 2], kernel=kernel, firing_rate="tanh(3 * u)", exact=exact
    )
    points, t = np.array([-1, -0.37, 0.5, 0.99]), 0.83
    (made,) = manufactured_input(problem, Points(points))
    for x, found in zip(points, made(t), strict=True):
        low, high = (x - 1, x + 1) if kind == "ring" else (-1, 1)
        cuts = sorted({low, high, *(c for k in [0, *kinks] for c in (x - k, x + k) if low < c < high)})
        integral = sum(
            quad(
                lambda y, x=x: profile(abs(x - y)) * np.tanh(3 * wave(y, t)), a, b, epsabs=1e-13, epsrel=1e-13
            )[0]
            for a, b in pairwise(cuts)
        )
        slope = -np.sin(np.pi * x + t) / (1 + t) - wave(x, t) / (1 + t)
        assert found == pytest.approx(slope + wave(x, t) - integral, abs=2e-12)


def test_a_manufactured_input_is_right_for_a_cone_on_a_rectangle():
    problem = nfsolve.Problem(
        domain={"rectangle": [[0, 1], [0, 2]]},
        time=[0, 1],
        kernel="exp(-r)",
        firing_rate="u^2",
        exact="cos(x1 + 2 * x2)",
    )
    (made,) = manufactured_input(problem, Points(np.array([[0.3, 0.6]])))
    integral = sum(
        dblquad(
            lambda b, a: np.exp(-np.hypot(a - 0.3, b - 0.6)) * np.cos(a + 2 * b) ** 2,
            *one,
            *two,
            epsabs=1e-11,
        )[0]
        for one in ((0, 0.3), (0.3, 1))
        for two in ((0, 0.6), (0.6, 2))
    )
    assert made(0.5)[0] == pytest.approx(np.cos(1.5) - integral, abs=1e-9)


def test_an_input_that_cannot_be_manufactured_is_refused():
    problem = nfsolve.Problem(**P1 | {"kernel": lambda x, y: 1.0 * (np.abs(x - y) < 0.3)}, exact=U)
    with pytest.raises(nfsolve.InputError, match="cannot be manufactured"):
        check_exact(problem)


def test_warnings_are_stored_with_the_errors():
    narrow = P1 | {"kernel": "exp(-(r / 0.05)^2)", "exact": "cos(x)"}
    errors = run_study({"p": narrow}, problem="p", scheme="fe-collocation", n=[4, 8, 64], split=False).errors
    (warning,) = json.loads(errors.attrs["warnings"])
    assert "narrower than the grid up to n = 8" in warning


@pytest.mark.parametrize("ends", [[1, 3], [-1, 1]])
def test_a_kernel_that_jumps_on_the_far_side_of_a_ring_can_be_manufactured(ends):
    problem = nfsolve.Problem(domain={"ring": ends}, time=1, kernel="d", firing_rate="u", exact="sin(pi * x)")
    x = problem.domain.probes(9)
    expected = np.sin(np.pi * x) + 2 / np.pi * np.cos(np.pi * x)  # ∫ d sin(π (x - d)) dd = -2 cos(π x) / π
    np.testing.assert_allclose(manufactured_input(problem, Points(x))[0](0.5), expected, atol=1e-13)
