"""Schemes on the sphere and on meshes, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import nfsolve
from nfsolve.errors import IncompatibleError
from nfsolve.estimate.integrals.surfaces import distance_error
from nfsolve.estimate.manufactured import manufactured_input
from nfsolve.estimate.simulation import simulate
from nfsolve.geometry.surfaces import Sphere
from nfsolve.solver.settings import Settings
from nfsolve.spaces.norms import distance
from nfsolve.spaces.points import Points
from nfsolve.spaces.triangles import SurfaceElements
from tests.answers.test_surfaces import folded_square
from tests.geometry.shapes import on
from tests.studies import run_study
from tests.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 6), st.integers(1, 4), st.floats(0.1, 50))
def test_elements_on_the_sphere_interpolate_and_their_rules_give_its_area(n, degree, radius):
    space = SurfaceElements(Sphere(radius, True), n, degree)
    assert len(space.nodes) == 10 * (n * degree) ** 2 + 2
    values = np.cos(np.arange(len(space.nodes)))
    np.testing.assert_allclose(space.basis(space.nodes.array) @ values, values, atol=1e-9)
    np.testing.assert_allclose(space.basis(space.domain.probes(50)).sum(axis=1), 1)
    for name in ("trapezium", "midpoint", "gauss"):
        assert space.rule(name, 2).weights.sum() == pytest.approx(4 * np.pi * radius**2)


def test_norms_on_the_sphere():
    space = SurfaceElements(Sphere(2.0, True), 2)
    found = distance(
        space, np.zeros((1, 1, 42)), lambda at: lambda _: (at.array @ [0.6, 0.48, 0.64])[None, None]
    )
    assert found[0, :2] == pytest.approx([2, math.sqrt(16 * np.pi * 4 / 3)], rel=0.002)


@pytest.mark.parametrize(
    ("distance_", "r"), [("geodesic", lambda a: 2 * a), ("euclidean", lambda a: 4 * np.sin(a / 2))]
)
def test_a_manufactured_input_on_the_sphere_obeys_funk_and_hecke(distance_, r):
    problem = on(
        {"sphere": 2}, kernel="exp(-r)", firing_rate="u", initial=None, exact="x1 * x3", distance=distance_
    )
    eigenvalue = (
        8 * np.pi * quad(lambda a: np.exp(-r(a)) * (1.5 * np.cos(a) ** 2 - 0.5) * np.sin(a), 0, np.pi)[0]
    )
    x = problem.domain.probes(9)
    np.testing.assert_allclose(
        manufactured_input(problem, Points(x))[0](0.3), (1 - eigenvalue) * x[:, 0] * x[:, 2], atol=1e-11
    )


@pytest.mark.parametrize(
    ("kernel", "k", "reach"),
    [
        ("x2 * exp(-40 * r) * y1", lambda a: np.exp(-80 * a), np.pi),
        ("x2 * (r < 0.7) * y1", np.ones_like, 0.35),
        (
            "x2 * exp(-r * (1 + 0 * x1 * y2)) * y1",
            lambda a: np.exp(-2 * a),
            np.pi,
        ),  # not seen to be a product
    ],
)
def test_a_manufactured_input_on_the_sphere_with_narrow_kernels_jumps_and_factors(kernel, k, reach):
    problem = on({"sphere": 2}, kernel=kernel, firing_rate="u", initial=None, exact="x3")
    eigenvalue = quad(lambda a: k(a) * (1.5 * np.cos(a) ** 2 - 0.5) * np.sin(a), 0, reach, epsabs=1e-14)[0]
    x = np.vstack([problem.domain.probes(9), [0, 0, 2]])
    np.testing.assert_allclose(
        manufactured_input(problem, Points(x))[0](0.3),
        x[:, 2] - 8 * np.pi * eigenvalue * x.prod(axis=1),
        atol=1e-11,
    )


@pytest.mark.parametrize("domain", [{"sphere": 1}, {"rectangle": [[0, 1], [0, 2]]}])
def test_a_matrix_that_absorbs_the_projector_gives_the_same_run(monkeypatch, domain):
    kernels = {"e": {"e": "exp(-r + x1 * y2)", "i": "x2 - y1"}, "i": {"e": "cos(x1 - 2 * y1) * r"}}
    problem = on(domain, populations=["e", "i"], kernel=kernels, tau={"i": 2}, input={"e": "t * x2"})
    settings = Settings.read(scheme="fe-galerkin", n=3, stepper="rk4", dt=0.1)
    assert system_of(problem, settings).operators["W[0, 0]"].projected
    absorbed = simulate(problem, settings).trajectory.values
    monkeypatch.setattr("nfsolve.solver.system.worth_projecting", lambda *_: False)
    np.testing.assert_allclose(absorbed, simulate(problem, settings).trajectory.values, rtol=0, atol=1e-13)


@pytest.mark.slow
def test_the_sphere_has_splits_bounds_and_a_reference():
    keys = {"domain": {"sphere": 1}, "time": 0.5, "kernel": "cos(r) / 4", "firing_rate": "u"}
    known = keys | {"exact": "exp((pi / 3 - 1) * t) * x3", "input": 0}
    problems = {
        "known": known,
        "unknown": keys | {"initial": "x3"},
        "bounded": keys | {"firing_rate": "tanh(u)", "exact": "x3"},
    }
    result = run_study(problems, problem=list(problems), scheme="fe-collocation", n=3)
    errors = result.errors.sel(norm="sup").squeeze()
    one, two, three = (errors.sel(problem=name) for name in problems)
    assert abs(one.error - two.error) < two.reference_error < one.error / 30
    assert two.error_quadrature == pytest.approx(float(one.error_quadrature), rel=1e-6)
    assert (three.resolved_scheme, three.bound_holds) == (1, 1)
    assert three.norm_pw == pytest.approx(np.pi / 2, rel=0.03)  # ∫ |cos r| / 4


def test_distances_on_a_folded_square_are_exact(tmp_path):
    assert distance_error(folded_square(tmp_path).equation.kernels[0]) == (0, 0)


@pytest.mark.parametrize("keys", [{"quadrature": "simpson"}, {"degree": 2}, {"quadrature": "midpoint"}])
def test_rules_that_triangles_lack_are_refused(keys):
    with pytest.raises(IncompatibleError, match=r"linear elements only|singular"):
        nfsolve.solve(on({"sphere": 1}), scheme="fe-galerkin", n=2, **keys)
