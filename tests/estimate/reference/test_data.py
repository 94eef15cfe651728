"""Reference solutions, where data brings kinks into the problem."""

import numpy as np
import pytest
from scipy import integrate, interpolate, special

from nfsolve import Problem
from nfsolve.estimate.reference.solution import References
from nfsolve.spaces.points import Points

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

NOISE = np.random.default_rng(1).normal(size=600)
VALUES = {
    "coarse noise": NOISE[:37],
    "fine noise": NOISE,
    "mask": 1.0 * (abs(np.arange(150) - 60) < 20),
    "smooth": np.sin(np.arange(25) * 2 * np.pi / 25) ** 3,
    "spike": 30.0 * (np.arange(1500) == 617),
}


def plain_solution(values, cubic, key):
    """By Gauss rules between the knots. The kernel has three modes, so the integral is three sums."""
    knots = np.linspace(0, 10, len(values) + 1)
    h = interpolate.make_interp_spline(knots, np.append(values, values[0]), k=1)
    if cubic:
        h = interpolate.CubicSpline(knots, np.append(values, values[0]), bc_type="periodic")
    panels = len(values) * max(1, 600 // len(values))
    nodes, weights = special.roots_sh_legendre(16 if panels == 600 else 10)
    x = ((np.arange(panels)[:, None] + nodes) * 10 / panels).ravel()
    weights = np.tile(weights, panels) * 10 / panels
    modes = np.array([np.ones_like(x), np.cos(np.pi * x / 5), np.sin(np.pi * x / 5)])
    parts = {"initial": modes[1], "input": 0, "kernel": 0} | {key: h(x)}

    def slope(t, u):
        firing = weights * (1 + parts["kernel"]) * special.expit(3 * (u - 0.3))
        return -u + parts["input"] + modes @ firing @ modes / 5

    found = integrate.solve_ivp(slope, (0, 2), parts["initial"], "DOP853", t_eval=[2], rtol=1e-12, atol=1e-12)
    return x[::7], found.y[::7, -1]


@pytest.mark.parametrize("key", ["initial", "input", "kernel"])
@pytest.mark.parametrize(
    "name", ["mask", *(pytest.param(name, marks=pytest.mark.slow) for name in VALUES if name != "mask")]
)
def test_every_level_is_within_its_stated_uncertainty(name, key):
    keys = {"initial": "cos(pi * x / 5)", "kernel": "(1 + cos(pi * d / 5)) / 5"}
    keys[key] = f"{keys['kernel']} * (1 + h(y))" if key == "kernel" else "h"
    problem = Problem(
        domain={"ring": [0, 10]},
        time=2,
        firing_rate="sigmoid(3 * (u - 0.3))",
        data={"h": VALUES[name]},
        **keys,
    )
    x, expected = plain_solution(VALUES[name], name == "smooth", key)
    references = References(problem, (0.0, 2.0))
    assert references.first().is_trusted
    for level in references._levels.refinement.refined:
        error = np.abs(level.value.truth(Points(x))(np.array([-1])) - expected).max()
        assert error <= level.uncertainty[:, 0, 0].max() + 1e-10
