"""From an expression graph to the source of one loop.

The source is made of the templates here and of numbered variables. No name, number or text of the user's is in it.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from nfsolve.formulas.evaluation import masks_of_products
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import COMPARISONS

#: The operations that vectorise, in terms of `native.elementary`. A loop would call any other value by value, which is
#: no faster than NumPy.
_TEMPLATES: dict[object, str] = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in "+-*/"},
    **{sign: f"truth({{0}} {sign} {{1}}, {{0}}, {{1}})" for sign in COMPARISONS},
    "^": "whole_power({0}, {1})",
    "negative": "-{0}",
    "square": "{0} * {0}",
    "sqrt": "math.sqrt({0})",
    "abs": "abs({0})",
    "exp": "exp({0})",
    "falling": "falling({0})",
    "sigmoid": "falling(-{0})",
    "tanh": "tanh({0})",
    "sech": "sech({0})",
    "sign": "step({0}, -1.0, 0.0)",
    "heaviside": "step({0}, 0.0, 0.5)",
    "min": "minimum({0}, {1})",
    "max": "maximum({0}, {1})",
    "where": "select({0} != {0}, NAN, select({0} != 0, {1}, {2}))",
}
#: The exponents that `elementary.whole_power` takes.
_WHOLE_EXPONENTS = range(16)
#: A longer formula takes seconds to compile.
_MOST_OPERATIONS = 200


class Body(NamedTuple):
    """What a loop does at each point.

    Attributes:
        lines: Assignments, from the variables a0, a1, ... to `result`.
        operands: The parts of the graph that those variables stand for. NumPy computes them.
    """

    lines: tuple[str, ...]
    operands: list[Node]


def _is_compiled(node: Node, varying: Collection[str]) -> bool:
    if node.operation not in _TEMPLATES or node.symbols.isdisjoint(varying) or node.symbols == {"t"}:
        return False
    if node.operation == "^":
        exponent = node.arguments[1]
        return exponent.operation == "number" and exponent.value in _WHOLE_EXPONENTS
    return True


def body_of(root: Node, varying: Collection[str]) -> Body | None:
    """The operations that depend on the `varying` symbols, from the root down to any that must stay NumPy's."""
    masks = masks_of_products(root)
    reached = {root}
    inside = []
    for node in reversed(root.walk()):
        if node in reached and _is_compiled(node, varying):
            inside.append(node)
            reached.update(node.arguments, masks.get(node, ()))
    if not 0 < len(inside) <= _MOST_OPERATIONS:
        return None

    position = {node: i for i, node in enumerate(root.walk())}
    names: dict[Node, str] = {}
    operands: list[Node] = []

    def name(node: Node) -> str:
        # Each use of a number is an operand of its own, so that two parameters may happen to be equal.
        if node not in names or node.operation == "number":
            names[node] = f"a{len(operands)}"
            operands.append(node)
        return names[node]

    lines = []
    for i, node in enumerate(reversed(inside)):
        value = f"v{i}"
        lines.append(f"{value} = " + _TEMPLATES[node.operation].format(*map(name, node.arguments)))
        for mask in sorted(masks.get(node, ()), key=position.__getitem__):
            lines.append(f"{value} = select(({name(mask)} == 0) & ({value} != {value}), 0.0, {value})")
        names[node] = value
    lines.append(f"result = {names[root]}")
    return Body(tuple(lines), operands)


def loop_source(lines: Sequence[str], out_dimensions: int, dimensions: Sequence[int]) -> str:
    """`formula(out, ...)`, for operands that are numbers (0 dimensions), by node (1), or by sample and node (2)."""
    arguments = ["out"]
    for_sample = ["written = row(out, sample)"]
    for_node = []
    for i, count in enumerate(dimensions):
        if count == 0:
            arguments.append(f"a{i}")
            continue
        arguments.append(f"array{i}")
        for_sample.append(f"row{i} = row(array{i}, {'sample' if count == 2 else 0})")
        for_node.append(f"a{i} = row{i}[node]")
    samples = "out.shape[0]" if out_dimensions == 2 else "1"
    return "\n".join(
        [
            f"def formula({', '.join(arguments)}):",
            f"    for sample in range({samples}):",
            *(f"        {line}" for line in for_sample),
            "        for node in range(out.shape[-1]):",
            *(f"            {line}" for line in [*for_node, *lines, "written[node] = result"]),
        ]
    )
