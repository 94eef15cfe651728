"""The schemes, against the paper's figures, a plain dense solver and their orders."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import nfsolve
from nfsolve import Problem
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.operators.product.panels import Panels
from nfsolve.spaces.base import LineSpace
from nfsolve.spaces.points import Points
from nfsolve.spaces.quadrature import QUADRATURES
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.spaces.spectral import Fourier

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
seeded = settings(derandomize=True, deadline=None, max_examples=40)

with (Path(__file__).parents[1] / "data/reference_errors.csv").open() as file:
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


@pytest.mark.parametrize("name", QUADRATURES)
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_rule_is_exact_up_to_its_order_and_no_further(name, degree):
    quadrature = QUADRATURES[name]
    rule = quadrature.on_elements(np.array([0.0, 1]), degree, periodic=False)
    claimed = quadrature.order(degree, periodic=False)
    misses = [abs(rule.weights @ rule.points.array**k - 1 / (k + 1)) for k in range(claimed + 1)]
    assert max(misses[:-1]) < 1e-14 < misses[-1]


def test_oversampling_refines_the_rule_and_keeps_the_space():
    keys = {"scheme": "chebyshev-collocation", "quadrature": "trapezium", "n": 32, "tolerance": 1e-11}
    plain, fine = nfsolve.solve("P1", **keys), nfsolve.solve("P1", oversample=4, **keys)
    assert plain.values.shape == fine.values.shape
    assert plain.error() / fine.error() == pytest.approx(16, rel=0.02)


@pytest.mark.parametrize(
    ("problem", "keys", "words"),
    [
        ("P1", {"scheme": "fourier-galerkin"}, "does not run on the interval"),
        ("P7p", {"scheme": "chebyshev-collocation"}, "does not run on the ring"),
        ("P1", {"scheme": "fe-galerkin", "quadrature": "midpoint"}, "fe-galerkin with midpoint.*singular"),
        ("P1", {"scheme": "fe-galerkin", "quadrature": "simpson", "degree": 3}, "singular"),
        (
            "P1",
            {"scheme": "legendre-galerkin", "quadrature": "trapezium"},
            "legendre-galerkin with trapezium.*singular",
        ),
        (
            "P7p",
            {"scheme": "fourier-galerkin", "quadrature": "gauss"},
            "fourier-galerkin with gauss.*singular",
        ),
    ],
)
def test_impossible_pairs_are_refused_by_name(problem, keys, words):
    with pytest.raises(IncompatibleError, match=words):
        nfsolve.solve(problem, n=64, **keys)


@seeded
@given(
    st.sampled_from(list(SCHEMES)),
    st.integers(1, 24),
    st.integers(1, 4),
    st.floats(-9, 9),
    st.floats(0.1, 30),
    st.booleans(),
)
def test_projection_leaves_a_member_of_the_space_alone(name, n, degree, low, length, periodic):
    scheme = SCHEMES[name]
    periodic = periodic if scheme.elements else "ring" in scheme.domains
    space = scheme.space(Box(((low, low + length),), periodic), n, degree if scheme.elements else 1)
    rule = space.rule(scheme.default_quadrature(degree), 3)
    values = np.random.default_rng(n).standard_normal((2, len(space.nodes)))
    assert rule.weights.sum() == pytest.approx(length)
    np.testing.assert_allclose(
        space.projector(rule)(space.evaluator(rule.points)(values)), values, atol=1e-10
    )


@pytest.mark.parametrize("name", [name for name, scheme in SCHEMES.items() if not scheme.elements])
@pytest.mark.parametrize("n", [40, 41, 1500, 1501])
def test_spectral_interpolation_is_exact_to_rounding_at_any_size(name, n):
    space = SCHEMES[name].space(Box(((1.0, 3.0),), "ring" in SCHEMES[name].domains), n, 1)
    x = np.append(np.random.default_rng(0).uniform(1, 3, 2000), [1, 3, *space.nodes.array[:3]])
    values = space.evaluator(Points(x))(np.sin(3 * np.pi * space.nodes.array + 1))
    np.testing.assert_allclose(values, np.sin(3 * np.pi * x + 1), atol=2e-10)


def test_the_fourier_projector_by_fft_is_least_squares():
    space = Fourier(
        Problem(domain={"ring": [-1, 2]}, time=1, kernel=0, firing_rate="u", initial=0).domain, 201
    )
    rule = Panels((np.linspace(-1, 2, 51),), 12).rule()
    values = np.random.default_rng(0).standard_normal((2, len(rule.points)))
    expected = LineSpace.projector(space, rule)(values)
    np.testing.assert_allclose(space._by_mass_matrix(rule)(values), expected, atol=1e-12)
