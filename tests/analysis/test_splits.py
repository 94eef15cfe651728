"""The split of an error by cause."""

import numpy as np
import pytest

from nfsolve.analysis.splits import Case
from tests.studies import run_study

PARTS = ["error", *(f"error_{part}" for part in ("time", "space", "quadrature", "scheme", "projection"))]
CHEBYSHEV = {"scheme": "chebyshev-collocation"}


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
    calls, original = [], Case._solve
    monkeypatch.setattr(Case, "_solve", lambda self, *rest: calls.append(self) or original(self, *rest))
    run_study(problem="P1", **CHEBYSHEV, n=8, stepper=["rk45", "rk4"], tolerance=[1e-3, 1e-6], dt=[0.1, 0.2])
    assert len(set(calls)) == 1
