"""The forms in which a rule's matrix w(x_i, y_j) weight_j is kept and applied, and the choice among them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Linear
from nfsolve.errors import IncompatibleError
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout, Operator
from nfsolve.operators.delayed.nodes import on_nodes
from nfsolve.operators.dense import dense, projected
from nfsolve.operators.hierarchy import hierarchical, hierarchy_entries
from nfsolve.operators.local import local, local_entries, very_local
from nfsolve.operators.products import (
    by_fft,
    fft_entries,
    low_rank,
    low_rank_entries,
    separable,
    separable_entries,
)
from nfsolve.spaces.points import Points, Rule

#: Up to this many entries, the full matrix is faster than any other form. Empirical.
SMALL = 100_000
#: Up to this many entries, the full matrix is faster than any form that needs a scan of the kernel. Empirical.
MODERATE = 700_000
#: Samples share a fast form's overhead, so a matrix counts once for each sample, up to this many. Empirical.
_MOST_SHARING = 8


class Form(NamedTuple):
    """A way to keep the matrix that is cheaper than all of its entries.

    Attributes:
        name: The value of the setting `operator` that asks for it.
        build: From the kernel, the targets and the rule, the map; None where the form does not suit them.
        entries: Without building it, the numbers that it keeps and reads; None where it is not likely to suit.
        above: `auto` tries it for a matrix of more entries than this.
        needs: What it needs, if it is refused where it does not suit. Otherwise the full matrix is used there.
        when_asked: Takes the place of `build` if the user asks for the form by name.
    """

    name: str
    build: Callable[[Kernel, Points, Rule], Linear | None]
    entries: Callable[[Kernel, Layout], float | None]
    above: int = SMALL
    needs: str = ""
    when_asked: Callable[[Kernel, Points, Rule], Linear | None] | None = None


#: In the order in which they are tried.
FORMS = [
    Form("compressed", low_rank, low_rank_entries),
    Form(
        "fft",
        by_fft,
        fft_entries,
        needs="a kernel of x - y, perhaps times factors in x and in y, and equispaced nodes or equal elements; "
        "a jump in the kernel must not fall on a distance between nodes",
    ),
    Form(
        "separable",
        separable,
        separable_entries,
        needs="a rectangle or torus, and a formula that is a sum of products of one factor for each axis",
    ),
    Form("sparse", very_local, local_entries, MODERATE, "a kernel that vanishes beyond a radius", local),
    Form("compressed", hierarchical, hierarchy_entries, MODERATE),
]
#: The values of the setting `operator`.
OPERATORS = ("auto", "dense", *dict.fromkeys(form.name for form in FORMS))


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
    for form in FORMS:
        if choice == form.name or (choice == "auto" and entries > form.above):
            build = form.when_asked if choice == form.name and form.when_asked else form.build
            with np.errstate(all="ignore"):  # a factor that overflows fails its check
                if apply := build(kernel, targets, rule):
                    return Operator(form.name, apply)
            if choice == form.name and form.needs:
                raise IncompatibleError(f"the operator {choice} needs {form.needs}. Use auto.")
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


def stored_entries(kernel: Kernel, layout: Layout, choice: str = "auto") -> float:
    """The numbers that `integral_operator` is likely to keep, and to read at each use. It builds nothing."""
    full = float(layout.targets) * layout.sources
    if choice == "dense":
        return full
    for form in sorted(FORMS, key=lambda form: form.name != choice):
        if full > form.above and (entries := form.entries(kernel, layout)) is not None:
            return min(entries, full)
    return full
