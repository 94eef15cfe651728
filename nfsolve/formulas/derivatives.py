"""Symbolic work on expression graphs: derivatives, and where an expression is not smooth."""

from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import function_of
from nfsolve.formulas.given import given_in
from nfsolve.formulas.parser import parse


def _fill(template: str, node: Node) -> Node:
    """A formula from the table of operations, with the node's arguments as its a, b and c."""
    return ex.substitute(parse(template), dict(zip("abc", node.arguments, strict=False)))


def _chain_rule(node: Node, slopes: list[Node], variable: str) -> Node:
    """The derivative of a node, from the `slopes` of its arguments."""
    if node.operation == "where":  # the branch not taken may be NaN, and 0 * NaN is NaN
        return ex.apply("where", node.arguments[0], *slopes[1:])
    total = ex.ZERO
    for axis, partial in enumerate(function_of(node.operation).partials):
        if slopes[axis] is ex.ZERO or partial == "0":
            continue
        if given := given_in(node):
            factor = given.slope(axis).at(*node.arguments)
        elif partial is None:
            raise InputError(f"the order of {node.operation} cannot depend on {variable}.")
        else:
            factor = _fill(partial, node)
        total = ex.apply("+", total, ex.apply("*", factor, slopes[axis]))
    return total


def derivative(root: Node, variable: str) -> Node:
    """The derivative by one symbol. A jump contributes nothing."""
    found = {ex.symbol(variable): ex.ONE}
    for node in root.walk():
        if node.arguments and variable in node.symbols:
            slopes = [found.get(argument, ex.ZERO) for argument in node.arguments]
            found[node] = _chain_rule(node, slopes, variable)
    return found.get(root, ex.ZERO)


def switch_of(node: Node) -> Node | None:
    """An expression whose zeros are where the node's own operation has a kink or a jump, if it has any."""
    template = function_of(node.operation).switch if node.arguments else None
    return _fill(template, node) if template else None


def switches(root: Node) -> list[Node]:
    """Expressions whose zeros are the kinks and jumps of `root`."""
    return [switch for node in root.walk() if (switch := switch_of(node))]
