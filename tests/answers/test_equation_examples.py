"""The examples that are written as `equations` give the answers in their headers, which other solvers computed."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import nfsolve
from tests.answers.manual import example

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
#: A kink in the kernel leaves an error of order 2, which two grids remove.
GRIDS = (2048, 4096)


def extrapolated(measure, problem, grids=GRIDS, **settings):
    """The limit of a figure of the trapezium rule, whose error is of order 2."""
    coarse, fine = (
        np.array(
            measure(nfsolve.solve(problem, scheme="fourier-collocation", n=n, tolerance=1e-10, **settings))
        )
        for n in grids
    )
    return fine + (fine - coarse) / 3


def crossings(x, u, level):
    return CubicSpline(x, u - level).roots(extrapolate=False)


def at_centre(solution):
    """The first field at x = 0, as a function of time."""
    return CubicSpline(solution.t, solution.values[:, 0, np.abs(solution.nodes).argmin()])


@pytest.mark.slow
def test_orientation_tuning():
    solution = nfsolve.solve(
        example("orientation_tuning", "tuning"), scheme="fe-collocation", n=8192, outputs=2
    )
    x = solution.nodes
    v = solution.values[-1]
    assert solution(0, 60) == pytest.approx(45.01829864, rel=1e-6)
    assert v.mean() == pytest.approx(9.476715654, rel=1e-6)
    assert x[v > 1e-6].max() == pytest.approx(0.5049023135, abs=x[1] - x[0])


def test_wilson_and_cowans_transient():
    def peak(solution):
        centre = at_centre(solution)
        t = brentq(centre.derivative(), 5, 7)
        return t, centre(t)

    found = extrapolated(peak, example("wilson_cowan", "transient").replace(time=8), outputs=401)
    assert found == pytest.approx([5.9024946, 0.314827657], rel=1e-6)


@pytest.mark.slow
def test_wilson_and_cowans_oscillation():
    def cycle(solution):
        centre = at_centre(solution)
        turns = centre.derivative().roots(extrapolate=False)
        rises = [t for t in centre.solve(0.2, extrapolate=False) if centre(t, 1) > 0]
        return rises[-1] - rises[-2], centre(turns).min(), centre(turns).max()

    found = extrapolated(cycle, example("wilson_cowan", "oscillating"), outputs=np.linspace(490, 600, 2201))
    assert found == pytest.approx([45.7545199, 0.01011832, 0.32186293], rel=2e-6)


@pytest.mark.slow
def test_wilson_and_cowans_steady_state():
    def bump(solution):
        return solution(0, 1000)[0], np.ptp(crossings(solution.nodes, solution.values[-1, 0], 0.25))

    found = extrapolated(bump, example("wilson_cowan", "steady"), outputs=2)
    assert found == pytest.approx([0.496957514, 143.80353], rel=1e-6)


@pytest.mark.slow
def test_synaptic_depression():
    def pulse(solution):
        x = solution.nodes
        fronts = []
        for u in solution.values[:, 0]:
            shift = len(x) // 2 - u.argmax()  # the pulse may straddle the ends of the ring
            back, front = crossings(x, np.roll(u, shift), 0.2)
            fronts.append(front - shift * (x[1] - x[0]))
        shape = CubicSpline(x, np.roll(u, shift))
        top = shape(shape.derivative().roots(extrapolate=False)).max()
        return (fronts[1] - fronts[0]) % 100 / 10, front - back, top

    problem = example("synaptic_depression", "depression").replace(time=600)
    found = extrapolated(pulse, problem, (4096, 8192), outputs=[590, 600])
    assert found == pytest.approx([1.221060202, 13.8047405, 0.5951318], rel=1e-6)


def test_the_next_generation_field():
    problem = example("next_generation", "qif")
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=128, tolerance=1e-11)
    assert solution(0, 5) == pytest.approx([0.657282395, -0.280122436], abs=1e-9)


@pytest.mark.parametrize(("mode", "frequency"), [(1, 2.1523687455), (2, 2.8336203922), (3, 4.6493287438)])
def test_the_modes_of_the_next_generation_field(mode, frequency):
    problem = example("next_generation", "qif").replace(
        initial={"R": "R0", "V": f"V0 + 1e-4 * cos({mode} * x)"}
    )
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=16, tolerance=1e-13)
    amplitudes = solution.values @ np.cos(mode * solution.nodes)
    step = np.linalg.lstsq(amplitudes[:-1], amplitudes[1:])[0]
    exponent = np.log(np.linalg.eigvals(step)[0]) / solution.t[1]
    assert (exponent.real, abs(exponent.imag)) == pytest.approx((-0.4685557142, frequency), rel=1e-6)


def test_divisive_normalisation():
    problem = example("divisive_normalisation", "attractor")
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=128, tolerance=1e-11)
    assert solution.values[-1] == pytest.approx(0.2742036309 * np.exp(-(solution.nodes**2)), abs=1e-9)


@pytest.mark.parametrize(
    "keys", [{"stepper": "bdf"}, pytest.param({"stepper": "etdrk4", "dt": 0.25}, marks=pytest.mark.slow)]
)
def test_diffusion(keys):
    solution = nfsolve.solve(
        example("diffusion", "diffusion"), scheme="fourier-collocation", n=8192, outputs=2, **keys
    )
    assert solution(0, 100) == pytest.approx(3.362110301, abs=1e-8)
    assert np.ptp(crossings(solution.nodes, solution.values[-1], 1.5)) == pytest.approx(2.609381420, abs=1e-8)
