"""The rate fit, on series whose answer is known."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve import InputError, fit_rate

DOUBLING = 4 * 2.0 ** np.arange(9)
LINEAR = np.arange(4.0, 100, 4)
EVERY = np.arange(2.0, 65)
UNEVEN = np.array([4.0, 5, 7, 10, 11, 16, 23, 24, 37, 50, 61, 90, 128])
grids = pytest.mark.parametrize(
    "n", [DOUBLING, LINEAR, EVERY, UNEVEN], ids=["doubling", "linear", "every", "uneven"]
)
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def check(fit, kind, rate, rel=0.03):
    assert fit.kind == kind
    assert fit.rate == pytest.approx(rate, rel=rel)
    assert fit.interval[0] <= rate <= fit.interval[1]


def laws(n):
    yield "algebraic", 2, n**-2
    yield "algebraic", 6, n**-6
    yield "geometric", 25 / n[-1], np.exp(-25 * n / n[-1])


def noise(rng, n, size):
    return np.exp(size * rng.standard_normal(len(n)))


@grids
@pytest.mark.parametrize("order", [0.5, 1, 2, 4, 10])
def test_a_power_law_is_recovered_exactly(n, order):
    fit = fit_rate(n, 3 * n**-order)
    check(fit, "algebraic", order, rel=1e-9)
    assert fit.interval[1] - fit.interval[0] < 1e-6
    assert (fit.window, fit.points) == ((n[0], n[-1]), len(n))
    assert fit.constant == pytest.approx(3)
    assert math.isnan(fit.floor)
    np.testing.assert_allclose(fit.predict(n), 3 * n**-order)


@grids
def test_an_exponential_is_recovered_exactly(n):
    fit = fit_rate(n, 5 * np.exp(-0.2 * n))
    check(fit, "geometric", 0.2, rel=1e-9)
    assert fit.predict(10) == pytest.approx(5 * math.exp(-2))


@pytest.mark.parametrize("n", [[8, 16, 32], [8, 16, 32, 64], [10, 20, 30]])
def test_three_or_four_clean_points_suffice(n):
    n = np.array(n, dtype=float)
    check(fit_rate(n, n**-2), "algebraic", 2)
    check(fit_rate(n, n**-2 * (1 + 1 / n)), "algebraic", 2, rel=0.05)
    check(fit_rate(n, np.exp(-0.3 * n)), "geometric", 0.3)


def test_a_long_series():
    n = np.arange(1.0, 1501)
    check(fit_rate(n, n**-3 + 1e-8), "algebraic", 3)


@grids
@pytest.mark.parametrize("c", [-1, 1, 3])
def test_the_interval_allows_for_a_higher_order_term(n, c):
    check(fit_rate(n, n**-2 * (1 + c / n)), "algebraic", 2, rel=0.06)


@grids
def test_a_preasymptotic_start_is_left_out(n):
    knee = n[len(n) // 4]
    for start in (np.ones_like(n), n / knee, (n / knee) ** -7):
        fit = fit_rate(n, np.where(n < knee, start, (n / knee) ** -2))
        check(fit, "algebraic", 2, rel=1e-6)
        assert fit.window[0] >= knee


@grids
@pytest.mark.parametrize("combine", [np.add, np.maximum, lambda a, b: abs(a - b)], ids=["sum", "max", "gap"])
@pytest.mark.parametrize("rising", [False, True])
def test_the_floor_is_left_out(n, combine, rising):
    meet = 2 * len(n) // 3
    for kind, rate, error in laws(n):
        level = 1.05 * error[meet]
        fit = fit_rate(n, combine(error, level * (n / n[meet]) ** rising))
        check(fit, kind, rate, rel=0.06)
        assert fit.window[1] <= n[meet]


@pytest.mark.parametrize("level", [1e-15, 1e-8, 1e-4])
def test_the_floor_is_measured(level):
    fit = fit_rate(LINEAR, np.exp(-LINEAR / 2) + level)
    check(fit, "geometric", 0.5)
    assert fit.floor == pytest.approx(level, rel=0.1, abs=0)


@pytest.mark.parametrize("count", [1, 2])
def test_a_floor_of_one_or_two_points(count):
    error = DOUBLING**-4
    fit = fit_rate(DOUBLING, np.maximum(error, error[-1 - count]))
    check(fit, "algebraic", 4, rel=1e-6)
    assert fit.floor == pytest.approx(error[-1 - count], rel=1e-9, abs=0)


def test_a_series_may_end_on_zeros():
    fit = fit_rate(DOUBLING, np.where(DOUBLING < 200, DOUBLING**-2, 0))
    check(fit, "algebraic", 2)
    assert (fit.floor, fit.window) == (0, (4, 128))


@grids
@pytest.mark.parametrize("combine", [np.add, np.maximum])
def test_the_last_regime_is_reported(n, combine):
    fit = fit_rate(n, combine(np.exp(-0.9 * n), 1e-3 * n**-4))
    check(fit, "algebraic", 4)
    assert fit.window[0] > 18
    check(fit_rate(n, combine((n / 10) ** -7, (n / 10) ** -2)), "algebraic", 2)
    check(fit_rate(n, combine(np.exp(-n), 1e-5 * np.exp(-0.2 * n))), "geometric", 0.2)


def test_geometric_with_a_prefactor_or_faster():
    check(fit_rate(LINEAR, np.exp(-0.3 * LINEAR) / LINEAR), "geometric", 0.3, rel=0.1)
    assert fit_rate(EVERY[:15], [1 / math.gamma(n + 1) for n in EVERY[:15]]).kind == "geometric"


@pytest.mark.parametrize("factor", [0.5, 0.1, 1e-3, 1e-14, 0])
@pytest.mark.parametrize("parity", [0, 1])
@pytest.mark.parametrize("n", [EVERY, UNEVEN], ids=["every", "uneven"])
def test_a_zigzag_is_fitted_along_its_top(n, factor, parity):
    for kind, rate, error in laws(n):
        fit = fit_rate(n, np.where(n % 2 == parity, factor, 1) * error)
        check(fit, kind, rate, rel=1e-6)
        assert fit.constant == pytest.approx(1)


def test_a_staircase():
    check(fit_rate(EVERY, np.exp(-(EVERY // 2))), "geometric", 0.5)
    check(fit_rate(EVERY, (EVERY // 2) ** -2), "algebraic", 2)


@grids
@pytest.mark.parametrize("bad", [0.1, 1e-4, 0, math.nan, math.inf])
def test_one_bad_point_anywhere_changes_nothing(n, bad):
    for kind, rate, error in laws(n):
        for i in {0, 1, 2, len(n) // 2, len(n) - 2, len(n) - 1}:
            check(fit_rate(n, np.where(n == n[i], bad, 1) * error), kind, rate, rel=1e-6)


def test_any_two_sequences():
    check(fit_rate(range(1, 6), (1, 1 / 4, None, 1 / 16, 1 / 25)), "algebraic", 2)
    check(fit_rate([4, 2, 1, 2, 4], iter([1 / 16, 1 / 4, 1, 1e-9, 1 / 16])), "algebraic", 2)
    check(fit_rate([1, 2, 4, 8], np.ma.array([1, 0.5, 99, 0.125], mask=[0, 0, 1, 0])), "algebraic", 1)


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        ([0] * 6, "converged"),
        ([2e-16, 0, 9e-16, 1e-16, 0, 4e-15], "converged"),
        ([1e-16, 2e-16, 4e-16, 8e-16, 2e-15, 4e-15], "converged"),
        ([9e-16, 4e-16, 2e-16], "converged"),
        ([1.1e-4, 1e-4, 1.2e-4, 0.9e-4, 1e-4], "converged"),
        ([0.7] * 6, "undetermined"),
        ([0.3, 2, 0.1, 0.5, 1.5, 0.2, 0.9, 0.4], "undetermined"),
        ([1e-4, 1e-9, 1e-9, 1e-9, 1e-9], "undetermined"),
        ([1, 0.25], "undetermined"),
        ([1, math.nan, 0.1, None], "undetermined"),
        ([], "undetermined"),
        ([1, 2, 4], "diverging"),
        ([1e-9, 1e-8, 1e-5, 1, 1e9], "diverging"),
        ([1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-2, 1e3], "diverging"),
        ([1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e6], "diverging"),
    ],
)
def test_no_slope_is_invented(error, kind):
    fit = fit_rate(DOUBLING[: len(error)], error)
    assert (fit.kind, fit.points) == (kind, 0)
    assert np.isnan([fit.rate, *fit.interval, *fit.window, fit.constant, fit.predict(8)]).all()


@pytest.mark.parametrize(
    ("n", "error", "cause"),
    [
        ([1, 2, 3], [1, 2], "3 entries"),
        ([1, 2, 3], [1, -2, 3], "absolute value"),
        ([0, 2, 3], [1, 2, 3], "positive"),
        ([1, 2, math.inf], [1, 2, 3], "positive"),
        ([[1, 2]], [[1, 2]], "flat sequence"),
        ([1, 2], ["a", "b"], "real numbers"),
        ([1, 2], [1j, 2], "real numbers"),
        (3, 0.1, "flat sequence"),
    ],
)
def test_bad_input(n, error, cause):
    with pytest.raises(InputError, match=cause):
        fit_rate(n, error)


@pytest.mark.parametrize("size", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("floor", [False, True])
def test_coverage_under_noise(size, floor):
    rng = np.random.default_rng(0)
    outcomes = []
    for n in [DOUBLING, LINEAR, EVERY, UNEVEN] * 15:
        for kind, rate, error in laws(n):
            error = error + floor * error[3 * len(n) // 4] * noise(rng, n, 0.3)
            fit = fit_rate(n, error * noise(rng, n, size))
            right = fit.kind == kind and fit.interval[0] <= rate <= fit.interval[1]
            outcomes.append("right" if right else "open" if fit.kind == "undetermined" else "wrong")
    assert outcomes.count("right") >= (0.8 if floor else 0.95) * len(outcomes)
    assert outcomes.count("wrong") <= (0.05 if floor else 0.03) * len(outcomes)


def test_noise_seldom_gets_a_rate():
    rng = np.random.default_rng(0)
    rates = [fit_rate(n, noise(rng, n, 1)).rate for n in [DOUBLING, LINEAR, UNEVEN] * 100]
    assert np.isnan(rates).mean() >= 0.97


sizes = st.one_of(st.integers(1, 60), st.floats(1e-3, 1e9))
errors = st.one_of(st.floats(0, allow_infinity=True), st.floats(1e-6, 1), st.sampled_from([math.nan, 1e-3]))


@quick
@given(st.lists(st.tuples(sizes, errors), max_size=25), st.randoms())
@pytest.mark.filterwarnings("error")
def test_any_series_gets_a_consistent_answer_in_any_order(points, random):
    fit = fit_rate([n for n, _ in points], [error for _, error in points])
    random.shuffle(points)
    assert repr(fit_rate([n for n, _ in points], [error for _, error in points])) == repr(fit)
    if fit.kind in ("algebraic", "geometric"):
        assert 0 <= fit.interval[0] <= fit.rate <= fit.interval[1] < math.inf
        assert fit.points >= 3
        assert fit.window[0] < fit.window[1]
    else:
        assert math.isnan(fit.rate)


@quick
@given(st.floats(0.5, 6), st.floats(1e-6, 1e6), st.integers(0, 1000))
def test_the_rate_does_not_depend_on_units(order, scale, seed):
    error = ((LINEAR / 4) ** -order + 1e-5) * noise(np.random.default_rng(seed), LINEAR, 0.03)
    fit, scaled = fit_rate(LINEAR, error), fit_rate(LINEAR, scale * error)
    assert scaled.kind == fit.kind
    assert scaled.rate == pytest.approx(fit.rate, nan_ok=True)


@pytest.mark.parametrize(
    ("problem", "scheme", "n", "tolerance", "kind", "low", "high"),
    [
        ("P1", "chebyshev-collocation", range(4, 49, 4), 1e-12, "geometric", 0.46, 0.53),
        ("P1", "chebyshev-collocation", range(2, 41, 2), 1e-8, "geometric", 0.46, 0.53),
        ("P3", "chebyshev-collocation", range(2, 65, 3), 1e-12, "geometric", 0.46, 0.53),
        ("P6", "chebyshev-collocation", range(4, 49, 4), 1e-12, "algebraic", 3.9, 4.1),
        ("P9p", "fourier-galerkin", range(4, 49, 4), 1e-12, "algebraic", 3.9, 4.1),
        ("P1", "fe-collocation", [4, 8, 16, 32, 64, 128], 1e-8, "algebraic", 1.9, 2.1),
    ],
)
def test_real_series(problem, scheme, n, tolerance, kind, low, high):
    norm = "l2" if "galerkin" in scheme else "sup"
    error = [nfsolve.solve(problem, scheme=scheme, n=size, tolerance=tolerance).error(norm) for size in n]
    fit = fit_rate(n, error)
    assert fit.kind == kind
    assert low <= fit.rate <= high


@pytest.mark.parametrize(
    ("problem", "scheme", "tolerance", "n", "kind", "low", "high"),
    [
        ("P3", "chebyshev-collocation", 1e-14, range(4, 81, 4), "geometric", 0.25, 0.5),
        ("P8p", "fourier-galerkin", 1e-12, [4, 8, 12, 16, 24, 32, 48, 64], "geometric", 0.46, 0.53),
        ("P9p", "fourier-galerkin", 1e-10, [4, 8, 16, 32, 64, 128], "algebraic", 3.8, 4.2),
    ],
    ids=["an exponential that slows", "a floor of two points", "a hump before the last regime"],
)
@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
def test_awkward_real_series(problem, scheme, tolerance, n, kind, low, high):
    error = {size: nfsolve.solve(problem, scheme=scheme, n=size, tolerance=tolerance).error() for size in n}
    fit = fit_rate(n, error.values())
    assert fit.kind == kind
    assert low < fit.rate < high
    first, last = fit.window
    assert error[first] > 100 * error[last]
    for size in n:
        if first <= size <= last:
            assert fit.predict(size) == pytest.approx(error[size], rel=0.1, abs=0)


@pytest.mark.parametrize("n", [DOUBLING, LINEAR, EVERY, UNEVEN, DOUBLING[2:7], DOUBLING[-3:], LINEAR[3:9]])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_interval_allows_for_a_logarithm(n, order):
    check(fit_rate(n, n**-order * np.log(n)), "algebraic", order, rel=0.35)


def test_a_last_regime_may_share_its_first_point_with_the_one_before():
    fit = fit_rate([128, 256, 512, 1024, 2048], [9.66e-2, 5.78e-2, 1.73e-2, 2.61e-3, 3.84e-4])
    assert (fit.kind, fit.window) == ("algebraic", (512, 2048))
    assert fit.rate == pytest.approx(2.75, abs=0.01)


def test_an_erratic_descent_is_not_a_floor():
    fit = fit_rate([32, 64, 128, 256, 512], [3.3e-3, 5.4e-3, 9e-4, 7.6e-4, 2.8e-4])
    assert fit.kind == "undetermined"
    assert math.isnan(fit.floor)


@pytest.mark.parametrize("n", [[4, 8, 12, 16, 32, 64], [2, 4, 8, 16, 24, 48]])
@pytest.mark.parametrize("order", [2, 4])
def test_three_exact_points_from_a_corner_are_a_regime(n, order):
    n = np.array(n, float)
    fit = fit_rate(n, np.where(n <= 16, np.exp(-0.6 * n), np.exp(-9.6) * (n / 16) ** -order))
    assert (fit.kind, fit.rate) == ("algebraic", pytest.approx(order))
