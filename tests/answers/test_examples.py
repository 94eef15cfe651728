"""Single runs of the examples give the answers that their headers state."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import nfsolve
from tests.answers.manual import example

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def test_the_amari_bump_has_its_width_and_a_narrow_one_dies():
    problem = example("amari_bump")
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=2048)
    assert 2 * brentq(lambda x: solution(x, 25) - 0.5, 0, 5) == pytest.approx(3.989926, abs=0.002)
    narrow = problem.replace(parameters={"width": 0.3, "k": 300})
    assert nfsolve.solve(narrow, scheme="fe-collocation", n=2048, tolerance=1e-9).values[-1].max() < 1e-6


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_bump_settles_where_the_gain_is_largest(seed):
    problem = example("heterogeneous").replace(parameters={"seed": seed})
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=96)
    assert np.angle(solution.values[-1] @ np.exp(1j * solution.nodes)) == pytest.approx(math.pi / 3, abs=1e-3)


@pytest.mark.parametrize("h", [0.3, 0.4])
def test_the_front_has_its_speed(h):
    problem = example("travelling_front").replace(parameters={"h": h})
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1024, stepper="heun", dt=0.005)
    first, last = (brentq(lambda x, t=t: solution(x, t) - h, -7, 7) for t in (1, 6))
    assert (last - first) / 5 == pytest.approx((1 - 2 * h) / (2 * h), rel=0.005)


def test_the_pattern_has_turings_wavelength():
    solution = nfsolve.solve(example("turing_pattern"), scheme="fourier-collocation", n=96, outputs=2)
    power, q = np.abs(np.fft.fft2(solution.values[-1].reshape(96, 96))) ** 2, np.fft.fftfreq(96, 7 / 96)
    assert np.average(np.hypot(q[:, None], q), weights=power) == pytest.approx(0.961, rel=0.05)
    assert solution.values[-1].std() > 10 * solution.values[0].std()


def test_excitation_and_inhibition_oscillate_as_linear_theory_says():
    problem, period = (
        example("excitatory_inhibitory").replace(parameters={"start": 1e-3}),
        2 * np.pi / math.sqrt(0.9975),
    )
    solution = nfsolve.solve(
        problem, scheme="fourier-collocation", n=16, tolerance=1e-12, outputs=[0, period]
    )
    np.testing.assert_allclose(solution.values[1], math.exp(0.05 * period) * solution.values[0], atol=1e-8)


@pytest.mark.slow
def test_the_hopf_point_is_found_by_sweeping_the_gain():
    gains = [4.21, 4.23]
    settings = {
        "scheme": "fe-collocation",
        "degree": 4,
        "quadrature": "product",
        "n": 6,
        "stepper": "rk4",
        "dt": 0.05,
    }
    runs = [nfsolve.solve(example("hopf_delay").replace(parameters={"gain": g}), **settings) for g in gains]
    growth, period = ([run.observe(name) for run in runs] for name in ("growth", "period"))
    assert np.interp(0, growth, gains) == pytest.approx(4.220214885988, abs=5e-5)
    assert 2 * math.pi / np.interp(0, growth, period) == pytest.approx(1.644003102047, abs=1e-5)


@pytest.mark.slow
def test_the_delayed_front_has_its_speed():
    problem = example("delayed_front").replace(parameters={"v": 4})
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=1024, stepper="heun", dt=0.1)
    assert solution.observe("speed") == pytest.approx(4 / 5, rel=0.005)


def test_the_delayed_waves_have_their_values():
    settings = {
        "scheme": "fourier-collocation",
        "quadrature": "product",
        "n": 24,
        "stepper": "rk4",
        "dt": 0.1,
    }
    solution = nfsolve.solve(example("delayed_waves"), outputs=2, **settings)
    found = [solution.observe(name) for name in ("centre", "mean")]
    assert found == pytest.approx([-0.11709909485, -0.12087276650], abs=2e-6)


def test_the_waves_of_the_turing_hopf_example_set_in_at_its_gain():
    q = math.sqrt(math.log(4) / 1.5)
    frequency = brentq(lambda omega: math.tan(omega) + omega, 1.6, 3)
    onset = math.hypot(1, frequency) / (math.exp(-(q**2) / 2) - math.exp(-2 * q**2))
    assert onset == pytest.approx(4.787, abs=5e-4)
    problem = example("turing_hopf").replace(
        parameters={"mu": onset, "L": 4 * math.pi / q}, initial=f"1e-3 * cos({q} * x1)"
    )
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=32, stepper="rk4", dt=0.1)
    assert solution.observe("period") == pytest.approx(2 * math.pi / frequency, rel=1e-4)
