"""The registry of integral operators, and the choice among them."""

from typing import NamedTuple

from nfsolve.arrays import Linear
from nfsolve.discretise.operators.dense import dense
from nfsolve.discretise.points import Points, Rule
from nfsolve.model.terms import Kernel

OPERATORS = ("auto", "dense")


class Operator(NamedTuple):
    """`apply` takes values at the rule's points to Σ_j w(x_i, y_j) weight_j value_j at the targets."""

    name: str
    apply: Linear


def integral_operator(kernel: Kernel, targets: Points, rule: Rule, choice: str = "auto") -> Operator:
    return Operator("dense", dense(kernel, targets, rule))


def stored_entries(kernel: Kernel, targets: int, sources: int, choice: str = "auto") -> float:
    """An estimate of the numbers that the operator keeps, and reads at each use. It builds nothing."""
    return float(targets) * sources
