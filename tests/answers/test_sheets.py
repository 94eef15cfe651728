"""Norms on rectangles and tori against brute force, and two populations against a matrix exponential."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import nfsolve
from tests.answers.manual import SCHEMES

SHEETS = {
    "rectangle": {
        "domain": {"rectangle": [[-1, 1], [0, 1.5]]},
        "kernel": "exp(-r^2) * (1 + x1 * y2 / 2)",
        "exact": "exp(-t) * sin(x1 + 2 * x2 + t)",
    },
    "torus": {
        "domain": {"torus": [[0, "2 * pi"], [-1, 1]]},
        "kernel": "exp(cos(d1) + sin(pi * d2)) / 10",
        "exact": "exp(sin(x1 + t) * cos(pi * x2) / 2)",
    },
}
SIDES = {"rectangle": [(-1, 1), (0, 1.5)], "torus": [(0, 2 * np.pi), (-1, 1)]}
EXACT = {
    "rectangle": lambda x1, x2, t: np.exp(-t) * np.sin(x1 + 2 * x2 + t),
    "torus": lambda x1, x2, t: np.exp(np.sin(x1 + t) * np.cos(np.pi * x2) / 2),
}
COMMON = {"time": [0, 0.5], "firing_rate": "tanh(u)", "smoothness": "analytic"}
PAIRS = [(kind, name) for kind in SHEETS for name, scheme in SCHEMES.items() if kind in scheme.domains]


def two_populations(kind):
    return {
        "domain": {kind: [-1, 1]},
        "time": [0, 1],
        "populations": ["e", "i"],
        "tau": {"i": 2.5},
        "linear": {"e": {"i": -0.4}, "i": {"e": 0.3, "i": -2}},
        "kernel": {"e": {"e": "exp(cos(pi * d))", "i": "-1 - sin(pi * x)"}, "i": {"e": "cos(pi * (x + y))"}},
        "firing_rate": {"e": "tanh(u)", "i": "sigmoid(2 * u)"},
        "exact": {"e": "exp(sin(pi * x + t))", "i": "1 / (2 + cos(pi * x - t))"},
        "smoothness": "analytic",
    }


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_norms_on_a_sheet_match_brute_force(kind, name):
    problem = nfsolve.Problem(**SHEETS[kind] | COMMON)
    solution = nfsolve.solve(problem, scheme=name, n=5, outputs=[0.5])
    one, two = (np.linspace(*side, 301) for side in SIDES[kind])
    x = np.stack(np.meshgrid(one, two, indexing="ij"), axis=-1)
    gap = solution(x, 0.5) - EXACT[kind](x[..., 0], x[..., 1], 0.5)
    assert solution.error("sup") == pytest.approx(np.abs(gap).max(), rel=0.01)
    assert solution.error("l2") == pytest.approx(
        math.sqrt(np.trapezoid(np.trapezoid(gap**2, two), one)), rel=0.01
    )
    assert solution.nodes.shape == (solution.values.shape[1], 2)


def test_populations_couple_target_then_source():
    keys = two_populations("ring") | {
        "exact": None,
        "firing_rate": "u",
        "initial": {"e": 1, "i": -2},
        "input": {"i": 3},
    }
    keys["kernel"] = {"e": {"e": 0.1, "i": -0.7}, "i": {"e": 0.45}}
    solution = nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-galerkin", n=4, tolerance=1e-12)
    system = np.array([[-1 + 0.2, -0.4 - 1.4, 0], [(0.3 + 0.9) / 2.5, -2 / 2.5, 3 / 2.5], [0, 0, 0]])
    assert solution.values.shape == (61, 2, 4)
    np.testing.assert_allclose(solution(0.3, 1), (expm(system) @ [1, -2, 1])[:2], atol=1e-10)
    assert list(solution.to_xarray().population) == ["e", "i"]
