"""The schemes, against the paper's figures, a plain dense solver and their orders."""

import csv
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nfsolve
from tests.answers.manual import SCHEMES
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

with (ROOT / "tests/data/reference_errors.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


def order(problem, norm, sizes, **keys):
    first, second = (
        nfsolve.solve(problem, n=n, stepper="dop853", tolerance=1e-13, **keys).error(norm) for n in sizes
    )
    return math.log(first / second) / math.log(sizes[1] / sizes[0])


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(list(row.values())[:4]))
def test_published_errors(row):
    solution = nfsolve.solve(
        row["problem"], scheme=row["scheme"], quadrature=row["quadrature"], n=int(row["n"]), tolerance=1e-12
    )
    assert abs(solution.error("nodal") - float(row["nodal"])) <= 1e-5 * float(row["nodal"]) + 2e-10
    assert solution.error("sup") == pytest.approx(float(row["sup"]), rel=0.01)
    assert solution.error("l2") == pytest.approx(float(row["l2"]), rel=0.01)


@pytest.mark.parametrize("problem", ["P2", "P8p"])
@pytest.mark.parametrize("n", [1, 2, 7, 32])
def test_lumped_galerkin_is_collocation(problem, n):
    lumped, collocated = (
        nfsolve.solve(problem, scheme=scheme, quadrature="trapezium", n=n, stepper="rk4", dt=0.05)
        for scheme in ("fe-galerkin", "fe-collocation")
    )
    np.testing.assert_allclose(lumped.values, collocated.values, rtol=0, atol=1e-13)
    consistent = nfsolve.solve(problem, scheme="fe-galerkin", n=n, stepper="rk4", dt=0.05)
    assert np.abs(consistent.values - collocated.values).max() > 1e-4


def _kernel(x, y):
    return np.exp(np.sin(np.pi * (x - 2 * y))) * (1 + np.cos(np.pi * x) / 2)


def _initial(x):
    return np.exp(np.sin(np.pi * x))


def _input(x, t):
    return np.cos(np.pi * x + t)


def _hats(x, n, periodic):
    gap = np.abs(x[:, None] - np.linspace(0, 2, n + 1)[: n + 1 - periodic])
    return np.maximum(1 - (np.minimum(gap, 2 - gap) if periodic else gap) * n / 2, 0)


def _waves(x, n):
    return np.exp(1j * np.pi * x[:, None] * np.arange(-n, n + 1))


def _gauss(panels, count):
    z, w = np.polynomial.legendre.leggauss(count)
    return (((2 * np.arange(panels) + 1)[:, None] + z) / panels).ravel(), np.tile(w, panels) / panels


def _midpoint(count):
    return (2 * np.arange(count) + 1) / count, np.full(count, 2 / count)


def _legendre(x):
    return np.polynomial.legendre.legvander(x - 1, 6)


@pytest.mark.parametrize(
    ("kind", "keys", "basis", "rule"),
    [
        ("interval", {"scheme": "fe-galerkin"}, lambda x: _hats(x, 6, False), _gauss(6, 2)),
        ("ring", {"scheme": "fe-galerkin"}, lambda x: _hats(x, 6, True), _gauss(6, 2)),
        (
            "ring",
            {"scheme": "fe-galerkin", "quadrature": "midpoint", "oversample": 3},
            lambda x: _hats(x, 6, True),
            _midpoint(18),
        ),
        ("interval", {"scheme": "legendre-galerkin"}, _legendre, _gauss(1, 7)),
        ("interval", {"scheme": "legendre-galerkin", "oversample": 2}, _legendre, _gauss(1, 14)),
        ("interval", {"scheme": "legendre-galerkin", "quadrature": "midpoint"}, _legendre, _midpoint(7)),
        (
            "ring",
            {"scheme": "fourier-galerkin", "quadrature": "midpoint", "oversample": 2},
            lambda x: _waves(x, 6),
            _midpoint(26),
        ),
        (
            "ring",
            {"scheme": "fourier-galerkin", "quadrature": "gauss", "oversample": 2},
            lambda x: _waves(x, 6),
            _gauss(1, 26),
        ),
    ],
)
def test_galerkin_schemes_match_the_weak_form_in_a_modal_basis(kind, keys, basis, rule):
    y, w = rule
    phi = basis(y)
    project = np.linalg.solve(phi.conj().T * w @ phi, phi.conj().T * w)
    kernel = _kernel(y[:, None], y) * w
    plain = solve_ivp(
        lambda t, a: -a + project @ (kernel @ np.tanh((phi @ a).real) + _input(y, t)),
        (0, 1), project @ _initial(y), rtol=1e-12, atol=1e-12,
    )  # fmt: skip
    problem = nfsolve.Problem(
        domain={kind: [0, 2]},
        time=[0, 1],
        kernel=_kernel,
        firing_rate=np.tanh,
        initial=_initial,
        input=_input,
    )
    x = np.linspace(0, 2, 41)
    solution = nfsolve.solve(problem, n=6, tolerance=1e-12, **keys)
    np.testing.assert_allclose(solution(x, 1), (basis(x) @ plain.y[:, -1]).real, atol=1e-9)


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_converges_as_its_kind_should(name):
    scheme = SCHEMES[name]
    problem = "P4" if "interval" in scheme.domains else "P7p"
    if scheme.elements:
        assert order(problem, scheme.norm, (64, 128), scheme=name) == pytest.approx(2, abs=0.05)
    else:
        n = 80 if scheme.counts == "nodes" else 40
        assert nfsolve.solve(problem, scheme=name, n=n, tolerance=1e-12).error() < 5e-9


@pytest.mark.parametrize("problem", ["P1", "P7p"])
@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_elements_have_order_degree_plus_one(problem, scheme, degree):
    sizes = (64, 128) if problem == "P1" else (128, 256)  # past the transient, and above rounding
    measured = order(problem, SCHEMES[scheme].norm, sizes, scheme=scheme, degree=degree)
    assert measured == pytest.approx(degree + 1, abs=0.1)


@pytest.mark.parametrize(("quadrature", "expected"), [("trapezium", 2), ("midpoint", 2), ("simpson", 4)])
@pytest.mark.parametrize("sizes", [(64, 128), (63, 127)])
def test_a_coarse_rule_sets_the_order_of_a_spectral_scheme(quadrature, expected, sizes):
    measured = order("P1", "sup", sizes, scheme="chebyshev-collocation", quadrature=quadrature)
    assert measured == pytest.approx(expected, abs=0.1)


def test_oversampling_refines_the_rule_and_keeps_the_space():
    keys = {"scheme": "chebyshev-collocation", "quadrature": "trapezium", "n": 32, "tolerance": 1e-11}
    plain, fine = nfsolve.solve("P1", **keys), nfsolve.solve("P1", oversample=4, **keys)
    assert plain.values.shape == fine.values.shape
    assert plain.error() / fine.error() == pytest.approx(16, rel=0.02)
