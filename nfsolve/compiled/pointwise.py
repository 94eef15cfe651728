"""Evaluates a formula on large arrays in one compiled loop."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.compiled.memory import has_contiguous_rows
from nfsolve.compiled.source import Body, body_of, loop_source
from nfsolve.compiled.switch import Loop, try_compiling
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
        self._loops: dict[tuple[int, ...], Loop | None] = {}

    def __call__(self, values: Mapping[str, Any], out: Array) -> bool:
        operands = self._operands.copy()
        layout: tuple[int, ...] = ()
        for i, function in self._varying:
            operands[i] = operand = _operand(function(values), self.shape)
            layout += (getattr(operand, "ndim", 0),)
        if layout not in self._loops:
            dimensions = tuple(getattr(operand, "ndim", 0) for operand in operands)
            self._loops[layout] = _compiled(self._lines, out.ndim, dimensions)
        loop = self._loops[layout]
        if loop is None:
            return False
        loop(out, *operands)
        return True


class Pointwise:
    """A formula that is compiled when it is first evaluated. The caller decides whether its arrays are large enough.

    Args:
        root: The formula's graph.
        known: The values of the symbols that are the same at every call, such as the coordinates.
    """

    def __init__(self, root: Node, known: Mapping[str, Any]) -> None:
        self._root = root
        self._known = known
        self._call: _Call | None = None

    @cached_property
    def _body(self) -> Body | None:
        return body_of(self._root, self._root.symbols.difference(self._known))

    def write(self, values: Mapping[str, Any], out: Array) -> bool:
        """Evaluate the formula.

        Args:
            values: Those of its other symbols.
            out: Receives the result. It must not overlap any of the values.

        Returns:
            False if there is no loop for this formula or this array. Nothing is written, and the caller uses NumPy.
        """
        if not self._body or out.ndim > 2 or not has_contiguous_rows(out):
            return False
        if self._call is None or self._call.shape != out.shape:
            self._call = _Call(self._body, self._known, out.shape)
        return self._call(values, out)


@cache
def _compiled(lines: tuple[str, ...], out_dimensions: int, dimensions: tuple[int, ...]) -> Loop | None:
    def build() -> Loop:
        from nfsolve.compiled.native.elementary import compile_source

        return compile_source(loop_source(lines, out_dimensions, dimensions), (out_dimensions, *dimensions))

    return try_compiling(build)
