"""Noise against closed forms. Each Monte Carlo figure must lie within four standard errors; the seeds are fixed."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve import InputError, Problem, solve
from nfsolve.estimate.simulation import simulate
from nfsolve.operators.noise.series import series_of
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.brownian import Normals, Path
from tests.geometry.shapes import CORNERS, SIDES, obj

RING = {"ring": ["-pi", "pi"]}
DOMAINS = {
    "ring": [-1, 2], "interval": [-1, 2], "torus": [[0, 4], [0, 1]], "rectangle": [[0, 4], [0, 1]], "sphere": 2,
}  # fmt: skip
PLACES = [(kind, name) for name, scheme in SCHEMES.items() for kind in DOMAINS if kind in scheme.domains]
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


def test_increments_and_areas_have_their_covariances_at_any_times():
    path = Path(Normals(1, 0, range(400), 100), span=3, dt=0.1)
    first, first_mean = path.with_mean(0.5, 0.6)
    second, second_mean = path.with_mean(0.6, 0.6 + 1 / 30)
    found = np.cov([part.ravel() for part in (first, first_mean, second, second_mean)])
    expected = np.kron(np.diag([0.1, 1 / 30]), [[1, 1 / 2], [1 / 2, 1 / 3]])
    np.testing.assert_allclose(found, expected, atol=0.002)
    np.testing.assert_allclose(path.increment(0.5, 0.6 + 1 / 30), first + second, atol=1e-12)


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


@pytest.mark.parametrize(("kind", "scheme"), PLACES)
def test_white_noise_has_the_right_mean_on_every_grid(kind, scheme):
    """The variance of a weighted sum of the nodal values follows from the series itself."""
    domain = linear("white", domain={kind: DOMAINS[kind]}).domain
    for n, degree in ((5, 1), (12, 1), (4, 2), (3, 3)):
        if degree == 1 or (SCHEMES[scheme].elements and kind != "sphere"):
            space = SCHEMES[scheme].space(domain, n % 3 or 1 if kind == "sphere" else n, degree)
            series = series_of(None, space)
            functions = series.at_nodes(np.eye(series.terms))
            rule = space.rule("trapezium", 1) if kind == "sphere" else space.rule("gauss", 3)
            means = space.evaluator(rule.points)(functions) @ rule.weights / domain.measure
            assert np.sum(means**2) == pytest.approx(1 / domain.measure, rel=2e-3)
            np.testing.assert_allclose(np.square(functions).sum(axis=0), series.variance, rtol=1e-9)


@pytest.mark.parametrize("kind", ["ring", "interval", "torus", "rectangle"])
def test_white_noise_on_linear_elements_is_independent_and_scaled_by_the_cells(kind):
    space = SCHEMES["fe-collocation"].space(linear("white", domain={kind: DOMAINS[kind]}).domain, 10, 1)
    series = series_of(None, space)
    functions = series.at_nodes(np.eye(series.terms))
    np.testing.assert_allclose(
        functions.T @ functions, np.diag(1 / space.rule("trapezium", 1).weights), atol=1e-9
    )


def test_oblong_cells():
    problem = linear("white", domain={"torus": [[0, 4], [0, 1]]})
    u = solve(problem, n=6, stepper="heun", dt=0.0625, samples=5000, **FOURIER).values[:, -1]
    assert_mean(u.mean(axis=1) ** 2, 0.10808309)


@pytest.mark.parametrize(
    ("kind", "covariance"),
    [
        ("ring", "exp(cos(2 * pi * (x - y) / 3))"),
        ("ring", "exp(-r^2 * 9) * cos(x) * cos(y)"),
        ("interval", "exp(-r^2)"),
        ("torus", "exp(cos(pi * d1 / 2) + cos(2 * pi * d2))"),
        ("rectangle", "exp(-r^2)"),
        ("sphere", "exp(cos(r / 2))"),
        ("mesh", "exp(-d1^2 - d2^2 - d3^2)"),
    ],
)
def test_the_series_has_the_covariance_and_is_the_same_on_every_grid(kind, covariance, tmp_path):
    problem = linear(
        covariance, domain=obj(tmp_path, CORNERS, SIDES) if kind == "mesh" else {kind: DOMAINS[kind]}
    )
    kernel = problem.noise[0].covariance
    n = {"sphere": 3, "mesh": 4}.get(kind, 24)
    coarse, fine = (SCHEMES["fe-collocation"].space(problem.domain, k * n, 1) for k in (1, 2))
    first, second = (
        series.at_nodes(np.eye(series.terms))
        for series in (series_of(kernel, coarse), series_of(kernel, fine))
    )
    x = coarse.nodes.array
    np.testing.assert_allclose(first.T @ first, kernel(x[:, None], x[None]), atol=1e-4)
    np.testing.assert_allclose(fine.evaluator(coarse.nodes)(second)[: len(first)], first, atol=1e-6)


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


@settings(derandomize=True, deadline=None, max_examples=12, phases=[Phase.generate])
@given(
    st.sampled_from(PLACES),
    st.integers(0, 130),
    st.integers(0, 2**40),
    st.sampled_from(["white", "exp(-9 * r^2)"]),
    st.sampled_from([0, "r"]),
)
def test_a_sample_is_the_same_in_any_batch(place, first, seed, covariance, delay):
    kind, scheme = place
    if kind == "torus" and covariance != "white":
        covariance = "exp(cos(pi * d1 / 2))"
    problem = linear(
        covariance, "1 + u / 9", domain={kind: DOMAINS[kind]}, kernel="exp(-r)", delay=delay, time=0.3
    )
    chosen = {
        "scheme": scheme,
        "n": 2 if kind == "sphere" else 4,
        "stepper": "milstein",
        "dt": 0.1,
        "seed": seed,
        "outputs": 3,
    }
    whole = simulate(problem, Settings.read(samples=first + 3, **chosen)).trajectory.as_given
    part = simulate(problem, Settings.read(samples=2, **chosen), first_sample=first + 1).trajectory.as_given
    np.testing.assert_allclose(part, whole[first + 1 :], atol=1e-12)
    np.testing.assert_allclose(
        simulate(problem, Settings.read(**chosen)).trajectory.as_given, whole[0], atol=1e-12
    )
    assert np.abs(whole[0] - whole[1]).max() > 1e-3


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


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"noise": {"amplitude": 1, "covariance": "r < 1"}},
            "noise.covariance: .*not positive semi-definite",
        ),
        ({"noise": {"amplitude": 1, "covariance": "exp(-r^2 / 9)"}}, "not positive semi-definite"),
        ({"noise": {"amplitude": 1, "covariance": "sin(d)"}}, "not positive semi-definite"),
        ({"noise": {"amplitude": 1, "covariance": -1}}, "not positive semi-definite"),
        ({"noise": {"amplitude": 1}}, "'covariance' is missing"),
        ({"noise": {"amplitude": "log(u)", "covariance": 1}}, "noise.amplitude: .*not finite"),
        ({"noise": {"amplitdue": 1, "covariance": 1}}, "Did you mean 'amplitude'"),
        ({"noise": 0.1}, "noise: expected an amplitude"),
        ({"calculus": "stratonovich"}, "white noise has no Stratonovich form"),
        ({"exact": 0}, "exact: with `noise`"),
    ],
)
def test_what_is_no_noise_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        linear("white").replace(**keys)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({}, "rk45 does not apply to noise. Use one of euler, heun, milstein,"),
        ({"stepper": "sra1", "dt": 0.1}, "sra1 does not apply to multiplicative noise"),
        ({"accuracy": 1e-3}, "accuracy: it cannot be asked of a problem with noise"),
    ],
)
def test_settings_that_do_not_apply_are_refused(chosen, message):
    with pytest.raises(InputError, match=message):
        solve(geometric(), n=4, **FOURIER, **chosen)


def test_white_noise_inside_a_nonlinear_rate_is_warned_of(recwarn):
    chosen = {"n": 4, "stepper": "euler", "dt": 0.5, **FOURIER}
    solve(linear("white", kernel=1), **chosen)
    assert not recwarn
    with pytest.warns(nfsolve.AccuracyWarning, match="no limit as n grows"):
        solve(linear("white", kernel=1, firing_rate="heaviside(u)"), **chosen)
