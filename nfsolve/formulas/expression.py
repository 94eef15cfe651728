"""Expression graphs.

Equal subexpressions are one object, so each is computed once. Nothing here recurses: a long sum is
a deep graph.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from nfsolve.formulas.functions import Function, function_of


class Node:
    """A node of an expression graph: a number, a symbol, or an operation on other nodes.

    Build one with `number`, `symbol` or `apply`, which return the same object for equal expressions.

    Attributes:
        operation: "number", "symbol", a name in `OPERATIONS`, or a `Function` whose repr is its identity.
        arguments: The operation's operands.
        value: A number's value or a symbol's name; None for an operation.
        symbols: The names of all symbols that the node depends on.
        programs: The instructions that `evaluation.bind` has compiled for it, by their late symbols.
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
        """A digest of the graph, which does not depend on a formula's spacing or redundant brackets."""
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
MINUS_ONE = number(-1)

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
    if operation == "sigmoid" and first.operation == "*" and not first.arguments[0].arguments:
        gain, level = first.arguments  # the sign goes into the gain, which saves a pass over the values
        return apply("falling", apply("*", apply("negative", gain), level))
    if operation == "/" and last.operation == "+" and ONE in last.arguments:
        # a / (1 + exp(z)) is a sigmoid, whose derivative must not become inf / inf.
        for term in last.arguments:
            if term.operation == "exp":
                return apply("*", first, apply("falling", term.arguments[0]))
    return _node(operation, arguments)


def replace(root: Node, parts: Mapping[Node, Node]) -> Node:
    """The expression with some of its parts replaced."""
    new = dict(parts)
    for node in root.walk():
        if node not in new and any(argument in new for argument in node.arguments):
            new[node] = apply(node.operation, *(new.get(argument, argument) for argument in node.arguments))
    return new.get(root, root)


def substitute(root: Node, values: Mapping[str, Node]) -> Node:
    """The expression with symbols replaced."""
    return replace(root, {symbol(name): values[name] for name in root.symbols.intersection(values)})


def with_values(root: Node, values: Mapping[str, float]) -> Node:
    """The expression with numbers in place of some symbols."""
    return substitute(root, {name: number(values[name]) for name in root.symbols.intersection(values)})


def largest_parts(root: Node, test: Callable[[Node], bool]) -> list[Node]:
    """The subexpressions that pass a test, without descending into any that passes."""
    reached = {root}
    found = []
    for node in reversed(root.walk()):
        if node in reached and test(node):
            found.append(node)
        elif node in reached:
            reached.update(node.arguments)
    return found


def functions_of_one_value(root: Node) -> dict[Node, Node]:
    """The largest parts that depend on the symbols through one smaller part alone, each with that part."""
    through: dict[Node, Node] = {}
    largest = [root]
    for node in root.walk():
        varying = [argument for argument in node.arguments if argument.symbols]
        through[node] = node
        if len({through[argument] for argument in varying}) == 1:
            through[node] = through[varying[0]]
        else:
            largest += varying
    return {part: through[part] for part in largest if through[part] is not part}


def _multiples(node: Node, constants: Collection[str]) -> list[tuple[Node, Node]]:
    """If a node is a sum of constant multiples of its arguments, each of those with its factor."""
    fixed = [argument.symbols.issubset(constants) for argument in node.arguments]
    match node.operation, node.arguments:
        case "+", (a, b):
            return [(a, ONE), (b, ONE)]
        case "-", (a, b):
            return [(a, ONE), (b, MINUS_ONE)]
        case "negative", (a,):
            return [(a, MINUS_ONE)]
        case "*", (a, b) if fixed[0]:
            return [(b, a)]
        case "*", (a, b) if fixed[1]:
            return [(a, b)]
        case "/", (a, b) if fixed[1]:
            return [(a, apply("/", ONE, b))]
    return []


def linear_terms(
    root: Node, constants: Collection[str] = (), whole: Callable[[Node], bool] = lambda _: False
) -> dict[Node, Node]:
    """The expression as a sum of terms, each with its factor in the `constants`. A `whole` part is not taken apart."""
    factors = {root: ONE}
    for node in reversed(root.walk()):
        if node in factors and not whole(node) and (multiples := _multiples(node, constants)):
            outer = factors.pop(node)
            for part, factor in multiples:
                factors[part] = apply("+", factors.get(part, ZERO), apply("*", outer, factor))
    return {node: factors[node] for node in reversed(root.walk()) if node in factors}


def add_multiple(total: Node, factor: Node, term: Node) -> Node:
    """total + factor * term."""
    if factor is MINUS_ONE:
        return apply("-", total, term)
    return apply("+", total, apply("*", factor, term))
