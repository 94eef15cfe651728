"""Compiled formulas against NumPy's, and against decimal arithmetic."""

import random
from decimal import Decimal, localcontext

import numpy as np
import pytest

from nfsolve.compiled.pointwise import Pointwise
from nfsolve.compiled.source import _TEMPLATES, body_of
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.functions import function_of
from nfsolve.formulas.parser import parse

SIZES = [0, 5e-324, 1e-300, 1e-9, 0.5, 1, 3, 20, 40, 700, 709.7, 709.8, 740, 746, 1e6, 1e300, np.inf]
EDGES = np.array([*SIZES, *np.negative(SIZES), np.nan])
U, V = (side.ravel() for side in np.meshgrid(EDGES, EDGES))


def compiled_value(root, values, known=None, shape=None):
    out = np.full(shape or values["u"].shape, 123.0)
    with np.errstate(all="ignore"):
        assert Pointwise(root, known or {}).write(values, out)
    return out


def assert_agrees(root, values, known=None, rtol=2e-15, atol=1e-307):
    """NaN and infinity must fall in the same places."""
    expected = evaluate(root, values | (known or {}))
    np.testing.assert_allclose(compiled_value(root, values, known, expected.shape), expected, rtol, atol)


@pytest.mark.parametrize("operation", [name for name in _TEMPLATES if name != "^"])
def test_each_operation_at_the_edges_of_floating_point(operation):
    arguments = [ex.symbol(name) for name in "uvw"[: len(function_of(operation).partials)]]
    assert_agrees(ex.apply(operation, *arguments), {"u": U, "v": V, "w": U[::-1]})


@pytest.mark.parametrize("exponent", [0, 3, 4, 7, 10, 15])
def test_whole_powers(exponent):
    assert_agrees(parse(f"u^{exponent}"), {"u": np.append(EDGES, np.linspace(-3, 3, 101))})


@pytest.mark.parametrize(
    ("name", "exact", "reach"),
    [
        ("exp", lambda e: e, 700),
        ("sigmoid", lambda e: e / (1 + e), 700),
        ("tanh", lambda e: (e * e - 1) / (e * e + 1), 25),
        ("sech", lambda e: 2 * e / (e * e + 1), 700),
    ],
)
def test_elementary_functions_are_right_to_rounding(name, exact, reach):
    rng = np.random.default_rng(1)
    u = np.concatenate([rng.uniform(-size, size, 700) for size in (1e-12, 0.5, 3, reach)])
    found = compiled_value(parse(f"{name}(u)"), {"u": u})
    with localcontext(prec=50):
        errors = [abs(Decimal(f) / exact(Decimal(a).exp()) - 1) for a, f in zip(u, found, strict=True)]
    assert max(errors) < 7e-16


def test_arithmetic_gives_the_same_bits():
    """A product fused with its sum would move a threshold, and here take the root of a negative number."""
    u = np.random.default_rng(2).normal(size=1001)
    root = parse("sqrt(u * v - w) + heaviside(u * v - w) + u / 3")
    assert_agrees(root, {"u": u, "v": u[::-1], "w": u * u[::-1]}, rtol=0, atol=0)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(4*u - 3) * (u >= 1)",
        "(1 - (u <= 0)) / sqrt(u) + 1",
        "exp(1000 * u) * (u < 0) * heaviside(v)",
        "(u > 1) * u + sqrt(u) * (sqrt(v) > 1)",
        "(x > 0) * cos(x) * log(u)",  # the mask lies in a part that NumPy computes once
        "(t > 1) * 2 * sqrt(u)",
    ],
)
def test_masks(text):
    assert_agrees(parse(text), {"u": U, "v": V, "t": 0.5}, {"x": np.linspace(-1, 1, len(U))})


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["u", "u", "v", "x", "t", f"{rng.uniform(0.1, 2):.2f}"])
    forms = ["({} + {})", "({} - {})", "({} * {})", "{} / (2 + {}^2)", "tanh({}) * {}", "max({}, {})"]
    forms += [
        "sigmoid({}) * ({} > 0.3)",
        "erf({}) - {}",
        "sqrt({}) + {}",
        "abs({})^1.5 * {}",
        "j0({}) * sech({})",
    ]
    return rng.choice(forms).format(random_formula(rng, depth - 1), random_formula(rng, depth - 1))


@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_on_arrays_of_any_layout(seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=(3, 2, 37))
    u = [state[:, 1], state[0, 0], np.asfortranarray(state[:, 0]), state[::-1, 0, ::-1]][seed % 4]
    v = [state[1, 1], np.broadcast_to(0.7, 37), state[:, 0, :1]][seed % 3]
    root = parse(f"u + {random_formula(random.Random(seed), 3)}")
    assert_agrees(root, {"u": u, "v": v, "t": 0.4}, {"x": rng.normal(size=(37, 2))[:, 0]}, 1e-13, 1e-14)


def test_an_operand_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="broadcast"):
        compiled_value(parse("u + v"), {"u": np.ones(9), "v": np.ones(8)})


@pytest.mark.parametrize("text", ["j0(2 * u)", "u^2.5", "u", "3", " + ".join(f"u * {k}" for k in range(150))])
def test_what_is_left_to_numpy(text):
    assert not Pointwise(parse(text), {}).write({"u": U}, np.empty_like(U))


def test_the_source_has_no_names_or_numbers_of_the_formula():
    first = body_of(parse("exp(-7.25 * (voltage - 0.3)) * cos(x)"), ["voltage"])
    second = body_of(parse("exp(4 * (out - 4)) * (x + j0(x))"), ["out"])
    assert first.lines == second.lines
