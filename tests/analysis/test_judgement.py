"""Verdicts on series that are made up, so that what is true of them is known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve import Problem
from nfsolve.analysis.quantities import NORMED
from nfsolve.analysis.runs import Series
from nfsolve.analysis.verdicts import judge
from nfsolve.solver.settings import Settings

N = 16 * 2.0 ** np.arange(6)
SPECTRAL = "fourier-collocation"
RING = {
    "domain": {"ring": ["-pi", "pi"]},
    "time": 1,
    "kernel": "cos(d)",
    "firing_rate": "tanh(u)",
    "initial": "cos(x)",
    "smoothness": "analytic",
}


def judged(error, n=N, scheme="fe-collocation", norm="sup", parts=None, **keys):
    """The row for a solution of size 1, whose time error is negligible unless `parts` says otherwise."""
    error = np.array(error, dtype=float)
    known = {"error": error, "error_space": error, "error_time": 1e-15, "amplitude": 1, "seconds": 0}
    known |= {name: 1e-15 for name in NORMED if not name.startswith("error")} | (parts or {})
    columns = {name: np.broadcast_to(known.get(name, math.nan), len(n)) for name in {*known, *NORMED}}
    columns |= {"n": np.array(n, dtype=int), "status": np.array(["ok"] * len(n))}
    finest = Settings.read(scheme=scheme, n=int(n[-1]), tolerance=1e-13)
    return judge(Series(Problem(**RING | keys), finest, norm, "n", columns))


def test_a_clean_series_is_confirmed_with_its_local_orders():
    row = judged(N[:4] ** -2, N[:4])
    assert (row["kind"], row["rate"], row["verdict"]) == ("algebraic", pytest.approx(2), "confirmed")
    assert row["local_orders"] == "32: 2.00, 64: 2.00, 128: 2.00"
    assert math.isnan(row["refine_to"])


def test_the_right_rate_with_a_wide_interval_is_not_confirmed():
    row = judged(N[:3] ** -2 * [1, 1.1, 1], N[:3])
    assert (row["rate"], row["verdict"], row["refine_to"]) == (pytest.approx(2), "unknown", 128)
    assert "Add n = 128" in row["reason"]


@pytest.mark.parametrize(("order", "verdict"), [(1, "worse"), (3, "better")])
def test_another_order_counts_only_where_the_grid_resolves_the_problem(order, verdict):
    assert judged(0.1 * N**-order)["verdict"] == verdict
    for steep in ({"firing_rate": "tanh(500 * u)"}, {"input": "sqrt(sin(x)^2 + 1e-6)"}):
        row = judged(1e-3 * N**-order, **steep)
        assert (row["kind"], row["verdict"], row["refine_to"]) == ("undetermined", "unknown", 1024)


def test_elements_are_geometric_only_at_the_nodes_or_if_exact():
    n = np.array([8, 16, 24, 32])
    assert judged(np.exp(-n / 4), n)["kind"] == "undetermined"
    assert judged(np.exp(-n / 4), n, norm="nodal")["verdict"] == "confirmed"
    exact = judged(np.exp(-n * 0.7), n)
    assert (exact["kind"], exact["verdict"]) == ("geometric", "better")


def test_a_singularity_counts_only_if_it_can_matter():
    n = np.array([16, 24, 32, 40])
    kinds = []
    for kernel in ("exp(-r)", "exp(-2 * r^2)"):  # the second has a kink of 3e-8 on the far side
        row = judged(np.exp(-n / 4), n, SPECTRAL, kernel=kernel, smoothness=None)
        kinds.append((row["expected_kind"], row["kind"], row["verdict"]))
    assert kinds == [("algebraic", "undetermined", "unknown"), ("geometric", "geometric", "confirmed")]


def test_a_kink_on_the_seam_does_not_slow_elements():
    keys = {"initial": "x^2 / 10", "smoothness": None}
    assert judged(N**-2, **keys)["expected_rate"] == 2
    assert judged(1 / N, scheme=SPECTRAL, **keys)["expected_rate"] == 1


def test_a_spike_that_every_grid_misses_is_no_fault_of_the_scheme():
    row = judged([2e-3] * 6, input="cos(x) + 2e-3 * exp(1e6 * (cos(x - 1) - 1))")
    assert (row["verdict"], row["plateau"], row["refine_to"]) == ("unknown", 2e-3, 1024)
    assert judged([2e-3] * 6, input="cos(x)")["verdict"] == "worse"


def test_a_threshold_may_stall_a_series_briefly():
    stalled = [1e-2, 2e-3, 6e-4, 2e-5, 2e-5, 2e-5]
    assert judged(stalled)["verdict"] == "worse"
    rectified = {"firing_rate": "max(u, 0)", "smoothness": {"solution": "analytic", "kernel": 1}}
    assert judged(stalled, **rectified)["verdict"] == "unknown"
    assert judged([1e-2, 2e-3, 1e-3, 1e-3, 1e-3, 1e-3], **rectified)["verdict"] == "worse"


@pytest.mark.parametrize(
    ("parts", "limit"),
    [
        ({"error_time": 1e-6, "error_space": N**-4.0}, "time"),
        ({"reference_error": 5e-7}, "reference"),
        ({"error_quadrature": 1e-6, "error_scheme": N**-4.0}, "quadrature"),
        ({"error_quadrature": 1e-6, "error_scheme": 1e-7, "resolution_scheme": 1e-6}, ""),
        ({}, ""),
    ],
)
def test_a_plateau_has_its_height_and_only_a_measured_cause(parts, limit):
    row = judged(np.maximum(N**-4.0, 1e-6), scheme=SPECTRAL, parts=parts)
    assert (row["plateau"], row["limited_by"]) == (1e-6, limit)
    assert (row["verdict"] == "worse") == (limit not in ("time", "reference"))


def test_a_series_that_meets_rounding_at_once_asks_for_a_run_before_it():
    row = judged([1e-4, 1e-9, 1e-15, 1e-15], N[:4], SPECTRAL)
    assert (row["verdict"], row["limited_by"]) == ("unknown", "rounding")
    assert 32 < row["refine_to"] < 64


figures = st.one_of(st.floats(1e-17, 1e3), st.sampled_from([0, 1e-3, math.nan, 1e200]))


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(figures, min_size=1, max_size=6), st.sampled_from([SPECTRAL, "fe-galerkin"]))
@pytest.mark.filterwarnings("error")
def test_any_series_gets_a_reason_and_none_fails_an_inferred_smoothness(error, scheme):
    row = judged(error, N[: len(error)], scheme, smoothness=None)
    assert row["verdict"] != "worse"
    assert bool(row["reason"]) == (row["verdict"] == "unknown")
    assert (row["kind"] in ("algebraic", "geometric")) == math.isfinite(row["rate"])
