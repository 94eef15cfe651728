"""A space with product integration, as runs, references and splits all use it."""

from functools import partial

from nfsolve.arrays import Linear
from nfsolve.discretise.delayed.product import by_product
from nfsolve.discretise.operators.select import Operator
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.product.operators import interpolating, product_operator
from nfsolve.discretise.spaces.base import Space
from nfsolve.discretise.system import Discretisation
from nfsolve.model.terms import Kernel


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
