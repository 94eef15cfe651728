"""What an integral operator is, and the terms in which its cost is stated."""

from typing import Any, NamedTuple

from nfsolve.arrays import Linear
from nfsolve.spaces.linear import identity


class Operator(NamedTuple):
    """W, which takes an integrand g at a rule's points to ∫ w(x, y) g(y) dy at some targets x.

    It is linear, and so is its own linearisation.

    Attributes:
        name: What users see as the run's `operator`.
        apply: W, along the last axis of an array. Its result is a new array.
        projected: Whether `apply` gives Π W, the projection of the integral onto the space.
        delayed: Where a delay varies, what takes the place of `apply`: a `stepping.base.Delayed`.
    """

    name: str
    apply: Linear
    projected: bool = False
    delayed: Any = None

    @staticmethod
    def of_past(delayed: Any) -> "Operator":
        """The operator of a delay that varies, which reads the past through `delayed`."""
        return Operator(delayed.name, identity, delayed=delayed)


class Layout(NamedTuple):
    """All that the cost of an operator depends on, beside its kernel. It is known before anything is built.

    Attributes:
        nodes: The number of the space's nodes.
        targets: The number of points at which the integral is wanted.
        sources: The number of the rule's points.
        regular: Whether targets and sources repeat at a common step, as the FFT needs.
    """

    nodes: int
    targets: int
    sources: int
    regular: bool


class Size(NamedTuple):
    """The cost of an operator, in counts of numbers.

    Attributes:
        entries: The numbers that it keeps, and reads at each use.
        samples: The values of the kernel that building it takes, beyond one for each entry.
        temporary: The numbers that it holds only while it is built.
        pairs: With a delay that varies, the pairs of points that each read the past by themselves.
    """

    entries: float
    samples: float = 0.0
    temporary: float = 0.0
    pairs: float = 0.0
