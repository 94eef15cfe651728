"""Fast operators against the full matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsolve
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import read_box
from nfsolve.model.terms import Kernel
from nfsolve.operators import convolution
from nfsolve.operators.forms import integral_operator
from nfsolve.operators.structure import structure_of
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from tests.systems import system_of

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
SMOOTH, KINKED = (
    f"{core} * (1 + cos(7 * x * y) / 2)" for core in ("exp(-20 * (x - y)^2)", "exp(-5 * abs(x - y))")
)
SIDES = {"interval": [-1, 1], "ring": [-1, 1], "rectangle": [[-1, 1], [0, 3]], "torus": [[-1, 1], [0, 3]]}


def used(
    source,
    kind="interval",
    scheme="fe-collocation",
    n=1500,
    choice="auto",
    quadrature=None,
    degree=1,
    oversample=1,
):
    """The operator's name, once it has matched the matrix on a smooth vector, a random one and their stack."""
    domain, scheme = read_box(kind, SIDES[kind], {}), SCHEMES[scheme]
    kernel, space = Kernel(("kernel",), source, domain, {}), scheme.space(domain, n, degree)
    rule = space.rule(quadrature or scheme.default_quadrature(degree), oversample)
    targets, y = rule.points if scheme.galerkin else space.nodes, rule.points.array
    operator = integral_operator(kernel, targets, rule, choice=choice)
    values = np.array([np.ones(len(y)), np.random.default_rng(0).uniform(-1, 2, len(y))])
    exact = np.hstack(
        [
            (values * rule.weights) @ kernel(x[:, None], y[None]).T
            for x in np.array_split(targets.array, 20)
            if len(x)
        ]
    )
    before = values.copy()
    for found in (operator.apply(values), np.array([operator.apply(row) for row in values])):
        assert np.abs(found - exact).max() <= 1e-11 * max(np.abs(exact).max(), 1e-3)
    np.testing.assert_array_equal(values, before)
    return operator.name


@pytest.mark.parametrize("kind", ["interval", "ring"])
@pytest.mark.parametrize(
    "source",
    [
        "exp(-r)", "(1 + d) * exp(-3 * r)", "sign(d) * exp(-r)", "exp(-abs(y - x))", "exp(-(2 * x - 2 * y + 0.3)^2)",
        "exp(-(x^2 - 2 * x * y + y^2))", "tanh(cos(pi * x) * cos(pi * y) + sin(pi * x) * sin(pi * y))",
        "(1 + x^2) * exp(-r) / (2 + sin(y))", "exp(-r + x - y^2) - 0.2 * cos(y)", "where(r < 0.3001, 1, 0)",
        lambda r: np.exp(-r), lambda d: np.exp(d), lambda x, y: np.exp(-np.abs(x - y)),
    ],
)  # fmt: skip
def test_convolutions_go_through_the_fft_however_they_are_spelled(source, kind):
    assert used(source, kind, n=1000) == "fft"


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.sampled_from(["interval", "ring"]), st.sampled_from(["fe-collocation", "fe-galerkin"]), st.integers(4, 70),
    st.sampled_from(["trapezium", "midpoint", "simpson", "gauss", "clenshaw-curtis"]),
    st.integers(1, 4), st.integers(1, 3),
)  # fmt: skip
def test_the_fft_takes_any_rule_on_equal_elements(kind, scheme, n, quadrature, degree, oversample):
    assert (
        used("(2 + x) * exp(d - r) * cos(y)", kind, scheme, n, "fft", quadrature, degree, oversample) == "fft"
    )


@pytest.mark.parametrize(("scheme", "n"), [("fourier-galerkin", 1024), ("fourier-collocation", 1021)])
@pytest.mark.parametrize(("quadrature", "oversample"), [("trapezium", 1), ("midpoint", 2)])
def test_the_fft_takes_awkward_lengths(scheme, n, quadrature, oversample):
    assert used("exp(d - 3 * r)", "ring", scheme, n, quadrature=quadrature, oversample=oversample) == "fft"


@pytest.mark.parametrize("source", ["where(r < 0.3, 1, 0)", "exp(40 * x) * exp(-900 * r^2) * exp(-40 * y)"])
def test_auto_avoids_the_fft_where_rounding_would_show(source):
    assert used(source, n=2000) != "fft"


