"""Whole runs with product integration, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special

import nfsolve

DOMAINS = {"interval": [-1, 2], "ring": [-1, 2], "rectangle": [[0, 2], [-1, 2]], "torus": [[0, 2], [-1, 2]]}
#: Each as a formula and as a function of the distance, with the distance at which it jumps or ends.
RADIAL = {
    "(1 - r) * exp(-r)": (lambda r: (1 - r) * np.exp(-r), 0),
    "r < 0.7": (lambda r: 1.0 * (r < 0.7), 0.7),
    "log(r)": (np.log, 0),
    "k0(r) - k0(2 * r)": (lambda r: special.k0(r) - special.k0(2 * r), 0),
    "1 / sqrt(r)": (lambda r: r**-0.5, 0),
    "sqrt(max(0.49 - r^2, 0))": (lambda r: np.sqrt(np.maximum(0.49 - r**2, 0)), 0.7),
    "exp(-300 * r)": (lambda r: np.exp(-300 * r), 0.05),
}


def problem_on(kind, kernel, **keys):
    keys = {"time": 1, "firing_rate": "u", "initial": 1} | keys
    return nfsolve.Problem(domain={kind: DOMAINS.get(kind, 1)}, kernel=kernel, **keys)


@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
@pytest.mark.parametrize("kernel", ["log(r)", "r < 0.7"])
def test_the_sphere_keeps_second_order(scheme, kernel):
    """By Funk and Hecke, x3 is an eigenfunction."""
    w, _ = RADIAL[kernel]
    eigenvalue, _ = integrate.quad(lambda r: 2 * np.pi * w(r) * np.cos(r) * np.sin(r), 0, np.pi, points=[0.7])
    problem = problem_on("sphere", kernel, initial="x3", time=0.3)
    errors = []
    for n in (3, 6):
        solution = nfsolve.solve(problem, scheme=scheme, quadrature="product", n=n, tolerance=1e-6, outputs=2)
        errors.append(
            np.abs(solution.values[-1] - np.exp(0.3 * (eigenvalue - 1)) * solution.nodes[:, 2]).max()
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.3)


def test_a_jump_in_a_callable_is_found():
    with pytest.warns(nfsolve.AccuracyWarning, match="may not follow"):
        solution = nfsolve.solve(
            problem_on("ring", lambda r: 1.0 * (r < 0.7)),
            scheme="fourier-collocation",
            quadrature="product",
            n=8,
        )
    np.testing.assert_allclose(solution.values[-1], np.exp(0.4), rtol=1e-7)
