"""The orders of each scheme with a Laplacian, on manufactured solutions."""

import math

import pytest

import nfsolve

slow = pytest.mark.slow
INTERVAL = {"interval": [0, 1]}
TORUS = {"torus": [[0, "2 * pi"], [0, "pi"]]}

PRODUCTS = {
    "u'": "laplacian(u) / 3 - u + W(q * tanh(u))",
    "2 * q'": "laplacian(q) / 5 + 1 - q - q * u^2",
}
#: A domain, a kernel, and u and q.
MANUFACTURED = {
    "interval": (INTERVAL, "exp(-d^2)", "exp(cos(pi * x) / 2 - t)", "1 + x^2 * (1 - x)^2 * cos(t)"),
    "torus": (
        TORUS,
        "cos(d1) * cos(2 * d2) / 9",
        "exp(sin(x1 - t) / 2) * cos(2 * x2)",
        "1 + cos(x1 + t) / 3",
    ),
    "sphere": ({"sphere": 2}, "cos(r / 2) / 20", "exp(x1 / 3 - t) * sin(x2 / 2)", "1 + x3 * cos(t) / 4"),
}


def manufactured(kind):
    domain, kernel, u, q = MANUFACTURED[kind]
    return nfsolve.Problem(
        domain=domain, time=0.5, kernels={"W": kernel}, equations=PRODUCTS, exact={"u": u, "q": q}
    )


def manufactured_errors(kind, grids, **settings):
    problem = manufactured(kind)
    return [nfsolve.solve(problem, n=n, stepper="bdf", outputs=3, **settings).error() for n in grids]


@pytest.mark.parametrize("scheme", ["fe-collocation", "fe-galerkin"])
@pytest.mark.parametrize(
    ("kind", "degree", "n"),
    [
        ("interval", 1, 16),
        ("interval", 4, 8),
        pytest.param("interval", 2, 16, marks=slow),
        pytest.param("interval", 3, 16, marks=slow),
        pytest.param("torus", 1, 16, marks=slow),
        pytest.param("torus", 2, 8, marks=slow),
        pytest.param("torus", 3, 8, marks=slow),
        pytest.param("torus", 4, 12, marks=slow),
        pytest.param("sphere", 1, 4, marks=slow),
    ],
)
def test_elements_keep_their_order_with_products_and_a_laplacian(scheme, kind, degree, n):
    tolerance = 10.0 ** (-4 - 2 * degree)
    errors = manufactured_errors(kind, (n, 2 * n), scheme=scheme, degree=degree, tolerance=tolerance)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "scheme", "grids"),
    [
        ("interval", "chebyshev-collocation", (6, 12, 24)),
        ("interval", "legendre-galerkin", (6, 12, 24)),
        pytest.param("torus", "fourier-collocation", (6, 12, 32), marks=slow),
        pytest.param("torus", "fourier-galerkin", (3, 6, 16), marks=slow),
    ],
)
def test_spectral_schemes_stay_geometric(kind, scheme, grids):
    errors = manufactured_errors(kind, grids, scheme=scheme, tolerance=1e-12)
    assert errors[1] < errors[0] / 100
    assert errors[2] < 1e-9


def test_a_field_that_does_not_diffuse_needs_no_boundary_condition():
    equations = {"u'": "laplacian(u) - v", "v'": "u - v"}
    problem = nfsolve.Problem(
        domain=INTERVAL, time=1, equations=equations, exact={"u": "cos(pi * x)", "v": "t * x"}
    )
    assert nfsolve.solve(problem, scheme="legendre-galerkin", n=16, stepper="bdf").error() < 1e-6
