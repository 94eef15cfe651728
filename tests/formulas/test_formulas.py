"""The formula language, against Python's own arithmetic and finite differences."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import nfsolve
from nfsolve.errors import InputError
from nfsolve.formulas import parser
from nfsolve.formulas.derivatives import derivative, switches
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.functions import FUNCTIONS
from nfsolve.model.roughness import roughness

seeded = settings(derandomize=True, deadline=None, max_examples=200)


def value(text, x=2.0):
    return float(evaluate(parser.read(text, ["x"], {"k": 3, "lambda": 5, "θ": 7}), {"x": np.float64(x)}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4), ("-x**2", -4), ("2^3^2", 512), ("2^-x", 0.25), ("2 * x^2 + 1", 9), ("1 - x - 1", -2),
        ("8 / x / 2", 2), ("1/2", 0.5), ("010", 10), ("1E-08", 1e-8), (".5e1", 5), ("k * lambda + θ", 22),
        ("\u2212x", -2), ("1e\u22122", 0.01), ("2π", 2 * math.pi), ("π/x", math.pi / 2), ("x² × 3", 12), ("x⁻¹", 0.5),
        ("EXP(0) + Pi", 1 + math.pi), ("ln(x)", math.log(2)), ("min(x, 5, 1)", 1), ("max(x, 1)", 2),
        ("heaviside(x - 2)", 0.5), ("where(x > 1, 3, log(-1 * x))", 3), ("1 < x < 1.5", 0), ("1 < x ≤ 2", 1),
        ("(x > 1) & (x < 3)", 1), ("x < 1 or x > 1.5", 1), ("(x > 1) + (x > 0)", 2), ("-(x > 1)", -1),
        ("besselk(0, x)", special.k0(2)), ("erf(x)", math.erf(2)), ("1 / (1 + exp(1000 * x))", 0),
        ("3 / (exp(-x) + 1)", 3 / (math.exp(-2) + 1)), ("+".join(["x"] * 4000), 8000),
        ("mod(-x, 3)", 1), ("mod(x, -3)", -1), ("floor(-x / 4)", -1), ("ceil(x / 4)", 1), ("round(x + 0.5)", 3),
        ("round(-x / 4)", -1), ("round(0.49999999999999994)", 0), ("sinc(x - 2)", 1), ("sinc(x / 4)", 2 / math.pi),
    ],
    ids=lambda text: str(text)[:30],
)  # fmt: skip
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", "operator is missing"), ("x / 2π", "operator is missing"), ("k(x + 1)", r"write k\*"),
        ("exq(x)", "Did you mean 'exp'"), ("lamda", "Did you mean 'lambda'"), ("e^x", r"exp\(x\)"),
        ("np.exp(x)", "not np.exp"), ("|x|", r"abs\(x\)"), ("0,5", "Decimals take a point"),
        ("exp(x", r"'\)' is missing"), ("x +", "ends too early"), ("", "ends too early"), ("exp(x, 1)", "takes 1"),
        ("__import__('os')", "unknown function"), ("x.__class__", "unexpected"), ("[x for x in x]", "unexpected"),
        ("(" * 500 + "x" + ")" * 500, "nested"), ("-" * 500 + "x", "nested"), ("x+" * 6000 + "x", "limit"),
        ("u0.npy", "the key `data`"), ("data/run 1.MAT", "the key `data`"), ("load(x)", "the key `data`"),
        ("model.py:f", "key `python`"), ("0.1 * rand()", "length, seed"), ("0.1 * randn", "length, seed"),
        ("np.random.rand(9)", "length, seed"), ("x % 2", r"mod\(a, b\)"), ("x // 2", r"floor\(a / b\)"),
        ("exp(-x.^2)", r"Write \^ for \.\^"), ("2 .* x", r"Write \* for"), ("x > 0 && x < 1", "`and` for &&"),
        ("x ~= 0", "!= for"), ("~(x > 0)", "opposite"), ("@(x) x", "expression alone"),
        ("lambda x: x", "expression alone"), ("w1i * (x", "is missing"),
        ("1 if x > 0 else 0", r"where\("), ("x[0]", "x1, x2"), ("x(1)", "x1, x2"), ("math.pi", "Write pi, not math.pi"),
        ("scipy.special.erf(x)", "Write erf,"), ("power(x, 2)", r"a\^b"), ("zeros(size(x))", "number alone"),
        ("tanh", r"as in tanh\("), ("exp(1i * x)", "real"), ("x;", "semicolon"), ("sid(x)", "mean 'sin'"),
        ("mid(x)", "mean '(min|mod)'"), ("k0 * x", "under `parameters`"),
    ],
    ids=lambda text: str(text)[:30],
)  # fmt: skip
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        value(text)


@pytest.mark.parametrize("text", ["9**9**9", "1e999", "0/0", 10**400])
def test_a_huge_constant_is_refused_at_once(text):
    with pytest.raises(InputError, match="finite"):
        parser.constant(text)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("x", [0.3, 0.8])
def test_every_function_has_the_right_derivative(name, x):
    inner = "(1 + x^2)" if name == "acosh" else "(x^2 + 0.1)"
    arguments = [
        [inner],
        ["2" if name.startswith("bessel") else "1 - x", inner],
        ["x > 0.5", "sin(x)", inner],
    ]
    text = f"{name}({', '.join(arguments[len(FUNCTIONS[name].partials) - 1])})"
    slope = evaluate(derivative(parser.parse(text), "x"), {"x": x})
    assert slope == pytest.approx((value(text, x + 1e-6) - value(text, x - 1e-6)) / 2e-6, rel=1e-7, abs=1e-8)


def test_derivatives_stay_finite_where_the_function_is_smooth():
    for text, x, expected in [
        ("1 / (1 + exp(-900 * x))", -1, 0),
        ("where(x > 0, sqrt(x), x)", -1, 1),
        ("x^3", -2, 12),
    ]:
        assert evaluate(derivative(parser.parse(text), "x"), {"x": np.float64(x)}) == expected


@pytest.mark.parametrize("x", [0, 1e-9, -1e-4, 0.0316, 0.0317, 0.4])
def test_two_derivatives_of_sinc_keep_their_digits_near_zero(x):
    first = derivative(parser.parse("sinc(x)"), "x")
    z = math.pi * x
    at = {"x": np.float64(x)}
    assert evaluate(first, at) == pytest.approx(-math.pi * special.spherical_jn(1, z), rel=1e-12, abs=0)
    second = math.pi**2 * (2 * special.spherical_jn(2, z) - special.spherical_jn(0, z)) / 3
    assert evaluate(derivative(first, "x"), at) == pytest.approx(second, rel=1e-12)


@pytest.mark.parametrize("text", ["floor(x)", "ceil(2 * x)", "round(x)", "mod(x, 0.7)", "mod(5, x + 4)"])
def test_a_switch_changes_sign_at_each_jump_and_nowhere_else(text):
    node = parser.parse(text)
    at = {"x": np.linspace(-2.3001, 2.3, 2000)}
    (switch,) = switches(node)
    jumps = np.abs(np.diff(evaluate(node, at))) > 0.1
    assert jumps.any()
    np.testing.assert_array_equal(np.diff(evaluate(switch, at) > 0), jumps)


@pytest.mark.parametrize(
    ("initial", "exponents"),
    [("floor(x)", {0}), ("(mod(x, 1) - 0.5)^2", {1}), ("sin(2 * pi * mod(x, 1))", set())],
)
def test_the_jumps_and_kinks_of_rounding_are_found(initial, exponents):
    problem = nfsolve.Problem(
        domain={"interval": [-1.3, 1.4]}, time=1, kernel=1, firing_rate="u", initial=initial
    )
    assert {found.exponent for found in roughness(problem)} == exponents


expressions = st.recursive(
    st.sampled_from(["x", "0.5", "2.0", "1.0", "0.0", "pi"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} / (1.0 + exp(sin({})))".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "atan", "-", ""]), inner),
        st.builds("({})**{}".format, inner, st.sampled_from("123")),
    ),
    max_leaves=10,
)


@seeded
@given(expressions, st.floats(-1, 1))
def test_values_and_derivatives_agree_with_python(text, x):
    import cmath

    exact = complex(eval(text, vars(cmath) | {"x": complex(x, 1e-30)}))  # a complex step gives the derivative
    assert value(text, x) == pytest.approx(exact.real, rel=1e-9, abs=1e-9)
    slope = evaluate(derivative(parser.parse(text), "x"), {"x": np.float64(x)})
    assert slope == pytest.approx(exact.imag * 1e30, rel=1e-7, abs=1e-7)


@seeded
@given(st.text("x1e.+-*/^(),<=&| π²exp", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        assert parser.read(text, ["x"], {}).symbols <= {"x"}
    except InputError as error:
        assert str(error)
