"""Interval arithmetic: bounds on a formula over boxes of its variables, for many boxes at once.

The bounds hold to rounding. They may be wider than the true range, by less as the boxes shrink.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import OPERATIONS, function_of
from nfsolve.formulas.given import given_in

#: The least and the greatest value on each box. Both are NaN where the formula has no value.
Interval = tuple[Any, Any]


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _choose(condition: Any, a: Interval, b: Interval) -> Interval:
    return np.where(condition, a[0], b[0]), np.where(condition, a[1], b[1])


def _difference(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def _product(a: Interval, b: Interval) -> Interval:
    if a is b:
        return _even("square", a)
    if a[0] is a[1] or b[0] is b[1]:  # one of them is a number
        return _hull(a[0] * b[0], a[1] * b[1])
    return _hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


def _reciprocal(a: Interval) -> Interval:
    low, high = a
    if low is high:
        return (inverse := np.divide(1.0, low)), inverse
    return np.where((low < 0) & (high >= 0), -np.inf, 1 / high), np.where(
        (low <= 0) & (high > 0), np.inf, 1 / low
    )


def _quotient(a: Interval, b: Interval) -> Interval:
    return _product(a, _reciprocal(b))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _monotone(name: str, a: Interval, least: float = -np.inf, most: float = np.inf) -> Interval:
    """Of a function that rises or falls throughout its domain, which runs from `least` to `most`."""
    apply = OPERATIONS[name].apply
    if least > -np.inf:
        a = np.clip(a[0], least, most), np.clip(a[1], least, most)
    return _hull(apply(a[0]), apply(a[1]))


def _even(name: str, a: Interval) -> Interval:
    return _monotone(name, _magnitude(a))


def _cosine(a: Interval, lag: float = 0.0) -> Interval:
    first, last = (a[0] - lag) / (2 * np.pi), (a[1] - lag) / (2 * np.pi)
    low, high = _hull(np.cos(a[0] - lag), np.cos(a[1] - lag))
    has_trough = np.floor(last - 0.5) >= first - 0.5
    return np.where(has_trough, -1.0, low), np.where(np.floor(last) >= first, 1.0, high)


_sine = partial(_cosine, lag=np.pi / 2)


def _power(a: Interval, b: Interval) -> Interval:
    if b[0] is not b[1] or np.ndim(b[0]):
        return _monotone("exp", _product(b, _monotone("log", a, 0)))
    exponent = b[0]
    if exponent < 0:
        return _reciprocal(_power(a, (positive := -exponent, positive)))
    if exponent % 2 == 0:
        a = _magnitude(a)
    elif exponent % 1:
        a = np.maximum(a[0], 0), a[1]
    return np.power(a[0], exponent), np.power(a[1], exponent)


def _modulus(a: Interval, b: Interval) -> Interval:
    first, last = _monotone("floor", _quotient(a, b))
    return _choose(first == last, _difference(a, _product(b, (first, first))), _hull(0.0, *b))


def _equal(a: Interval, b: Interval) -> Interval:
    low, high = _difference(a, b)
    return 1.0 * ((low == 0) & (high == 0)), 1.0 * ((low <= 0) & (high >= 0))


def _unequal(a: Interval, b: Interval) -> Interval:
    return _difference((1.0, 1.0), _equal(a, b))


def _ordered(name: str, a: Interval, b: Interval) -> Interval:
    apply = OPERATIONS[name].apply
    return _hull(apply(a[0], b[1]), apply(a[1], b[0]))


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    always, possibly = _unequal(condition, (0.0, 0.0))
    return _choose(always, a, _choose(possibly, _hull(*a, *b), b))


def _angle(a: Interval, b: Interval) -> Interval:
    meets_cut = (b[0] <= 0) & (a[0] <= 0) & (a[1] >= 0)
    return _choose(meets_cut, (-np.pi, np.pi), _hull(*(np.arctan2(y, x) for y, x in product(a, b))))


def _at_corners(apply: Callable[..., Any], widths: tuple[float, ...], *arguments: Interval) -> Interval:
    """For a function that has no rule, but is nearly linear over these widths. On a wider box it is unbounded."""
    values = [
        apply(*corner)
        for corner in product(*(each[:1] if each[0] is each[1] else each for each in arguments))
    ]
    values.append(apply(*((low + high) / 2 for low, high in arguments)))
    wide = reduce(
        np.logical_or, [high - low > width for (low, high), width in zip(arguments, widths, strict=True)]
    )
    return _choose(wide, (-np.inf, np.inf), _hull(*values))


def _wave(name: str, *arguments: Interval) -> Interval:
    """Bessel functions and sinc change little over half a unit of their last argument."""
    return _at_corners(OPERATIONS[name].apply, (0.5,) * len(arguments), *arguments)


_MONOTONE = (
    "negative falling exp expm1 atan sinh tanh asinh erf erfc sigmoid i1 sign heaviside floor ceil round"
)
_DOMAINS = dict.fromkeys(("log", "log2", "log10", "sqrt", "k0", "k1"), (0, np.inf))
_DOMAINS |= dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)) | {"log1p": (-1, np.inf), "acosh": (1, np.inf)}

#: For each operation, its bounds from those of its arguments.
RULES: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": _difference,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "==": _equal,
    "!=": _unequal,
    "abs": _magnitude,
    "cos": _cosine,
    "sin": _sine,
    "tan": lambda a: _quotient(_sine(a), _cosine(a)),
    "cot": lambda a: _quotient(_cosine(a), _sine(a)),
    "sec": lambda a: _reciprocal(_cosine(a)),
    "csc": lambda a: _reciprocal(_sine(a)),
    "csch": lambda a: _reciprocal(_monotone("sinh", a)),
    "coth": lambda a: _reciprocal(_monotone("tanh", a)),
    "atan2": _angle,
    "mod": _modulus,
    "min": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "where": _where,
    **{name: partial(_ordered, name) for name in ("<", "<=", ">", ">=")},
    **{name: partial(_monotone, name) for name in _MONOTONE.split()},
    **{name: partial(_monotone, name, least=least, most=most) for name, (least, most) in _DOMAINS.items()},
    **{name: partial(_even, name) for name in ("square", "cosh", "sech", "i0")},
    **{
        name: partial(_wave, name)
        for name in ("sinc", "j0", "j1", "besselj", "bessely", "besseli", "besselk")
    },
}


def _rule(node: Node) -> Callable[..., Interval]:
    """Data is nearly linear between its points. A Python callable is taken to be so everywhere."""
    if isinstance(node.operation, str):
        return RULES[node.operation]
    widths = (np.inf,) * len(node.arguments)
    if given := given_in(node):
        widths = tuple(width / 4 for width in given.shape.narrowest)
    return partial(_at_corners, function_of(node.operation).apply, widths)


def bounds_of(root: Node) -> Callable[[Mapping[str, Interval]], Interval]:
    """The formula as a function of intervals, one for each symbol. The caller silences floating-point warnings."""
    nodes = root.walk()
    numbers = {node: (value := np.float64(node.value), value) for node in nodes if node.operation == "number"}
    symbols = [node for node in nodes if node.operation == "symbol"]
    steps = [(node, _rule(node)) for node in nodes if node.arguments]

    def bounds(boxes: Mapping[str, Interval]) -> Interval:
        known: dict[Node, Interval] = numbers | {node: boxes[node.value] for node in symbols}
        for node, rule in steps:
            known[node] = rule(*(known[argument] for argument in node.arguments))
        return known[root]

    return bounds
