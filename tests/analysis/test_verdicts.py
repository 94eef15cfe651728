"""Predictions, verdicts and the balance of time and space."""

import dataclasses
import re

import numpy as np
import pytest
import yaml

from nfsolve.analysis import balance
from nfsolve.model.builtin import BUILTIN
from nfsolve.spaces.quadrature import QUADRATURES, trapezium
from tests.studies import run_config, run_study
from tests.support import ROOT

CHEBYSHEV = {"scheme": "chebyshev-collocation"}
SLOW_SPLIT = pytest.param(True, marks=pytest.mark.slow)
DOUBLING = [8, 16, 32, 64, 128]


@pytest.mark.parametrize("split", [SLOW_SPLIT, False])
def test_a_polluting_rule_and_a_loose_tolerance_are_told_apart(split):
    rules = ["trapezium", "clenshaw-curtis"]
    result = run_study(
        problem="P4",
        **CHEBYSHEV,
        quadrature=rules,
        n=[8, 12, 16, 24, 32, 40],
        tolerance=[1e-12, 1e-5],
        split=split,
    )
    polluted = result.row(quadrature="trapezium", tolerance=1e-12, norm="sup")
    assert (polluted.expected_rate, polluted.verdict) == (2, "confirmed")
    assert "pollutes" in polluted.warning
    assert (polluted.rule_fault, polluted.remedy) == ("pollutes", "Use clenshaw-curtis.")
    tight, loose = (
        result.row(quadrature=rules[1], tolerance=tolerance, norm="sup") for tolerance in (1e-12, 1e-5)
    )
    assert (tight.kind, tight.verdict, tight.warning) == ("geometric", "confirmed", "")
    assert loose.verdict != "worse"
    assert loose.plateau == pytest.approx(1e-4, abs=1e-4)
    limits = [row.limited_by for row in (polluted, tight, loose)]
    assert limits == (["quadrature", "projection", "time"] if split else ["", "", ""])


def test_a_wasteful_rule_is_warned_of():
    result = run_study(
        problem="P1", scheme="fe-collocation", quadrature=["trapezium", "gauss"], n=[16, 32, 64]
    )
    wasteful = result.row(quadrature="gauss", norm="sup")
    assert "wastefully fine" in wasteful.warning
    assert (wasteful.rule_fault, wasteful.remedy) == ("wasteful", "Use trapezium.")
    assert not result.row(quadrature="trapezium", norm="sup")[["warning", "rule_fault", "remedy"]].any()


@pytest.mark.parametrize(
    ("smoothness", "expected", "verdict"),
    [
        (None, "algebraic", "confirmed"),
        ("unknown", "unknown", "unknown"),
        ("analytic", "geometric", "worse"),
        (1, "algebraic", "better"),
        ({"solution": "analytic", "kernel": 3}, "algebraic", "confirmed"),
    ],
)
def test_predictions_follow_the_declared_smoothness_and_not_the_name(smoothness, expected, verdict):
    keys = {key: value for key, value in (BUILTIN["P6"] | {"smoothness": smoothness}).items() if value}
    row = run_study(
        {"p": keys}, problem="p", **CHEBYSHEV, n=[32, 48, 64, 96, 128], tolerance=1e-12, split=False
    ).row(norm="sup")
    assert (row.expected_kind, row.verdict) == (expected, verdict)
    assert row.rate == pytest.approx(4, abs=0.05)


def test_a_rough_solution_lowers_the_projectors_order():
    rough = {"domain": {"interval": [-1, 1]}, "time": 1, "kernel": "cos(x * y)", "firing_rate": "tanh(u)"}
    rough |= {"exact": "exp(-t) * abs(x)", "smoothness": {"solution": 1, "kernel": "analytic"}}
    result = run_study({"p": rough}, problem="p", **CHEBYSHEV, n=[32, 64, 128, 256], split=False)
    for norm, order in (("sup", 1), ("l2", 1.5)):
        row = result.row(norm=norm)
        assert (row.expected_rate, row.verdict) == (order, "confirmed")


@pytest.mark.parametrize("split", [SLOW_SPLIT, False])
@pytest.mark.parametrize(
    "fault", [lambda w: w * 1.001, lambda w: w * 1.3, lambda w: np.where(np.arange(len(w)), w, 2 * w)]
)
def test_a_wrong_weight_gives_a_worse_verdict(monkeypatch, fault, split):
    wrong = dataclasses.replace(
        QUADRATURES["trapezium"], unit=lambda count: (trapezium(count)[0], fault(trapezium(count)[1]))
    )
    monkeypatch.setitem(QUADRATURES, "trapezium", wrong)
    result = run_study(problem="P1", **CHEBYSHEV, quadrature="trapezium", n=[*DOUBLING, 256], split=split)
    assert result.row(norm="sup").verdict == "worse"


