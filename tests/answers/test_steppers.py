"""Time steppers, on problems whose only error is in time."""

import math

import numpy as np
import pytest

import nfsolve

PAIRS = ["rk45", "dop853"]
SPECTRAL = {"scheme": "chebyshev-collocation", "n": 24}


def uniform(**keys):
    return nfsolve.Problem(domain={"interval": [0, 1]}, kernel=1, **keys)


@pytest.mark.parametrize(("stepper", "order"), [("euler", 1), ("heun", 2), ("rk4", 4), ("etdrk4", 4)])
@pytest.mark.parametrize("dt", [0.025, 0.0173])
@pytest.mark.parametrize("outputs", [61, [0.377, 1.0001, 2.9]])
def test_fixed_steppers_have_their_order_at_any_output_time(stepper, order, dt, outputs):
    coarse, fine = (
        nfsolve.solve("P1", **SPECTRAL, stepper=stepper, dt=step, outputs=outputs).error("nodal")
        for step in (dt, dt / 2)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("stepper", PAIRS)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_follows_the_tolerance(stepper, tolerance):
    assert (
        nfsolve.solve("P1", **SPECTRAL, stepper=stepper, tolerance=tolerance).error("nodal") < 30 * tolerance
    )


def test_bdf_has_order_five():
    """A local error of h⁶ is held to the tolerance, and 1/h of them add up."""
    tolerances = [1e-4, 1e-7, 1e-10, 1e-13]
    errors = [nfsolve.solve("P1", **SPECTRAL, stepper="bdf", tolerance=t).error("nodal") for t in tolerances]
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(5 / 6, abs=0.03)
    assert errors[1] < 1e-5


def test_a_tolerance_means_the_same_for_every_scheme_and_n():
    counts = [
        nfsolve.solve("P7p", scheme=scheme, n=n, tolerance=1e-9).rhs_evaluations
        for scheme in ("fe-collocation", "fe-galerkin", "fourier-galerkin", "fourier-collocation")
        for n in (32, 256)
    ]
    assert max(counts) <= 1.1 * min(counts)


def test_euler_is_the_textbook_recurrence_with_a_short_last_step():
    problem = uniform(time=[0, 1], firing_rate=0, initial=1)
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1, stepper="euler", dt=0.3, outputs=[0.6, 1])
    np.testing.assert_allclose(solution.values[:, 0], [0.7**2, 0.7**3 * 0.9], rtol=1e-14)


@pytest.mark.filterwarnings("error")
def test_a_steep_sigmoid_does_not_overflow():
    problem = uniform(time=[0, 1], firing_rate="1 / (1 + exp(-1e5 * u))", initial=-50)
    assert nfsolve.solve(problem, scheme="fe-collocation", n=2).values[-1, 0] == pytest.approx(-50 / math.e)
