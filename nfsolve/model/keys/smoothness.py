"""How smooth a problem is declared to be. Only the predicted rates depend on this."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from nfsolve.errors import InputError, under
from nfsolve.formulas.parser import constant
from nfsolve.text import fold, keyed, show, suggest

#: The exponent of a function whose smoothness is not known. It is below all others, so that `min` passes it on.
UNKNOWN = -1.0


class Smoothness(NamedTuple):
    """The exponent m of the worst singularity |x|^m: 0 for a jump, 1 for a kink, infinity if analytic.

    `solution` covers u and f(u), and `kernel` covers w(x, ·). None is not declared.
    """

    solution: float | None = None
    kernel: float | None = None


def _exponent(value: object) -> float | None:
    words = {"analytic": math.inf, "unknown": UNKNOWN}
    if value is None or fold(value) in words:
        return words.get(fold(value))
    try:
        exponent = constant(value)
    except InputError:
        exponent = -1
    if exponent < 0:
        raise InputError(
            f"expected 'analytic' or a number m >= 0 for a singularity like |x|^m, not {show(value)}."
            + suggest(value, words)
        )
    return exponent


def read_smoothness(value: object) -> Smoothness:
    if not isinstance(value, Mapping):
        return Smoothness(_exponent(value), _exponent(value))
    exponents = {}
    for key, item in keyed(value, Smoothness._fields).items():
        with under(key):
            exponents[key] = _exponent(item)
    return Smoothness(**exponents)
