"""Operators for kernels that are sums of products: convolutions, low rank, and separable on a sheet."""

from functools import partial

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.discretise.linear import kronecker, matrix
from nfsolve.discretise.operators import structure
from nfsolve.discretise.operators.convolution import Convolution, regular_axes
from nfsolve.discretise.operators.scan import LatticeCheck, agrees
from nfsolve.discretise.points import Points, Rule
from nfsolve.formulas import expression as ex
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel


def _sum(parts: list[Linear]) -> Linear:
    return (
        parts[0] if len(parts) == 1 else lambda values: sum((p(values) for p in parts[1:]), parts[0](values))
    )


def _scaled(left: Array | None, inner: Linear, right: Array | None) -> Linear:
    def apply(values: Array) -> Array:
        result = inner(values if right is None else values * right)
        return result if left is None else result * left

    return apply


def low_rank(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """For a formula Σ a(x) b(y), on any points."""
    terms = structure.convolution_terms(kernel)
    if not terms or any("offset" in term for term in terms):
        return None
    left = np.array(
        [structure.factor(kernel, term, "x", targets) * term.get("number", ex.ONE).value for term in terms]
    )
    right = np.array([structure.factor(kernel, term, "y", rule.points) * rule.weights for term in terms]).T

    def apply(values: Array) -> Array:
        return np.dot(np.dot(values, right), left)

    return apply if agrees(kernel, targets, rule, apply, 2) else None


def _looks_invariant(kernel: Kernel, domain: Box) -> bool:
    x, y = (domain.low + 0.7 * (points - domain.low) for points in np.split(domain.probes(128), 2))
    y[:32] = x[:32] + np.multiply.outer(np.geomspace(1e-5, 1e-2, 32), domain.length)
    here, there = kernel(x, y), kernel(x + 0.23 * domain.length, y + 0.23 * domain.length)
    return bool(np.abs(here - there).max() <= 1e-10 * np.abs(here).max())


def by_fft(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """A kernel that neither its formula nor a declaration shows to be a convolution must pass the lattice check."""
    domain, terms = kernel.domain, structure.convolution_terms(kernel)
    declared = structure.is_declared_convolution(kernel)
    if not isinstance(domain, Box) or not (terms or declared or _looks_invariant(kernel, domain)):
        return None
    if not (axes := regular_axes(domain, targets, rule.points)):
        return None
    parts, jumps = [], False
    for term in terms or [{}]:
        node = term.get("offset", ex.ONE)
        core = partial(structure.values, node, domain) if terms else kernel
        wraps = declared or bool(terms and all(name[0] in "rd" for name in node.symbols))
        right = structure.factor(kernel, term, "y", rule.points) * rule.weights
        level = np.ptp(right) <= 1e-15 * abs(right[0])  # equal weights go into the spectrum
        convolve = Convolution(
            core, axes, wraps, term.get("number", ex.ONE).value * (right[0] if level else 1)
        )
        if not convolve.finite:
            return None
        jumps |= convolve.jumps
        left = structure.factor(kernel, term, "x", targets) if "x" in term else None
        parts.append(_scaled(left, convolve, None if level else right))
    apply = _sum(parts)
    if not (terms or declared):
        check = LatticeCheck(kernel, targets, rule.points)
        if len(check.wrong_rows(lambda v: apply(v / rule.weights))):
            return None
    # Factors can magnify the transform's rounding, and a jump on a grid distance is erratic in the matrix itself.
    plain = len(parts) == 1 and structure.is_plain_convolution(kernel)
    return (
        apply if (plain and not jumps) or agrees(kernel, targets, rule, apply, 64 if jumps else 4) else None
    )


def separable(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """For a formula Σ a(x1, y1) b(x2, y2) on a tensor grid: a small matrix along each axis."""
    terms = structure.separable_terms(kernel)
    if not (terms and targets.axes and rule.axes and isinstance(kernel.domain, Box)):
        return None
    parts = []
    for term in terms:
        factors = []
        for name, box, x, side in zip("12", kernel.domain.axes, targets.axes, rule.axes, strict=True):
            node = ex.substitute(
                term.get(name, ex.ONE), {letter + name: ex.symbol(letter) for letter in "xyd"}
            )
            scale = term.get("number", ex.ONE).value if name == "1" else 1
            factors.append(
                matrix(
                    structure.values(node, box, x.array[:, None], side.points.array) * side.weights * scale
                )
            )
        parts.append(kronecker(factors, [len(side.points) for side in rule.axes]))
    apply = _sum(parts)
    return apply if agrees(kernel, targets, rule, apply, 4) else None
