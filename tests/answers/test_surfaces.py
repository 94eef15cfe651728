"""The orders of the rules on a mesh, against a closed form."""

import math

import numpy as np
import pytest

import nfsolve
from tests.geometry.shapes import obj, on, square

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def folded_square(folder):
    # Folded at right angles along x1 = 0, so that the flat coordinate is x1 + x3.
    domain = obj(folder, *square(2, lambda s, t: (np.minimum(s, 0), t, np.maximum(s, 0))))
    across = "(erf(1 - ({0})) + erf(1 + {0}))"
    forcing = f"-tanh(exp(-t)) * pi / 4 * {across.format('x1 + x3')} * {across.format('x2')}"
    return on(domain, initial=None, exact="exp(-t)", input=forcing)


@pytest.mark.parametrize(
    ("scheme", "quadrature", "order"),
    [("fe-collocation", "trapezium", 2), ("fe-collocation", "midpoint", 2), ("fe-galerkin", "gauss", 4)],
)
def test_a_folded_square_converges_to_the_flat_closed_form(tmp_path, scheme, quadrature, order):
    # The solution is constant in space, so the order is the rule's own.
    problem = folded_square(tmp_path)
    coarse, fine = (
        nfsolve.solve(problem, scheme=scheme, quadrature=quadrature, n=n, outputs=3).error() for n in (5, 10)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)
