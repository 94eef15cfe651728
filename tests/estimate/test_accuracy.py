"""`accuracy` gives the reason where it is not met, and is the command's default."""

import json
import math

import pytest

import nfsolve
from nfsolve import AccuracyWarning, InputError, Problem, solve
from tests.answers.test_accuracy import BUMP
from tests.support import nfsolve as command


@pytest.mark.parametrize(
    ("problem", "given", "cause"),
    [
        ("P1", {"accuracy": 1e-17}, "rounding allows no more"),
        ("P1", {"accuracy": 1e-8, "n": 6}, "the given n allow"),
        ("P1", {"accuracy": 1e-8, "stepper": "euler", "dt": 0.1}, "the given dt allow"),
        (Problem(**BUMP | {"initial": "abs(x) < 1", "time": 1}), {"accuracy": 1e-3}, "the solution jumps"),
    ],
)
def test_a_miss_is_told_with_the_best_that_was_had(problem, given, cause):
    with pytest.warns(AccuracyWarning, match=f"was not reached.*{cause}"):
        solution = solve(problem, **given)
    assert given["accuracy"] < solution.estimated_error < math.inf
    if problem == "P1":
        assert solution.error("sup") < solution.estimated_error + 1e-13


@pytest.mark.slow
def test_nothing_is_claimed_where_rounding_breaks_a_symmetry():
    """The true solution keeps the period π, but the mode cos x is unstable."""
    keys = {
        "kernel": "3 * cos(r)",
        "firing_rate": "tanh(u)",
        "initial": 0,
        "input": "cos(2 * x) / 2",
        "time": 12,
    }
    with pytest.warns(AccuracyWarning, match="unstable or chaotic"):
        solution = solve(Problem(domain={"ring": ["-pi", "pi"]}, **keys), accuracy=1e-4)
    assert solution.estimated_error > 1e-2


@pytest.mark.parametrize("accuracy", [0, -1e-3, "high", math.nan])
def test_what_is_no_accuracy_is_refused(accuracy):
    with pytest.raises(InputError, match="accuracy: expected a positive error"):
        solve("P1", accuracy=accuracy)


def test_without_it_the_scheme_and_n_are_still_needed():
    with pytest.raises(InputError, match="Give `n`, such as 64; or `accuracy`"):
        nfsolve.solve("P1", scheme="fe-collocation")


@pytest.mark.slow
def test_a_newcomers_first_command(tmp_path):
    (tmp_path / "model.yaml").write_text(json.dumps(BUMP))
    assert "for an accuracy of 0.0001" in command(tmp_path, "run", "model.yaml", "--plot", "u.png")
    assert (tmp_path / "u.png").stat().st_size > 10_000
    result = json.loads(command(tmp_path, "run", "model.yaml", "--accuracy", "1e-7", "--json", "--reference"))
    assert result["error"]["sup"] < result["estimated_error"] < result["accuracy"] == 1e-7