def _doubled_first_weight(monkeypatch):
    def unit(count):
        nodes, weights = trapezium(count)
        return nodes, np.where(np.arange(count), weights, 2 * weights)

    monkeypatch.setitem(QUADRATURES, "trapezium", dataclasses.replace(QUADRATURES["trapezium"], unit=unit))


@pytest.mark.parametrize(("smoothness", "verdict"), [("analytic", "worse"), (None, "unknown")])
def test_only_a_declared_smoothness_can_make_a_series_worse(monkeypatch, smoothness, verdict):
    _doubled_first_weight(monkeypatch)
    keys = {key: value for key, value in (BUILTIN["P8p"] | {"smoothness": smoothness}).items() if value}
    result = run_study(
        {"p": keys}, problem="p", scheme="fourier-galerkin", n=[8, 16, 24, 32, 48, 64], split=False
    )
    row = result.row(norm="sup")
    assert (row.expected_kind, row.kind, row.rate) == ("geometric", "algebraic", pytest.approx(1, abs=0.05))
    assert row.verdict == verdict
    assert ("Declare `smoothness`" in row.reason) == (smoothness is None)


def test_the_readmes_example_gets_a_verdict():
    config = yaml.safe_load(re.search(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1])
    for study in config["studies"].values():
        study["split"] = False
    (result,) = run_config(config).values()
    leading = result.rates.query("leading == 1")
    assert list(leading.expected_rate) == [2, 2]
    assert list(leading.verdict) == ["confirmed", "confirmed"]


@pytest.mark.parametrize("split", [SLOW_SPLIT, False])
def test_the_euler_study_has_orders_one_and_two(split):
    steps = [0.05, 0.02, 0.01, 0.004, 0.002]
    result = run_study(
        problem="P1",
        scheme="fe-collocation",
        n=[16, 32, 64, 128, 256],
        stepper="euler",
        dt=steps,
        split=split,
    )
    model = result.balance.set_index("n").loc[32]
    assert (model.order_t, model.rate_x) == pytest.approx((1, 2), abs=0.1)
    assert model.misfit_rms < 0.1
    assert model.balanced == pytest.approx(0.01 * 2.732e-3 / 7.282e-3, rel=0.1)
    along = result.row(axis="dt", n=256, norm="sup")
    assert (along.expected_rate, along.verdict) == (1, "confirmed")
    assert along.fit_from in steps


@pytest.mark.parametrize(
    ("kind", "space"), [("algebraic", lambda n: 3 * n**-2.5), ("geometric", lambda n: 3 * np.exp(-0.25 * n))]
)
def test_the_joint_fit_recovers_a_model(kind, space):
    n, h = np.array([8.0, 12, 16, 24, 32, 48]), np.array([0.001, 0.004, 0.02, 0.1, 0.2])
    model = balance.from_total(n, h, 0.7 * h**2 + space(n)[:, None])
    assert model.kind_x == kind
    assert (model.kappa_t, model.order_t, model.kappa_x) == pytest.approx((0.7, 2, 3), rel=1e-4)
    assert balance.from_total(n, h, 0 * h + space(n)[:, None]) is None  # no time error to fit


def test_without_a_split_the_steppers_plateau_is_not_blamed_on_the_scheme():
    keys = {"stepper": "rk4", "dt": 0.05, "split": False}
    result = run_study(problem="P1", scheme="legendre-galerkin", n=[4, 8, 12, 16, 20, 24, 32, 48, 64], **keys)
    errors = result.errors.error.sel(norm="l2").squeeze()
    assert errors.sel(n=48) == pytest.approx(float(errors.sel(n=64)), rel=0.01)
    row = result.row(norm="l2")
    assert (row.kind, row.rate, row.limited_by) == ("geometric", pytest.approx(0.5, abs=0.05), "time")
    assert "worse" not in set(result.rates.verdict)


def test_a_sweep_does_not_report_a_regime_that_its_last_runs_have_left():
    # P6 turns from geometric to order 4 near n = 20, and one run beyond cannot give that order.
    result = run_study(problem="P6", scheme="chebyshev-collocation", n=[4, 8, 12, 16, 48], tolerance=1e-12)
    assert result.row(norm="sup").kind == "undetermined"
