"""Slips in a problem's formulas are named by their real cause."""

import re

import numpy as np
import pytest

import nfsolve
from nfsolve.estimate.diagnostics import diagnose
from nfsolve.model.builtin import BUILTIN, builtin
from tests import support

RING = {"domain": {"ring": [-10, 10]}, "time": 1, "kernel": "exp(-r)", "firing_rate": "tanh(u)", "initial": 0}
SQUARE = {"rectangle": [[0, 1], [0, 1]]}


def about_x(problem):
    return [found.text for found in diagnose(problem) if found.topic[0] == "target"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {
                "populations": ["u", "q"],
                "kernel": {"u": {"u": 1}},
                "firing_rate": {"u": "q * tanh(u)", "q": 0},
            },
            "firing_rate.u: 'q' is a population",
        ),
        ({"firing_rate": "sqrt(4*u - 3)"}, "where(u > 0, sqrt(u), 0)"),
        ({"firing_rate": "sqrt(4*u - 3) * (u < 1)"}, "NaN at u = 0"),
        ({"kernel": "sin(r) / r"}, "look for a division by zero, whose limit where(r == 0, 1, sin(r)/r)"),
    ],
)
def test_a_refusal_names_the_cause(keys, words):
    with pytest.raises(nfsolve.InputError, match=re.escape(words)):
        nfsolve.Problem(**RING | keys)


def test_an_input_that_travels_round_a_ring_by_mod():
    moving = nfsolve.Problem(**RING | {"input": "exp(-(mod(x - 9 * t, 20) - 10)^2)"})
    images = moving.replace(
        input="exp(-(x - 9 * t - 10)^2) + exp(-(x - 9 * t + 10)^2) + exp(-(x - 9 * t + 30)^2)"
    )
    one, other = (
        nfsolve.solve(problem, scheme="fe-collocation", n=32).values for problem in (moving, images)
    )
    np.testing.assert_allclose(one, other, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "spelling"),
    [
        ({"kernel": "exp(-x^2)"}, "exp(-r^2)"),
        ({"kernel": "xi * max(1 - x², 0)", "parameters": {"xi": 2}}, "xi * max(1 - r^(2), 0)"),
        ({"kernel": "exp(-(x - 1)^2)"}, "exp(-(d - 1)^2)"),
        ({"kernel": "exp(-(x1^2 + x2^2) / 2)", "domain": SQUARE}, "exp(-(r^2) / 2)"),
        ({"kernel": "exp(-x1**2-x2**2)", "domain": SQUARE}, "exp(-r^2)"),
        ({"kernel": "exp(-x1^2 + x2^2)", "domain": SQUARE}, "exp(-d1^2 + d2^2)"),
    ],
)
def test_a_kernel_in_x_alone_is_shown_as_a_convolution(keys, spelling):
    (text,) = about_x(nfsolve.Problem(**RING | keys))
    assert f"write {spelling}, where r is the distance" in text


def test_other_kernels_are_not_taken_for_that_slip():
    kernels = [1, "exp(-y^2)", "cos(x) * exp(-r)", "exp(-x^2) + 0*y", lambda x, y: x]
    problems = [*map(builtin, BUILTIN), *(nfsolve.Problem(**RING | {"kernel": kernel}) for kernel in kernels)]
    assert not any(map(about_x, problems))


def test_solve_run_and_check_all_warn_of_a_kernel_in_x(tmp_path):
    keys = RING | {"kernel": "exp(-x^2)"}
    with pytest.warns(nfsolve.AccuracyWarning, match=re.escape("write exp(-r^2)")):
        nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-collocation", n=64)
    study = {"problem": "mine", "scheme": "fe-collocation", "n": 64}
    (tmp_path / "c.yaml").write_text(str({"problems": {"mine": keys}, "studies": {"s": study}}))
    for command in ("check c.yaml", "run c.yaml --scheme fe-collocation -n 64 --no-reference"):
        assert "write exp(-r^2)" in support.nfsolve(tmp_path, *command.split())
