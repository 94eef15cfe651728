"""The elementary functions of compiled loops. None branches or calls the C library, so that loops are vectorised.

Each function treats NaN and infinity as its NumPy counterpart does.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from nfsolve.compiled.native.machine import array, compile_function

inlined = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

NAN = math.nan
#: Adding this rounds a small number k to a whole one, and leaves the exponent of 2^k in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LOG2_E = 1 / math.log(2)
#: log 2 in two parts. The first has 32 bits, so its multiples are exact.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
#: Beyond ± this, exp is infinite or zero.
_EXP_RANGE = 750.0
#: Between these, 2^k is a normal number, or at the top infinity. Beyond them, 1 / (1 + exp) is 1 and 0.
_FALLING_LOW = -708.0
_FALLING_HIGH = 710.0
#: Beyond this, tanh is 1.
_TANH_RANGE = 20.0
#: The coefficients of p in Padé's exp(r) ≈ p(r) / p(-r). For |r| ≤ (log 2) / 2, it is off by 2e-19.
_PADE = (1.0, 1 / 2, 5 / 44, 1 / 66, 1 / 792, 1 / 15840, 1 / 665280)


@intrinsic
def row(_: Any, values: Any, index: Any) -> Any:
    """A pointer to `values[index]`. Through it, the compiler knows that the last axis is contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(values)(context, builder, arguments[0])
        stride = builder.extract_value(given.strides, 0)
        address = builder.add(builder.ptrtoint(given.data, stride.type), builder.mul(stride, arguments[1]))
        return builder.inttoptr(address, given.data.type)

    return numba.types.CPointer(numba.float64)(values, numba.intp), generate


@intrinsic
def ahead(_: Any, pointer: Any, count: Any) -> Any:
    """A pointer that is `count` values further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, numba.intp), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where there is one. A formula's own products are never fused with its sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2^k, from k + `_ROUNDER`, by moving k into the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        bits = builder.bitcast(arguments[0], integer)
        return builder.bitcast(builder.shl(bits, integer(52)), ir.DoubleType())

    return numba.float64(numba.float64), generate


@intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """a if the condition holds, else b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return numba.float64(numba.boolean, numba.float64, numba.float64), generate


@inlined
def _clipped(a: float, low: float, high: float) -> float:
    a = select(a > high, high, a)
    return select(a < low, low, a)


@inlined
def _reduced(a: float) -> tuple[float, float, float]:
    """k + `_ROUNDER`, even and odd, such that exp(a) = 2^k (even + odd) / (even - odd).

    As a quotient, it lets a sigmoid or tanh do with a single division.
    """
    rounded = multiply_add(a, _LOG2_E, _ROUNDER)
    k = rounded - _ROUNDER
    r = multiply_add(k, -_LOG_2_LOW, multiply_add(k, -_LOG_2_HIGH, a))
    r2 = r * r
    p = _PADE
    even = multiply_add(multiply_add(multiply_add(p[6], r2, p[4]), r2, p[2]), r2, p[0])
    odd = r * multiply_add(multiply_add(p[5], r2, p[3]), r2, p[1])
    return rounded, even, odd


@inlined
def exp(a: float) -> float:
    """2^k is applied in two halves, so that overflow and underflow come by themselves."""
    rounded, even, odd = _reduced(_clipped(a, -_EXP_RANGE, _EXP_RANGE))
    half = multiply_add(rounded - _ROUNDER, 0.5, _ROUNDER)
    rest = rounded - (half - _ROUNDER)
    return (1.0 + 2.0 * odd / (even - odd)) * _power_of_two(half) * _power_of_two(rest)


@inlined
def falling(a: float) -> float:
    """1 / (1 + exp(a))."""
    rounded, even, odd = _reduced(_clipped(a, _FALLING_LOW, _FALLING_HIGH))
    return (even - odd) / multiply_add(_power_of_two(rounded), even + odd, even - odd)


@inlined
def tanh(a: float) -> float:
    """(exp(2 a) - 1) / (exp(2 a) + 1), in a form that does not cancel near 0."""
    rounded, even, odd = _reduced(2.0 * _clipped(a, -_TANH_RANGE, _TANH_RANGE))
    less = _power_of_two(rounded) - 1.0
    more = _power_of_two(rounded) + 1.0
    quotient = multiply_add(less, even, more * odd) / multiply_add(more, even, less * odd)
    return math.copysign(quotient, a)


@inlined
def sech(a: float) -> float:
    decayed = exp(-abs(a))
    return 2.0 * decayed / (1.0 + decayed * decayed)


@inlined
def whole_power(a: float, exponent: float) -> float:
    """For the exponents 0 to 15."""
    bits = int(exponent)
    a2 = a * a
    a4 = a2 * a2
    low = select(bits & 1 != 0, a, 1.0) * select(bits & 2 != 0, a2, 1.0)
    return low * select(bits & 4 != 0, a4, 1.0) * select(bits & 8 != 0, a4 * a4, 1.0)


@inlined
def truth(holds: bool, a: float, b: float) -> float:
    """A comparison of a with b, as a number."""
    return select((a != a) | (b != b), NAN, select(holds, 1.0, 0.0))


@inlined
def step(a: float, below: float, at: float) -> float:
    """1 above zero, and the given values below and at it."""
    return select(a > 0, 1.0, select(a < 0, below, select(a == 0, at, NAN)))


@inlined
def minimum(a: float, b: float) -> float:
    return select((a < b) | (a != a), a, b)


@inlined
def maximum(a: float, b: float) -> float:
    return select((a > b) | (a != a), a, b)


def compile_source(source: str, dimensions: tuple[int, ...]) -> Callable[..., None]:
    """The function `formula` of generated source. Its arguments have these dimensions, and it writes the first."""
    names = dict(globals())
    exec(source, names)
    types = [array(dimensions[0], written=True)]
    for count in dimensions[1:]:
        types.append(array(count) if count else numba.float64)
    return compile_function(names["formula"], types, source)
