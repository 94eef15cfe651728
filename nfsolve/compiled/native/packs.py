"""A Numba type for four complex numbers that are worked on as one, by the processor's vector instructions.

In memory a pack is four real parts and then four imaginary ones. Pointers are to floats, and count in packs here.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
#: The floats in a pack.
WIDTH = 2 * LANES

_PART = ir.VectorType(ir.DoubleType(), LANES)
_STORED = ir.ArrayType(_PART, 2)
_FUSED = ["contract"]


class _PackType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="nfsolve.Pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _STORED)


def _split(builder: Any, pack: Any) -> list[Any]:
    return [builder.extract_value(pack, 0), builder.extract_value(pack, 1)]


def _join(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.insert_value(builder.insert_value(_STORED(None), real, 0), imaginary, 1)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), LANES)(lanes))


def _addresses(builder: Any, pointer: Any, index: Any) -> list[Any]:
    start = builder.gep(pointer, [builder.mul(index, index.type(WIDTH))])
    return [builder.bitcast(builder.gep(start, [index.type(i)]), _PART.as_pointer()) for i in (0, LANES)]


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(builder, *(builder.load(at, align=8) for at in _addresses(builder, *arguments)))

    return _PACK(pointer, numba.intp), generate


@intrinsic
def store(_: Any, pointer: Any, index: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, at in zip(_split(builder, arguments[2]), _addresses(builder, *arguments[:2]), strict=True):
            builder.store(part, at, align=8)
        return context.get_dummy_value()

    return numba.void(pointer, numba.intp, _PACK), generate


@intrinsic
def repeated(_: Any, real: Any, imaginary: Any) -> Any:
    """One complex number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        firsts = [builder.insert_element(_PART(None), part, ir.IntType(32)(0)) for part in arguments]
        return _join(builder, *(_shuffle(builder, first, first, [0] * LANES) for first in firsts))

    return _PACK(numba.float64, numba.float64), generate


@intrinsic
def transposed(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four packs, of which the k-th has the k-th lanes of these."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = []
        for p, q, r, s in zip(*(_split(builder, pack) for pack in arguments), strict=True):
            pairs = [
                (_shuffle(builder, p, q, lanes), _shuffle(builder, r, s, lanes))
                for lanes in ([0, 4, 2, 6], [1, 5, 3, 7])
            ]
            parts.append(
                [_shuffle(builder, *pair, lanes) for lanes in ([0, 1, 4, 5], [2, 3, 6, 7]) for pair in pairs]
            )
        packs = [_join(builder, real, imaginary) for real, imaginary in zip(*parts, strict=True)]
        return context.make_tuple(builder, signature.return_type, packs)

    return numba.types.UniTuple(_PACK, LANES)(*[_PACK] * LANES), generate


def _unary(parts: Callable[..., Any]) -> Any:
    """An operation on a pack, from a function that builds its real and imaginary part."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(builder, *parts(builder, *_split(builder, arguments[0])))

    return intrinsic(lambda _, a: (_PACK(_PACK), generate))


def _define(sign: Callable[[Any, Any], Any], parts: Callable[..., Any]) -> None:
    """The same for an operator between two packs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(builder, *parts(builder, *_split(builder, arguments[0]), *_split(builder, arguments[1])))

    operation = intrinsic(lambda _, a, b: (_PACK(_PACK, _PACK), generate))

    @overload(sign, jit_options={"forceinline": True})
    def between_packs(a, b):  # type: ignore[no-untyped-def]  # Numba wants the signature of the lambda
        if a == b == _PACK:
            return lambda a, b: operation(a, b)
        return None


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """(a + i b) (c + i d)."""
    ac, bd, ad, bc = (builder.fmul(p, q, flags=_FUSED) for p, q in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=_FUSED), builder.fadd(ad, bc, flags=_FUSED)


conjugate = _unary(lambda builder, a, b: (a, builder.fneg(b)))
times_i = _unary(lambda builder, a, b: (builder.fneg(b), a))
_define(operator.add, lambda builder, a, b, c, d: (builder.fadd(a, c), builder.fadd(b, d)))
_define(operator.sub, lambda builder, a, b, c, d: (builder.fsub(a, c), builder.fsub(b, d)))
_define(operator.mul, _product)