@pytest.mark.parametrize(
    "source", [SMOOTH, KINKED, "sign(x - y^2)", "exp(-r) / (1 + 25 * (x * y)^2)", "exp(x) * y"]
)
@pytest.mark.parametrize(
    "keys",
    [
        {"n": 3000},
        {"n": 1111, "scheme": "fe-galerkin"},
        {"n": 2000, "kind": "ring", "quadrature": "gauss"},
        {"n": 3000, "scheme": "chebyshev-collocation", "quadrature": "trapezium"},
    ],
)
def test_other_kernels_are_compressed(source, keys):
    assert used(source, **keys) == "compressed"


def test_compression_falls_back_when_it_does_not_pay():
    assert used("cos(3000 * x * y)", choice="compressed") == "dense"


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.floats(-0.99, 0.99), st.floats(-0.99, 0.99), st.sampled_from([1.5, 3, 20]), st.sampled_from([1, 1e-3]),
    st.sampled_from([SMOOTH, KINKED, "exp(-r)", "exp(-1e4 * r^2) * (2 + x * y)", "0"]), st.booleans(), st.booleans(),
)  # fmt: skip
@pytest.mark.slow
def test_a_narrow_patch_is_never_lost(a, b, spacings, height, base, compact, as_callable):
    width = spacings * 2 / 3000
    square = f"((x - {a})^2 + (y - {b})^2) / {width}^2"
    text = f"{base} + {height} * " + (f"max(0, 1 - {square} / 9)^2" if compact else f"exp(-{square})")
    formula = Kernel(("kernel",), text, read_box("interval", [-1, 1], {}), {})
    assert used((lambda x, y: formula(x, y)) if as_callable else text, n=3000) != "dense"


@pytest.mark.parametrize(
    "source", ["max(0, 1 - r / 0.01) * (2 + cos(7 * x * y))", "exp(-1e5 * (1.5 + x * y) * r^2)"]
)
@pytest.mark.parametrize("kind", ["interval", "ring"])
def test_local_kernels_are_sparse(source, kind):
    assert used(source, kind, n=2000) == "sparse"


@pytest.mark.parametrize(
    ("source", "keys", "name"),
    [
        ("exp(-r + d1)", {"kind": "torus", "scheme": "fourier-collocation", "n": 24}, "fft"),
        ("exp(-r + d2)", {"kind": "torus", "scheme": "fourier-galerkin", "n": 11}, "fft"),
        ("x1 * exp(-r + d2) * y2", {"kind": "rectangle", "scheme": "fe-galerkin", "n": 13}, "fft"),
        ("exp(d1 - r)", {"kind": "rectangle", "quadrature": "simpson", "n": 17}, "fft"),
        (
            "exp(-(r / 2)^2) - exp(-3 * r^2) * (1 + x1 * y2)",
            {"kind": "rectangle", "scheme": "legendre-galerkin", "n": 24},
            "separable",
        ),
        ("cos(x1 * y1) / (2 + x2 * y2)", {"kind": "rectangle", "n": 24}, "separable"),
        ("max(0, 1 - 4 * r) * cos(r * x1)", {"kind": "torus", "n": 48}, "sparse"),
        ("max(0, 1 - 4 * r)", {"kind": "rectangle", "scheme": "chebyshev-collocation", "n": 40}, "sparse"),
        ("exp(-r * (2 + x1))", {"kind": "rectangle", "n": 32}, "dense"),
    ],
)
def test_sheets(source, keys, name):
    assert used(source, **keys) == name


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        (KINKED, {"choice": "fft"}),
        ("exp(-r)", {"choice": "fft", "scheme": "chebyshev-collocation"}),
        ("exp(-r)", {"choice": "sparse"}),
        ("exp(-r)", {"choice": "separable"}),
    ],
)
def test_an_operator_that_does_not_fit_is_refused(source, keys):
    with pytest.raises(IncompatibleError, match=r"needs.*Use auto"):
        used(source, n=50, **keys)


@pytest.mark.parametrize(("source", "name"), [(KINKED, "compressed"), ("exp(-r)", "fft")])
def test_a_whole_run_does_not_depend_on_the_operator(source, name):
    problem = nfsolve.Problem(
        domain={"interval": [-1, 1]}, time=10, kernel=source, firing_rate="tanh(3 * u)", initial="cos(3 * x)"
    )
    fast, full = (
        nfsolve.solve(problem, scheme="fe-galerkin", n=600, operator=choice) for choice in ("auto", "dense")
    )
    assert (fast.operator, full.operator) == (name, "dense")
    np.testing.assert_allclose(fast.values, full.values, rtol=0, atol=1e-11 * np.abs(full.values).max())


