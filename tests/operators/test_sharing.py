"""Runs share an operator whenever its kernel and its grid are the same, and never otherwise."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import nfsolve
from nfsolve.estimate.reference.methods import reference_method
from nfsolve.operators import discretisation
from nfsolve.operators.registry import ByNodes, ByProduct

KEYS = {
    "domain": {"ring": [-5, 5]},
    "time": 1,
    "parameters": {"theta": 0.3, "s": 1.5, "c": 2},
    "kernel": "exp(-r / s)",
    "firing_rate": "sigmoid(4 * (u - theta))",
    "initial": "cos(pi * x / 5)",
}
RUN = {"scheme": "fe-collocation", "n": 12, "tolerance": 1e-5}


@pytest.fixture(autouse=True)
def empty_store():
    discretisation._store.operators.clear()


def builds(integrator, problem, **settings):
    """How many operators a run builds, and its values."""
    with mock.patch.object(integrator, "build", autospec=True, side_effect=integrator.build) as spy:
        values = nfsolve.solve(problem, **RUN | settings).values
    return spy.call_count, values


@pytest.mark.parametrize("delay", [{}, {"delay": "r / c"}])
@pytest.mark.parametrize(("integrator", "quadrature"), [(ByNodes, "gauss"), (ByProduct, "product")])
def test_a_new_threshold_builds_no_operator_and_changes_no_digit(integrator, quadrature, delay):
    problem = nfsolve.Problem(**KEYS | delay)
    other = problem.replace(parameters={"theta": 0.1})
    assert builds(integrator, problem, quadrature=quadrature)[0] == 1
    count, shared = builds(integrator, other, quadrature=quadrature)
    assert count == 0
    discretisation._store.operators.clear()
    np.testing.assert_array_equal(shared, builds(integrator, other, quadrature=quadrature)[1])


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ({"parameters": {"s": 1.6}}, {}),
        ({"parameters": {"c": 3}}, {}),
        ({"domain": {"interval": [-5, 5]}}, {}),
        ({}, {"n": 6, "degree": 2, "quadrature": "trapezium"}),
        ({}, {"oversample": 2}),
        ({}, {"scheme": "fe-galerkin", "quadrature": "trapezium"}),
    ],
)
def test_another_kernel_or_grid_has_its_own(keys, settings):
    problem = nfsolve.Problem(**KEYS, delay="r / c")
    builds(ByNodes, problem)
    assert builds(ByNodes, problem.replace(**keys), **settings)[0] == 1


def test_a_callable_is_asked_again():
    gain = [1.0]
    problem = nfsolve.Problem(**KEYS | {"kernel": lambda r: gain[0] * np.exp(-r)})
    nfsolve.solve(problem, **RUN)
    gain[0] = 2.0
    doubled = nfsolve.solve(problem.replace(kernel="2 * exp(-r)"), **RUN)
    np.testing.assert_allclose(nfsolve.solve(problem, **RUN).values, doubled.values, rtol=1e-12)


def test_threads_do_not_share_buffers():
    problem = nfsolve.Problem(**KEYS)
    builds(ByNodes, problem)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(builds, ByNodes, problem).result()[0] == 1


def test_a_scan_of_kernels_keeps_only_so_many():
    problem = nfsolve.Problem(**KEYS | {"time": 0.01})
    with mock.patch.object(discretisation, "_SPARE_ENTRIES", 3 * discretisation._LEAST_ENTRIES):
        for s in range(1, 9):
            builds(ByNodes, problem.replace(parameters={"s": s}))
    assert len(discretisation._store.operators) == 4


@pytest.mark.parametrize(
    ("domain", "initial"),
    [({"ring": [-5, 5]}, "cos(x)"), ({"torus": [[0, 1], [0, 1]]}, 1), ({"sphere": 1}, "x3")],
)
def test_a_reference_integrates_otherwise_than_any_run(domain, initial):
    problem = nfsolve.Problem(**KEYS | {"domain": domain, "initial": initial})
    assert not isinstance(next(reference_method(problem).discretisations).integrator, ByNodes | ByProduct)
