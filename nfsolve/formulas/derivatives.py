"""Symbolic work on expression graphs: derivatives, and where an expression is not smooth."""

from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import OPERATIONS
from nfsolve.formulas.parser import parse


def _fill(template: str, node: Node) -> Node:
    return ex.substitute(parse(template), dict(zip("abc", node.arguments, strict=False)))


def derivative(root: Node, variable: str) -> Node:
    """The derivative, by the chain rule. A jump contributes nothing."""
    slopes: dict[Node, Node] = {}
    for node in root.walk():
        slopes[node] = ex.ONE if node is ex.symbol(variable) else ex.ZERO
        if variable not in node.symbols or not node.arguments:
            continue
        inner = [slopes[argument] for argument in node.arguments]
        if node.operation == "where":  # the branch not taken may be NaN, and 0 * NaN is NaN
            slopes[node] = ex.apply("where", node.arguments[0], *inner[1:])
            continue
        for partial, slope in zip(OPERATIONS[node.operation].partials, inner, strict=True):
            if slope is ex.ZERO or partial == "0":
                continue
            if partial is None:
                raise InputError(f"the order of {node.operation} cannot depend on {variable}.")
            slopes[node] = ex.apply("+", slopes[node], ex.apply("*", _fill(partial, node), slope))
    return slopes[root]


def switches(root: Node) -> list[Node]:
    """Expressions whose zeros are the kinks and jumps of `root`."""
    templates = ((OPERATIONS[node.operation].switch, node) for node in root.walk() if node.arguments)
    return [_fill(template, node) for template, node in templates if template]
