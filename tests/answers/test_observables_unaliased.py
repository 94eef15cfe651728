"""Observables of motions that are fast, faint or narrow beside the steps and the grid, against closed forms."""

import json
import math

import numpy as np
import pytest

import nfsolve
from tests import support

pytestmark = pytest.mark.filterwarnings("ignore:.*still drifting")

RING = {"ring": ["-pi", "pi"]}
TORUS = {"torus": [["-pi", "pi"], ["-pi", "pi"]]}
SPHERE = {"sphere": 1}
STEPPING = [{}, {"stepper": "dop853"}, {"stepper": "rk4", "dt": 0.1}]
ELEMENTS = {"scheme": "fe-collocation"}


def observed(observable, slope=0, initial=0, domain=RING, time=100, **settings):
    equations = slope if isinstance(slope, dict) else {"u'": slope}
    problem = nfsolve.Problem(
        domain=domain, time=time, equations=equations, initial=initial, observables={"it": observable}
    )
    settings = {"scheme": "fourier-collocation", "n": 32, "outputs": 2} | settings
    return nfsolve.solve(problem, **settings).observe("it")


@pytest.mark.parametrize("stepping", STEPPING, ids=str)
@pytest.mark.parametrize(("k", "c"), [(4, 1), (7, -0.575)])
def test_a_faint_wave_on_a_steady_profile(k, c, stepping):
    slope = f"-u + cos(x) + 0.1 * cos({k} * (x - {c} * t))"
    speed = observed({"speed": "u - cos(x)", "level": 0}, slope, "cos(x)", **stepping)
    assert speed == pytest.approx(c, rel=1e-4)


def test_a_faint_wave_beside_a_large_bump():
    profile = "-50 * max(-cos(x), 0)^8"
    slope = "0.08 * sin(8 * (x - t))"
    with pytest.warns(nfsolve.AccuracyWarning, match="vanished"):  # each crest runs into the bump
        assert math.isnan(
            observed({"speed": "u", "level": 0}, slope, f"0.01 * cos(8 * x) + {profile}", n=128)
        )


@pytest.mark.parametrize("stepping", [{}, {"stepper": "euler", "dt": 2}], ids=str)
@pytest.mark.parametrize(
    ("formula", "slope", "speed"),
    [
        ("u + cos(3 * (x - 4.02 * t))", 0, 4.02),
        ("cos(x - u)", 8, 8),
        ("cos(40 * x + 2 * t)", 0, -0.05),
        ("cos(x - 2 * pi * sigmoid(1000 * (t - 71.3)))", 0, 2 * math.pi / 50),
    ],
)
def test_a_formula_that_moves_while_the_steps_are_long(formula, slope, speed, stepping):
    assert observed({"speed": formula, "level": 0.3}, slope, **stepping) == pytest.approx(speed, rel=1e-9)


@pytest.mark.parametrize("c", [2, -2])
def test_the_crests_of_a_train_pass_through_the_end_of_an_interval(c):
    keys = {"domain": {"interval": [0, 400]}, "time": 30, "n": 800} | ELEMENTS
    with pytest.warns(nfsolve.AccuracyWarning, match="vanished, or another has taken its place"):
        assert math.isnan(observed({"speed": "u", "level": 0}, f"-u + cos(x - {c} * t)", **keys))


def test_a_pattern_that_spreads_by_new_stripes_has_the_speed_of_its_edge():
    stripes = {"speed": "cos(2 * pi * x) * sigmoid(t - x)", "level": 0.5}
    assert observed(stripes, domain={"interval": [0, 60]}, time=40, **ELEMENTS) == pytest.approx(1, rel=1e-6)


def test_a_spot_that_is_steady_in_a_frame_which_laps_a_torus():
    spot = {"speed": "u + cos(x1 - 3 * t) + cos(x2 + 4 * t)", "level": 1.5}
    assert observed(spot, domain=TORUS, time=2, n=4) == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize(("a", "w"), [pytest.param(0.01, 4 * math.pi, marks=pytest.mark.slow), (0.5, 1)])
def test_a_cap_that_circles_the_pole(a, w):
    cap = {"speed": f"sin({a}) * (x1 * cos({w} * t) + x2 * sin({w} * t)) + cos({a}) * x3", "level": 0.5}
    assert observed(cap, domain=SPHERE, time=4, n=2, **ELEMENTS) == pytest.approx(w * math.sin(a), rel=2e-4)


@pytest.mark.slow
def test_a_cap_that_turns_back():
    cap = {"speed": "x1 * sin(0.3 * sin(t)) + x3 * cos(0.3 * sin(t))", "level": 0.5, "from": 0}
    speed = observed(cap, domain=SPHERE, time=3, n=2, **ELEMENTS)
    assert speed == pytest.approx(0.3 * (2 - math.sin(3)) / 3, rel=2e-4)


