"""A space, a rule and a way to integrate; and the store from which runs share their operators."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

from nfsolve.arrays import Array, Linear
from nfsolve.compiled.switch import least_size
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout, Operator
from nfsolve.operators.convolution import regular_axes
from nfsolve.operators.registry import ByNodes, Integrator
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.points import Points, Rule

#: Beside the operators in use, others are kept up to this many numbers: 64 MB.
_SPARE_ENTRIES = 8e6
#: A small operator holds more than its entries, so each counts as at least this many. Empirical.
_LEAST_ENTRIES = 1e5

S = TypeVar("S", bound=Nodal, covariant=True)


class _Store(threading.local):
    """Operators by all that determines them, with their sizes, the least recently used first.

    Each thread has its own, since an operator may work in a buffer.
    """

    def __init__(self) -> None:
        self.operators: dict[object, tuple[Operator, float]] = {}

    def trim(self, wanted: Collection[object]) -> None:
        """Forget others than the `wanted` ones, until they fit into the spare room."""
        others = [key for key in self.operators if key not in wanted]
        total = sum(self.operators[key][1] for key in others)
        for key in others:
            if total > _SPARE_ENTRIES:
                total -= self.operators.pop(key)[1]


_store = _Store()


@dataclass(frozen=True, eq=False)
class Discretisation(Generic[S]):
    """How an equation is put on a grid.

    Attributes:
        space: Where the approximation lies.
        rule: The points at which integrands are taken, and their weights.
        galerkin: Whether Π is orthogonal projection, or else interpolation.
        integrator: How integrals are taken. With None they are left out.
        sampler: If given, it takes the place of evaluating an integrand on its fields at the rule's points.
        content: What determines the space and the rule. If given, operators are kept for later runs.
    """

    space: S
    rule: Rule
    galerkin: bool
    integrator: Integrator | None = field(default_factory=ByNodes)
    sampler: Callable[..., Array] | None = None
    content: object = None

    @property
    def targets(self) -> Points:
        """Where Π needs its argument: the nodes for interpolation, the rule's points for inner products."""
        return self.rule.points if self.galerkin else self.space.nodes

    @cached_property
    def layout(self) -> Layout:
        regular = bool(regular_axes(self.space.domain, self.targets, self.rule.points))
        return Layout(len(self.space.nodes), len(self.targets), len(self.rule.points), regular)

    def operators(
        self, wanted: Sequence[tuple[Kernel, Linear | None]], at_nodes: bool = False
    ) -> list[Operator]:
        """W for each kernel, which may absorb the projector beside it. No two equal ones are built.

        Args:
            wanted: Pairs of a kernel and either Π or None.
            at_nodes: Whether the integrals are wanted at the space's nodes, and not at the `targets`.
        """
        assert self.integrator
        targets = self.space.nodes if at_nodes else self.targets
        common = self.content, self.integrator, len(targets), at_nodes and self.galerkin, least_size()
        keys = [(kernel, project is not None, common) for kernel, project in wanted]
        _store.trim(set(keys))
        built: dict[object, Operator] = {}
        for key, (kernel, project) in zip(keys, wanted, strict=True):
            if key in _store.operators:
                _store.operators[key] = _store.operators.pop(key)
                built[key] = _store.operators[key][0]
            elif key not in built:
                built[key] = self.integrator.build(kernel, self.space, targets, self.rule, project)
                if self.content and _is_fixed(kernel):
                    _store.operators[key] = built[key], self._entries(kernel, built[key])
        return [built[key] for key in keys]

    def _entries(self, kernel: Kernel, operator: Operator) -> float:
        assert self.integrator
        full = len(self.targets) * len(self.rule.points)
        if operator.name == "dense" and not operator.delayed:
            return max(full, _LEAST_ENTRIES)
        return max(self.integrator.size(kernel, self.layout).entries, _LEAST_ENTRIES)


def _is_fixed(kernel: Kernel) -> bool:
    """Whether a kernel's operator may be stored. A Python callable may give other values the next time."""
    return not (kernel.is_opaque or (kernel.delay and kernel.delay.is_opaque))
