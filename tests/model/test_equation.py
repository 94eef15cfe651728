"""The equation as an object: any F is solved and manufactured, and identity and hypotheses follow from it."""

import copy
import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nfsolve
from nfsolve.analysis.bounds import failed_hypothesis
from nfsolve.formulas import expression as ex
from nfsolve.formulas.parser import parse
from nfsolve.identity import content, digest
from nfsolve.model.equation import field_symbol
from nfsolve.model.problem import KEYS
from nfsolve.solver.settings import Settings
from tests.systems import system_of

KEYS_OF_A_FIELD = {
    "domain": {"interval": [-1, 1]},
    "time": 1,
    "parameters": {"a": 0.7},
    "kernel": "cos(x - 2 * y)",
    "firing_rate": "tanh(a * u)",
    "input": "x * t",
    "initial": "cos(x)",
}


def with_drive(formula, **keys):
    """A problem whose F is a formula in u, its integral I, its input xi, x, t and the parameters."""
    problem = nfsolve.Problem(**KEYS_OF_A_FIELD | keys)
    names = {"u": field_symbol(0), "I": "W[0, 0]", "xi": "input[0]"}
    drive = ex.substitute(parse(formula), {name: ex.symbol(symbol) for name, symbol in names.items()})
    problem.equation = dataclasses.replace(problem.equation, symbolic=(drive,))
    return problem


@pytest.mark.parametrize("scheme", ["chebyshev-collocation", "legendre-galerkin"])
def test_a_general_drive_matches_a_plain_solver(scheme):
    x, weights = np.polynomial.legendre.leggauss(30)

    def slope(t, u):
        integral = np.cos(x[:, None] - 2 * x) @ (weights * np.tanh(0.7 * u))
        return (-u + (1 - u) * np.tanh(integral + x * t) + 0.7 * x * np.sin(t)) / 2

    plain = solve_ivp(slope, (0, 1), np.cos(x), rtol=1e-12, atol=1e-12).y[:, -1]
    problem = with_drive("(1 - u) * tanh(I + xi) + a * x * sin(t)", tau=2)
    solution = nfsolve.solve(problem, scheme=scheme, n=30, oversample=2, tolerance=1e-12)
    np.testing.assert_allclose(solution(x, 1), plain, atol=1e-10)


def test_a_general_drive_is_manufactured():
    problem = with_drive("u * I^2 - sin(u + x)", input=None, initial=None, exact="cos(x + t)")
    assert nfsolve.solve(problem, scheme="chebyshev-collocation", n=30, tolerance=1e-12).error() < 1e-10


@pytest.mark.parametrize(
    ("formula", "absorbed"), [("xi - a * I", True), ("u * I", False), ("I + (I > 0.1)", False)]
)
def test_the_projector_is_absorbed_only_where_the_drive_is_affine(monkeypatch, formula, absorbed):
    keys = {"domain": {"sphere": 1}, "kernel": "exp(x1 * y2)", "input": "x3 * t", "initial": "x1"}
    problem = with_drive(formula, **keys)
    settings = {"scheme": "fe-galerkin", "n": 2, "stepper": "heun", "dt": 0.1}
    assert system_of(problem, Settings.read(**settings)).operators["W[0, 0]"].projected == absorbed
    values = nfsolve.solve(problem, **settings).values
    monkeypatch.setattr("nfsolve.solver.system.worth_projecting", lambda *_: False)
    np.testing.assert_allclose(values, nfsolve.solve(problem, **settings).values, atol=1e-13)


@pytest.mark.parametrize("scheme", ["fe-galerkin", "fourier-collocation"])
def test_samples_are_stepped_as_if_alone(scheme):
    pair = {
        "populations": ["e", "i"],
        "kernel": {"e": {"i": "exp(-r)"}},
        "linear": {"i": {"e": 2}},
        "tau": {"i": 3},
    }
    problem = nfsolve.Problem(**KEYS_OF_A_FIELD | pair | {"domain": {"ring": [-1, 1]}})
    system = system_of(problem, Settings.read(scheme=scheme, n=400))
    states = np.random.default_rng(0).standard_normal((3, system.initial.size))
    alone = [system(0.3, state, np.empty_like(state)) for state in states]
    np.testing.assert_allclose(
        system(0.3, states.ravel(), np.empty(states.size)), np.ravel(alone), atol=1e-13
    )


@pytest.mark.parametrize(
    ("formula", "covered"),
    [("I + xi", True), ("xi + I", True), ("tanh(I) + xi", False), ("I + xi + u^2", False), ("I + I", False)],
)
def test_the_theorems_apply_only_to_an_equation_shown_to_be_theirs(formula, covered):
    assert (failed_hypothesis(with_drive(formula).equation) == "") == covered


ON_A_SPHERE = KEYS_OF_A_FIELD | {"domain": {"sphere": 1}, "kernel": "r", "input": 1, "initial": 1}
CHANGES = {
    "domain": {"sphere": 2},
    "time": 2,
    "t0": 0.5,
    "parameters": {"a": 0.8},
    "kernel": "r^2",
    "firing_rate": "u",
    "input": 2,
    "initial": 2,
    "exact": 1,
    "tau": 2,
    "linear": -2,
    "distance": "euclidean",
    "delay": "r",
    "history": "1 + t",
    "noise": {"amplitude": 1, "covariance": 1},
}
HARMLESS = {
    "calculus": "stratonovich",
    "smoothness": 1,
    "populations": ["e"],
    "observables": {"top": {"max": "u"}},
}
#: These count through the formulas that use them, as test_general.py and test_data.py check.
NAMING = ("equations", "kernels", "data")


@pytest.mark.parametrize("key", [key for key in KEYS if key not in NAMING])
def test_every_key_changes_the_identity_unless_it_is_declared_harmless(key):
    problem = nfsolve.Problem(**ON_A_SPHERE)
    changed = problem.replace(**{key: (CHANGES | HARMLESS)[key]})
    assert (digest(content(changed)) == digest(content(problem))) == (key in HARMLESS)


def test_each_part_of_a_delay_and_of_noise_changes_the_identity():
    problem = nfsolve.Problem(**ON_A_SPHERE, delay="r", noise={"amplitude": "u", "covariance": 1})
    changes = [
        {}, {"delay": "2 * r"}, {"calculus": "stratonovich"}, {"noise": {"amplitude": "2 * u", "covariance": 1}},
        {"noise": {"amplitude": "u", "covariance": 2}}, {"noise": {"amplitude": "u", "covariance": "white"}},
    ]  # fmt: skip
    assert len({digest(content(problem.replace(**keys))) for keys in changes}) == len(changes)


def test_a_new_attribute_counts_and_names_do_not():
    problem = nfsolve.Problem(**KEYS_OF_A_FIELD)
    renamed = nfsolve.Problem(
        **KEYS_OF_A_FIELD | {"parameters": {"b": 0.7, "unused": 3}, "firing_rate": "tanh( b*u )"},
        name="other",
    )
    nfsolve.solve(renamed, scheme="fe-galerkin", n=4)  # what solving caches must not count either
    assert content(renamed) == content(problem)
    extended = copy.copy(problem)
    extended.delay = 0.1
    assert content(extended) != content(problem)
