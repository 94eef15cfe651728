"""Splits, bounds, predictions and verdicts."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import quad

from nfsolve.analysis import balance
from nfsolve.analysis.splits import Case
from nfsolve.discretise.quadrature.lines import QUADRATURES, trapezium
from nfsolve.model.builtin import BUILTIN
from tests.studies import run_study

PARTS = ["error", *(f"error_{part}" for part in ("time", "space", "quadrature", "scheme", "projection"))]
CHEBYSHEV = {"scheme": "chebyshev-collocation"}
DOUBLING = [8, 16, 32, 64, 128]


def one(norm, problems=None, **keys):
    return run_study(problems, **keys).errors.sel(norm=norm).squeeze()


# The expected parts come from an independent NumPy solver.
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {"scheme": "fe-collocation", "problem": "P1", "n": 32},
            [9.999e-3, 7.282e-3, 2.732e-3, 1.850e-3, 4.579e-3, 9.634e-4],
        ),
        (
            CHEBYSHEV | {"problem": "P4", "n": 16},
            [8.270e-3, 3.306e-3, 4.978e-3, 4.978e-3, 2.740e-5, 2.740e-5],
        ),
    ],
)
def test_the_known_splits(keys, expected):
    run = one("sup", quadrature="trapezium", stepper="euler", dt=0.01, **keys)
    assert [float(run[part]) for part in PARTS] == pytest.approx(expected, rel=0.002)
    assert all(run[part.replace("error", "resolved")] for part in PARTS[1:])
    assert run.error <= run.bound_euler
    assert run.bound_euler_holds == 1


def test_the_galerkin_projection_error_is_the_tail_of_the_fourier_series():
    x = np.linspace(-np.pi, np.pi, 512, endpoint=False)
    modes = np.fft.rfft(0.3 - np.log(np.exp(np.cos(x) ** 2) / 0.8 - 1) / 5) / 512
    run = one("l2", problem="P9p", scheme="fourier-galerkin", n=10)
    assert run.error_projection == pytest.approx(
        np.sqrt(4 * np.pi * np.sum(np.abs(modes[11:]) ** 2)), rel=1e-3
    )


def test_a_part_that_is_noise_is_marked_and_gets_no_rate():
    flat = {
        "domain": {"interval": [0, 1]},
        "time": 1,
        "kernel": 1,
        "firing_rate": "tanh(u)",
        "exact": "cos(t)",
    }
    result = run_study({"p": flat}, problem="p", scheme="fe-galerkin", n=[4, 8, 16], stepper="heun", dt=0.1)
    assert result.errors.resolved_time.all()
    for part in ("space", "quadrature", "scheme", "projection"):
        assert not result.errors[f"resolved_{part}"].any()
    assert set(result.parts.kind) == {"unresolved"}
    assert result.parts.rate.isna().all()
    assert tuple(result.row(norm="l2")[["kind", "limited_by"]]) == ("converged", "time")


def test_companions_are_shared_between_steppers(monkeypatch):
    calls, original = [], Case._tolerances
    monkeypatch.setattr(Case, "_tolerances", lambda self: calls.append(self) or original(self))
    run_study(problem="P1", **CHEBYSHEV, n=8, stepper=["rk45", "rk4"], tolerance=[1e-3, 1e-6], dt=[0.1, 0.2])
    assert len(set(calls)) == 1


def test_operator_norms_and_constants_match_closed_forms():
    # P4's kernel is exp(-x^2) times 1, and sup |f'| = k / 4.
    sup = one("sup", problem="P4", scheme="fe-collocation", n=32)
    assert sup.norm_pw == pytest.approx(2, rel=1e-4)
    assert sup.norm_w_minus_pw == pytest.approx(2 * (2 / 32) ** 2 / 8 * 2, rel=0.01)
    assert sup.beta == pytest.approx(3 * 2 * 1.25, rel=1e-4)
    assert sup.bound_upper == pytest.approx(math.exp(7.5) * float(sup.error_projection), rel=1e-3)
    assert sup.bound_lower == pytest.approx(float(sup.error_projection) / 8.5, rel=1e-3)
    l2 = one("l2", problem="P4", scheme="legendre-galerkin", n=16)
    assert l2.norm_pw == pytest.approx(math.sqrt(2 * quad(lambda x: np.exp(-2 * x * x), -1, 1)[0]), rel=1e-4)


@pytest.mark.parametrize(("t0", "span", "growth"), [(0, 2, 1), (0.5, 1.5, math.exp(1.5))])
def test_alpha_and_beta_on_a_ring_in_l2(t0, span, growth):
    # W has the eigenvalues π on mode 1 and π / 2 on mode 3, which n = 2 cannot hold.
    problem = {
        "domain": {"ring": ["-pi", "pi"]},
        "time": [0, 2],
        "t0": t0,
        "kernel": "cos(d) + cos(3 * d) / 2",
    }
    problem |= {
        "firing_rate": "2 * tanh(u / 10)",
        "initial": "cos(x) + sin(4 * x)",
        "input": "t * cos(5 * x)",
    }
    run = one("l2", {"p": problem}, problem="p", scheme="fourier-galerkin", n=2)
    terms = math.sqrt(np.pi) + span * math.sqrt(2 * np.pi) * 2 * np.pi / 2 + span * 2 * math.sqrt(np.pi)
    assert run.alpha == pytest.approx(growth * terms, rel=1e-3)
    assert run.beta == pytest.approx(growth * span * np.pi * 0.2, rel=1e-3)
    assert run.bound_holds == 1


def test_the_euler_bound_matches_its_closed_form():
    decay = {
        "domain": {"interval": [0, 1]},
        "time": 2,
        "kernel": 0,
        "firing_rate": 0,
        "exact": "exp(-t)",
        "input": 0,
    }
    run = one("sup", {"p": decay}, problem="p", scheme="fe-collocation", n=4, stepper="euler", dt=0.1)
    assert run.bound_euler == pytest.approx((math.exp(2) - 1) * 0.1 / 2, rel=1e-4)


def test_the_bound_check_can_fail(monkeypatch):
    keys = {"problem": "P1", "scheme": "fe-collocation", "n": 32}
    assert one("sup", **keys).bound_holds == 1
    monkeypatch.setattr(
        "nfsolve.analysis.bounds.firing_norms", lambda _: (1.0, 0.01, None)
    )  # a false sup |f'|
    run = one("sup", **keys)
    assert run.error_scheme > run.bound_upper
    assert run.bound_holds == 0


@pytest.mark.parametrize(
    ("rate", "words"), [("u", "unbounded"), ("max(u, 0)", "unbounded"), ("heaviside(u - 9)", "discontinuous")]
)
def test_bounds_are_withheld_where_a_hypothesis_fails(rate, words):
    problem = {
        "domain": {"interval": [0, 1]},
        "time": 1,
        "kernel": 1,
        "firing_rate": rate,
        "exact": "2 + x^2",
    }
    run = one("sup", {"p": problem}, problem="p", scheme="fe-collocation", n=8)
    assert f"do not apply: the firing rate is {words}" in run.bound_note.item()
    assert all(run[name].isnull() for name in ("alpha", "beta", "bound_lower", "bound_upper"))
    assert run.resolved_scheme


@pytest.mark.parametrize("split", [True, False])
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
    assert (polluted.limited_by, polluted.expected_rate, polluted.verdict) == ("quadrature", 2, "confirmed")
    assert "pollutes" in polluted.warning
    assert "Use clenshaw-curtis" in polluted.warning
    tight, loose = (
        result.row(quadrature=rules[1], tolerance=tolerance, norm="sup") for tolerance in (1e-12, 1e-5)
    )
    assert (tight.kind, tight.limited_by, tight.verdict, tight.warning) == (
        "geometric",
        "projection",
        "confirmed",
        "",
    )
    assert loose.limited_by == "time"
    assert loose.verdict != "worse"


def test_a_wasteful_rule_is_warned_of():
    result = run_study(
        problem="P1", scheme="fe-collocation", quadrature=["trapezium", "gauss"], n=[16, 32, 64]
    )
    assert "wastefully fine" in result.row(quadrature="gauss", norm="sup").warning
    assert result.row(quadrature="trapezium", norm="sup").warning == ""


@pytest.mark.parametrize(
    ("smoothness", "expected", "verdict"),
    [
        (None, "unknown", "unknown"),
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
        assert (row.expected_rate, row.verdict, row.limited_by) == (order, "confirmed", "projection")


@pytest.mark.parametrize("split", [True, False])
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


@pytest.mark.parametrize("split", [True, False])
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
    keys = {"degree": 3, "stepper": "rk4", "dt": 0.05, "split": False}
    result = run_study(problem="P1", scheme=["fe-galerkin", "legendre-galerkin"], n=[4, 8, 16, 32], **keys)
    assert "worse" not in set(result.rates.verdict)


def test_a_sweep_does_not_report_a_regime_that_its_last_runs_have_left():
    # P6 turns from geometric to order 4 near n = 20, and one run beyond cannot give that order.
    result = run_study(problem="P6", scheme="chebyshev-collocation", n=[4, 8, 12, 16, 48], tolerance=1e-12)
    assert result.row(norm="sup").kind == "undetermined"
