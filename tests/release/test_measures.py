"""Observables, `accuracy` and `extrapolate`, as 06c9899 offers them.

Which settings `accuracy` chooses, and how wide an error bar is, may change. That they hold the answer may not.
"""

import dataclasses
import math

import numpy as np
import pytest

import nfsolve
from tests.release.problems import DEPRESSION, INTERVAL, RING, SPHERE, TORUS, solve
from tests.release.recorded import VALUES, assert_names_kept, assert_recorded

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
#: Areas and centroids on a sheet or surface are found by halving cells, which the manual says leaves about 1e-7.
REGIONS = {"rtol": 1e-5, "atol": 1e-6}
ON_A_LINE = {
    "value": {"value": "u^2 + x * t", "at": "k / 4"},
    "max": {"max": "u"},
    "min": {"min": "u"},
    "integral": {"integral": "u * cos(x)"},
    "width": {"width": "u", "level": "k / 10"},
    "position": {"position": "u", "level": 0.2},
    "speed": {"speed": "u", "level": 0.2},
    "late speed": {"speed": "u", "level": 0.2, "from": 0.75},
}


@pytest.mark.parametrize("kind", ON_A_LINE)
def test_observables_on_a_ring(kind):
    keys = RING | {"observables": {"it": ON_A_LINE[kind]}}
    solution = solve(keys, scheme="fourier-collocation", n=16, stepper="dop853", dt=None, tolerance=1e-11)
    assert_recorded(f"observed {kind}", solution.observe("it"), VALUES)


def test_a_period():
    wave = {"kernel": "(cos(d) + 2 * sin(d)) / pi", "firing_rate": "u", "time": 20}
    keys = RING | wave | {"observables": {"cycle": {"period": "u", "at": 0, "from": 5}}}
    solution = solve(keys, scheme="fourier-collocation", stepper="dop853", dt=None, tolerance=1e-11)
    assert solution.observe("cycle") == pytest.approx(math.pi, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "keys", "scheme"),
    [("torus", TORUS, "fourier-collocation"), ("sphere", SPHERE, "fe-collocation")],
)
def test_observables_of_a_region(name, keys, scheme):
    observables = {"area": {"width": "u", "level": 0.3}, "centre": {"position": "u", "level": 0.3}}
    solution = solve(keys | {"observables": observables}, scheme=scheme, n=4)
    assert_recorded(f"area on the {name}", solution.observe("area"), REGIONS)
    assert_recorded(f"position on the {name}", solution.observe("centre"), REGIONS)


def test_observables_use_the_names_in_equations():
    solution = solve(DEPRESSION | {"observables": {"drive": {"integral": "W(release) * q"}}})
    assert_recorded("observed drive", solution.observe("drive"), VALUES)


def test_an_observable_that_does_not_exist():
    solution = solve(RING | {"observables": {"extent": {"width": "u", "level": 100}}})
    with pytest.warns(nfsolve.AccuracyWarning):
        assert math.isnan(solution.observe("extent"))
    with pytest.raises(nfsolve.InputError):
        solution.observe("other")


@pytest.mark.parametrize("accuracy", [1e-3, 1e-7])
@pytest.mark.parametrize("keys", [INTERVAL, RING], ids=["interval", "ring"])
def test_an_accuracy_is_met(keys, accuracy):
    problem = nfsolve.Problem(**keys | {"initial": None, "exact": "exp(sin(x - t)) / 2"})
    solution = nfsolve.solve(problem, accuracy=accuracy)
    x = np.linspace(-1, 2, 101)
    assert max(np.abs(solution(x, t) - np.exp(np.sin(x - t)) / 2).max() for t in solution.t) <= accuracy
    assert 0 < solution.estimated_error <= accuracy


def test_an_accuracy_keeps_what_is_given_and_its_settings_give_the_run_again():
    problem = nfsolve.Problem(**INTERVAL)
    solution = nfsolve.solve(problem, accuracy=1e-5, scheme="legendre-galerkin", stepper="dop853", outputs=3)
    assert (solution.settings.scheme, solution.settings.stepper) == ("legendre-galerkin", "dop853")
    settings = dataclasses.asdict(solution.settings)
    assert_names_kept("settings", settings)
    np.testing.assert_allclose(nfsolve.solve(problem, **settings).values, solution.values, **VALUES)
    fine = nfsolve.solve(problem, scheme="chebyshev-collocation", n=48, tolerance=1e-11, outputs=3)
    np.testing.assert_allclose(solution(fine.nodes, 1), fine.values[-1], rtol=0, atol=1e-5)


@pytest.mark.parametrize("n", [[8, 16, 32], [8, 12, 16, 24, 32]])
def test_extrapolate_a_power_law(n):
    values = 3 + 5 / np.array(n) ** 2
    limit = nfsolve.extrapolate(n=n, values=values)
    assert limit.kind == "algebraic"
    assert (limit.value, limit.order) == pytest.approx((3, 2), rel=1e-6)
    assert values[-1] - 3 <= limit.uncertainty < values[0] - 3
    assert limit.gci == pytest.approx(limit.uncertainty / values[-1])


def test_extrapolate_other_kinds():
    n = np.arange(4, 28, 4)
    limit = nfsolve.extrapolate(n, 3 + np.exp(-n / 2))
    assert (limit.kind, limit.order) == ("geometric", math.inf)
    assert limit.value == pytest.approx(3, abs=1e-6)
    assert nfsolve.extrapolate(n, 3 + 0 * n).kind == "converged"
    assert nfsolve.extrapolate(n, n**2).kind == "diverging"
    with pytest.raises(nfsolve.InputError):
        nfsolve.extrapolate([1, 2, 3], [1, 2])
