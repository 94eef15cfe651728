"""The fit of an order in time, and local orders."""

import math

import numpy as np
import pytest

from nfsolve.analysis.rates.fit import fit_order, fit_rate
from nfsolve.analysis.rates.series import local_orders
from tests.answers.test_rates import check


def test_kinds_that_cannot_be_told_apart():
    n = np.arange(100.0, 106)
    error = (n / 100) ** -20 * [1.01, 0.99, 0.99, 1.01, 1.01, 0.99]
    assert fit_rate(n, error).kind == "undetermined"
    assert fit_order(n, error).rate == pytest.approx(20, rel=0.05)


def test_the_order_of_a_time_stepper():
    dt = 0.4 / 2.0 ** np.arange(10)
    error = dt**4 * (1 + dt) + 1e-11
    error[0] = 1e8
    check(fit_order(1 / dt, error), "algebraic", 4)


def test_local_orders():
    orders = local_orders(np.array([1.0, 2, 8, 16, 32]), np.array([1, 1 / 4, 1 / 16, 0, 1]))
    np.testing.assert_allclose(orders, [math.nan, 2, 1, math.nan, math.nan])
