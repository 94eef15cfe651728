"""Noise against closed forms. Each Monte Carlo figure must lie within four standard errors; the seeds are fixed."""

import numpy as np
import pytest

from nfsolve import Problem, solve

RING = {"ring": ["-pi", "pi"]}
FOURIER = {"scheme": "fourier-collocation", "outputs": 2}


def linear(covariance, amplitude=1, **keys):
    keys = {"domain": RING, "time": 1, "kernel": 0, "firing_rate": "u", "initial": 0} | keys
    return Problem(noise={"amplitude": amplitude, "covariance": covariance}, **keys)


def geometric(**keys):
    return linear(1, "0.8 * u", kernel="0.5 * cos(d) / pi", initial="cos(x)", **keys)


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples))


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@pytest.mark.parametrize("stepper", ["heun", "sra1"])
@pytest.mark.parametrize(
    ("covariance", "modes"),
    [
        ("exp(3 * (cos(d) - 1))", [0.0443465694, 0.0314651097, 0.0152823287]),
        ("white", [0.0290451252, 0.0254428256, 0.0217588367]),
    ],
)
def test_the_variances_of_a_linear_field(stepper, covariance, modes):
    problem = linear(covariance, 0.5, time=2, kernel="1.2 * exp(2 * (cos(d) - 1)) / (2 * pi)")
    u = solve(problem, n=24, stepper=stepper, dt=0.0625, samples=6000, **FOURIER).values[:, -1]
    for squares, variance in zip(np.abs(np.fft.rfft(u, norm="forward").T) ** 2, modes, strict=False):
        assert_mean(squares, variance)
    if covariance != "white":
        assert_mean((u**2).mean(axis=1), 0.155412404216)


def test_oblong_cells():
    problem = linear("white", domain={"torus": [[0, 4], [0, 1]]})
    u = solve(problem, n=6, stepper="heun", dt=0.0625, samples=5000, **FOURIER).values[:, -1]
    assert_mean(u.mean(axis=1) ** 2, 0.10808309)


def test_a_singular_covariance_on_an_interval():
    problem = linear("min(x, y)", domain={"interval": [0, 1]}, time=2, kernel="2 * min(x, y)")
    solution = solve(
        problem, scheme="fe-collocation", n=32, stepper="heun", dt=0.0625, samples=6000, outputs=2
    )
    assert_mean(np.trapezoid(solution.values[:, -1] ** 2, solution.nodes), 0.6171575749)


@pytest.mark.parametrize("stepper", ["euler", "heun", "milstein"])
@pytest.mark.parametrize(("calculus", "mean"), [("ito", 0.6065306597), ("stratonovich", 0.8352702114)])
def test_each_stepper_solves_the_problems_calculus(stepper, calculus, mean):
    solution = solve(geometric(calculus=calculus), n=4, stepper=stepper, dt=1 / 128, samples=8000, **FOURIER)
    assert_mean(solution(0.0, 1), mean)


@pytest.mark.parametrize(("stepper", "expected"), [("euler", 0.5), ("heun", 1), ("milstein", 1)])
@pytest.mark.parametrize(("calculus", "rate"), [("ito", -0.82), ("stratonovich", -0.5)])
def test_strong_orders_for_multiplicative_noise_against_the_closed_form(stepper, expected, calculus, rate):
    """B(t) comes from an equation that adds the same noise to nothing."""
    chosen = {"scheme": "fourier-collocation", "n": 4, "samples": 1500, "outputs": [0.37, 1]}
    motion = solve(linear(1, linear=0), stepper="euler", dt=0.5, **chosen).values[..., 2]
    exact = np.exp(rate * np.array([0.37, 1]) + 0.8 * motion)
    errors = []
    for dt in (1 / 32, 1 / 64, 1 / 128, 1 / 256):
        found = solve(geometric(calculus=calculus), stepper=stepper, dt=dt, **chosen).values[..., 2]
        errors.append(np.sqrt(np.mean((found - exact) ** 2)))
    assert order(errors) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(("stepper", "strong"), [("euler", 1), ("milstein", 1), ("heun", 1), ("sra1", 1.5)])