@pytest.mark.parametrize("scheme", ["fe-galerkin", "chebyshev-collocation", "fourier-galerkin"])
@pytest.mark.slow
def test_grids_far_beyond_a_matrix_are_solved_and_measured(scheme):
    problem = "P7p" if "fourier" in scheme else "P1"
    assert (
        nfsolve.solve(problem, scheme=scheme, n=60_000, stepper="dop853", tolerance=1e-10, outputs=3).error()
        < 2e-9
    )


@pytest.mark.parametrize(("kind", "n"), [("ring", 2**17), ("ring", 3**11), ("interval", 70_001)])
def test_long_convolutions_are_right_too(kind, n):
    domain = read_box(kind, [-1, 1], {})
    kernel, space = (
        Kernel(("kernel",), "exp(d - 3 * r)", domain, {}),
        SCHEMES["fe-collocation"].space(domain, n, 1),
    )
    rule, x = space.rule("trapezium", 1), space.nodes.array
    values, rows = np.random.default_rng(0).random(len(x)), [0, 1, 777, n // 2, n - 1]
    found = integral_operator(kernel, space.nodes, rule, choice="fft").apply(values)
    np.testing.assert_allclose(found[rows], kernel(x[rows, None], x) @ (values * rule.weights), rtol=1e-12)


@pytest.mark.parametrize(
    ("extra", "broad"),
    [
        ("0", True),
        ("1e-9 * exp(-1e8 * (d - 0.4)^2)", False),
        ("exp(-1e8 * (x - 0.4)^2) * exp(-1e8 * (y + 0.3)^2)", False),
        ("exp(-1e8 * ((x - 0.4)^2 + (y + 0.3)^2))", False),
        ("1 / (1 + 1e8 * (x * y - 0.1)^2)", False),
    ],
)
def test_the_subgrid_is_thinned_only_for_formulas_with_no_narrow_feature(extra, broad):
    for base in (SMOOTH, KINKED):
        kernel = Kernel(("kernel",), f"{base} + {extra}", read_box("interval", [-1, 1], {}), {})
        assert structure_of(kernel).has_no_narrow_feature(30_000) == broad


@pytest.mark.parametrize("shape", ["max(0, 1 - ({}) / 9)^2", "exp(-({}))"])
def test_a_patch_of_a_few_spacings_between_subgrid_points_is_found_on_a_fine_grid(shape):
    n, i, j = 16_384, 3002, 12_010
    domain, x = read_box("interval", [-1, 1], {}), np.linspace(-1, 1, n + 1)
    patch = shape.format(f"((x - {x[i]})^2 + (y - {x[j]})^2) * {n / 2}^2")
    kernel, space = (
        Kernel(("kernel",), f"{SMOOTH} + {patch}", domain, {}),
        SCHEMES["fe-collocation"].space(domain, n, 1),
    )
    rule, rows = space.rule("trapezium", 1), slice(i - 40, i + 40)
    operator = integral_operator(kernel, space.nodes, rule)
    assert operator.name == "compressed"
    np.testing.assert_allclose(
        operator.apply(np.ones(n + 1))[rows], kernel(x[rows, None], x) @ rule.weights, rtol=1e-11
    )


@pytest.mark.parametrize(("scheme", "n"), [("fourier-collocation", 96), ("fe-galerkin", 80)])
def test_dropping_the_frequencies_that_a_smooth_kernel_stops_changes_nothing(monkeypatch, scheme, n):
    problem = nfsolve.Problem(
        domain={"torus": [[0, 2], [0, 1]]}, time=0.1, firing_rate="u", initial=0,
        kernel="exp(sin(pi * d1) + cos(2 * pi * d2 - 1)) + 1e-9 * cos(2 * pi * 17 * d2)",
    )  # fmt: skip
    bands, sheet = [], convolution.Sheet
    monkeypatch.setattr(convolution, "Sheet", lambda shape, band: bands.append(band) or sheet(shape, band))
    system = system_of(problem, Settings.read(scheme=scheme, n=n, operator="fft"))
    rule = system.space.rule(SCHEMES[scheme].quadrature, 1)
    values = np.random.default_rng(0).standard_normal((2, len(rule.points)))
    rows = np.arange(0, len(system.targets), 211)
    exact = (
        values
        * rule.weights
        @ problem.equation.kernels[0](system.targets.array[rows, None], rule.points.array).T
    )
    assert bands == [18]
    (operator,) = system.operators.values()
    np.testing.assert_allclose(operator.apply(values)[:, rows], exact, rtol=0, atol=1e-14)
