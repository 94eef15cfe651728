"""The Python API of 0.1.0."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import nfsolve
from tests.release.recorded import ERRORS, VALUES, assert_names_kept, assert_recorded, assert_solution

NORMS = ("sup", "l2", "nodal")
LINE = {
    "domain": {"interval": [-1, 2]},
    "time": [0, 1],
    "parameters": {"k": 2, "theta": "k / 10"},
    "kernel": "exp(-r^2)",
    "firing_rate": "tanh(k * u - theta)",
    "input": "sin(x - t) / 4",
    "initial": "cos(x)",
}
RING = LINE | {"domain": {"ring": ["-pi", "pi"]}, "kernel": "exp(cos(d)) + sin(d)"}
PLANE = LINE | {"input": "sin(x1 - t) / 4", "initial": "cos(x1) + sin(x2)"}
RECTANGLE = PLANE | {"domain": {"rectangle": [[-1, 1], [0, 3]]}, "kernel": "exp(-r^2) * (1 + x1 * y2)"}
TORUS = PLANE | {"domain": {"torus": [["-pi", "pi"], [0, "2*pi"]]}, "kernel": "cos(d1) + sin(d2) / 2"}
SPHERE = PLANE | {"domain": {"sphere": 1}, "kernel": "exp(-r^2 / 4) + x3 * y1 * d3 / 9", "initial": "exp(x3)"}
PAIR = LINE | {
    "populations": ["u", "a"],
    "tau": {"a": 10},
    "linear": {"u": {"a": -0.5}, "a": {"u": 1}},
    "kernel": {"u": {"u": "exp(-r^2)", "a": "x * y"}},
    "firing_rate": {"u": "sigmoid(k * u)", "a": "u"},
    "input": {"u": "t * x"},
    "initial": {"u": "exp(-x^2)", "a": 0},
}
FOLDED_MESH = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 1\nv 0 1 1\nf 1 2 3\nf 1 3 4\nf 1 4 6\nf 1 6 5\n"

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


def solve(keys, **settings):
    defaults = {"scheme": "fe-collocation", "n": 8, "stepper": "rk4", "dt": 0.125, "outputs": 3}
    return nfsolve.solve(nfsolve.Problem(**keys), **(defaults | settings))


def test_names():
    assert_names_kept("names", nfsolve.__all__)
    assert all(hasattr(nfsolve, name) for name in nfsolve.__all__)
    assert isinstance(nfsolve.__version__, str)
    assert isinstance(nfsolve.SNAKEFILE, str)
    assert Path(nfsolve.SNAKEFILE).is_file()


@pytest.mark.parametrize("name", ["P1", "P2", "P3", "P4", "P5", "P6", "P7p", "P8p", "P9p", "P10p"])
def test_built_in_problems(name):
    solution = nfsolve.solve(name, scheme="fe-collocation", n=16, tolerance=1e-11, outputs=7)
    assert_recorded(f"errors of {name}", [solution.error(norm) for norm in NORMS], ERRORS)


@pytest.mark.parametrize(
    ("scheme", "problem", "norm"),
    [
        ("fe-collocation", "P1", "sup"),
        ("fe-galerkin", "P1", "l2"),
        ("chebyshev-collocation", "P1", "sup"),
        ("legendre-galerkin", "P1", "l2"),
        ("fourier-galerkin", "P7p", "l2"),
        ("fourier-collocation", "P7p", "sup"),
    ],
)
def test_schemes(scheme, problem, norm):
    solution = nfsolve.solve(problem, scheme=scheme, n=6, tolerance=1e-11, outputs=4)
    assert_solution(scheme, solution)
    assert_recorded(f"errors of {scheme}", [solution.error(norm) for norm in NORMS], ERRORS)
    assert solution.error() == solution.error(norm=norm)


def test_defaults():
    solution = nfsolve.solve(problem="P1", scheme="fe-galerkin", n=8)
    attributes = solution.to_xarray().attrs
    defaults = {"quadrature": "gauss", "degree": 1, "oversample": 1, "stepper": "rk45", "tolerance": 1e-8}
    assert {key: attributes[key] for key in defaults} == defaults
    np.testing.assert_allclose(solution.t, np.linspace(0, 3, 61))
    assert_recorded("error with the defaults", solution.error(), ERRORS)


@pytest.mark.parametrize("scheme", ["fe-collocation", "chebyshev-collocation"])
@pytest.mark.parametrize("quadrature", ["trapezium", "midpoint", "simpson", "gauss", "clenshaw-curtis"])
def test_quadrature_rules(scheme, quadrature):
    assert_solution(f"{scheme} with {quadrature}", solve(LINE, scheme=scheme, quadrature=quadrature))


SETTINGS = {
    "degree 2": {"degree": 2},
    "degree 3": {"degree": 3, "scheme": "fe-galerkin"},
    "degree 4": {"degree": 4},
    "oversample": {"oversample": 3},
    "euler": {"stepper": "euler", "dt": 0.15},
    "heun": {"stepper": "heun", "dt": 0.15},
    "rk4": {"stepper": "rk4", "dt": 0.15},
    "rk45": {"stepper": "rk45", "dt": None, "tolerance": 1e-11},
    "dop853": {"stepper": "dop853", "dt": None, "tolerance": 1e-11},
    "output times": {"outputs": [0.1, 0.7, 1]},
    "spelling": {"scheme": "FE_Galerkin", "quadrature": "Clenshaw Curtis", "stepper": "RK4", "dt": "1E-01"},
}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings(name):
    assert_solution(name, solve(LINE, **SETTINGS[name]))


OPERATORS = {
    "dense": LINE,
    "fft": RING,
    "compressed": LINE | {"kernel": "cos(x) * y + x"},
    "sparse": LINE | {"kernel": "max(0, 0.2 - r)"},
    "separable": RECTANGLE | {"kernel": "exp(-r^2)"},
}


@pytest.mark.parametrize("operator", OPERATORS)
def test_operators(operator):
    solution = solve(OPERATORS[operator], n=32, operator=operator)
    assert solution.operator == operator
    assert_solution(operator, solution)
    assert_solution(operator, solve(OPERATORS[operator], n=32, operator="auto"))


PROBLEMS = {
    "interval": LINE,
    "ring": RING,
    "rectangle": RECTANGLE,
    "torus": TORUS,
    "sphere": SPHERE,
    "euclidean sphere": SPHERE | {"distance": "euclidean"},
    "populations": PAIR,
    "tau and linear": LINE | {"tau": 3, "linear": -0.5},
    "t0": LINE | {"time": [-1, 1], "t0": 0.25},
    "no input": LINE | {"input": None},
}


@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_problems(name, scheme):
    assert_solution(f"{name} by {scheme}", solve(PROBLEMS[name], scheme=scheme, n=3))


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("rectangle", "chebyshev-collocation"),
        ("rectangle", "legendre-galerkin"),
        ("torus", "fourier-collocation"),
        ("torus", "fourier-galerkin"),
    ],
)
def test_spectral_schemes_on_sheets(name, scheme):
    assert_solution(f"{name} by {scheme}", solve(PROBLEMS[name], scheme=scheme, n=4))


@pytest.mark.parametrize("distance", ["geodesic", "euclidean"])
def test_mesh(tmp_path, distance):
    path = tmp_path / "folded.obj"
    path.write_text(FOLDED_MESH)
    solution = solve(SPHERE | {"domain": {"mesh": str(path)}, "distance": distance}, n=2)
    assert_solution(f"{distance} mesh", solution)
    dataset = solution.to_xarray()
    assert dataset.u.dims == ("t", "node")
    assert dict(dataset.triangles.sizes) == {"triangle": 16, "corner": 3}
    assert dataset.vertex.values.tolist() == [0, 1, 2, 3, 4, 5] + [-1] * 9
    np.testing.assert_array_equal(np.column_stack([dataset.x1, dataset.x2, dataset.x3]), solution.nodes)


SAME_AS_LINE = {
    "an end alone": {"time": 1},
    "name": {"name": "mine"},
    "analytic": {"smoothness": "analytic"},
    "exponent": {"smoothness": 1.5},
    "both smoothnesses": {"smoothness": {"solution": "analytic", "kernel": 1}},
    "pasted": {"kernel": "exp(−1 × r²)", "input": "sin(x − t + 2*π) / 4"},
    "powers": {"kernel": "exp(-(x - y)**2)"},
    "kernel(x, y)": {"kernel": lambda x, y: np.exp(-((x - y) ** 2))},
    "kernel(r)": {"kernel": lambda r: np.exp(-(r**2))},
    "kernel(d, k)": {"kernel": lambda d, k: np.exp(-(d**k))},
    "firing_rate(u)": {"firing_rate": lambda u: np.tanh(2 * u - 0.2)},
    "firing_rate(u, theta, k)": {"firing_rate": lambda u, theta, k: np.tanh(k * u - theta)},
    "input(x, t)": {"input": lambda x, t: np.sin(x - float(t)) / 4},
    "initial(x)": {"initial": lambda x: np.cos(x)},
}


@pytest.mark.parametrize("name", SAME_AS_LINE)
def test_other_ways_to_write_a_problem(name):
    assert_solution("line", solve(LINE | SAME_AS_LINE[name]))


def test_callables_take_coordinates_along_the_last_axis():
    callables = {
        "kernel": lambda d: np.cos(d[..., 0]) + np.sin(d[..., 1]) / 2,
        "initial": lambda x: np.cos(x[..., 0]) + np.sin(x[..., 1]),
    }
    assert_solution("torus by fe-collocation", solve(TORUS | callables, n=3))


@pytest.mark.parametrize("spelling", ["firing-rate", "Firing Rate", "FIRING_RATE"])
def test_other_spellings_of_keys(spelling):
    keys = {key.title(): value for key, value in LINE.items()}
    keys[spelling] = keys.pop("Firing_Rate")
    keys["Domain"] = {"Interval": [-1, 2]}
    assert_solution("line", solve(keys))


@pytest.mark.parametrize("exact", ["cos(x - t)", lambda x, t: np.cos(x - t)], ids=["formula", "callable"])
def test_manufactured_input(exact):
    solution = solve(LINE | {"exact": exact, "input": None, "initial": None})
    assert_recorded("errors with a manufactured input", [solution.error(norm) for norm in NORMS], ERRORS)


def test_a_given_input_must_fit_the_exact_solution():
    keys = LINE | {"kernel": "x * y", "firing_rate": "u", "domain": {"interval": [-1, 1]}, "initial": None}
    solution = solve(keys | {"exact": "x * exp(-t / 3)", "input": 0})
    assert_recorded("error with a given input", solution.error(), ERRORS)
    with pytest.raises(nfsolve.InputError):
        solve(keys | {"exact": "x * exp(-t)", "input": 0})


def test_replace_and_pickle():
    original = nfsolve.Problem(name="mine", **LINE)
    changed = original.replace(time=[0, 2], parameters={"k": 3})
    for name, problem in {"line": original, "replaced": changed}.items():
        copy = pickle.loads(pickle.dumps(problem))
        solution = nfsolve.solve(copy, scheme="fe-collocation", n=8, stepper="rk4", dt=0.125, outputs=3)
        assert_solution(name, solution)
        assert solution.to_xarray().attrs["problem"] == "mine"


X = np.linspace(0.25, 0.75, 5)
FORMULAS = {
    **{
        f"{name}(x)": getattr(np, name)(X)
        for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt")
    },
    **{f"{name}(x)": getattr(np, name)(X) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}(x)": getattr(np, f"arc{name}")(X) for name in ("sin", "cos", "tan", "sinh", "tanh")},
    **{
        f"{name}(x)": getattr(special, name)(X)
        for name in ("erf", "erfc", "j0", "j1", "i0", "i1", "k0", "k1")
    },
    "acosh(1 + x)": np.arccosh(1 + X),
    "atan2(x, -2)": np.arctan2(X, -2),
    "sec(x)": 1 / np.cos(X),
    "csc(x)": 1 / np.sin(X),
    "cot(x)": 1 / np.tan(X),
    "sech(x)": 1 / np.cosh(X),
    "csch(x)": 1 / np.sinh(X),
    "coth(x)": 1 / np.tanh(X),
    "sigmoid(x)": special.expit(X),
    "besselj(2, x)": special.jv(2, X),
    "bessely(2, x)": special.yv(2, X),
    "besseli(2, x)": special.iv(2, X),
    "besselk(2, x)": special.kv(2, X),
    "abs(x - 0.5)": np.abs(X - 0.5),
    "sign(x - 0.5)": [-1, -1, 0, 1, 1],
    "min(x, 0.5)": np.minimum(X, 0.5),
    "max(x, 0.5)": np.maximum(X, 0.5),
    "heaviside(x - 0.5)": [0, 0, 0.5, 1, 1],
    "where(x == 0.5, 7, 1 / x)": np.where(X == 0.5, 7, 1 / X),
    "x < 0.5": [1, 1, 0, 0, 0],
    "x <= 0.5": [1, 1, 1, 0, 0],
    "x > 0.5": [0, 0, 0, 1, 1],
    "x >= 0.5": [0, 0, 1, 1, 1],
    "x != 0.5": [1, 1, 0, 1, 1],
    "x > 0.3 and x < 0.7": [0, 1, 1, 1, 0],
    "x < 0.3 or x > 0.7": [1, 0, 0, 0, 1],
    "-x^2 + 2**x * pi / 3": -(X**2) + 2**X * np.pi / 3,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(formula):
    solution = solve(LINE | {"domain": {"interval": [0.25, 0.75]}, "initial": formula}, n=4, dt=1)
    np.testing.assert_allclose(solution.values[0], FORMULAS[formula], rtol=1e-12)


def test_solution():
    solution = solve(LINE, scheme="chebyshev-collocation")
    assert isinstance(solution, nfsolve.Solution)
    assert solution.nodes.shape == (9,)
    assert solution.values.shape == (3, 9)
    assert solution.rhs_evaluations == 32
    assert solution.seconds > 0
    assert_recorded("between nodes", solution(np.array([-0.9, 0.1, 1.7]), t=0.5), VALUES)
    assert solution(x=0.1, t=0.5) == pytest.approx(solution([0.1], 0.5)[0])
    dataset = solution.to_xarray()
    assert dataset.u.dims == ("t", "x")
    np.testing.assert_array_equal(dataset.u, solution.values)
    np.testing.assert_array_equal(dataset.x, solution.nodes)
    np.testing.assert_array_equal(dataset.t, solution.t)
    assert_names_kept("attributes of a solution", dataset.attrs)
    assert dataset.attrs["kernel"] == "exp(-r^2)"
    assert dataset.attrs["parameter_theta"] == 0.2


def test_solution_on_a_sheet():
    solution = solve(RECTANGLE, n=2)
    assert solution.nodes[:4].tolist() == [[-1, 0], [-1, 1.5], [-1, 3], [0, 0]]
    assert_recorded("between nodes of a sheet", solution([[0.3, 1], [-0.2, 2.5]], 1), VALUES)
    dataset = solution.to_xarray()
    assert dataset.u.dims == ("t", "node")
    np.testing.assert_array_equal(np.column_stack([dataset.x1, dataset.x2]), solution.nodes)


def test_solution_with_populations():
    solution = solve(PAIR | {"exact": {"u": "cos(x - t)", "a": "t * x^2"}, "input": None, "initial": None})
    assert solution.values.shape == (3, 2, 9)
    assert solution([0, 0.1, 0.2], 1).shape == (2, 3)
    for norm in NORMS:
        errors = [solution.error(norm), solution.error(norm, "u"), solution.error(norm=norm, population="a")]
        assert_recorded(f"{norm} errors by population", errors, ERRORS)
    dataset = solution.to_xarray()
    assert dataset.u.dims == ("t", "population", "x")
    assert dataset.population.values.tolist() == ["u", "a"]
    assert_names_kept("attributes with populations", dataset.attrs)


N = np.arange(4.0, 68, 4)


@pytest.mark.parametrize(
    ("kind", "rate", "errors"), [("algebraic", 2, 3 * N**-2), ("geometric", 0.3, 3 * np.exp(-0.3 * N))]
)
def test_fit_rate(kind, rate, errors):
    fit = nfsolve.fit_rate(n=[*N[::-1], 100, 200], error=[*errors[::-1], None, math.nan])
    assert isinstance(fit, nfsolve.RateFit)
    assert fit.kind == kind
    assert fit.rate == pytest.approx(rate, rel=0.02)
    assert fit.constant == pytest.approx(3, rel=0.02)
    low, high = fit.interval
    assert low - 1e-9 <= rate <= high + 1e-9
    first, last = fit.window
    assert 4 <= first < last == 64
    assert fit.points == np.count_nonzero(first <= N)
    assert math.isnan(fit.floor)
    np.testing.assert_allclose(fit.predict(N), errors, rtol=0.02)


def test_fit_rate_above_a_floor():
    fit = nfsolve.fit_rate(N, np.maximum(np.exp(-0.7 * N), 1e-12))
    assert fit.kind == "geometric"
    assert fit.rate == pytest.approx(0.7, rel=0.02)
    assert fit.floor == pytest.approx(1e-12, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("kind", "errors"),
    [("converged", 1e-13 + 0 * N), ("diverging", 1e-3 * N**2), ("undetermined", [0.1, 0.01])],
)
def test_series_without_a_rate(kind, errors):
    fit = nfsolve.fit_rate(N[: len(errors)], errors)
    assert fit.kind == kind
    assert math.isnan(fit.rate)


def test_failures():
    assert issubclass(nfsolve.InputError, ValueError)
    assert issubclass(nfsolve.BlowUpError, ArithmeticError)
    assert issubclass(nfsolve.AccuracyWarning, UserWarning)
    with pytest.raises(nfsolve.InputError):
        nfsolve.Problem(**LINE, kernal=1)
    with pytest.raises(nfsolve.InputError):
        solve(LINE, scheme="fourier-galerkin")
    with pytest.raises(nfsolve.InputError):
        nfsolve.fit_rate([1, 2, 3], [1, 2])
    with pytest.raises(nfsolve.BlowUpError):
        solve(LINE | {"firing_rate": "u^2", "initial": 50})


@pytest.mark.parametrize(
    "keys",
    [LINE | {"firing_rate": "heaviside(u)"}, RING | {"initial": "x"}, LINE | {"kernel": "exp(-(50 * r)^2)"}],
    ids=["discontinuous", "not periodic", "narrow"],
)
def test_warnings(keys):
    with pytest.warns(nfsolve.AccuracyWarning):
        solve(keys)
