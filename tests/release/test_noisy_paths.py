"""A seed gives the paths that it gave in 06c9899."""

import numpy as np
import pytest

import nfsolve
from tests.release.problems import DEPRESSION, INTERVAL, RECTANGLE, RING, SPHERE, TORUS, solve
from tests.release.recorded import VALUES, WITH_NOISE, assert_names_kept, assert_recorded, assert_solution

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
COVARIANCES = {"white": "white", "coloured": "exp(cos(d) - 1)"}
ADDITIVE = RING | {"noise": {"amplitude": 0.3, "covariance": COVARIANCES["coloured"]}}
MULTIPLICATIVE = RING | {"noise": {"amplitude": "u / 2", "covariance": COVARIANCES["coloured"]}}


def paths(keys, **settings):
    return solve(keys, **{"stepper": "heun", "seed": 5, "samples": 3} | settings)


@pytest.mark.parametrize("colour", COVARIANCES)
@pytest.mark.parametrize("stepper", ["euler", "milstein", "heun", "sra1"])
def test_additive_noise(stepper, colour):
    noise = {"amplitude": "0.3 + t * cos(x) / 10", "covariance": COVARIANCES[colour]}
    assert_solution(f"additive {colour} noise by {stepper}", paths(RING | {"noise": noise}, stepper=stepper))


@pytest.mark.parametrize(
    ("colour", "calculus"), [("white", "ito"), ("coloured", "ito"), ("coloured", "stratonovich")]
)
@pytest.mark.parametrize("stepper", ["euler", "milstein", "heun"])
def test_multiplicative_noise(stepper, colour, calculus):
    keys = RING | {"noise": {"amplitude": "u / 2", "covariance": COVARIANCES[colour]}, "calculus": calculus}
    assert_solution(f"{calculus} {colour} noise by {stepper}", paths(keys, stepper=stepper))


PLACES = {
    "interval": (INTERVAL, "fe-collocation", "exp(-r^2) * (2 + x) * (2 + y) / 4"),
    "interval by Legendre": (INTERVAL, "legendre-galerkin", "exp(-r^2)"),
    "ring by Fourier collocation": (RING, "fourier-collocation", "1 + cos(d)"),
    "ring by Fourier Galerkin": (RING, "fourier-galerkin", "1 + cos(d)"),
    "ring by Galerkin elements": (RING, "fe-galerkin", "1 + cos(d)"),
    "rectangle": (RECTANGLE, "fe-collocation", "exp(-r^2 / 4)"),
    "torus": (TORUS, "fourier-collocation", "exp(cos(d1) + cos(d2) - 2)"),
    "sphere": (SPHERE, "fe-collocation", "1 + cos(r)"),
}


@pytest.mark.parametrize("colour", COVARIANCES)
@pytest.mark.parametrize("place", PLACES)
def test_domains_and_schemes(place, colour):
    keys, scheme, covariance = PLACES[place]
    noise = {"amplitude": 0.2, "covariance": "white" if colour == "white" else covariance}
    assert_solution(f"{colour} noise on the {place}", paths(keys | {"noise": noise}, scheme=scheme, n=4))


CASES = {
    "the default seed": (ADDITIVE, {"seed": 0}),
    "outputs between steps": (ADDITIVE, {"outputs": [0.1, 0.7, 1]}),
    "a step that is no power of two": (ADDITIVE, {"dt": 0.15}),
    "noise with a delay": (ADDITIVE | {"delay": 0.25}, {}),
    "noise with a time constant": (ADDITIVE | {"tau": 3}, {}),
    "noise in one field": (
        DEPRESSION | {"noise": {"q": MULTIPLICATIVE["noise"] | {"amplitude": "q / 2"}}},
        {},
    ),
    "noise in both fields": (DEPRESSION | {"noise": {"u": ADDITIVE["noise"], "q": ADDITIVE["noise"]}}, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_other_cases(name):
    keys, settings = CASES[name]
    assert_solution(name, paths(keys, **settings))


def test_the_defaults_are_one_path_of_seed_zero_in_itos_calculus():
    one = solve(MULTIPLICATIVE, stepper="heun")
    several = paths(MULTIPLICATIVE | {"calculus": "ito"}, seed=0)
    assert one.values.shape == (3, 8)
    assert several.values.shape == (3, 3, 8)
    np.testing.assert_allclose(one.values, several.values[0], **VALUES)
    assert_recorded("the end of one path", one.values[-1], VALUES)


def test_callables():
    noise = {"amplitude": lambda u: u / 2, "covariance": lambda d: np.exp(np.cos(d) - 1)}
    assert_solution("ito coloured noise by heun", paths(RING | {"noise": noise}))


def test_an_ensemble():
    solution = paths(MULTIPLICATIVE | {"observables": {"middle": {"value": "u", "at": 0}}}, samples=4)
    assert (solution.settings.seed, solution.settings.samples) == (5, 4)
    assert_recorded("an observable of each sample", solution.observe("middle"), VALUES)
    assert_recorded("samples between nodes", solution([0.1, 2], 1), VALUES)
    dataset = solution.to_xarray()
    assert dataset.u.dims == ("sample", "t", "x")
    assert_names_kept("attributes with noise", dataset.attrs)
    error = solution.error("l2")
    assert isinstance(error, float)
    assert 0 < error.standard_error < error
    assert_recorded("a strong error", error, WITH_NOISE)


def test_refusals():
    with pytest.raises(nfsolve.InputError):
        paths(MULTIPLICATIVE, stepper="sra1")
    with pytest.raises(nfsolve.InputError):
        paths(ADDITIVE, stepper="rk4")
    with pytest.raises(nfsolve.InputError):
        paths(RING | {"noise": {"amplitude": 1, "covariance": "white"}}).error()
