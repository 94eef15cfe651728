"""The stiff steppers, against closed forms and their orders."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import nfsolve

RING = {"ring": [0, "2 * pi"]}
HEAT = nfsolve.Problem(domain=RING, time=2, equations={"u'": "laplacian(u)"}, initial="cos(x)")
STIFF = [{"stepper": "bdf", "tolerance": 1e-11}, {"stepper": "etdrk4", "dt": 0.3}]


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
