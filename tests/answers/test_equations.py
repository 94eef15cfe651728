"""Errors of problems written as `equations`, against plain solvers that share no code with nfsolve."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

import nfsolve
from tests.answers.manual import SCHEMES, example_keys
from tests.geometry.shapes import obj, square

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
slow = pytest.mark.slow


class Ring:
    """The midpoint rule on [-half, half], with the FFT."""

    def __init__(self, half, n):
        self.h = 2 * half / n
        self.x = -half + self.h * (np.arange(n) + 0.5)
        self.r = self.h * np.minimum(np.arange(n), n - np.arange(n))

    def kernel(self, values):
        multipliers = self.h * np.fft.rfft(values)
        return lambda g: np.fft.irfft(multipliers * np.fft.rfft(g))

    def solve(self, slopes, start, times, tolerance=1e-8):
        start = np.array([field + 0 * self.x for field in start])

        def flat(t, y):
            return np.ravel(slopes(t, *y.reshape(start.shape)))

        found = solve_ivp(flat, (0, times[-1]), start.ravel(), t_eval=times, rtol=tolerance, atol=tolerance)
        return self.x, found.y.T.reshape(len(times), *start.shape)


def tuning(times):
    ring = Ring(np.pi / 2, 8192)
    W = ring.kernel((11 * np.cos(2 * ring.r) - 7.3) / np.pi)
    stimulus = 20 * (0.9 + 0.1 * np.cos(2 * ring.x))
    return ring.solve(lambda t, v: -v + np.maximum(W(v) + stimulus, 0), [0], times, 1e-7)


def wilson_cowan(times):
    ring = Ring(500, 4096)
    A, B, C = (ring.kernel(a * np.exp(-ring.r / s)) for a, s in [(1.5, 40), (1.35, 60), (1.8, 30)])

    def slopes(t, e, i):
        excitation = expit(0.5 * (A(e) - B(i) - 9)) - expit(-4.5)
        inhibition = expit(0.3 * (B(e) - C(i) - 17)) - expit(-5.1)
        return (-e + (1 - e) * excitation) / 10, (-i + (1 - i) * inhibition) / 10

    return ring.solve(slopes, [0.1 * np.exp(-((ring.x / 100) ** 2)), 0], times)


def depression(times, half=50, rate=lambda u: expit(40 * (u - 0.2)), tolerance=1e-8):
    ring = Ring(half, 8192)
    W = ring.kernel(np.exp(-ring.r) / 2)
    start = np.exp(-((ring.x / 2) ** 2)), 1 - 0.9 * np.exp(-(((ring.x + 6) / 4) ** 2))

    def slopes(t, u, q):
        release = q * rate(u)
        return -u + W(release), (1 - q - 4 * release) / 20

    return ring.solve(slopes, start, times, tolerance)


def next_generation(times):
    ring = Ring(np.pi, 2048)
    J = ring.kernel((10 * np.cos(ring.r) + 7.5 * np.cos(2 * ring.r) - 2.5 * np.cos(3 * ring.r)) / np.pi)
    start = 0.679342662034, -0.234277857091 + 0.5 * np.cos(ring.x) + 0.3 * np.cos(3 * ring.x)
    return ring.solve(
        lambda t, R, V: (1 / np.pi + 2 * R * V, V**2 + 4.5 - (np.pi * R) ** 2 + J(R)), start, times
    )


def normalisation(times):
    ring = Ring(2 * np.pi, 2048)
    J = ring.kernel(4 * np.exp(-2 * ring.r**2) / np.sqrt(np.pi / 2))
    rho = 512 / (2 * np.pi)
    start = [np.exp(-(ring.x**2))]
    return ring.solve(lambda t, u: -u + rho * J(u**2) / (1 + 8.1 * rho * ring.h * u @ u), start, times)


def on_a_ring(equations, initial):
    kernels = {"W": "exp(-r)", "V": "exp(cos(d))"}
    return {
        "domain": {"ring": ["-pi", "pi"]},
        "time": 2,
        "kernels": kernels,
        "equations": equations,
        "initial": initial,
    }


def plainly(slopes, start, tolerance=1e-8):
    def solve(times):
        ring = Ring(np.pi, 8192)
        operators = ring.kernel(np.exp(-ring.r)), ring.kernel(np.exp(np.cos(ring.r)))
        return ring.solve(lambda t, u: slopes(u, ring.x, t, *operators), [start(ring.x)], times, tolerance)

    return solve


def steep_depression():
    keys = example_keys("synaptic_depression", "depression")
    equations = keys["equations"] | {"f(u)": "heaviside(u - 0.2)"}
    return keys | {"equations": equations, "domain": {"ring": [-20, 20]}, "time": 3}


CASES = {
    "tuning": (lambda: example_keys("orientation_tuning", "tuning") | {"time": 10}, tuning, 64),
    "wilson-cowan": (lambda: example_keys("wilson_cowan", "transient") | {"time": 10}, wilson_cowan, 128),
    "depression": (lambda: example_keys("synaptic_depression", "depression") | {"time": 4}, depression, 256),
    "next-generation": (lambda: example_keys("next_generation", "qif"), next_generation, 24),
    "normalisation": (
        lambda: example_keys("divisive_normalisation", "attractor") | {"time": 5},
        normalisation,
        24,
    ),
    "nested": (
        lambda: on_a_ring({"u'": "-u + W(cos(x - t) * tanh(V(u^2) - 2))"}, "sin(x)"),
        plainly(lambda u, x, t, W, V: -u + W(np.cos(x - t) * np.tanh(V(u**2) - 2)), np.sin),
        24,
    ),
    "a step in a cubic": (
        lambda: on_a_ring({"u'": "u - u^3 + 0.3 * W(u)"}, "abs(x) < pi / 4"),
        plainly(lambda u, x, t, W, V: u - u**3 + 0.3 * W(u), lambda x: np.abs(x) < np.pi / 4),
        50,
    ),
    "a step outside": (
        lambda: on_a_ring({"u'": "-u + heaviside(W(u) - 0.4)"}, "exp(-2 * x^2)"),
        plainly(lambda u, x, t, W, V: -u + (W(u) > 0.4), lambda x: np.exp(-2 * x**2), 1e-6),
        50,
    ),
    "a step inside": (steep_depression, lambda times: depression(times, 20, lambda u: u > 0.2, 1e-6), 128),
}
QUICK = ("tuning", "next-generation", "nested", "a step in a cubic")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=slow) for name in CASES]
)
def test_the_error_is_that_against_a_plain_solver(name):
    make, plain, n = CASES[name]
    keys = make()
    problem = nfsolve.Problem(**keys)
    times = np.linspace(0, keys["time"], 5)
    x, truth = plain(times)
    for scheme in ("fe-collocation", "fe-galerkin"):
        solution = nfsolve.solve(problem, scheme=scheme, n=n, outputs=times, tolerance=1e-6)
        gaps = np.array([solution(x, t) for t in times]).reshape(truth.shape) - truth
        l2 = np.sqrt((gaps**2).sum(axis=(1, 2)) * (x[1] - x[0])).max()
        assert solution.error("l2") == pytest.approx(l2, rel=0.03)
        assert solution.error("sup") == pytest.approx(np.abs(gaps).max(), rel=0.05)


@slow
def test_a_nested_integral_on_a_torus():
    keys = {
        "domain": {"torus": [["-pi", "pi"]] * 2},
        "time": 1,
        "kernels": {"W": "exp(cos(d1) + cos(d2)) / 20"},
    }
    equations = {
        "u'": "-u + (1 - u) * tanh(W(v * W(u)))",
        "2 * v'": "u * cos(x1 + x2) - v + integral(u^2) / 40",
    }
    problem = nfsolve.Problem(**keys, equations=equations, initial={"u": "cos(x1) * sin(x2)", "v": 1})
    side = np.linspace(-np.pi, np.pi, 64, endpoint=False)
    x1, x2 = np.meshgrid(side, side, indexing="ij")
    area = (side[1] - side[0]) ** 2
    multipliers = area * np.fft.fft2(np.exp(np.cos(x1 + np.pi) + np.cos(x2 + np.pi)) / 20)

    def W(g):
        return np.fft.ifft2(multipliers * np.fft.fft2(g)).real

    def slopes(t, y):
        u, v = y.reshape(2, 64, 64)
        return np.ravel(
            [-u + (1 - u) * np.tanh(W(v * W(u))), (u * np.cos(x1 + x2) - v + area * (u**2).sum() / 40) / 2]
        )

    start = np.ravel([np.cos(x1) * np.sin(x2), 1 + 0 * x1])
    truth = solve_ivp(slopes, (0, 1), start, rtol=1e-9, atol=1e-9).y[:, -1].reshape(2, 64, 64)
    solution = nfsolve.solve(problem, scheme="fourier-collocation", n=6, outputs=[1])
    gaps = solution(np.stack([x1, x2], axis=-1), 1) - truth
    assert solution.error("l2") == pytest.approx(np.sqrt(area * (gaps**2).sum()), rel=0.01)


#: Products, a rate outside an integral, a nested integral, an input under one, and a global one.
TANGLED = {
    "f(a)": "tanh(a)",
    "u'": "-u + (1 - v) * f(W(u * v)) + integral(u^2) / 20",
    "2 * v'": "u - v - u * v + W(weight * f(W(v)))",
}
DOMAINS = {
    "interval": ([-1, 1], "exp(-r^2)", "cos(x)", "sin(x + t)", "exp(x - t) / 3"),
    "ring": (["-pi", "pi"], "exp(cos(d)) / 4", "cos(x)", "sin(x + t)", "exp(cos(x) - t) / 3"),
    "rectangle": ([[0, 1], [0, 1]], "exp(-r^2)", "cos(x1)", "sin(x1 + x2 + t)", "exp(x2 - t) / 3"),
    "torus": (
        [["-pi", "pi"]] * 2,
        "exp(cos(d1) + cos(d2)) / 30",
        "cos(x1)",
        "sin(x1 + t)",
        "cos(x2) * exp(-t) / 3",
    ),
    "sphere": (1, "exp(cos(r)) / 8", "x1", "sin(x3 + t)", "x2 * exp(-t) / 3"),
}


def tangled(kind):
    size, kernel, weight, u, v = DOMAINS[kind]
    equations = TANGLED | {"weight": weight}
    return nfsolve.Problem(
        domain={kind: size}, time=0.5, kernels={"W": kernel}, equations=equations, exact={"u": u, "v": v}
    )


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        pytest.param(kind, name, marks=[] if kind in ("interval", "ring") else [slow])
        for kind in DOMAINS
        for name, scheme in SCHEMES.items()
        if kind in scheme.domains
    ],
)
def test_a_manufactured_solution_keeps_each_schemes_order(kind, scheme):
    problem = tangled(kind)
    grids = {"sphere": (3, 6), "rectangle": (6, 12)}.get(kind, (12, 24))
    coarse, fine = (
        nfsolve.solve(problem, scheme=scheme, n=n, outputs=3, tolerance=1e-10).error("l2") for n in grids
    )
    if SCHEMES[scheme].elements:
        assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    else:
        assert fine < 1e-8


def nested_on_the_sphere():
    """A problem with `exact` and without. By the Funk-Hecke formula, its kernel multiplies x3 by π / (2 e)."""
    keys = {"domain": {"sphere": 1}, "time": 1, "kernels": {"W": "exp(cos(r)) / 8"}}
    keys["equations"] = {"u'": "-u + v * W(v * W(u))", "v'": "-v^2"}
    growth = "-t + (pi / (2 * exp(1)))^2 * t / (1 + t)"
    known = nfsolve.Problem(**keys, exact={"u": f"x3 * exp({growth})", "v": "1 / (1 + t)"})
    return known, nfsolve.Problem(**keys, initial={"u": "x3", "v": 1})


@slow
def test_a_nested_integral_on_the_sphere():
    known, unknown = nested_on_the_sphere()
    against_exact, against_reference = (
        nfsolve.solve(problem, scheme="fe-galerkin", n=3, outputs=[1]).error() for problem in (known, unknown)
    )
    assert against_reference == pytest.approx(against_exact, rel=0.01)


@slow
def test_a_flat_mesh_has_the_rectangles_solution(tmp_path):
    keys = {"time": 1, "kernels": {"W": "exp(-r^2)"}, "equations": TANGLED | {"weight": "cos(x1)"}}
    keys["initial"] = {"u": "sin(x1 + x2)", "v": 0.5}
    rectangle = nfsolve.Problem(domain={"rectangle": [[-1, 1]] * 2}, **keys)
    truth = nfsolve.solve(rectangle, scheme="chebyshev-collocation", n=16, outputs=[1])
    mesh = nfsolve.Problem(domain=obj(tmp_path, *square(4)), distance="euclidean", **keys)
    solution = nfsolve.solve(mesh, scheme="fe-collocation", n=1, outputs=[1])
    gaps = solution.values[0] - truth(solution.nodes[:, :2], 1)
    assert solution.error("nodal") == pytest.approx(np.abs(gaps).max(), rel=0.02)


@slow
def test_a_front_in_a_product_on_a_torus():
    """The plain solver's grid is offset from every level's, and its sigmoid is resolved."""
    equations = {
        "release": "q * sigmoid(60 * (u - 0.3))",
        "u'": "-u + W(release)",
        "5 * q'": "1 - q - 2 * release",
    }
    initial = {"u": "exp(-x1^2 - 2 * x2^2)", "q": "1 - exp(sin(pi * x1 / 4)) / 5"}
    keys = {"domain": {"torus": [[-4, 4]] * 2}, "time": 1, "kernels": {"W": "exp(-r^2) / 2"}}
    problem = nfsolve.Problem(**keys, equations=equations, initial=initial)
    line = Ring(4, 384)
    x1, x2 = np.meshgrid(line.x, line.x, indexing="ij")
    multipliers = line.h**2 * np.fft.rfft2(np.exp(-np.add.outer(line.r**2, line.r**2)) / 2)

    def slopes(t, y):
        u, q = y.reshape(2, *x1.shape)
        release = q * expit(60 * (u - 0.3))
        return np.ravel([-u + np.fft.irfft2(multipliers * np.fft.rfft2(release)), (1 - q - 2 * release) / 5])

    start = np.ravel([np.exp(-(x1**2) - 2 * x2**2), 1 - np.exp(np.sin(np.pi * x1 / 4)) / 5])
    truth = solve_ivp(slopes, (0, 1), start, t_eval=[1], rtol=1e-6, atol=1e-6).y.reshape(2, *x1.shape)
    solution = nfsolve.solve(problem, scheme="fe-collocation", n=24, outputs=[1])
    gaps = solution(np.stack([x1, x2], axis=-1), 1) - truth
    for field, gap in zip("uq", gaps, strict=True):
        assert solution.error("l2", field) == pytest.approx(line.h * np.sqrt((gap**2).sum()), rel=0.05)
