"""The error that a solution reports, against its distance from a closed form."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import nfsolve
from tests.answers.manual import example

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


@pytest.mark.parametrize("h", [0.3, 0.4])
def test_a_heaviside_front(h):
    def start(x, c, B):
        return np.where(x > 0, h * np.exp(-x), 1 + (h - 1 - B) * np.exp(x / c) + B * np.exp(x))

    known = example("travelling_front").replace(parameters={"h": h})
    unknown = known.replace(initial=start, exact=None)
    true, found = (
        nfsolve.solve(problem, scheme="fe-collocation", n=256, stepper="heun", dt=0.01)
        for problem in (known, unknown)
    )
    for norm in ("sup", "l2"):
        assert found.error(norm) == pytest.approx(true.error(norm), rel=0.03)


@settings(derandomize=True, deadline=None, max_examples=12, phases=[Phase.generate])
@given(
    st.floats(20, 300), st.floats(0.02, 0.98), st.floats(0.3, 3),
    st.sampled_from([{"stepper": "euler", "dt": 0.2}, {"stepper": "rk4", "dt": 0.3}, {"tolerance": 1e-5}]),
)  # fmt: skip
@pytest.mark.slow
def test_the_default_outputs_see_the_largest_error_over_all_time(end, when, width, stepping):
    event = f"exp(-t) + sigmoid((t - {when * end}) / {width})"
    problem = nfsolve.Problem(
        domain={"ring": [0, 1]}, time=end, kernel=0.5, firing_rate="tanh(u)", exact=event
    )
    usual, dense = (
        nfsolve.solve(problem, scheme="fourier-collocation", n=1, outputs=outputs, **stepping)
        for outputs in (61, round(40 * end))
    )
    true = np.abs(dense.values[:, 0] - np.exp(-dense.t) - expit((dense.t - when * end) / width)).max()
    assert usual.error() == pytest.approx(true, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("stepper", ["rk45", "dop853", "bdf"])
def test_the_peaks_of_an_adaptive_steppers_error_are_seen(stepper):
    """So long a run has far more steps than measured times."""
    exact = "sin(t) * (1 + 3 * exp(-(t - 411.3)^2 / 9))"
    problem = nfsolve.Problem(domain={"ring": [0, 1]}, time=600, kernel=0, firing_rate="u", exact=exact)
    settings = {"scheme": "fourier-collocation", "n": 1, "stepper": stepper, "tolerance": 1e-4}
    dense = nfsolve.solve(problem, outputs=30_000, **settings)
    true = np.abs(
        dense.values[:, 0] - np.sin(dense.t) * (1 + 3 * np.exp(-((dense.t - 411.3) ** 2) / 9))
    ).max()
    assert nfsolve.solve(problem, **settings).error() == pytest.approx(true, rel=0.06)
