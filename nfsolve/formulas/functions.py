"""The whitelist: every operation that a formula can perform."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Function(NamedTuple):
    """An operation. The formulas here call its arguments a, b and c.

    Attributes:
        apply: The operation on arrays.
        partials: Its derivative by each argument, as a formula; None where that is not available.
        switch: A formula whose zeros are where the operation is not smooth.
    """

    apply: Callable[..., Any]
    partials: tuple[str | None, ...]
    switch: str | None = None


def _comparison(test: np.ufunc) -> Function:
    # A NaN is passed on, since it would otherwise count as "false".
    return Function(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)), ("0", "0"), "a - b")


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _falling(a: Any) -> Any:
    """1 / (1 + exp(a)). An overflow gives exactly 0, the right answer. This is twice as fast as SciPy's expit."""
    return np.reciprocal(1.0 + np.exp(a))


def _round(a: Any) -> Any:
    """Halves go away from zero. Adding 0.5 itself would carry the number just below a half up to 1."""
    return np.trunc(a + np.copysign(np.nextafter(0.5, 0), a))


#: Near 0 the closed form cancels, and four terms of the series are exact to rounding.
_SINC_SLOPE = (
    "where(a^2 < 0.001, pi^2 * a * (-1/3 + (pi*a)^2 / 30 - (pi*a)^4 / 840 + (pi*a)^6 / 45360),"
    " (cos(pi * a) - sinc(a)) / a)"
)

COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}

#: What signs stand for, and what `expression.apply` rewrites them to. No formula can call these by name.
OPERATORS: dict[str, Function] = {
    "+": Function(np.add, ("1", "1")),
    "-": Function(np.subtract, ("1", "-1")),
    "*": Function(np.multiply, ("b", "a")),
    "/": Function(np.divide, ("1 / b", "-(a / b) / b")),
    "^": Function(np.power, ("b * a^(b - 1)", "where(a == 0, 0, a^b * log(a))")),
    "negative": Function(np.negative, ("-1",)),
    "falling": Function(_falling, ("-sigmoid(a) * sigmoid(-a)",)),
    "square": Function(np.square, ("2 * a",)),
    **COMPARISONS,
}

#: What a formula can call.
FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp, ("exp(a)",)),
    "expm1": Function(np.expm1, ("exp(a)",)),
    "log": Function(np.log, ("1 / a",)),
    "log1p": Function(np.log1p, ("1 / (1 + a)",)),
    "log2": Function(np.log2, ("1 / (a * log(2))",)),
    "log10": Function(np.log10, ("1 / (a * log(10))",)),
    "sqrt": Function(np.sqrt, ("0.5 / sqrt(a)",)),
    "sin": Function(np.sin, ("cos(a)",)),
    "cos": Function(np.cos, ("-sin(a)",)),
    "tan": Function(np.tan, ("1 + tan(a)^2",)),
    "sec": Function(lambda a: 1 / np.cos(a), ("sec(a) * tan(a)",)),
    "csc": Function(lambda a: 1 / np.sin(a), ("-csc(a) * cot(a)",)),
    "cot": Function(lambda a: 1 / np.tan(a), ("-csc(a)^2",)),
    "asin": Function(np.arcsin, ("1 / sqrt(1 - a^2)",)),
    "acos": Function(np.arccos, ("-1 / sqrt(1 - a^2)",)),
    "atan": Function(np.arctan, ("1 / (1 + a^2)",)),
    "atan2": Function(np.arctan2, ("b / (a^2 + b^2)", "-a / (a^2 + b^2)")),
    "sinh": Function(np.sinh, ("cosh(a)",)),
    "cosh": Function(np.cosh, ("sinh(a)",)),
    "tanh": Function(np.tanh, ("sech(a)^2",)),
    "sech": Function(lambda a: 1 / np.cosh(a), ("-sech(a) * tanh(a)",)),
    "csch": Function(lambda a: 1 / np.sinh(a), ("-csch(a) * coth(a)",)),
    "coth": Function(lambda a: 1 / np.tanh(a), ("-csch(a)^2",)),
    "asinh": Function(np.arcsinh, ("1 / sqrt(a^2 + 1)",)),
    "acosh": Function(np.arccosh, ("1 / sqrt(a^2 - 1)",)),
    "atanh": Function(np.arctanh, ("1 / (1 - a^2)",)),
    "erf": Function(special.erf, ("2 / sqrt(pi) * exp(-a^2)",)),
    "erfc": Function(special.erfc, ("-2 / sqrt(pi) * exp(-a^2)",)),
    "sigmoid": Function(lambda a: _falling(-a), ("sigmoid(a) * sigmoid(-a)",)),
    "sinc": Function(np.sinc, (_SINC_SLOPE,)),
    "besselj": Function(special.jv, (None, "(besselj(a - 1, b) - besselj(a + 1, b)) / 2")),
    "bessely": Function(special.yv, (None, "(bessely(a - 1, b) - bessely(a + 1, b)) / 2")),
    "besseli": Function(special.iv, (None, "(besseli(a - 1, b) + besseli(a + 1, b)) / 2")),
    "besselk": Function(special.kv, (None, "-(besselk(a - 1, b) + besselk(a + 1, b)) / 2")),
    "j0": Function(special.j0, ("-j1(a)",)),
    "j1": Function(special.j1, ("(j0(a) - besselj(2, a)) / 2",)),
    "i0": Function(special.i0, ("i1(a)",)),
    "i1": Function(special.i1, ("(i0(a) + besseli(2, a)) / 2",)),
    "k0": Function(special.k0, ("-k1(a)",)),
    "k1": Function(special.k1, ("-(k0(a) + besselk(2, a)) / 2",)),
    "abs": Function(np.abs, ("sign(a)",), "a"),
    "sign": Function(np.sign, ("0",), "a"),
    "heaviside": Function(lambda a: np.heaviside(a, 0.5), ("0",), "a"),
    "floor": Function(np.floor, ("0",), "sin(pi * a)"),
    "ceil": Function(np.ceil, ("0",), "sin(pi * a)"),
    "round": Function(_round, ("0",), "cos(pi * a)"),
    "mod": Function(np.mod, ("1", "round((mod(a, b) - a) / b)"), "sin(pi * a / b)"),
    "min": Function(np.minimum, ("a <= b", "a > b"), "a - b"),
    "max": Function(np.maximum, ("a >= b", "a < b"), "a - b"),
    "where": Function(_where, ("0", "a != 0", "a == 0")),
}

#: Other names for the functions, from NumPy, SciPy and print.
ALIASES = {"ln": "log", "sgn": "sign", "minimum": "min", "maximum": "max", "arctan2": "atan2"}
ALIASES |= {f"{kind}v": f"bessel{kind}" for kind in "jyik"}
ALIASES |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}

OPERATIONS = OPERATORS | FUNCTIONS


def function_of(operation: str | Function) -> Function:
    """A node's operation is a name from these tables, or a function that one problem brings with it."""
    if isinstance(operation, Function):
        return operation
    return OPERATIONS[operation]
