"""Each stepper is right for an amplitude that jumps or has an unbounded slope, or refuses it."""

import math

import numpy as np
import pytest

from nfsolve import AccuracyWarning, InputError, Problem, solve
from tests.answers.test_noise import FOURIER, assert_mean
from tests.estimate.ensemble.models import linear


@pytest.mark.parametrize("stepper", ["heun", "milstein"])
@pytest.mark.parametrize(
    "amplitude",
    [
        "0.2 + heaviside(u)",
        "sqrt(max(u, 0))",
        "abs(u)^0.25",
        "0.2 + (u > 0.05 + sin(x)^2)",
        "0.2 + (u > 0) * (abs(x) < 1e-3)",
        lambda u: np.where(u > 0.03, 1.2, 0.2),
    ],
)
def test_the_mean_obeys_the_drift_whatever_the_ito_amplitude(stepper, amplitude):
    problem = Problem(**linear(amplitude, 1, initial=0.1))
    with pytest.warns(AccuracyWarning) as told:
        solution = solve(problem, n=2, stepper=stepper, dt=1 / 32, samples=8000, **FOURIER)
    assert any("jumps or has an unbounded slope" in str(each.message) for each in told)
    assert_mean(solution(0.0, 1), 0.1 / math.e)


@pytest.mark.parametrize(
    "amplitude",
    [
        "abs(u)",
        "u * heaviside(u)",
        "where(u > 0.5, u, 0.5)",
        "max(u - cos(x), 0)^1.5",
        "sqrt(1 + u^2)",
        "sqrt(abs(u) + 0.1)",
        "sqrt(sigmoid(5 * u))",
        "abs(sin(u))",
        "sqrt(u) / 10",
        "u * (t > 0.5)",
        lambda u, x: np.tanh(u) - np.cos(x),
    ],
)
def test_an_amplitude_with_a_bounded_slope_keeps_its_correction(amplitude, recwarn):
    problem = Problem(**linear(amplitude, 1))
    euler, milstein = (
        solve(problem, n=8, stepper=name, dt=1 / 8, **FOURIER) for name in ("euler", "milstein")
    )
    assert not recwarn
    assert np.abs(euler.values - milstein.values).max() > 1e-6


def test_a_jump_has_no_stratonovich_drift():
    problem = Problem(**linear("1 + heaviside(u)", 1, calculus="stratonovich"))
    with pytest.raises(InputError, match="use `calculus: ito`"):
        solve(problem, n=2, stepper="heun", dt=0.1, **FOURIER)
