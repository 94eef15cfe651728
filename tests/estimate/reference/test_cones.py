"""Accurate integrals and references for kernels with a cone at x = y, against SciPy and against each other."""

from itertools import islice

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import nfsolve
from nfsolve.estimate.forcing import forcing_of
from nfsolve.estimate.integrals.boxes import integrate_on_box, integrate_on_sheet
from nfsolve.estimate.integrals.surfaces import integrate_on_surface
from nfsolve.estimate.reference.companions import exact_integrals
from nfsolve.estimate.reference.solution import References
from nfsolve.estimate.reference.work import BUDGET
from nfsolve.operators.product.panels import Panels
from nfsolve.solver.system import System
from nfsolve.spaces.points import Points
from nfsolve.spaces.schemes import SCHEMES


def miss(problem, exact):
    """The true error of the reference at the end, and its own estimate, once refined as far as is affordable."""
    references = References(problem, 3)
    reference = references._computed(references._refine(lambda _, work: work > BUDGET))
    x = problem.domain.probes(200)
    found = reference.truth(Points(x))(reference.times.outputs[-1:])[0, 0]
    return np.abs(found - exact(x)).max(), reference.uncertainty[0, 0]


@pytest.mark.parametrize(
    "kernel", ["exp(-2 * r) * (1 + d1 + d2)", lambda d: np.exp(-2 * np.hypot(*d.T).T) * (1 + d.sum(axis=-1))]
)
def test_a_lopsided_cone_on_the_torus_moves_a_wave(kernel):
    def wave(x1, x2):
        return np.pi * x1 - 4 * np.pi * x2

    def moment(function):
        def integrand(d2, d1):
            return np.exp(-2 * np.hypot(d1, d2)) * (1 + d1 + d2) * function(wave(d1, d2))

        return sum(
            a * b * dblquad(integrand, 0, a, 0, b / 2, epsabs=1e-13)[0] for a in (-1, 1) for b in (-1, 1)
        )

    problem = nfsolve.Problem(
        domain={"torus": [[1, 3], [0, 1]]}, time=1, kernel=kernel, firing_rate="u",
        initial="cos(pi * x1 - 4 * pi * x2)",
    )  # fmt: skip
    growth, shift = moment(np.cos) - 1, moment(np.sin)
    error, estimate = miss(problem, lambda x: np.exp(growth) * np.cos(wave(*x.T) - shift))
    assert error < 1e-11
    assert estimate < 1e-10


@pytest.mark.slow
def test_a_cone_with_factors_on_the_sphere():
    problem = nfsolve.Problem(
        domain={"sphere": 2}, time=1, kernel="exp(x1 / 4) * exp(-3 * r) * exp(-y1 / 4)", firing_rate="u",
        initial="exp(x1 / 4) * x2 * x3",
    )  # fmt: skip
    growth = (
        8 * np.pi * quad(lambda a: np.exp(-6 * a) * (1.5 * np.cos(a) ** 2 - 0.5) * np.sin(a), 0, np.pi)[0] - 1
    )
    error, estimate = miss(problem, lambda x: np.exp(growth + x[:, 0] / 4) * x[:, 1] * x[:, 2])
    assert error < estimate < 1e-3


