"""The registry of integral operators, and the choice among them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Linear
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.delayed.nodes import on_nodes
from nfsolve.operators.dense import dense, projected
from nfsolve.operators.hierarchy import hierarchical
from nfsolve.operators.local import local, very_local
from nfsolve.operators.products import by_fft, low_rank, separable
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.linear import identity
from nfsolve.spaces.points import Points, Rule

#: Up to this many entries, the matrix beats any other form.
SMALL = 100_000
#: Up to this many, it beats any form that needs a scan of the kernel.
MODERATE = 700_000
#: With this many samples or more, a fast form pays for a matrix that is this many times smaller.
_MOST_SHARING = 8
#: What the FFT, along one axis, and a hierarchy cost for each point, in entries of a matrix.
_FFT_ENTRIES = 50.0
_HIERARCHY_ENTRIES = 250.0


class Operator(NamedTuple):
    """`apply` takes values at the rule's points to Σ_j w(x_i, y_j) weight_j value_j at the targets, as a new array.

    If `projected`, it gives the projection of that instead. Where a delay varies, `delayed` takes its place.
    """

    name: str
    apply: Linear
    projected: bool = False
    delayed: Any = None

    @staticmethod
    def of_past(delayed: Any) -> "Operator":
        return Operator(delayed.name, identity, delayed=delayed)


class _Form(NamedTuple):
    """A form of W, tried for matrices of more than `above` entries. `build` gives None where it does not suit."""

    name: str
    build: Callable[[Kernel, Points, Rule], Linear | None]
    above: int = 0


#: What each choice tries, in order.
_FORMS = {
    "auto": [
        _Form("compressed", low_rank, above=SMALL),
        _Form("fft", by_fft, above=SMALL),
        _Form("separable", separable, above=SMALL),
        _Form("sparse", very_local, above=MODERATE),
        _Form("compressed", hierarchical, above=MODERATE),
    ],
    "dense": [],
    "fft": [_Form("fft", by_fft)],
    "compressed": [_Form("compressed", low_rank), _Form("compressed", hierarchical)],
    "sparse": [_Form("sparse", local)],
    "separable": [_Form("separable", separable)],
}
#: The choices that are refused where they do not suit. The others fall back on the matrix.
_NEEDS = {
    "fft": "a kernel of x - y, perhaps times factors in x and in y, and equispaced nodes or equal elements; "
    "a jump in the kernel must not fall on a distance between nodes",
    "sparse": "a kernel that vanishes beyond a radius",
    "separable": "a rectangle or torus, and a formula that is a sum of products of one factor for each axis",
}
OPERATORS = tuple(_FORMS)


def worth_projecting(dimension: int, nodes: int, targets: int) -> bool:
    """Whether a full matrix should be kept as Π W. On a line, large matrices are rare."""
    return dimension > 1 and targets >= 2 * nodes


def fast_operator(
    kernel: Kernel, targets: Points, rule: Rule, choice: str, samples: int = 1
) -> Operator | None:
    """W in the first form of the `choice` that suits. None where that is the full matrix."""
    entries = len(targets) * len(rule.points)
    if entries <= SMALL:  # many samples share a fast form's overhead
        entries = min(entries * min(samples, _MOST_SHARING), SMALL + 1)
    for form in _FORMS[choice]:
        if entries > form.above:
            with np.errstate(all="ignore"):  # a factor that overflows fails its check
                if apply := form.build(kernel, targets, rule):
                    return Operator(form.name, apply)
    if choice in _NEEDS:
        raise IncompatibleError(f"the operator {choice} needs {_NEEDS[choice]}. Use auto.")
    return None


def integral_operator(
    kernel: Kernel,
    targets: Points,
    rule: Rule,
    project: Linear | None = None,
    *,
    choice: str = "auto",
    samples: int = 1,
) -> Operator:
    """W in a fast form, or as a full matrix. `project` is Π, for that to absorb."""
    if kernel.has_varying_delay:
        return Operator.of_past(on_nodes(kernel, targets, rule, choice))
    if fast := fast_operator(kernel, targets, rule, choice, samples):
        return fast
    if project:
        return Operator("dense", projected(kernel, targets, rule, project), projected=True)
    return Operator("dense", dense(kernel, targets, rule))


def stored_entries(
    kernel: Kernel, targets: int, sources: int, choice: str = "auto", regular: bool = True
) -> float:
    """An estimate of the numbers that the operator keeps, and reads at each use. It builds nothing.

    `regular` says that the points suit the FFT.
    """
    full = float(targets) * sources
    if choice == "dense" or full <= SMALL:
        return full
    structure = structure_of(kernel)
    domain = kernel.domain
    points = max(targets, sources)
    products = len(structure.products)
    if structure.is_low_rank:
        return products * (targets + sources)
    if isinstance(domain, Box) and regular and (choice == "fft" or (choice == "auto" and products)):
        return min(full, _FFT_ENTRIES * points * domain.dimension * max(products, 1))
    if domain.dimension == 1:
        if full <= MODERATE:
            return full
        return min(full, _HIERARCHY_ENTRIES * points)
    if structure.separable_products:  # matrix products do about 8 multiplications in the time of one read
        return len(structure.separable_products) * points * (10 + math.sqrt(points) / 8)
    if choice in ("auto", "sparse") and structure.support_share < 0.1:
        return 3 * full * structure.support_share  # with indices, and a copy while it is built
    return full
