"""Product integration against adaptive quadrature and closed forms."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import nfsolve
from nfsolve.solver.settings import Settings
from nfsolve.spaces.points import Points
from nfsolve.spaces.schemes import SCHEMES
from tests.answers.test_product import RADIAL, problem_on
from tests.studies import run_study


def operator_of(problem, **given):
    """The operator, its targets, and the space in which it interpolates."""
    chosen = Settings.read(quadrature="product", **given)
    discrete = chosen.discretisation(problem)
    (operator,) = discrete.operators([(problem.equation.kernels[0], None)])
    source = discrete.space.for_integrand(discrete.rule, chosen.oversample, discrete.galerkin)
    return operator, discrete.targets.array, source


def on_line(w, edge, x, g, breaks, periodic):
    """∫ w(r) g(y) dy over [-1, 2], in the root of the distance, which removes a pole."""
    total = 0
    for sign, reach in ((1, 2 - x), (-1, x + 1)):
        if periodic:
            reach = 1.5
        cuts = np.append(sign * (breaks - x) % 3, [0, edge, reach])
        cuts = np.sqrt(np.unique(cuts[cuts <= reach].round(14)))
        graded = np.union1d(cuts, cuts[-1] * 0.5 ** np.arange(40)) if reach else cuts
        graded = np.union1d(graded, np.sqrt(edge) * (1 - 0.5 ** np.arange(40)))
        graded = graded[graded <= cuts[-1]]
        nodes, weights = special.roots_legendre(24)
        s = (graded[:-1, None] + np.diff(graded)[:, None] * (1 + nodes) / 2).ravel()
        if len(s):
            y = x + sign * s**2
            y = (y + 1) % 3 - 1 if periodic else y.clip(-1, 2)
            total += (s * w(s**2) * g(y)) @ np.outer(np.diff(graded), weights).ravel()
    return total


def schemes_on(*kinds):
    return [(kind, name) for kind in kinds for name, scheme in SCHEMES.items() if kind in scheme.domains]


@pytest.mark.parametrize("kernel", RADIAL)
@pytest.mark.parametrize(("kind", "scheme"), schemes_on("interval", "ring"))
def test_a_kernel_is_integrated_exactly_on_a_line(kind, scheme, kernel):
    degree = 2 if SCHEMES[scheme].elements else 1
    operator, targets, source = operator_of(
        problem_on(kind, kernel), scheme=scheme, n=7, degree=degree, oversample=2
    )
    values = np.random.default_rng(0).standard_normal(len(source.nodes))
    breaks = np.linspace(-1, 2, 15)

    def g(y):
        return source.evaluator(Points(y))(values)

    rows = [0, 1, len(targets) // 2, -1]
    expected = [on_line(*RADIAL[kernel], x, g, breaks, kind == "ring") for x in targets[rows]]
    np.testing.assert_allclose(operator.apply(values)[rows], expected, atol=3e-9)


@pytest.mark.parametrize("kernel", list(RADIAL)[:6])
def test_a_wave_on_the_torus_is_multiplied_by_the_kernels_hankel_transform(kernel):
    """The kernel is cut off inside the torus."""
    w, edge = RADIAL[kernel]
    problem = problem_on("torus", f"({kernel}) * (r < 0.9)")
    operator, x, _ = operator_of(problem, scheme="fourier-collocation", n=12)
    k = 2 * np.pi * np.array([1 / 2, 2 / 3])
    wave = np.cos(x @ k + 0.3)
    factor, _ = integrate.quad(
        lambda r: 2 * np.pi * r * w(r) * special.j0(np.hypot(*k) * r),
        0,
        0.9,
        points=[edge or 0.1],
        epsabs=1e-12,
    )
    np.testing.assert_allclose(operator.apply(wave), factor * wave, atol=1e-8)


@pytest.mark.parametrize(("kind", "scheme"), schemes_on("rectangle"))
def test_a_pole_on_a_rectangle_gives_the_closed_form(kind, scheme):
    def quadrant(a, b):
        """∫ log r over [0, a] × [0, b]."""
        return (
            special.xlogy(a * b, a**2 + b**2) - 3 * a * b + a**2 * np.arctan2(b, a) + b**2 * np.arctan2(a, b)
        ) / 2

    operator, x, source = operator_of(problem_on(kind, "log(r)"), scheme=scheme, n=3)
    expected = sum(quadrant(a, b) for a in (x[:, 0], 2 - x[:, 0]) for b in (x[:, 1] + 1, 2 - x[:, 1]))
    np.testing.assert_allclose(operator.apply(np.ones(len(source.nodes))), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "mass"),
    [
        ("exp(-abs(d1) - abs(d2))", 4 * (1 - np.exp(-1)) * (1 - np.exp(-1.5))),
        ("max(abs(d1), abs(d2)) < 0.4", 0.64),
    ],
)
def test_kinks_along_the_axes_are_followed(kernel, mass):
    operator, _, source = operator_of(problem_on("torus", kernel), scheme="fe-galerkin", n=3)
    np.testing.assert_allclose(operator.apply(np.ones(len(source.nodes))), mass, rtol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=25, phases=[Phase.generate])
@given(
    st.sampled_from(schemes_on("interval", "ring")), st.integers(3, 40), st.integers(1, 4), st.integers(1, 3),
    st.sampled_from(["exp(-2 * r) * (1 + d)", "log(r)", "d < 0.3"]),
)  # fmt: skip
def test_a_convolution_equals_the_general_form(place, n, degree, oversample, kernel):
    """A factor that is 1 hides the convolution."""
    kind, scheme = place
    chosen = {
        "scheme": scheme,
        "n": n,
        "degree": degree if SCHEMES[scheme].elements else 1,
        "oversample": oversample,
    }
    fast, _, source = operator_of(problem_on(kind, kernel), **chosen)
    general, _, _ = operator_of(problem_on(kind, f"({kernel}) * (cos(y)^2 + sin(y)^2)"), **chosen)
    values = np.random.default_rng(n).standard_normal((2, len(source.nodes)))
    np.testing.assert_allclose(fast.apply(values), general.apply(values), atol=1e-8)


@pytest.mark.parametrize("kernel", ["exp(-r)", "exp(-r) * (2 + cos(2 * pi * y{} / 3))"])
@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        *schemes_on("ring"),
        pytest.param("torus", "fourier-collocation", marks=pytest.mark.slow),
        ("interval", "fe-galerkin"),
        pytest.param("rectangle", "fe-collocation", marks=pytest.mark.slow),
    ],
)
def test_the_fft_is_kept(kind, scheme, kernel):
    line = kind in ("ring", "interval")
    problem = problem_on(kind, kernel.format("" if line else 2))
    n = 20 if line else 16
    fast, _, source = operator_of(problem, scheme=scheme, n=n, operator="fft")
    dense, _, _ = operator_of(problem, scheme=scheme, n=n, operator="dense")
    values = np.random.default_rng(0).standard_normal(len(source.nodes))
    assert (fast.name, dense.name) == ("fft", "dense")
    np.testing.assert_allclose(fast.apply(values), dense.apply(values), atol=1e-11)


def test_a_pole_needs_product_and_an_integral():
    with pytest.raises(nfsolve.InputError, match="Use the quadrature product"):
        nfsolve.solve(problem_on("ring", "k0(r)"), scheme="fe-collocation", n=8)
    with pytest.raises(nfsolve.InputError, match="too fast to be integrated"):
        problem_on("ring", "1 / r")
    with pytest.raises(nfsolve.InputError, match="NaN"):
        problem_on("ring", "sin(r) / r")
    assert problem_on("torus", "1 / r").equation.kernels[0].pole == pytest.approx(1, abs=1e-3)


README = {"kernel": "(1 - r) * exp(-r)", "firing_rate": "sigmoid(5 * (u - 0.3))", "time": 2}


@pytest.mark.parametrize(
    ("domain", "scheme", "degree", "kernel", "n", "order"),
    [
        ("ring", "fourier-collocation", 1, "(1 - r) * exp(-r)", [8, 16, 24, 32, 40], np.inf),
        ("interval", "chebyshev-collocation", 1, "(1 - r) * exp(-r)", [8, 16, 24, 32, 40], np.inf),
        ("interval", "fe-collocation", 4, "(1 - r) * exp(-r)", [8, 16, 32, 64], 5),
        ("ring", "fe-galerkin", 2, "k0(r)", [8, 16, 32, 64], 3),
        ("ring", "fe-collocation", 1, "r < 0.7", [16, 32, 64, 128], 2),
    ],
)
def test_the_projectors_rate_is_kept_and_predicted(domain, scheme, degree, kernel, n, order):
    keys = README | {"domain": {domain: [-1, 2]}, "kernel": kernel, "initial": "cos(2 * pi * x / 3) / 2"}
    result = run_study(
        {"p": keys},
        problem="p",
        scheme=scheme,
        degree=degree,
        quadrature="product",
        n=n,
        tolerance=1e-12,
        split=False,
    )
    row = result.row(leading=1)
    assert (row.verdict, row.warning) == ("confirmed", "")
    assert row.kind == "geometric" if np.isinf(order) else row.rate == pytest.approx(order, abs=0.2)


def test_a_kinked_kernel_gets_the_advice_to_use_product():
    keys = README | {"domain": {"ring": [-5, 5]}, "initial": "exp(-x^2)"}
    result = run_study(
        {"p": keys}, problem="p", scheme="fe-collocation", degree=4, n=[16, 32, 64], split=False
    )
    assert result.row(leading=1).remedy == "Use product."
