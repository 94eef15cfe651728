"""The paper's bounds, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from tests.studies import run_study


def one(norm, problems=None, **keys):
    return run_study(problems, **keys).errors.sel(norm=norm).squeeze()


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


def test_the_norms_of_a_kinked_kernel_are_good_to_one_percent():
    # On a ring W is diagonal in the waves, so |W - P W| is the multiplier of the first one that is left out.
    keys = {"domain": {"ring": [-10, 10]}, "time": 0.1, "kernel": "exp(-r)", "firing_rate": "tanh(u)"}
    l2 = one("l2", {"p": keys | {"initial": 0.1}}, problem="p", scheme="fourier-galerkin", n=64)
    assert l2.norm_w_minus_pw == pytest.approx(2 / (1 + (65 * math.pi / 10) ** 2), rel=0.01)
    assert l2.norm_pw == pytest.approx(2, rel=0.01)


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


@pytest.mark.parametrize("tau", [0.1, 20])
@pytest.mark.slow
def test_the_bounds_count_time_in_units_of_tau(tau):
    def bounds(tau):
        problem = {"domain": {"interval": [0, 1]}, "time": 2 * tau, "tau": tau, "kernel": "cos(x - 2 * y)"}
        problem |= {"firing_rate": "tanh(u)", "initial": "x^2", "input": f"sin(3 * x + t / {tau})"}
        errors = run_study(
            {"p": problem}, problem="p", scheme="fe-collocation", n=8, stepper="euler", dt=tau / 20
        ).errors
        names = (
            "alpha",
            "beta",
            "bound_lower",
            "bound_upper",
            "bound_euler",
            "bound_holds",
            "bound_euler_holds",
        )
        return [errors[name].sel(norm="sup").item() for name in names]

    assert bounds(tau) == pytest.approx(bounds(1), rel=1e-3)
    assert bounds(tau)[-2:] == [1, 1]
