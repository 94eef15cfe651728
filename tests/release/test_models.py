"""The problems' keys and the settings that 06c9899 added, noise apart."""

import pickle

import numpy as np
import pytest
from scipy.io import savemat

import nfsolve
from tests.release.problems import DEPRESSION, INTERVAL, RECTANGLE, RING, SPHERE, TORUS, solve, written_out
from tests.release.recorded import ERRORS, assert_names_kept, assert_recorded, assert_solution

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
DOMAINS = {"interval": INTERVAL, "ring": RING, "rectangle": RECTANGLE, "torus": TORUS, "sphere": SPHERE}
PAIRS = [
    ("interval", "fe-collocation"),
    ("interval", "fe-galerkin"),
    ("interval", "chebyshev-collocation"),
    ("interval", "legendre-galerkin"),
    ("ring", "fourier-collocation"),
    ("ring", "fourier-galerkin"),
    ("rectangle", "fe-collocation"),
    ("torus", "fourier-collocation"),
    ("sphere", "fe-collocation"),
]
DIFFUSION = "0.05 * laplacian(u) - u + W(tanh(k * u))"
ADAPTIVE = {"dt": None, "tolerance": 1e-11}


def test_names():
    assert_names_kept("names of 06c9899", nfsolve.__all__)


EQUATIONS = {
    "two fields": DEPRESSION,
    "a rate outside the integral": written_out(INTERVAL, "-u + tanh(W(u) + x * t)"),
    "nested integrals": written_out(INTERVAL, "-u + W(tanh(W(cos(x) * u)))"),
    "a plain integral": written_out(RING, "-u + W(u^2) / (1 + integral(u^2))"),
    "equations on a torus": written_out(TORUS, "-u + (1 - u) * W(tanh(u))"),
}


@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
@pytest.mark.parametrize("name", EQUATIONS)
def test_equations(name, scheme):
    assert_solution(f"{name} by {scheme}", solve(EQUATIONS[name], scheme=scheme, n=5))


def test_equations_take_callables_and_can_be_pickled_and_changed():
    callables = {
        "kernels": {"W": lambda d: np.exp(np.cos(d)) / 4, "V": lambda x, y: np.sin(x - y)},
        "equations": DEPRESSION["equations"] | {"f(v)": lambda v: 1 / (1 + np.exp(-2 * v))},
    }
    assert_solution("two fields by fe-collocation", solve(DEPRESSION | callables, n=5))
    changed = pickle.loads(pickle.dumps(nfsolve.Problem(**DEPRESSION))).replace(parameters={"beta": 2})
    solution = nfsolve.solve(changed, scheme="fe-collocation", n=5, stepper="rk4", dt=0.125, outputs=3)
    assert_solution("two fields with another parameter", solution)
    dataset = solution.to_xarray()
    assert dataset.population.values.tolist() == ["u", "q"]
    assert_names_kept("attributes with equations", dataset.attrs)


def test_equations_with_an_exact_solution():
    solution = solve(DEPRESSION | {"initial": None, "exact": {"u": "cos(x - t)", "q": "1 + t * sin(x) / 4"}})
    errors = [solution.error("l2"), solution.error("l2", "u"), solution.error("nodal", "q")]
    assert_recorded("errors of equations", errors, ERRORS)


@pytest.mark.parametrize(("domain", "scheme"), PAIRS)
def test_a_laplacian(domain, scheme):
    solution = solve(written_out(DOMAINS[domain], DIFFUSION), scheme=scheme, n=4)
    assert_solution(f"diffusion on the {domain} by {scheme}", solution)


STEPPERS = {
    "bdf": ADAPTIVE | {"stepper": "bdf", "tolerance": 1e-12},
    "etdrk4": {"stepper": "etdrk4", "dt": 0.15},
    "milstein": {"stepper": "milstein", "dt": 0.15},
    "sra1": {"stepper": "sra1", "dt": 0.15},
    "absolute_tolerance": ADAPTIVE | {"stepper": "dop853", "absolute_tolerance": 1e-13},
}


@pytest.mark.parametrize("name", STEPPERS)
def test_steppers(name):
    solution = solve(written_out(INTERVAL, DIFFUSION), **STEPPERS[name])
    assert_solution(f"diffusion with {name}", solution)
    assert {key: getattr(solution.settings, key) for key in STEPPERS[name]} == STEPPERS[name]


@pytest.mark.parametrize(("domain", "scheme"), PAIRS)
def test_product_quadrature(domain, scheme):
    solution = solve(DOMAINS[domain] | {"kernel": "exp(-r) / 4"}, scheme=scheme, n=4, quadrature="product")
    assert_solution(f"product on the {domain} by {scheme}", solution)