def test_strong_orders_for_additive_noise(stepper, strong):
    problem = linear("cos(d)", 1, kernel="cos(d)", firing_rate="sigmoid(8 * (u - 0.5))", initial="cos(x)")
    chosen = {"n": 8, "samples": 200, **FOURIER}
    fine = solve(problem, stepper="sra1", dt=2**-11, **chosen).values
    runs = (solve(problem, stepper=stepper, dt=2.0**-k, **chosen).values for k in (5, 6, 7, 8))
    assert order([np.sqrt(np.mean((values - fine) ** 2)) for values in runs]) == pytest.approx(
        strong, abs=0.15
    )


@pytest.mark.parametrize(("n", "error"), [(16, 0.228744), (64, 0.115777)])
def test_galerkins_error_with_a_rough_covariance(n, error):
    """The finer run itself lacks the modes beyond 512, whose variance is known."""
    problem = linear("pi * cosh(pi - r) / sinh(pi)", kernel="cos(d) / (2 * pi)")
    chosen = {"scheme": "fourier-galerkin", "stepper": "heun", "dt": 1 / 16, "samples": 100, "outputs": 2}
    coarse, fine = (solve(problem, n=size, **chosen) for size in (n, 512))
    beyond = (1 - np.exp(-2)) / 512.5
    assert_mean(((coarse(fine.nodes, 1) - fine.values[:, -1]) ** 2).mean(axis=1) + beyond, error**2)


def test_noise_with_a_delay():
    problem = linear(1, domain={"ring": [0, 1]}, kernel=-1.5, delay=1, time=30)
    solution = solve(problem, scheme="fe-collocation", n=2, stepper="heun", dt=0.06, samples=5000, outputs=2)
    assert_mean(solution.values[:, -1, 0] ** 2, 0.666130548)


@pytest.mark.slow
def test_a_wandering_bump():
    problem = linear(
        "cos(d)",
        0.1,
        kernel="cos(d)",
        firing_rate="sigmoid(8 * (u - 0.5))",
        initial="1.9146158144 * cos(x)",
        time=20,
    )
    problem = problem.replace(observables={"centre": {"position": "u", "level": 0.5}})
    centres = solve(problem, n=64, stepper="heun", dt=0.1, samples=4000, **FOURIER).observe("centre")
    assert_mean(centres**2 / 20, 0.00273344)


def test_schemes_grids_and_steps_share_a_path_and_seeds_do_not():
    problem = linear("exp(cos(d))", linear=0)
    x = np.linspace(-3, 3, 7)
    runs = [
        {"scheme": "fourier-galerkin", "n": 16, "stepper": "sra1", "dt": 0.1},
        {"scheme": "fourier-collocation", "n": 300, "stepper": "euler", "dt": 0.0125},
        {"scheme": "fe-galerkin", "n": 64, "degree": 4, "stepper": "heun", "dt": 0.4},
    ]
    first, *others = (solve(problem, outputs=4, **chosen) for chosen in runs)
    for other in others:
        for t in first.t:
            np.testing.assert_allclose(other(x, t), first(x, t), atol=1e-5)
    assert first.settings.seed == first.to_xarray().seed == 0
    assert np.abs(solve(problem, outputs=4, seed=1, **runs[0]).values - first.values).max() > 0.1


def test_each_field_has_its_own_noise_in_both_forms():
    common = {"domain": RING, "time": 1, "initial": 1, "calculus": "Stratonovich"}
    keyed = Problem(
        populations=["e", "i"], firing_rate="u", kernel={"e": {"i": "cos(d)"}}, tau={"i": 2},
        noise={"amplitude": lambda u: u / 2, "covariance": 1}, **common,
    )  # fmt: skip
    general = Problem(
        kernels={"W": "cos(d)"}, equations={"g(z)": "z / 2", "e'": "-e + W(i)", "2 * i'": "-i"},
        noise={name: {"amplitude": f"g({name})", "covariance": 1} for name in "ei"}, **common,
    )  # fmt: skip
    first, second = (
        solve(each, n=4, stepper="milstein", dt=1 / 64, samples=3000, **FOURIER) for each in (keyed, general)
    )
    np.testing.assert_allclose(first.values, second.values, atol=1e-8)
    e, i = np.log(first.values[:, -1, :, 0].T)
    assert_mean((i + 1 / 2) ** 2, 1 / 16)
    assert_mean((e + 1) * (i + 1 / 2), 0)
    assert first.to_xarray().u.dims == ("sample", "t", "population", "x")
