"""The truths of benchmarks.features agree with closed forms and with each other."""

from random import Random

import numpy as np
import pytest
import yaml
from scipy.integrate import quad

from benchmarks.features import echo, low_rank, modes, spectral, threshold
from benchmarks.features.judge import Outcome, examine, generate
from benchmarks.features.low_rank import Term
from benchmarks.features.shapes import Feature

TIMES = np.linspace(0, 4, 5)


@pytest.mark.parametrize("shape", ["gaussian", "sech", "packet", "hat", "box"])
def test_a_spectrum_is_the_integral_over_the_edges(shape):
    feature = Feature(shape, 1.3, 1e-3, -5, 5)
    wave = lambda x: feature(x) * np.exp(-2j * np.pi * 30 * x / 10) / 10  # noqa: E731
    integral = quad(wave, -5, 5, points=feature.edges(), complex_func=True, limit=200, epsabs=1e-14)[0]
    assert feature.spectrum(31, 10)[30] == pytest.approx(integral, abs=1e-12)


def test_a_narrow_seed_grows_as_its_closed_form():
    seed = Term(1e-6, Feature("hat", 0.3, 1e-4, -1, 1))
    model = low_rank.Model(2.0, 4.0, ring=True, growth=3.5, initial=[seed])
    linear = 1e-6 * np.exp(3.5 * TIMES)
    expected = linear / np.sqrt(1 - 1e-12 + linear**2)
    assert model.solve(np.array([0.3]), TIMES, True)[:, 0] == pytest.approx(expected, abs=1e-9)


def test_a_pulse_in_the_history_returns_after_the_delay():
    pulse = Term(0.7, time=Feature("box", -3.3, 0.04, -5, 0))
    model = low_rank.Model(2.0, 4.0, ring=True, delay=5.0, past=[pulse], target=[Term(1.0)])
    expected = np.tanh(0.7) * (np.exp(-2.2) - np.exp(-2.4))
    assert model.solve(np.array([0.1]), TIMES, True)[-1, 0] == pytest.approx(expected, abs=1e-10)


def test_modes_and_points_agree_on_a_moving_input_and_a_train():
    bump = Feature("gaussian", 0.3, 0.01, -1, 1, wrapped=True)
    train = Feature("train", 0.2, 1e-3, 0, 4, period=0.9)
    inputs = [Term(1.0, bump, speed=0.02), Term(50.0, bump, train)]
    by_modes = modes.Model(2.0, 4.0, inputs=inputs)
    by_points = low_rank.Model(2.0, 4.0, ring=True, inputs=inputs).solve(by_modes.points(), TIMES, True)
    assert by_points.max() > 0.1
    assert by_modes.solve(TIMES, True) == pytest.approx(by_points, abs=1e-9)


def test_a_small_wave_follows_the_dispersion_relation():
    wave = Feature("wave", 0.0, 1 / 5, *spectral.ENDS)
    ring = Term(2.0, Feature("box", 3.0, 1e-3, *spectral.ENDS))
    model = spectral.Model(4.0, gain=3.0, diffusion=0.01, initial=[Term(1e-5, wave)], distance=(ring, "r"))
    k = 2 * np.pi * 5 / spectral.LENGTH
    rate = -1 - 0.01 * k**2 + 3 * (np.exp(-(k**2) / 4) - np.exp(-(k**2)))
    rate += 8 * np.cos(3 * k) * np.sin(0.012 * k) / k
    expected = 0.5 + 1e-5 * np.exp(rate * TIMES)[:, None] * np.cos(k * model.points())
    assert model.solve(TIMES, True) == pytest.approx(expected, abs=1e-9, rel=0)


def test_the_integral_over_the_patch():
    edge = np.arccos(1 / 1.2)
    integral = quad(lambda y: np.cos(y) * (1.2 * np.cos(y) - 1), -edge, edge)[0]
    assert threshold.rectified(1.2, 1) == pytest.approx(integral)


@pytest.mark.parametrize("index", range(6))
def test_a_drawn_problem_is_repeatable_and_its_truth_is_sharp(index):
    case, accuracy = generate(1, index)
    assert yaml.safe_load(yaml.safe_dump(case.problem)) == generate(1, index)[0].problem
    times = np.linspace(0, case.problem["time"], 7)
    assert np.abs(case.truth(times, True) - case.truth(times, False)).max() < accuracy / 10


@pytest.mark.parametrize(
    ("estimate", "error", "verdicts"),
    [
        (5e-5, 1e-5, {"reached"}),
        (5e-5, 8e-5, {"reached", "understated"}),
        (5e-5, 1e-4, {"undecided", "understated"}),
        (5e-5, 1e-2, {"false", "understated"}),
        (1e-3, 1e-2, {"understated"}),
        (np.nan, 1e-2, set()),
    ],
)
def test_verdicts(estimate, error, verdicts):
    outcome = Outcome([], 1e-4, estimate, error, uncertainty=1e-6)
    assert {
        word for word in ("reached", "false", "undecided", "understated") if getattr(outcome, word)
    } == verdicts


def test_an_echo_is_the_time_above_threshold():
    case = echo.generate(Random(1))
    problem, pulse = case.problem, case.features[0][1]
    level, gain = 1 - case.features[1][1].width * problem["time"], 2 * float(problem["kernel"].split()[0])
    on, off = pulse.edges()[[0, -1]]
    up, down = on - np.log1p(level * np.expm1(on - off)), off - np.log(level)
    late = problem["time"] - problem["delay"]
    expected = gain * (np.exp(down - late) - np.exp(up - late))
    found = case.truth(np.array([problem["time"]]), True)[0, 0] - np.exp(off - problem["time"])
    assert found == pytest.approx(expected, rel=1e-2)  # the sigmoid is not quite a step


@pytest.mark.slow
def test_a_small_box_in_a_kernels_source_leads_to_no_false_claim():
    outcome = examine(8128, 222, limit=600)
    assert "source" in outcome.kinds
    assert outcome.reached