def test_product_quadrature_oversampled_and_with_a_pole():
    settings = {"quadrature": "product", "degree": 2, "oversample": 2, "n": 4}
    assert_solution("product with a pole", solve(INTERVAL | {"kernel": "-log(r) / 4"}, **settings))


LATE = RING | {"delay": 0.5, "history": "cos(x + t)", "initial": None}
DELAYS = {
    "a constant delay": (LATE, {}),
    "a delay with euler": (LATE, {"stepper": "euler"}),
    "a delay with heun": (LATE, {"stepper": "heun"}),
    "a delay with rk45": (LATE, ADAPTIVE | {"stepper": "rk45"}),
    "a delay with dop853": (LATE, ADAPTIVE | {"stepper": "dop853"}),
    "a delay without a history": (RING | {"delay": 0.5}, {}),
    "a history and an initial state": (LATE | {"initial": "sin(x)"}, {}),
    "a delay that varies": (LATE | {"delay": "0.3 + r / 2"}, {}),
    "a delay on an interval": (INTERVAL | {"delay": "0.3 + r / 2"}, {"scheme": "chebyshev-collocation"}),
    "a delay with product": (
        LATE | {"delay": "0.3 + r / 2"},
        {"scheme": "fourier-collocation", "quadrature": "product"},
    ),
    "a delay on a torus": (TORUS | {"delay": "0.25 + r / 8"}, {"n": 4}),
    "a delay for one kernel": (DEPRESSION | {"delay": {"W": 0.25}}, {}),
}


@pytest.mark.parametrize("name", DELAYS)
def test_delays(name):
    keys, settings = DELAYS[name]
    assert_solution(name, solve(keys, **settings))


def test_a_delay_and_a_history_may_be_callables():
    callables = {"delay": lambda r: 0.3 + r / 2, "history": lambda x, t: np.cos(x + t)}
    assert_solution("a delay that varies", solve(LATE | callables))
    assert_names_kept("attributes with a delay", solve(LATE).to_xarray().attrs)


X = np.linspace(-1, 2, 13)
GAIN = 1 + np.sin(X) / 4
WITH_GAIN = INTERVAL | {
    "kernel": "gain(x) * exp(-r^2) * gain(y)",
    "firing_rate": "tanh(u - gain)",
    "input": "t * gain",
    "initial": "gain",
}


@pytest.mark.parametrize(
    "source", ["array", "list", "gain.csv", "two.csv:b", "bare.txt", "gain.npy", "gain.npz", "model.mat:w"]
)
def test_data(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    np.savetxt("gain.csv", np.column_stack([X, GAIN]), delimiter=",", header="x,gain", comments="")
    np.savetxt("two.csv", np.column_stack([X, -GAIN, GAIN]), delimiter=";", header="x;a;b", comments="")
    np.savetxt("bare.txt", GAIN)
    np.save("gain.npy", GAIN)
    np.savez("gain.npz", x=X, gain=GAIN)
    savemat("model.mat", {"x": X, "v": -GAIN, "w": GAIN})
    given = {"array": GAIN, "list": GAIN.tolist()}.get(source, source)
    assert_solution("data", solve(WITH_GAIN | {"data": {"gain": given}}, n=7))


def test_data_on_a_torus():
    x = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    keys = TORUS | {"data": {"start": np.cos(x)[:, None] + np.sin(2 * x) / 2}, "initial": "start"}
    assert_solution("data on a torus", solve(keys, n=5))


@pytest.mark.parametrize("domain", DOMAINS)
def test_random_functions(domain):
    solution = solve(DOMAINS[domain] | {"initial": "random(1, 7)", "input": "random(0.5, k) / 4"}, n=4)
    assert_solution(f"random on the {domain}", solution)


POINTS = np.linspace(0.25, 0.75, 5)
FORMULAS = {
    "sinc(x)": np.sinc(POINTS),
    "floor(3 * x)": [0, 1, 1, 1, 2],
    "ceil(3 * x)": [1, 2, 2, 2, 3],
    "round(x)": [0, 0, 1, 1, 1],
    "mod(-x, 0.4)": np.mod(-POINTS, 0.4),
    "sqrt(x - 0.5) * (x >= 0.5)": np.sqrt(np.maximum(POINTS - 0.5, 0)),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(formula):
    solution = solve(INTERVAL | {"domain": {"interval": [0.25, 0.75]}, "initial": formula}, n=4, dt=1)
    np.testing.assert_allclose(solution.values[0], FORMULAS[formula], rtol=1e-12)
