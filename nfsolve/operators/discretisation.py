"""A space, a rule and a way to build integral operators on them."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from nfsolve.arrays import Array, Linear
from nfsolve.model.terms import Kernel
from nfsolve.operators.select import Operator, integral_operator
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.points import Points, Rule

#: Builds W from a kernel, the points where its result is wanted and a rule. It may absorb Π, if given that.
Integrator = Callable[[Kernel, Points, Rule, Linear | None], Operator]


S = TypeVar("S", bound=Nodal, covariant=True)


class Discretisation(NamedTuple, Generic[S]):
    """A space, a quadrature rule, and whether Π is orthogonal projection rather than interpolation.

    With no `integrator`, the integrals are left out. `sampler`, if given, takes the place of evaluating an
    integrand on its fields at the rule's points.
    """

    space: S
    rule: Rule
    galerkin: bool
    integrator: Integrator | None = integral_operator
    sampler: Callable[..., Array] | None = None

    @property
    def targets(self) -> Points:
        """Where Π needs its argument: the nodes for interpolation, the rule's points for inner products."""
        return self.rule.points if self.galerkin else self.space.nodes
