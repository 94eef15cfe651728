"""Pulses and jumps in the input, against their integrals."""

import numpy as np
import pytest

import nfsolve


@pytest.mark.parametrize("stepper", ["rk45", "dop853"])
@pytest.mark.parametrize(
    "pulse",
    [
        "(abs(t - 41.3) < 0.02) * (abs(x - 0.5) < 0.01)",
        lambda x, t: (abs(t - 41.3) < 0.2) * 0.1 * (np.abs(x - 0.5) < 0.01),
        "0.04 / 0.01 / sqrt(pi) * exp(-(x - 0.5)^2 - ((t - 41.3) / 0.01)^2)",
    ],
)
def test_a_brief_pulse_into_a_field_at_rest_is_not_stepped_over(stepper, pulse):
    problem = nfsolve.Problem(
        domain={"interval": [0, 1]}, time=100, kernel=0, linear=0, firing_rate="u", initial=0, input=pulse
    )
    for t0, row, sign in ((0, -1, 1), (100, 0, -1)):
        solution = nfsolve.solve(problem.replace(t0=t0), scheme="fe-collocation", n=2, stepper=stepper)
        assert solution.values[row, 1] == pytest.approx(sign * 0.04, abs=1e-5)


@pytest.mark.parametrize("stepper", ["rk45", "dop853"])
def test_a_jump_in_the_input_is_crossed_at_any_tolerance(stepper):
    problem = nfsolve.Problem(
        domain={"ring": [0, 1]},
        time=52,
        kernel=0,
        firing_rate="u",
        initial=0,
        input="20 * (t > 50) * (t < 51)",
    )
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=2, stepper=stepper, tolerance=1e-15)
    assert solution.values[-1, 0] == pytest.approx(20 * (np.exp(-1) - np.exp(-2)), abs=1e-11)
