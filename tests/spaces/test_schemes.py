"""Rules, projectors and interpolation, and the pairs of a scheme and a rule that are refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
from tests.answers import manual

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
seeded = settings(derandomize=True, deadline=None, max_examples=40)


@pytest.mark.parametrize("name", QUADRATURES)
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_rule_is_exact_up_to_its_order_and_no_further(name, degree):
    quadrature = QUADRATURES[name]
    rule = quadrature.on_elements(np.array([0.0, 1]), degree, periodic=False)
    claimed = quadrature.order(degree, periodic=False)
    misses = [abs(rule.weights @ rule.points.array**k - 1 / (k + 1)) for k in range(claimed + 1)]
    assert max(misses[:-1]) < 1e-14 < misses[-1]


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


def test_the_known_answers_cover_every_scheme_as_it_is():
    listed = {
        name: (set(row.domains), row.norm, row.counts, row.elements) for name, row in manual.SCHEMES.items()
    }
    assert listed == {
        name: (set(row.domains), row.norm, row.counts, row.elements) for name, row in SCHEMES.items()
    }
