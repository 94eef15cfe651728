"""`accuracy` is truly met where it is claimed."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nfsolve import Problem, solve

BUMP = {
    "domain": {"ring": [-10, 10]}, "time": 5, "kernel": "(1 - r) * exp(-r)", "initial": "exp(-x^2)",
    "firing_rate": "sigmoid(5 * (u - 0.3))",
}  # fmt: skip


@settings(derandomize=True, deadline=None, max_examples=10, phases=[Phase.generate])
@given(st.sampled_from(["P1", "P2", "P3", "P6", "P7p", "P8p", "P9p"]), st.floats(3, 10))
def test_the_papers_problems_reach_it(name, digits):
    solution = solve(name, accuracy=10**-digits)
    assert solution.error("sup") <= solution.estimated_error <= 10**-digits


@pytest.mark.parametrize(
    ("keys", "accuracy", "chosen"),
    [
        ({}, 1e-8, {"scheme": "fourier-collocation", "quadrature": "product"}),
        ({"kernel": "exp(-r^2)"}, 1e-5, {"quadrature": "trapezium"}),
        (
            {"domain": {"interval": [-4, 4]}},
            1e-6,
            {"scheme": "chebyshev-collocation", "quadrature": "product"},
        ),
        ({"kernel": "k0(r) / 3"}, 1e-6, {"quadrature": "product"}),
        ({"firing_rate": "max(u - 0.2, 0)"}, 1e-3, {}),
        ({"initial": "exp(-(x - 0.123)^2 / 0.0004)", "time": 1}, 1e-3, {}),
        ({"initial": "1e-6 * exp(-x^2)", "firing_rate": "u"}, 1e-12, {}),
    ],
)
def test_it_is_met_on_ordinary_problems(keys, accuracy, chosen):
    problem = Problem(**BUMP | keys)
    solution = solve(problem, accuracy=accuracy)
    assert solution.error("sup") <= solution.estimated_error <= accuracy
    assert asdict(solution.settings).items() >= chosen.items()
    again = solve(problem, **asdict(solution.settings))
    np.testing.assert_allclose(again.values, solution.values, atol=1e-13 * np.abs(again.values).max())
    assert again.estimated_error is None


@pytest.mark.parametrize(
    "given",
    [{"scheme": "fe-galerkin"}, {"stepper": "heun"}, {"degree": 2}, {"quadrature": "midpoint"}, {"n": 24}, {"dt": 0.05},
     {"tolerance": 1e-7}, {"outputs": (0.5, 2.0)}],
)  # fmt: skip
def test_what_the_user_gave_is_kept(given):
    solution = solve("P1", accuracy=1e-4, **given)
    assert asdict(solution.settings).items() >= given.items()
    assert solution.error("sup") <= solution.estimated_error <= 1e-4


def test_diffusion_gets_a_stiff_stepper():
    problem = Problem(
        domain={"ring": ["-pi", "pi"]},
        time=1,
        equations={"u'": "laplacian(u) - u"},
        initial="cos(x) + cos(5 * x)",
    )
    solution = solve(problem, accuracy=1e-6)
    assert solution.settings.stepper == "bdf"
    exact = np.exp(-2) * np.cos(solution.nodes) + np.exp(-26) * np.cos(5 * solution.nodes)
    np.testing.assert_allclose(solution.values[-1], exact, atol=1e-6)
