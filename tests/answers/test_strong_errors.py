"""Strong errors, against closed forms and far finer runs."""

import math

import numpy as np
import pytest

import nfsolve
from tests.estimate.ensemble.models import FOURIER, linear


@pytest.mark.parametrize("stepper", ["euler", "milstein", "heun"])
def test_the_strong_error_is_that_from_the_closed_form(stepper):
    """u = exp(-1.32 t + 0.8 B), and a field that only sums its noise gives B."""
    chosen = {"n": 4, "dt": 1 / 16, "samples": 200, "outputs": [1], **FOURIER}
    summed = nfsolve.Problem(**linear(1, 1, initial=0, kernel="1 / (2 * pi)"))
    path = nfsolve.solve(summed, stepper="euler", **chosen).values[:, 0, 0]
    solution = nfsolve.solve(nfsolve.Problem(**linear("0.8 * u", 1)), stepper=stepper, **chosen)
    squares = (solution.values[:, 0, 0] - np.exp(-1.32 + 0.8 * path)) ** 2
    error = solution.error("sup")
    assert error == pytest.approx(math.sqrt(squares.mean()), rel=0.03)
    assert error.standard_error == pytest.approx(squares.std() / math.sqrt(200) / 2 / error, rel=0.1)
    assert solution.error("l2") == pytest.approx(error * math.sqrt(2 * math.pi))


def test_a_smooth_covariance_on_elements_against_a_spectral_solution():
    problem = nfsolve.Problem(**linear(0.5, "exp(cos(d))", kernel="cos(d)", firing_rate="tanh(u)"))
    chosen = {"dt": 1 / 32, "stepper": "sra1", "samples": 16, "outputs": [1]}
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=16, **chosen)
    x = np.linspace(-np.pi, np.pi, 1024, endpoint=False)
    gaps = solution(x, 1) - nfsolve.solve(problem, n=64, **FOURIER, **chosen)(x, 1)
    assert solution.error("l2") == pytest.approx(math.sqrt(2 * np.pi * np.mean(gaps**2)), rel=0.03)
    assert solution.error("sup") == pytest.approx(math.sqrt(np.mean(np.max(gaps**2, axis=1))), rel=0.03)


def test_white_noise_with_diffusion_against_its_spectrum():
    """Each wave that the grid lacks has the variance (1 - exp(-2 a)) / (2 a), where a = 1 + 0.1 k²."""
    keys = {"equations": {"u'": "-u + 0.1 * laplacian(u)"}, "initial": 0, "time": 1}
    problem = nfsolve.Problem(
        domain=linear(1, 1)["domain"], noise={"amplitude": 1, "covariance": "white"}, **keys
    )
    solution = nfsolve.solve(problem, n=15, stepper="heun", dt=1 / 32, samples=64, outputs=[1], **FOURIER)
    rates = 1 + 0.1 * np.arange(8, 10**5) ** 2
    error = solution.error("l2")
    assert abs(error - math.sqrt(np.sum(1 / rates))) < 4 * error.standard_error
