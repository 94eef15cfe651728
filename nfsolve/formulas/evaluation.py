"""Expression graphs evaluated on arrays. A result is judged by whether it is finite, not by NumPy's warnings.

A mask is a factor such as (u > 0), which makes its product 0 even where the other factor is NaN or infinite. The graph
holds it as a plain product, so only evaluation needs to know of masks.
"""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import COMPARISONS, function_of


class _Instruction(NamedTuple):
    """One operation, on numbered slots that each hold the value of a node.

    Attributes:
        result: The slot that is written.
        function: The operation.
        first: The slot of the first argument.
        others: The slots of the other arguments.
        spent: The slots that are not needed again, and are freed.
    """

    result: int
    function: Callable[..., Any]
    first: int
    others: list[int]
    spent: list[int]


class _Program(NamedTuple):
    """A graph as instructions.

    Attributes:
        slots: One for each node, the root last. Only the numbers are filled in.
        symbols: The slot of each symbol.
        early: The instructions that need no late symbol, and so run once.
        late: The others, which run at every call.
    """

    slots: list[Any]
    symbols: dict[str, int]
    early: list[_Instruction]
    late: list[_Instruction]


def _compile(root: Node, late: tuple[str, ...]) -> _Program:
    slot = {node: i for i, node in enumerate(root.walk())}
    program = _Program([None] * len(slot), {}, [], [])
    early_first = sorted(slot, key=lambda node: not node.symbols.isdisjoint(late))
    masks = masks_of_products(root)
    inputs = {node: (*node.arguments, *masks.get(node, ())) for node in early_first}
    last_user = {used: node for node in early_first for used in inputs[node]}
    for node in early_first:
        if node.operation == "number":
            program.slots[slot[node]] = np.array(node.value)
        elif node.operation == "symbol":
            program.symbols[node.value] = slot[node]
        else:
            function = function_of(node.operation).apply
            if node in masks:
                function = partial(masked, function)
            first, *others = (slot[used] for used in inputs[node])
            spent = [slot[used] for used in inputs[node] if used.arguments and last_user[used] is node]
            stage = program.early if node.symbols.isdisjoint(late) else program.late
            stage.append(_Instruction(slot[node], function, first, others, spent))
    return program


def _run(slots: list[Any], instructions: list[_Instruction]) -> Any:
    """Execute the instructions. One and two arguments are special cases, as this is the inner loop of a small run."""
    for result, function, first, others, spent in instructions:
        if not others:
            slots[result] = function(slots[first])
        elif len(others) == 1:
            slots[result] = function(slots[first], slots[others[0]])
        else:
            slots[result] = function(slots[first], *[slots[i] for i in others])
        for i in spent:
            slots[i] = None
    return slots[-1]


def bind(root: Node, values: Mapping[str, Any], *late: str) -> Callable[[Mapping[str, Any]], Any]:
    """The expression as a function of the `late` symbols, given by name. All else is computed now, from `values`.

    The caller of that function silences floating-point warnings.
    """
    if root.operation == "symbol" and root.value in late:
        return itemgetter(root.value)
    if late not in root.programs:
        root.programs[late] = _compile(root, late)
    program = root.programs[late]
    known = program.slots.copy()
    for name in root.symbols.difference(late):
        known[program.symbols[name]] = np.asarray(values[name])
    late_slots = [(name, slot) for name, slot in program.symbols.items() if name in late]
    with np.errstate(all="ignore"):
        _run(known, program.early)

    def function(arguments: Mapping[str, Any]) -> Any:
        slots = known.copy()
        for name, slot in late_slots:
            slots[slot] = arguments[name]
        return _run(slots, program.late)

    return function


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """The expression at the `values` of its symbols."""
    return bind(root, values)({})


def masks_of_products(root: Node) -> dict[Node, frozenset[Node]]:
    """For each product or quotient with masks among its factors, those masks.

    A mask is a comparison, a `heaviside`, or any function of masks alone, such as 1 - (u > 1).
    """
    masks: set[Node] = set()
    factors: dict[Node, frozenset[Node]] = {}  # the masks that make each node vanish
    found = {}
    for node in root.walk():
        inner = [factors[argument] for argument in node.arguments]
        if node.operation == "*":
            factors[node] = inner[0] | inner[1]
        elif node.operation in ("+", "-"):  # the product rule makes sums whose terms share a mask
            factors[node] = inner[0] & inner[1]
        elif node.operation in ("/", "negative", "square"):
            factors[node] = inner[0]
        else:
            factors[node] = frozenset()
        if factors[node] and node.operation in ("*", "/"):
            found[node] = factors[node]
        varying = [argument for argument in node.arguments if argument.symbols]
        if node.operation in (*COMPARISONS, "heaviside") or (varying and masks.issuperset(varying)):
            masks.add(node)
            factors[node] |= {node}
    return found


def masked(operation: Callable[[Any, Any], Any], a: Any, b: Any, *masks: Any) -> Any:
    """A product or quotient that is 0 wherever one of its masks is."""
    result = operation(a, b)
    if np.count_nonzero(np.isnan(result)):
        for mask in masks:
            result = np.where(mask == 0, 0.0, result)
    return result
