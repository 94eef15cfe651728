"""Published models, whose widths, speeds and periods were computed without nfsolve."""

import math

import pytest

import nfsolve
from tests.answers import models

FOURIER = {"scheme": "fourier-collocation", "outputs": 2}


def test_the_bump():
    solution = nfsolve.solve(models.bump(), **FOURIER, n=256, tolerance=1e-12)
    assert solution.observe("w") == pytest.approx(2.6149702119, abs=1e-10)


@pytest.mark.parametrize(("mode", "frequency"), [(1, 2.1523687455), (2, 2.8336203922), (3, 4.6493287438)])
def test_the_damped_modes_of_a_next_generation_field(mode, frequency):
    solution = nfsolve.solve(models.next_generation(mode), **FOURIER, n=16, tolerance=1e-13)
    assert solution.observe("T") == pytest.approx(2 * math.pi / frequency, rel=2e-5)


def test_the_rectifiers_argument_holds_an_integral():
    solution = nfsolve.solve(models.orientation(), **FOURIER, n=2048)
    found = [solution.observe(name) for name in ("peak", "mean", "w")]
    assert found == pytest.approx([45.01829864, 9.476715654, 2 * 0.5049023135], rel=5e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
@pytest.mark.parametrize(
    ("model", "n", "truths", "keys"),
    [
        (models.front, 2048, {"c": 0.80428078}, {}),
        (models.persistent, 1024, {"w": 143.80353, "peak": 0.496957514}, {}),
        (models.oscillating, 512, {"T": 45.7545199}, {}),
        (models.depression, 2048, {"c": 1.221060202, "w": 13.8047405, "peak": 0.5951318}, {}),
        (models.diffusion, 2048, {"w": 2.609381420, "peak": 3.362110301}, {"stepper": "etdrk4", "dt": 0.1}),
    ],
)
def test_extrapolation_reaches_the_answers(model, n, truths, keys):
    grids = [n, 2 * n, 4 * n]
    solutions = [nfsolve.solve(model(), **FOURIER, n=size, **keys) for size in grids]
    for name, truth in truths.items():
        found = nfsolve.extrapolate(grids, [solution.observe(name) for solution in solutions])
        assert found.value == pytest.approx(truth, rel=1e-6)
