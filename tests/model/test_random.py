"""`random(length, seed)`: its statistics, and that it is one function wherever it is evaluated."""

import numpy as np
import pytest
from scipy import stats

from nfsolve import InputError, Problem
from nfsolve.formulas.derivatives import derivative
from nfsolve.formulas.evaluation import evaluate
from nfsolve.identity import content
from nfsolve.model.data.gaussians import _scramble, random_function
from nfsolve.model.roughness import roughness
from tests.geometry.shapes import CORNERS, SIDES, obj

BOXES = {
    "interval": [-3, 5],
    "ring": [-3, 5],
    "rectangle": [[-3, 5], [1, 6]],
    "torus": [[-3, 5], [1, 6]],
}
DOMAINS = BOXES | {"sphere": 2}


def problem(kind, initial="random(0.7, 3)", **keys):
    keys = {"domain": {kind: DOMAINS.get(kind)}, "kernel": "exp(-r^2)"} | keys
    return Problem(time=1, firing_rate="tanh(u)", initial=initial, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("kind", DOMAINS)
def test_it_is_gaussian_with_the_stated_covariance(kind):
    domain = problem(kind).domain
    x = domain.probes(12)
    points = x.reshape(12, -1)
    orders = (0,) * domain.dimension
    draws = np.array([random_function(domain, 1.1, seed)(points, orders) for seed in range(800)])
    r = domain.distance(x[:, None], x)
    if kind == "sphere":
        r = np.linalg.norm(x[:, None] - x, axis=-1)
    assert np.abs(draws.mean(axis=0)).max() < 0.13
    assert np.abs(draws.T @ draws / len(draws) - np.exp(-(r**2) / (2 * 1.1**2))).max() < 0.18
    assert stats.kstest(draws[:, 0], "norm").pvalue > 1e-3


def test_one_long_draw_has_the_stated_statistics():
    x = np.arange(0, 20_000, 0.25)
    u = problem("ring", "random(0.5, 1)", domain={"ring": [0, 20_000]}).start(x)[0]
    assert u.mean() == pytest.approx(0, abs=0.03)
    for lag in (0, 1, 2, 4, 400):
        assert np.mean(u * np.roll(u, lag)) == pytest.approx(np.exp(-(lag**2) / 8), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("length", [3, 8, 1e6])
def test_the_variance_is_one_however_long_the_length_on_a_ring(length):
    ring = problem("ring").domain
    draws = [random_function(ring, length, seed)(np.array([[0.3]]), (0,)) for seed in range(1500)]
    assert np.var(draws) == pytest.approx(1, abs=0.12)


def test_its_values_never_change():
    assert _scramble(np.zeros(1, np.uint64)) == 0xE220A8397B1DCDAF  # SplitMix64's first output from seed 0
    found = [problem(kind).start(problem(kind).domain.probes(1)).item() for kind in DOMAINS]
    recorded = [-0.116035636489, 0.997969964141, -0.602251410529, -2.76032503699, -1.48098027367]
    assert found == pytest.approx(recorded, abs=1e-11)


@pytest.mark.parametrize("kind", ["ring", "torus"])
def test_it_is_periodic_and_analytic(kind):
    case = problem(kind, kernel="1 + 0*y1" if kind == "torus" else "cos(pi * d / 4)")
    x = case.domain.probes(20)
    assert case.start(x + case.domain.length) == pytest.approx(case.start(x), abs=1e-13)
    assert not roughness(case)


def test_a_grid_and_single_points_and_a_wider_domain_agree():
    case = problem("rectangle")
    grid = np.stack(np.meshgrid(np.linspace(-3, 5, 9), np.linspace(1, 6, 7)), axis=-1).reshape(-1, 2)
    some = [3, 17, 31, 45, 56, 62]
    wider = problem("rectangle", domain={"rectangle": [[-9, 7], [0, 30]]})
    assert case.start(grid)[:, some] == pytest.approx(case.start(grid[some]), abs=1e-14)
    assert wider.start(grid) == pytest.approx(case.start(grid), abs=1e-14)


def test_a_mesh_cuts_it_from_the_same_function_of_space_as_a_sphere(tmp_path):
    cube = problem("mesh", domain=obj(tmp_path, CORNERS, SIDES), distance="euclidean")
    x = cube.domain.base.vertices
    x = x[np.linalg.norm(x, axis=1).argmax()][None]
    sphere = problem("sphere", domain={"sphere": np.linalg.norm(x)})
    assert cube.start(x) == pytest.approx(sphere.start(x), abs=1e-14)


@pytest.mark.parametrize("kind", DOMAINS)
def test_derivatives_match_differences(kind):
    case = problem(kind)
    at = case.domain.coordinates("x", case.domain.probes(9))
    node = case.initial[0].expression
    for name in [*at, *at]:
        ahead, behind = (evaluate(node, at | {name: at[name] + step}) for step in (1e-5, -1e-5))
        node = derivative(node, name)
        assert evaluate(node, at) == pytest.approx((ahead - behind) / 2e-5, rel=1e-6, abs=1e-6)


def test_its_arguments_may_be_parameters_and_are_part_of_the_identity():
    case = problem("ring", "random(2 * l, s + 1)", parameters={"l": 0.35, "s": 2})
    assert content(case) == content(problem("ring"))
    assert content(case) != content(case.replace(parameters={"s": 3}))
    assert content(case) != content(case.replace(parameters={"l": 0.36}))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("random(1)", "write random.length, seed"),
        ("random()", "random.length, seed"),
        ("random", "random.length, seed"),
        ("randn(1)", "random.length, seed"),
        ("random(x, 1)", "numbers or parameters"),
        ("random(0, 1)", "must be positive"),
        ("random(1, 0.5)", "The length comes first"),
        ("random(1, -1)", "whole number"),
        ("random(1e-4, 1)", "too short"),
        ("random(1e-320, 1)", "too short"),
        ("random(1, 1, 2)", "no other argument"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(InputError, match=message):
        problem("torus", formula)
