"""A kernel's formula as a sum of products. What is found here is exact, so no narrow feature can hide from it."""

import math
from collections.abc import Callable, Collection
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.parser import parse
from nfsolve.geometry.domains import Box, Domain

#: The most products in a sum. A limit on cost, since each takes a transform at every step.
_MOST_PRODUCTS = 12
#: The deepest graph that is expanded, which keeps within Python's limit on recursion.
_DEEPEST = 40
#: Up to this degree a polynomial has no narrow feature, so samples can show that it depends on x - y alone. Empirical.
_HIGHEST_DEGREE = 40
#: The sine or exponential of a linear function counts as a polynomial of this degree. Empirical.
_WAVE_DEGREE = 9


class Product(NamedTuple):
    """number · left · core · right. A factor that is absent is `ex.ONE`."""

    number: Node = ex.ONE
    left: Node = ex.ONE
    core: Node = ex.ONE
    right: Node = ex.ONE

    def times(self, other: "Product") -> "Product":
        return Product(*map(partial(ex.apply, "*"), self, other))

    def reciprocal(self) -> "Product":
        return Product(*(ex.apply("/", ex.ONE, factor) for factor in self))

    def exponential(self) -> "Product | None":
        """exp(product) as a product; None if more than one factor varies."""
        varying = [name for name, factor in self._asdict().items() if factor.symbols] or ["number"]
        if len(varying) > 1:
            return None
        return Product(**{varying[0]: ex.apply("exp", reduce(partial(ex.apply, "*"), self))})


def on_pairs(node: Node, domain: Domain, x: Array, y: Array) -> Array:
    """A part of a kernel's formula, at arrays of points that broadcast."""
    shape = np.broadcast_shapes(domain.shape(x), domain.shape(y))
    return np.broadcast_to(evaluate(node, domain.pair_variables(x, y, node.symbols)), shape)


def _expand(node: Node, as_factor: Callable[[Node], Product | None], depth: int = 0) -> list[Product]:
    """The node as a sum of products of the factors that `as_factor` accepts. Empty if it is not one."""
    if not node.symbols:
        return [Product(number=node)]
    if factor := as_factor(node):
        return [factor]
    if depth > _DEEPEST or node.operation not in ("+", "-", "*", "/", "negative", "square", "exp"):
        return []
    arguments = [_expand(argument, as_factor, depth + 1) for argument in node.arguments]
    if not all(arguments):
        return []
    first = arguments[0]
    last = arguments[-1]
    products = []
    match node.operation:
        case "+":
            products = first + last
        case "-":
            products = first + _negated(last)
        case "negative":
            products = _negated(last)
        case "*" | "square":
            products = [a.times(b) for a in first for b in last]
        case "/" if len(last) == 1:
            products = [a.times(last[0].reciprocal()) for a in first]
        case "exp":  # the exponential of a sum is a product
            exponentials = [a.exponential() for a in first]
            if all(exponentials):
                products = [reduce(Product.times, filter(None, exponentials))]
    if len(products) > _MOST_PRODUCTS:
        return []
    return products


def _negated(products: list[Product]) -> list[Product]:
    return [product._replace(number=ex.number(-product.number.value)) for product in products]


def _letters(node: Node) -> set[str]:
    """Which of x, y, r and d the node depends on, along any axis."""
    return {name[0] for name in node.symbols}


def by_points(root: Node, cores: Collection[Node]) -> list[Product]:
    """The formula as Σ number · left(x) · core · right(y), where a core is a product of some of `cores`."""

    def as_factor(node: Node) -> Product | None:
        if _letters(node) == {"x"}:
            return Product(left=node)
        if _letters(node) == {"y"}:
            return Product(right=node)
        if node in cores:
            return Product(core=node)
        return None

    return _expand(root, as_factor)


def by_axes(root: Node) -> list[Product]:
    """A formula on a sheet as Σ number · left(x1, y1) · right(x2, y2)."""

    def as_factor(node: Node) -> Product | None:
        axes = {name[-1] for name in node.symbols}
        if axes == {"1"}:
            return Product(left=node)
        if axes == {"2"}:
            return Product(right=node)
        return None

    return _expand(_with_pythagoras(root), as_factor)


def _with_pythagoras(root: Node) -> Node:
    """The formula with d1^2 + d2^2 in place of r^2, also where that is spelled r * r or hidden in (r / s)^2."""
    r = ex.symbol("r")
    squared = dict.fromkeys([ex.apply("square", r), ex.apply("*", r, r)], parse("d1^2 + d2^2"))
    new: dict[Node, Node] = {}
    for node in root.walk():
        arguments = [new[argument] for argument in node.arguments]
        if not arguments:
            new[node] = node
        elif (
            node.operation == "square"
            and arguments[0].operation in ("*", "/")
            and r in arguments[0].arguments
        ):
            squares = [ex.apply("square", part) for part in arguments[0].arguments]
            new[node] = ex.apply(arguments[0].operation, *(squared.get(square, square) for square in squares))
        else:
            rebuilt = ex.apply(node.operation, *arguments)
            new[node] = squared.get(rebuilt, rebuilt)
    return new[root]


def _degree(node: Node, inner: list[float]) -> float:
    """The degree of a polynomial in x and y, from the degrees of its arguments. Infinite for anything else."""
    match node.operation:
        case "number":
            return 0
        case "symbol" if _letters(node) <= {"x", "y"}:
            return 1
        case "+" | "-" | "negative":
            return max(inner)
        case "/" if inner[1] == 0:
            return inner[0]
        case "*" | "square":
            return inner[0] + inner[-1]
        case "^" if node.arguments[1].value in (3, 4):
            return inner[0] * node.arguments[1].value
        case "sin" | "cos" | "exp" | "sinh" | "cosh" if inner[0] == 1:
            return _WAVE_DEGREE
    return math.inf


def invariant_nodes(root: Node, box: Box) -> set[Node]:
    """The nodes that depend on x - y alone, however that is spelled: a shift of both changes only rounding."""
    room = 0.63  # the share of the box that holds the points; the rest is for the shift, which is no period
    shift = (1 - room) * box.length
    x, y = np.split(box.low + room * (box.probes(32) - box.low), 2)
    x[:4] = box.low + np.multiply.outer([0, 0, 1, 1], room * box.length)  # polynomials peak at the corners
    y[:4] = box.low + np.multiply.outer([0, 1, 0, 1], room * box.length)
    found: set[Node] = set()
    degrees: dict[Node, float] = {}
    for node in root.walk():
        degrees[node] = _degree(node, [degrees[argument] for argument in node.arguments])
        if _letters(node) <= {"r", "d"} or (node.arguments and found.issuperset(node.arguments)):
            found.add(node)
        elif _letters(node) == {"x", "y"} and degrees[node] <= _HIGHEST_DEGREE:
            here = on_pairs(node, box, x, y)
            there = on_pairs(node, box, x + shift, y + shift)
            if np.abs(here - there).max() <= 1e-13 * np.abs(here).max():
                found.add(node)
    return found
