"""The registry of integral operators, and the choice among them."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Linear
from nfsolve.discretise.operators import structure
from nfsolve.discretise.operators.dense import dense, projected
from nfsolve.discretise.operators.hierarchy import hierarchical
from nfsolve.discretise.operators.local import NEGLIGIBLE, local
from nfsolve.discretise.operators.products import by_fft, low_rank, separable
from nfsolve.discretise.points import Points, Rule
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel

#: An operator, or None if the kernel or the points do not suit it.
Builder = Callable[[Kernel, Points, Rule], Linear | None]

#: Below these many entries, the matrix beats any other form, and any form that needs a scan of the kernel.
SMALL, MODERATE = 100_000, 700_000


class Operator(NamedTuple):
    """`apply` takes values at the rule's points to Σ_j w(x_i, y_j) weight_j value_j at the targets, as a new array.

    If `projected`, it gives the projection of that instead.
    """

    name: str
    apply: Linear
    projected: bool = False


def _very_local(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """On a line, a hierarchy costs about 150 entries a row, so only a narrower kernel gains from being sparse."""
    return local(
        kernel, targets, rule, min(0.15, 100 / len(rule.points)) if targets.array.ndim == 1 else 0.15
    )


#: What each choice tries, in order. `auto` tries its second list only above MODERATE entries.
_BUILDERS: dict[str, list[tuple[str, Builder]]] = {
    "auto": [("compressed", low_rank), ("fft", by_fft), ("separable", separable)],
    "dense": [],
    "fft": [("fft", by_fft)],
    "compressed": [("compressed", low_rank), ("compressed", hierarchical)],
    "sparse": [("sparse", local)],
    "separable": [("separable", separable)],
}
_SCANNED: list[tuple[str, Builder]] = [("sparse", _very_local), ("compressed", hierarchical)]
_NEEDS = {
    "fft": "a kernel of x - y, perhaps times factors in x and in y, and equispaced nodes or equal elements; "
    "a jump in the kernel must not fall on a distance between nodes",
    "sparse": "a kernel that vanishes beyond a radius",
    "separable": "a rectangle or torus, and a formula that is a sum of products of one factor for each axis",
}
OPERATORS = tuple(_BUILDERS)


def worth_projecting(dimension: int, nodes: int, targets: int) -> bool:
    """Whether a full matrix should be kept as Π W. On a line, large matrices are rare."""
    return dimension > 1 and targets >= 2 * nodes


def integral_operator(
    kernel: Kernel, targets: Points, rule: Rule, project: Linear | None = None, *, choice: str = "auto"
) -> Operator:
    """`project` is Π, for a full matrix to absorb."""
    builders, size = _BUILDERS[choice], len(targets) * len(rule.points)
    if choice == "auto":
        builders = builders * (size > SMALL) + _SCANNED * (size > MODERATE)
    for name, build in builders:
        with np.errstate(all="ignore"):  # a factor that overflows fails its check
            if apply := build(kernel, targets, rule):
                return Operator(name, apply)
    if choice in _NEEDS:
        raise IncompatibleError(f"the operator {choice} needs {_NEEDS[choice]}. Use auto.")
    if project:
        return Operator("dense", projected(kernel, targets, rule, project), True)
    return Operator("dense", dense(kernel, targets, rule))


def stored_entries(
    kernel: Kernel, targets: int, sources: int, choice: str = "auto", regular: bool = True
) -> float:
    """An estimate of the numbers that the operator keeps, and reads at each use. It builds nothing.

    `regular` says that the points suit the FFT.
    """
    full, most, domain = float(targets) * sources, max(targets, sources), kernel.domain
    if choice == "dense" or full <= SMALL:
        return full
    terms = structure.convolution_terms(kernel)
    if terms and not any("offset" in term for term in terms):
        return len(terms) * (targets + sources)
    convolves = choice == "fft" or terms or structure.is_declared_convolution(kernel)
    if isinstance(domain, Box) and regular and convolves and choice in ("auto", "fft"):
        return min(full, 50.0 * most * domain.dimension * len(terms or "-"))
    if domain.dimension == 1:
        return min(full, 250.0 * most) if full > MODERATE else full
    if pairs := structure.separable_terms(kernel):
        return len(pairs) * most * (10 + math.sqrt(most) / 8)
    share = _reach(kernel) if choice in ("auto", "sparse") else 1.0
    return 3 * full * share if share < 0.1 else full


@lru_cache(maxsize=1024)
def _reach(kernel: Kernel) -> float:
    """The share of pairs of points at which the kernel is not negligible."""
    x = kernel.domain.probes(200)
    size = np.abs(kernel.roughly(x[:24, None], x[None]))
    return float(np.mean(size > NEGLIGIBLE * size.max()))
