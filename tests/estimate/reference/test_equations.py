"""Problems written as `equations`: their fast operators, their manufactured inputs and a study of one."""

import numpy as np
import pytest

import nfsolve
from nfsolve.estimate.manufactured import is_manufactured
from tests.answers.manual import example_keys
from tests.answers.test_equations import DOMAINS, nested_on_the_sphere, tangled
from tests.studies import run_study

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
slow = pytest.mark.slow


@pytest.mark.parametrize("operator", ["fft", "compressed"])
@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
def test_the_fast_operators_agree_with_the_matrix(scheme, operator):
    problem = tangled("ring").replace(exact=None, initial={"u": "sin(x)", "v": 0.5})
    settings = {"scheme": scheme, "n": 256, "stepper": "rk4", "dt": 0.25, "outputs": 2}
    fast = nfsolve.solve(problem, operator=operator, **settings)
    assert operator in fast.operator
    assert fast.values == pytest.approx(
        nfsolve.solve(problem, operator="dense", **settings).values, abs=1e-11
    )


@slow
def test_a_sweep_splits_the_error_and_judges_the_rate():
    keys = example_keys("next_generation", "qif") | {"time": 1}
    result = run_study(
        {"qif": keys},
        problem="qif",
        scheme="fe-collocation",
        n=[32, 64, 128, 256],
        parameters={"V0": [-0.2, 0]},
    )
    errors = result.errors.sel(norm="sup").squeeze()
    assert list(errors.population.values) == ["R", "V"]
    assert errors.error_projection.values == pytest.approx(errors.error.values, rel=0.01)
    assert not np.allclose(*errors.error.transpose("V0", ...).values, rtol=0.01, atol=0)
    leading = result.rates[result.rates.leading == 1]
    assert set(leading.verdict) == {"confirmed"}
    assert set(leading.limited_by) == {"projection"}


@pytest.mark.parametrize(
    "kind", [kind if kind in ("interval", "ring") else pytest.param(kind, marks=slow) for kind in DOMAINS]
)
def test_an_input_is_manufactured_where_exact_is_no_solution(kind):
    assert is_manufactured(tangled(kind))


@slow
def test_no_input_is_manufactured_for_a_true_solution_with_a_nested_integral():
    known, _ = nested_on_the_sphere()
    assert not is_manufactured(known)
