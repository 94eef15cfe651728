"""Expression graphs and their evaluation on arrays.

Equal subexpressions are one object, so each is computed once. Nothing here recurses: a long sum is
a deep graph.
"""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from nfsolve.model.functions import OPERATIONS


class Node:
    """A number, a symbol, or a whitelisted operation on other nodes. Build one with the functions below."""

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation = operation
        self.arguments = arguments
        self.value = value
        self.symbols: frozenset[str] = (
            frozenset([value])
            if operation == "symbol"
            else frozenset().union(*(argument.symbols for argument in arguments))
        )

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

    @cached_property
    def digest(self) -> str:
        """The same for formulas that differ in layout only."""
        index = {node: i for i, node in enumerate(self.walk())}
        rows = [(node.operation, node.value, [index[a] for a in node.arguments]) for node in index]
        return hashlib.sha256(repr(rows).encode()).hexdigest()


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, tuple(map(id, arguments)), value)
    return _NODES.get(key) or _NODES.setdefault(key, Node(operation, arguments, value))


def number(value: float) -> Node:
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Node:
    return _node("symbol", value=name)


ZERO, ONE, TWO = number(0), number(1), number(2)


def apply(operation: str, *arguments: Node) -> Node:
    """An operation on nodes. Constants are folded in floating point, so `9**9**9` is infinity at once."""
    if all(argument.operation == "number" for argument in arguments):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation].apply(*(np.float64(a.value) for a in arguments)))
    first, last = arguments[0], arguments[-1]
    if operation == "negative" and first.operation == "negative":
        return first.arguments[0]
    if (operation in "*/^" and last is ONE) or (operation in "+-" and last is ZERO):
        return first
    if (operation == "*" and first is ONE) or (operation == "+" and first is ZERO):
        return last
    if operation == "^" and last is TWO:
        return apply("square", first)
    if operation == "/" and last.operation == "+" and ONE in last.arguments:
        # a / (1 + exp(z)) is a sigmoid, whose derivative must not become inf / inf.
        for term in last.arguments:
            if term.operation == "exp":
                return apply("*", first, apply("sigmoid", apply("negative", term.arguments[0])))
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


def bind(root: Node, values: Mapping[str, Any], late: str | None = None) -> Callable[[Any], Any]:
    """The expression as a function of the symbol `late`; all that does not depend on it is computed now.

    Floating-point warnings are the caller's to silence: a result is judged by whether it is finite.
    """
    nodes = root.walk()
    slot = {node: i for i, node in enumerate(nodes)}
    known: list[Any] = [None] * len(nodes)
    early, steps, entry = [], [], None
    for node, i in slot.items():
        if node.operation == "number":
            known[i] = node.value
        elif node.operation == "symbol" and node.value == late:
            entry = i
        elif node.operation == "symbol":
            known[i] = values[node.value]
        else:
            step = (i, OPERATIONS[node.operation].apply, [slot[a] for a in node.arguments])
            (steps if late in node.symbols else early).append(step)
    last_use = {j: i for i, _, arguments in early + steps for j in arguments}
    program = [(i, f, args, [j for j in args if last_use[j] == i]) for i, f, args in early + steps]

    def run(state: list[Any], part: list[Any]) -> Any:
        for i, function, arguments, spent in part:
            state[i] = function(*[state[j] for j in arguments])
            for j in spent:
                state[j] = None
        return state[-1]

    with np.errstate(all="ignore"):
        constant = run(known, program[: len(early)])
    if entry is None:
        return lambda _: constant
    rest, index = program[len(early) :], entry

    def function(value: Any) -> Any:
        state = known.copy()
        state[index] = value
        return run(state, rest)

    return function


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    return bind(root, values)(None)
