"""Noise: its Brownian paths, its series in space, its batches and its refusals."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve import InputError, solve
from nfsolve.estimate.simulation import simulate
from nfsolve.operators.noise.series import series_of
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.brownian import Normals, Path
from tests.answers.test_noise import FOURIER, geometric, linear
from tests.geometry.shapes import CORNERS, SIDES, obj

DOMAINS = {
    "ring": [-1, 2], "interval": [-1, 2], "torus": [[0, 4], [0, 1]], "rectangle": [[0, 4], [0, 1]], "sphere": 2,
}  # fmt: skip
PLACES = [(kind, name) for name, scheme in SCHEMES.items() for kind in DOMAINS if kind in scheme.domains]


def test_increments_and_areas_have_their_covariances_at_any_times():
    path = Path(Normals(1, 0, range(400), 100), span=3, dt=0.1)
    first, first_mean = path.with_mean(0.5, 0.6)
    second, second_mean = path.with_mean(0.6, 0.6 + 1 / 30)
    found = np.cov([part.ravel() for part in (first, first_mean, second, second_mean)])
    expected = np.kron(np.diag([0.1, 1 / 30]), [[1, 1 / 2], [1 / 2, 1 / 3]])
    np.testing.assert_allclose(found, expected, atol=0.002)
    np.testing.assert_allclose(path.increment(0.5, 0.6 + 1 / 30), first + second, atol=1e-12)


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