def test_the_mean_position_of_a_noisy_bump_counts_its_laps(tmp_path):
    problem = {
        "domain": RING,
        "time": 200,
        "kernel": "cos(d - 0.5) / cos(0.5)",
        "firing_rate": "sigmoid(8 * (u - 0.5))",
        "initial": "1.9146158144 * cos(x)",
        "noise": {"amplitude": 0.1, "covariance": "cos(d)"},
        "observables": {"centre": {"position": "u", "level": 0.5}},
    }
    flags = "--scheme", "fourier-collocation", "-n", 64, "--stepper", "heun", "--dt", 0.1, "--samples", 8
    (tmp_path / "bump.yaml").write_text(json.dumps(problem))
    printed = support.nfsolve(tmp_path, "run", "bump.yaml", *map(str, flags), "--no-reference", "--json")
    found = json.loads(printed[printed.index("{") : printed.rindex("}") + 1])
    assert found["observables"]["centre"] == pytest.approx(200 * math.tan(0.5), abs=1.2)


@pytest.mark.parametrize(
    "stepping",
    [*({"stepper": "rk4", "dt": dt} for dt in (0.15, 0.2, 0.25, 0.3)), {"tolerance": 1e-4}],
    ids=str,
)
def test_the_period_is_not_that_with_which_the_steps_fall_on_it(stepping):
    pair = {"e'": "-e + sigmoid(16 * e - 12 * i - 2)", "i'": "-i + sigmoid(15 * e - 3 * i - 6)"}
    period = observed({"period": "e", "at": 0}, pair, {"e": 0.1, "i": 0}, n=4, **stepping)
    assert period == pytest.approx(5.30816, rel=2e-3)


@pytest.mark.parametrize(
    ("formula", "period"),
    [
        ("u + cos(50 * t)", 2 * math.pi / 50),
        ("cos(7 * u)", 2 * math.pi / 7),
        ("mod(t, 3) < 0.001", 3),
        ("cos(20 * t) * (2 + cos(t))", 2 * math.pi),
        ("cos(6 * t) + 0.02 * cos(3 * t)", 2 * math.pi / 3),
    ],
)
def test_the_period_of_the_formula_itself(formula, period):
    slope = 1 if "7" in formula else 0
    found = observed({"period": formula, "at": 0}, slope, n=4, time=60, stepper="rk4", dt=0.5)
    assert found == pytest.approx(period, rel=1e-6)


@pytest.mark.parametrize("centre", ["0.7123", "0.7123 * t"])
def test_a_narrow_peak_of_the_formula_on_a_line(centre):
    peak = f"u * exp(-((x - {centre}) / 1e-5)^2)"
    kinds = [{"max": peak}, {"integral": peak}, {"width": peak, "level": 1}]
    expected = [2, 2e-5 * math.sqrt(math.pi), 2e-5 * math.sqrt(math.log(2))]
    np.testing.assert_allclose([observed(kind, initial=2, time=1) for kind in kinds], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("domain", "squared", "scheme"),
    [
        (TORUS, "(x1 - 0.31)^2 + (x2 - 1.23)^2", {}),
        (SPHERE, "(x1 - 0.36)^2 + (x2 - 0.48)^2 + (x3 - 0.8)^2", ELEMENTS),
    ],
    ids=["torus", "sphere"],
)
def test_a_narrow_spot_of_the_formula(domain, squared, scheme):
    spot = {"integral": f"u * exp(-({squared}) / 1e-6)"}
    assert observed(spot, initial=1, domain=domain, time=1, n=4, **scheme) == pytest.approx(
        1e-6 * math.pi, rel=1e-4
    )


@pytest.mark.parametrize("kind", [{"max": "sin(1e7 * x)"}, {"period": "sin(1e6 * t)", "at": 0}], ids=str)
def test_a_formula_with_too_much_detail_has_no_value(kind):
    with pytest.warns(nfsolve.AccuracyWarning, match="more detail than can be resolved"):
        assert math.isnan(observed(kind, stepper="rk4", dt=1))


def test_noise_neither_multiplies_a_period_nor_hides_it():
    """The phase of Stuart and Landau's cycle turns once in 2π, and noise of 0.02 moves that by under 1%."""
    problem = nfsolve.Problem(
        domain=RING, time=40, initial={"u": 1, "v": 0}, noise={"u": {"amplitude": 0.02, "covariance": 1}},
        equations={"u'": "u - v - u * (u^2 + v^2)", "v'": "u + v - v * (u^2 + v^2)"},
        observables={"it": {"period": "u", "at": 0, "from": 0}},
    )  # fmt: skip
    for dt in (0.02, 0.05):
        solution = nfsolve.solve(
            problem, scheme="fourier-collocation", n=2, stepper="heun", dt=dt, samples=24
        )
        np.testing.assert_allclose(solution.observe("it"), 2 * math.pi, rtol=0.015)
