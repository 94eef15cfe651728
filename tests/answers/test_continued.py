"""A continued run equals the unbroken one, has noise of its own, or says what it lacks."""

from itertools import pairwise

import numpy as np
import pytest

from nfsolve import AccuracyWarning, Problem, solve
from tests.answers.test_noise import FOURIER, RING, linear

DELAYED = {"domain": RING, "kernel": "-2 * cos(d) / pi", "firing_rate": "u", "delay": 1}


def saved(solution, folder):
    solution.to_xarray().to_netcdf(path := folder / "first.nc")
    return {"last": str(path)}


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        ([0, 1, 2, 3, 4], [1 / 4] * 4),
        ([-2, -0.5, 0.5, 3], [1 / 2] * 3),
        ([-1, 0, 1, 2], [0.1] * 3),
        ([0, 1, 2, 3], [0.3] * 3),
        ([1, 2, 3, 4], [0.1, 1 / 8, 1 / 3]),
        ([0.25, 1.25, 2.25], [1, 1]),
    ],
)
def test_legs_have_independent_increments(times, steps):
    legs = [
        solve(linear(1, linear=0, time=span), n=1, stepper="euler", dt=dt, samples=2000, **FOURIER)(
            0.0, span[1]
        )
        for span, dt in zip(pairwise(times), steps, strict=True)
    ]
    found = np.cov(legs / np.sqrt(np.diff(times))[:, None])
    np.testing.assert_allclose(found, np.eye(len(legs)), atol=4 * np.sqrt(2 / 2000))


@pytest.mark.parametrize("stepper", ["heun", "sra1"])
@pytest.mark.parametrize(("times", "dt"), [((1, 2.5, 9), 1 / 4), ((0.3, 0.7, 2), 0.1), ((-1, 0.3, 1), 0.1)])
def test_two_legs_equal_the_unbroken_run(stepper, times, dt, tmp_path):
    start, middle, end = times
    whole = linear("cos(d)", kernel="cos(d)", firing_rate="tanh(u)", initial="cos(x)", time=[start, end])
    chosen = {"n": 8, "stepper": stepper, "dt": dt, **FOURIER}
    data = saved(solve(whole.replace(time=[start, middle]), **chosen), tmp_path)
    second = solve(whole.replace(time=[middle, end], data=data, initial="last"), **chosen)
    np.testing.assert_allclose(second.values[-1], solve(whole, **chosen).values[-1], atol=1e-7)


@pytest.mark.parametrize(("span", "dt"), [([1, 3], 1 / 4), ([-1, 1], 0.1), ([1, 2], 0.3)])
def test_halved_steps_share_a_later_path(span, dt):
    problem = linear(1, linear=0, time=span)
    coarse, fine = (solve(problem, n=1, stepper="euler", dt=dt / k, samples=4, **FOURIER) for k in (1, 16))
    np.testing.assert_allclose(coarse.values, fine.values, atol=1e-7)


def test_a_leg_that_sets_the_clock_back_is_told_of_the_same_noise(tmp_path, recwarn):
    chosen = {"n": 4, "stepper": "euler", "dt": 0.5, **FOURIER}
    again = linear(1, data=saved(solve(linear(1), **chosen), tmp_path), initial="last")
    solve(again, seed=1, **chosen)
    assert not [each for each in recwarn if each.category is AccuracyWarning]
    with pytest.warns(AccuracyWarning, match="may meet its noise again"):
        solve(again, **chosen)


def test_a_delay_says_that_its_past_is_lost(tmp_path, recwarn):
    first = solve(Problem(**DELAYED, time=2, initial="100 * cos(x)"), n=8, **FOURIER)
    later = DELAYED | {"time": [2, 3], "data": saved(first, tmp_path)}
    solve(Problem(**later, initial="last", history="cos(x)"), n=8, **FOURIER)
    solve(Problem(**later | {"delay": 0}, initial="last"), n=8, **FOURIER)
    assert not [str(each.message) for each in recwarn if each.category is AccuracyWarning]
    for key in ("initial", "history"):
        with pytest.warns(
            AccuracyWarning, match="the past that the delay needs is lost: it is held constant"
        ):
            solve(Problem(**later, **{key: "last"}), n=8, **FOURIER)


def test_a_leg_that_starts_at_another_time_is_warned_of(tmp_path):
    first = Problem(domain=RING, time=2, equations={"u'": "-u"}, initial=1)
    data = saved(solve(first, scheme="fourier-collocation", n=4, outputs=[0, 1]), tmp_path)
    with pytest.warns(AccuracyWarning, match="earlier run at t = 1, but this one starts at t = 2"):
        solve(first.replace(time=[2, 4], data=data, initial="last"), n=4, **FOURIER)
