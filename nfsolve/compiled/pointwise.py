"""A formula on large arrays, as one pass over them."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.memory import has_contiguous_rows
from nfsolve.compiled.source import Body, body_of, loop_source
from nfsolve.compiled.switch import Loop, compiling
from nfsolve.formulas.evaluation import bind, evaluate
from nfsolve.formulas.expression import Node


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


class _Call:
    """A body's loop for results of one shape, with the operands that are the same at every call."""

    def __init__(self, body: Body, known: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._lines = body.lines
        self._operands: list[Any] = [None] * len(body.operands)
        self._varying = []
        for i, node in enumerate(body.operands):
            if node.operation == "number":
                self._operands[i] = node.value
            elif late := sorted(node.symbols.difference(known)):
                self._varying.append((i, bind(node, known, *late)))
            else:
                self._operands[i] = _operand(evaluate(node, known), shape)
        self._loops: dict[tuple[int, ...], Callable[..., None]] = {}

    def __call__(self, values: Mapping[str, Any], out: Array) -> None:
        operands = self._operands.copy()
        kinds: tuple[int, ...] = ()
        for i, function in self._varying:
            operands[i] = operand = _operand(function(values), self.shape)
            kinds += (getattr(operand, "ndim", 0),)
        if kinds not in self._loops:
            dimensions = tuple(getattr(operand, "ndim", 0) for operand in operands)
            self._loops[kinds] = _compiled(self._lines, out.ndim, dimensions)
        self._loops[kinds](out, *operands)


class Pointwise:
    """An expression whose `known` symbols are fixed. Making one costs nothing until it is used."""

    def __init__(self, root: Node, known: Mapping[str, Any]) -> None:
        self._root = root
        self._known = known
        self._call: _Call | None = None

    @cached_property
    def _plan(self) -> tuple[Body, Loop] | None:
        body = body_of(self._root, self._root.symbols.difference(self._known))
        if body is None:
            return None
        return body, Loop("\n".join(body.lines), body.saving, price=4e8)

    def write(self, values: Mapping[str, Any], out: Array) -> bool:
        """Write the expression at the `values` of its other symbols into `out`, which must be none of them.

        Returns:
            False if nothing was written, and NumPy is to do it.
        """
        if not has_contiguous_rows(out):
            return False
        if self._call is None or self._call.shape != out.shape:
            if not self._plan or out.ndim > 2:
                return False
            body, loop = self._plan
            if not loop.is_due(out.size):
                return False
            self._call = _Call(body, self._known, out.shape)
        self._call(values, out)
        return True


@cache
def _compiled(
    lines: tuple[str, ...], out_dimensions: int, dimensions: tuple[int, ...]
) -> Callable[..., None]:
    with compiling():
        from nfsolve.compiled.native.elementary import compile_source

        return compile_source(loop_source(lines, out_dimensions, dimensions), (out_dimensions, *dimensions))
