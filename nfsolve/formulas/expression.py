"""Expression graphs.

Equal subexpressions are one object, so each is computed once. Nothing here recurses: a long sum is
a deep graph.
"""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from nfsolve.formulas.functions import Function, function_of


class Node:
    """A number, a symbol, or an operation on other nodes. Build one with the functions below.

    An operation is a name from the whitelist, or a `Function` whose repr is its identity.
    """

    def __init__(self, operation: str | Function, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation = operation
        self.arguments = arguments
        self.value = value
        self.programs: dict[tuple[str, ...], Any] = {}  # kept here by `evaluation`
        self.symbols: frozenset[str] = frozenset().union(*(argument.symbols for argument in arguments))
        if operation == "symbol":
            self.symbols = frozenset([value])

    def walk(self) -> list["Node"]:
        """Every node of the graph once, arguments before their users."""
        done: dict[Node, None] = {}
        stack = [self]
        while stack:
            waiting = [argument for argument in stack[-1].arguments if argument not in done]
            if waiting:
                stack.extend(waiting)
            else:
                done[stack.pop()] = None
        return list(done)

    def identity(self) -> str:
        """The same for formulas that differ in layout only."""
        return self._digest

    @cached_property
    def _digest(self) -> str:
        index = {node: i for i, node in enumerate(self.walk())}
        rows = [(node.operation, node.value, [index[a] for a in node.arguments]) for node in index]
        return hashlib.sha256(repr(rows).encode()).hexdigest()


#: Every node in use, by its operation, arguments and value.
_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _node(operation: str | Function, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, tuple(map(id, arguments)), value)
    return _NODES.get(key) or _NODES.setdefault(key, Node(operation, arguments, value))


def number(value: float) -> Node:
    return _node("number", value=float(value) + 0.0)  # the sum turns -0.0 into 0.0


def symbol(name: str) -> Node:
    return _node("symbol", value=name)


ZERO = number(0)
ONE = number(1)
TWO = number(2)

#: The second argument with which an operator returns its first.
_NEUTRAL: dict[str | Function, Node] = {"+": ZERO, "-": ZERO, "*": ONE, "/": ONE, "^": ONE}


def apply(operation: str | Function, *arguments: Node) -> Node:
    """An operation on nodes. Constants are folded in floating point, so `9**9**9` is infinity at once."""
    if all(argument.operation == "number" for argument in arguments):
        with np.errstate(all="ignore"):
            return number(function_of(operation).apply(*(np.float64(a.value) for a in arguments)))
    first = arguments[0]
    last = arguments[-1]
    if operation == "negative" and first.operation == "negative":
        return first.arguments[0]
    if last is _NEUTRAL.get(operation):
        return first
    if first is _NEUTRAL.get(operation) and operation in ("+", "*"):
        return last
    if operation == "^" and last is TWO:
        return apply("square", first)
    if operation == "/" and last.operation == "+" and ONE in last.arguments:
        # a / (1 + exp(z)) is a sigmoid, whose derivative must not become inf / inf.
        for term in last.arguments:
            if term.operation == "exp":
                return apply("*", first, apply("falling", term.arguments[0]))
    return _node(operation, arguments)


def substitute(root: Node, values: Mapping[str, Node]) -> Node:
    """The expression with symbols replaced."""
    new: dict[Node, Node] = {}
    for node in root.walk():
        if node.symbols.isdisjoint(values):
            new[node] = node
        elif node.operation == "symbol":
            new[node] = values[node.value]
        else:
            new[node] = apply(node.operation, *(new[argument] for argument in node.arguments))
    return new[root]


def with_values(root: Node, values: Mapping[str, float]) -> Node:
    """The expression with numbers in place of some symbols."""
    return substitute(root, {name: number(values[name]) for name in root.symbols.intersection(values)})
