"""A space with product integration, as runs, references and splits all use it."""

from functools import partial

from nfsolve.arrays import Linear
from nfsolve.model.terms import Kernel
from nfsolve.operators.delayed.product import by_product
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.product.operators import interpolating, product_operator
from nfsolve.operators.select import Operator
from nfsolve.spaces.base import Space
from nfsolve.spaces.points import Points, Rule


def _operator(
    source: Space, choice: str, kernel: Kernel, targets: Points, rule: Rule, _: Linear | None
) -> Operator:
    if kernel.has_varying_delay:
        return Operator.of_past(by_product(kernel, targets, rule, source, choice))
    return product_operator(kernel, targets, rule, source, choice)


def with_product(
    space: Space, rule: Rule, oversample: int, galerkin: bool, choice: str = "auto"
) -> Discretisation[Space]:
    """`rule` is the space's own for the scheme, made `oversample` times finer."""
    source = interpolating(space, rule, oversample, galerkin)
    return Discretisation(space, rule, galerkin, partial(_operator, source, choice))
