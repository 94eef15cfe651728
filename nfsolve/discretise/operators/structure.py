"""Structure read from a kernel's formula. What is found here is exact, so no narrow feature can hide from it."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.discretise.interpolation import chebyshev_weights, lagrange
from nfsolve.discretise.points import Points
from nfsolve.discretise.quadrature.lines import chebyshev_points
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.parser import parse
from nfsolve.geometry.domains import Box, Domain
from nfsolve.model.terms import Kernel

#: A product: one factor of each named kind.
Term = dict[str, Node]

MOST_TERMS = 12
_MINUS = ex.number(-1)


def values(node: Node, domain: Domain, x: Array, y: Array) -> Array:
    shape = np.broadcast_shapes(domain.shape(x), domain.shape(y))
    return np.broadcast_to(evaluate(node, domain.pair_variables(x, y, node.symbols)), shape)


def factor(kernel: Kernel, term: Term, kind: str, points: Points) -> Array:
    """A term's factor in "x" or "y" alone, at some points."""
    return values(term.get(kind, ex.ONE), kernel.domain, points.array, points.array)


def _times(left: Term, right: Term) -> Term:
    return left | {kind: ex.apply("*", left.get(kind, ex.ONE), factor) for kind, factor in right.items()}


def _expand(node: Node, kind_of: Callable[[Node], str | None], depth: int = 0) -> list[Term] | None:
    """The node as a sum of products of factors that each have a kind, if it is one."""
    if kind := kind_of(node):
        return [{kind: node}]
    operation = node.operation
    if depth > 40 or operation not in ("+", "-", "*", "/", "negative", "square", "exp"):
        return None
    parts = [_expand(argument, kind_of, depth + 1) for argument in node.arguments]
    first, last = parts[0], parts[-1]
    if first is None or last is None:
        return None
    if operation in ("-", "negative"):
        last = [_times(term, {"number": _MINUS}) for term in last]
    elif operation == "/":
        last = [{kind: ex.apply("/", ex.ONE, factor) for kind, factor in term.items()} for term in last]
        if len(last) > 1:
            return None
    if operation == "exp":  # the exponential of a sum is a product
        if any(len(term.keys() - {"number"}) > 1 for term in first):
            return None
        powers = [
            (min(term, key="number".__eq__), reduce(lambda a, b: ex.apply("*", a, b), term.values()))
            for term in first
        ]
        return [reduce(_times, ({kind: ex.apply("exp", power)} for kind, power in powers))]
    if operation in ("+", "-", "negative"):
        terms = last if operation == "negative" else first + last
    else:
        terms = [_times(a, b) for a in first for b in last]
    return terms if len(terms) <= MOST_TERMS else None


def _degree(node: Node, degrees: dict[Node, float]) -> float:
    """The degree of a polynomial in the coordinates; 9 or more for one in their sines and exponentials too."""
    inner = [degrees[argument] for argument in node.arguments]
    if not node.arguments:
        return 0 if node.operation == "number" else 1 if node.value[0] in "xy" else np.inf
    if node.operation in ("+", "-", "negative") or (node.operation == "/" and inner[1] == 0):
        return max(inner)
    if node.operation in ("*", "square"):
        return inner[0] + inner[-1]
    if node.operation == "^" and node.arguments[1].value in (3, 4):
        return inner[0] * node.arguments[1].value
    return 9 if node.operation in ("sin", "cos", "exp", "sinh", "cosh") and inner[0] == 1 else np.inf


def _invariant_nodes(root: Node, domain: Box) -> set[Node]:
    """The nodes that depend on x - y alone, however that is spelled.

    Sampling decides only for low-degree polynomials in x, y and their sines, which have no narrow features.
    """
    shift = 0.37 * domain.length
    x, y = (domain.low + 0.63 * (points - domain.low) for points in np.split(domain.probes(32), 2))
    x[:4], y[:4] = (
        domain.low + np.multiply.outer(ends, 0.63 * domain.length) for ends in ([0, 0, 1, 1], [0, 1, 0, 1])
    )
    found: set[Node] = set()
    degrees: dict[Node, float] = {}
    for node in root.walk():
        degrees[node] = _degree(node, degrees)
        letters = {name[0] for name in node.symbols}
        if not letters & {"x", "y"} or (node.arguments and found.issuperset(node.arguments)):
            found.add(node)
        elif letters == {"x", "y"} and degrees[node] <= 40:
            here, there = values(node, domain, x, y), values(node, domain, x + shift, y + shift)
            if np.abs(here - there).max() <= 1e-13 * np.abs(here).max():
                found.add(node)
    return found


