"""Data and random functions keep a scheme's order."""

import numpy as np
import pytest

from nfsolve import Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


@pytest.mark.parametrize(
    ("domain", "keys"),
    [
        ({"interval": [0, 2]}, {"kernel": "exp(-r) * h(y)", "exact": "exp(-t) * h"}),
        ({"ring": [0, 2]}, {"kernel": "cos(pi * d) * random(0.5, 1, y)", "exact": "cos(t) * random(0.4, 2)"}),
    ],
)
def test_a_manufactured_solution_keeps_order_two(domain, keys):
    problem = Problem(
        domain=domain, time=1, firing_rate="tanh(u)", data={"h": np.cos(np.arange(14) / 3)}, **keys
    )
    coarse, fine = (solve(problem, scheme="fe-galerkin", n=n).error() for n in (24, 48))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
