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

from nfsolve.formulas.functions import OPERATIONS


class Node:
    """A number, a symbol, or a whitelisted operation on other nodes. Build one with the functions below."""

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation = operation
        self.arguments = arguments
        self.value = value
        self.programs: dict[str | None, Any] = {}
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


def bind(root: Node, values: Mapping[str, Any], late: str | None = None) -> Callable[[Any], Any]:
    """The expression as a function of the symbol `late`; all that does not depend on it is computed now.

    Floating-point warnings are the caller's to silence: a result is judged by whether it is finite.
    """
    if late not in root.programs:
        root.programs[late] = _compile(root, late)
    numbers, slots, early, rest = root.programs[late]
    known = numbers.copy()
    for name, slot in slots.items():
        known[slot] = None if name == late else values[name]
    with np.errstate(all="ignore"):
        constant = _run(known, early) if early else known[-1]
    if late not in slots:
        return lambda _: constant
    entry = slots[late]

    def function(value: Any) -> Any:
        state = known.copy()
        state[entry] = value
        return _run(state, rest)

    return function


def _compile(root: Node, late: str | None) -> tuple[list[Any], dict[str, int], list[Any], list[Any]]:
    """A slot for each node: the numbers, where the symbols go, and the steps without and with `late`."""
    slot = {node: i for i, node in enumerate(root.walk())}
    steps = sorted((node for node in slot if node.arguments), key=lambda node: late in node.symbols)
    last_use = {argument: node for node in steps for argument in node.arguments}
    program = []
    for node in steps:
        first, *others = (slot[argument] for argument in node.arguments)
        spent = [slot[a] for a in node.arguments if a.arguments and last_use[a] is node]  # to free memory
        program.append((slot[node], OPERATIONS[node.operation].apply, first, others, spent))
    cut = sum(late not in node.symbols for node in steps)
    symbols = {node.value: i for node, i in slot.items() if node.operation == "symbol"}
    numbers = [np.array(node.value) if node.operation == "number" else None for node in slot]
    return numbers, symbols, program[:cut], program[cut:]


def _run(state: list[Any], program: list[Any]) -> Any:
    for slot, function, first, others, spent in program:
        if not others:
            state[slot] = function(state[first])
        elif len(others) == 1:
            state[slot] = function(state[first], state[others[0]])
        else:
            state[slot] = function(state[first], *(state[i] for i in others))
        for i in spent:
            state[i] = None
    return state[-1]


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    return bind(root, values)(None)