@lru_cache(maxsize=1024)
def convolution_terms(kernel: Kernel) -> list[Term] | None:
    """The formula as Σ number · x(x) · offset(x - y) · y(y). A term with no `offset` has rank one.

    On a surface, `offset` is a function of r.
    """
    if kernel.expression is None:
        return None

    def plain(node: Node) -> str | None:
        letters = {name[0] for name in node.symbols}
        return "number" if not letters else letters.pop() if letters in ({"x"}, {"y"}) else None

    root, domain = kernel.expression, kernel.domain
    if not isinstance(domain, Box):
        return _expand(root, lambda node: plain(node) or ("offset" if node.symbols == {"r"} else None))
    if len(_expand(root, plain) or ()) == 1:
        return _expand(root, plain)
    invariant = _invariant_nodes(root, domain)
    return _expand(root, lambda node: plain(node) or ("offset" if node in invariant else None))


@lru_cache(maxsize=1024)
def separable_terms(kernel: Kernel) -> list[Term] | None:
    """The formula on a sheet as Σ number · 1(x1, y1) · 2(x2, y2)."""
    if kernel.expression is None or not isinstance(kernel.domain, Box) or kernel.domain.dimension != 2:
        return None
    squared, new = ex.apply("square", ex.symbol("r")), dict[Node, Any]()
    for node in kernel.expression.walk():
        arguments = [new[argument] for argument in node.arguments]
        new[node] = ex.apply(node.operation, *arguments) if arguments else node
        if node.operation == "square" and node.arguments[0].operation in "*/":  # (r / s)^2 is r^2 / s^2
            inner = new[node.arguments[0]]
            parts = [ex.apply("square", part) for part in inner.arguments]
            if squared in parts:
                new[node] = ex.apply(
                    inner.operation, *(parse("d1^2 + d2^2") if p is squared else p for p in parts)
                )
        if new[node] is squared or (node.operation == "*" and set(node.arguments) == {ex.symbol("r")}):
            new[node] = parse("d1^2 + d2^2")

    def kind_of(node: Node) -> str | None:
        axes = {name[-1] for name in node.symbols}
        return "number" if not axes else axes.pop() if axes in ({"1"}, {"2"}) else None

    return _expand(new[kernel.expression], kind_of)


def is_declared_convolution(kernel: Kernel) -> bool:
    return kernel.arguments in (["r"], ["d"])


def is_plain_convolution(kernel: Kernel) -> bool:
    """Whether the kernel is a function of x - y, with no factor in x or y."""
    terms = convolution_terms(kernel)
    return (
        all(term.keys() <= {"number", "offset"} for term in terms)
        if terms
        else is_declared_convolution(kernel)
    )


def _is_broad(node: Node, domain: Box, count: int) -> bool:
    """Whether a function of x, y or x - y alone is a polynomial on each of 32 panels, tried at `count` points."""
    nodes, tried = chebyshev_points(24), (np.arange(count // 32 + 1) + 0.5) / (count // 32 + 1)
    unit = np.concatenate([nodes, tried]) * (1 - 2e-13) + 1e-13  # a jump at a panel's end does not count
    line, end = domain.low + domain.length * (np.arange(32)[:, None] + unit) / 32, np.array(domain.low)
    interpolate = lagrange(nodes, tried, chebyshev_weights(24)).T
    for found in (values(node, domain, line, end), values(node, domain, end, line)):
        if not np.abs(found[:, :24] @ interpolate - found[:, 24:]).max() <= 1e-13 * np.abs(found).max():
            return False
    return True


def has_no_narrow_feature(kernel: Kernel, count: int) -> bool:
    """Whether the formula is built from broad functions of one variable by sums, products and sines."""
    root, domain = kernel.expression, kernel.domain
    if root is None or not isinstance(domain, Box) or domain.dimension > 1:
        return False
    invariant, waiting = _invariant_nodes(root, domain), [root]
    while waiting:
        node = waiting.pop()
        if node in invariant or node.symbols in ({"x"}, {"y"}):
            if node.arguments and not _is_broad(node, domain, count):
                return False
        elif node.operation in ("+", "-", "*", "negative", "square", "sin", "cos") or (
            node.operation == "/" and not node.arguments[1].symbols
        ):
            waiting += node.arguments
        else:
            return False
    return True