@pytest.mark.parametrize("kind", ["rectangle", "torus"])
def test_shifted_pairs_share_a_correction_and_factors_prevent_it(kind):
    edges = (np.array([0, 0.25, 0.5, 1, 1.5, 2]), np.linspace(0, 1, 4))
    panels = Panels(edges, 2)
    keys = {"domain": {kind: [[0, 2], [0, 1]]}, "time": 1, "firing_rate": "u", "initial": 0}
    x = panels.rule().points.array
    shared, scaled = (
        panels.correction(nfsolve.Problem(kernel=text, **keys).equation.kernels[0], x).toarray()
        for text in ("exp(-r) * (2 + d1)", "exp(-r) * (2 + d1) * (1 + x1)")
    )
    assert np.abs(shared).max() > 1e-4
    np.testing.assert_allclose(shared * (1 + x[:, :1]), scaled, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "scheme",
    [
        "fe-collocation",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("fe-galerkin", "fourier-galerkin")),
    ],
)
def test_exact_integrals_by_multipliers_and_by_corrected_panels_agree(monkeypatch, scheme):
    problem = nfsolve.Problem(
        domain={"torus": [[1, 3], [0, 1]]}, time=1, firing_rate="tanh(u)", initial="cos(pi * x1 + 2 * pi * x2)",
        kernel="exp(-2 * r) * (1 + d1 + d2) * (2 + cos(pi * x1)) * (2 + sin(2 * pi * y2))",
    )  # fmt: skip
    space = SCHEMES[scheme].space(problem.domain, 2, 1)
    state = np.cos(np.arange(len(space.nodes))) / 2

    def slope(number):
        plan = next(islice(exact_integrals(problem, space, SCHEMES[scheme]), number, None))
        return System(problem, plan, forcing_of(problem))(0.0, state, np.empty_like(state))

    by_multipliers = slope(3)
    monkeypatch.setattr("nfsolve.estimate.reference.companions.has_multipliers", lambda _: False)
    np.testing.assert_allclose(by_multipliers, slope(int(SCHEMES[scheme].elements)), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "kernel", "field"),
    [
        ("rectangle", "exp(-2 * r)", lambda y: np.cos(y[:, 0] * y[:, 1])[None]),
        ("rectangle", "cos(x1 * y2 - 3 * x2 * y1)", lambda y: np.cos(y[:, 0] * y[:, 1])[None]),
        (
            "torus",
            "exp(-r) * (1 + d1)",
            lambda y: np.exp(np.sin(np.pi * y[:, 0] + 2 * np.pi * y[:, 1]))[None],
        ),
        ("torus", "exp(cos(pi * d1) + sin(2 * pi * d2))", lambda y: y[None, :, 0] ** 2),  # not periodic
    ],
)
@pytest.mark.slow
def test_integrals_that_are_interpolated_to_many_targets_equal_direct_ones(monkeypatch, kind, kernel, field):
    keys = {"domain": {kind: [[1, 3], [0, 1]]}, "time": 1, "firing_rate": "u", "initial": 0}
    w = nfsolve.Problem(kernel=kernel, **keys).equation.kernels[0]
    targets = Points.product([Points(np.linspace(1, 3, 71)), Points(np.linspace(0, 1, 60) ** 3)])
    monkeypatch.setattr(
        "nfsolve.estimate.integrals.boxes.integrate_on_box",
        lambda w, g, at: pytest.fail("not interpolated") if at is targets else integrate_on_box(w, g, at),
    )
    found, error = integrate_on_sheet(w, field, targets)
    direct = integrate_on_box(w, field, Points(targets.array[::61]))[0]
    assert error < 2e-11
    np.testing.assert_allclose(found[:, ::61], direct, rtol=0, atol=5e-11 * np.abs(direct).max())


def test_a_patch_between_the_nodes_of_coarse_grids_counts_in_an_integral_on_the_torus():
    keys = {"domain": {"torus": [[0, 72], [0, 72]]}, "time": 1, "firing_rate": "u", "initial": 0}
    w = nfsolve.Problem(kernel=1, **keys).equation.kernels[0]

    def patch(y):  # it vanishes at every multiple of 2 and of 3, the nodes of the first two grids
        return 1 + np.maximum(0, 1 - ((y[None, :, 0] - 37) / 0.9) ** 2) ** 8

    found = integrate_on_sheet(w, patch, Points(np.array([[1.0, 2.0]])))[0]
    assert found[0, 0] == pytest.approx(72 * (72 + 0.9 * quad(lambda s: (1 - s**2) ** 8, -1, 1)[0]), rel=1e-8)


def test_a_patch_between_the_nodes_of_coarse_grids_counts_in_an_integral_on_the_sphere():
    w = nfsolve.Problem(domain={"sphere": 1}, time=1, kernel=1, firing_rate="u", initial=0).equation.kernels[
        0
    ]

    def patch(y):  # a cap of radius 0.14, inside the first circles of nodes
        return 1 + np.maximum(0, (y[None, :, 2] - 0.99) / 0.01) ** 8

    found, error = integrate_on_surface(w, patch, Points(np.array([[1.0, 0, 0]])))
    assert found[0, 0] == pytest.approx(4 * np.pi + 2 * np.pi * 0.01 / 9, rel=1e-7)
    assert error < 1e-6
