"""Masks: factors such as (u >= 1), which switch a product off even where its other factor is NaN or infinite.

The graph keeps them as plain products, so derivatives and the reading of a kernel need not know of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nfsolve.formulas.expression import Node
from nfsolve.formulas.functions import COMPARISONS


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
