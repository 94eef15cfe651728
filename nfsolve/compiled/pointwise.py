"""A formula on large arrays, as one pass over them."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.source import body_of, loop_source
from nfsolve.compiled.switch import Loop, timed
from nfsolve.formulas.evaluation import bind, evaluate
from nfsolve.formulas.expression import Node

_FLOAT = np.dtype(float)


def has_contiguous_rows(values: Array) -> bool:
    """Whether a compiled loop can take this array as it is."""
    return values.dtype == _FLOAT and values.strides[-1] == _FLOAT.itemsize


def _operand(value: Any, shape: tuple[int, ...]) -> Any:
    """A float, or an array with contiguous rows that has this shape or its last axis. Loops check no bounds."""
    if not getattr(value, "ndim", 0):
        return float(value)
    if value.shape != shape and value.shape != shape[-1:]:
        value = np.broadcast_to(value, shape)
    if has_contiguous_rows(value):
        return value
    if not any(value.strides):
        return float(value.flat[0])
    return np.array(value, float, order="C")


class Pointwise:
    """An expression whose `known` symbols are fixed. Making one costs nothing until it is used."""

    def __init__(self, root: Node, known: Mapping[str, Any]) -> None:
        self._root = root
        self._known = known
        self._operands: list[Any] = []
        self._varying: list[tuple[int, Callable[[Mapping[str, Any]], Any]]] = []
        self._shape: tuple[int, ...] | None = None

    @cached_property
    def _loop(self) -> Loop | None:
        body = body_of(self._root, self._root.symbols.difference(self._known))
        if body is None:
            return None
        self._body = body
        return Loop("\n".join(body.lines), body.saving)

    def _prepare(self, shape: tuple[int, ...]) -> None:
        """Compute the operands that are the same at every call."""
        self._shape = shape
        self._operands = [None] * len(self._body.operands)
        self._varying = []
        for i, node in enumerate(self._body.operands):
            if node.operation == "number":
                self._operands[i] = node.value
            elif late := sorted(node.symbols.difference(self._known)):
                self._varying.append((i, bind(node, self._known, *late)))
            else:
                self._operands[i] = _operand(evaluate(node, self._known), shape)

    def write(self, values: Mapping[str, Any], out: Array) -> bool:
        """Write the expression at the `values` of its other symbols into `out`, which must be none of them.

        Returns:
            False if nothing was written, and NumPy is to do it.
        """
        loop = self._loop
        if not (loop and out.ndim <= 2 and has_contiguous_rows(out) and loop.is_due(out.size)):
            return False
        shape = out.shape
        if shape != self._shape:
            self._prepare(shape)
        operands = self._operands.copy()
        for i, function in self._varying:
            operands[i] = _operand(function(values), shape)
        dimensions = tuple([getattr(operand, "ndim", 0) for operand in operands])
        _compiled(self._body.lines, out.ndim, dimensions)(out, *operands)
        return True


@cache
def _compiled(
    lines: tuple[str, ...], out_dimensions: int, dimensions: tuple[int, ...]
) -> Callable[..., None]:
    with timed():
        from nfsolve.compiled.native.elementary import compile_source

        return compile_source(loop_source(lines, out_dimensions, dimensions), (out_dimensions, *dimensions))
