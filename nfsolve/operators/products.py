"""Operators for kernels that are sums of products: convolutions, low rank, and separable on a sheet."""

import math

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.formulas import expression as ex
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout
from nfsolve.operators.checks import SubgridCheck, checked
from nfsolve.operators.convolution import Convolution, jumps_on_grid, pairs_by_lag, regular_axes
from nfsolve.operators.expansion import on_pairs
from nfsolve.operators.structure import WHOLE_KERNEL, structure_of
from nfsolve.spaces.linear import kronecker, matrix, scaled, summed
from nfsolve.spaces.points import Points, Rule

#: The rows that are checked if the kernel jumps at a distance between nodes. Rounding decides such an entry, so it may
#: be wrong in only some rows. Empirical.
_ROWS_WITH_JUMP = 64
#: For each point and axis, an FFT takes about as long as reading this many entries of a matrix. Empirical.
_FFT_ENTRIES = 50.0


def low_rank(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """W for a formula Σ a(x) b(y), on any points. None for any other kernel."""
    structure = structure_of(kernel)
    if not structure.is_low_rank:
        return None
    left = np.array([structure.factor(p.left, targets) * p.number.value for p in structure.products])
    right = np.array([structure.factor(p.right, rule.points) * rule.weights for p in structure.products]).T
    return checked(kernel, targets, rule, lambda values: np.dot(np.dot(values, right), left), rows=2)


def low_rank_entries(kernel: Kernel, layout: Layout) -> float | None:
    structure = structure_of(kernel)
    return len(structure.products) * (layout.targets + layout.sources) if structure.is_low_rank else None


def by_fft(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """W for Σ a(x) k(x - y) b(y) on regular points, or None. A kernel that only looks like k is checked first."""
    structure = structure_of(kernel)
    if not structure.may_be_convolution:
        return None
    if not (axes := regular_axes(kernel.domain, targets, rule.points)):
        return None
    parts = []
    jumps = False
    for product in structure.products or [WHOLE_KERNEL]:
        scale = product.number.value
        left = right = None
        if product.left is not ex.ONE:
            left = structure.factor(product.left, targets)
        weights = structure.factor(product.right, rule.points) * rule.weights
        if np.ptp(weights) <= 1e-15 * abs(weights[0]):  # equal weights go into the spectrum
            scale *= weights[0]
        else:
            right = weights
        core = structure.core(product.core)
        x, y = pairs_by_lag(axes, structure.wraps(product.core))
        by_lag = core(x, y)
        if not np.isfinite(by_lag).all():
            return None
        jumps |= jumps_on_grid(core, x, y, by_lag)
        parts.append(scaled(left, Convolution(by_lag, axes, scale), right))
    apply = summed(parts)
    if not structure.products:
        check = SubgridCheck(kernel, targets, rule.points)
        if len(check.wrong_rows(lambda values: apply(values / rule.weights))):
            return None
    if jumps:
        return checked(kernel, targets, rule, apply, rows=_ROWS_WITH_JUMP)
    if len(parts) == 1 and structure.is_plain_convolution:
        return apply
    return checked(kernel, targets, rule, apply, rows=4)  # factors can magnify the transform's rounding


def fft_entries(kernel: Kernel, layout: Layout) -> float | None:
    structure = structure_of(kernel)
    if not (layout.regular and structure.may_be_convolution):
        return None
    transforms = kernel.domain.dimension * max(len(structure.products), 1)
    return _FFT_ENTRIES * max(layout.targets, layout.sources) * transforms


def separable(kernel: Kernel, targets: Points, rule: Rule) -> Linear | None:
    """W for a formula Σ a(x1, y1) b(x2, y2) on a tensor grid, as a small matrix along each axis; or None."""
    products = structure_of(kernel).separable_products
    if not (products and targets.axes and rule.axes):
        return None
    box = kernel.domain.as_box()

    def along(axis: int, factor: ex.Node) -> Array:
        on_line = ex.substitute(factor, {f"{letter}{axis + 1}": ex.symbol(letter) for letter in "xyd"})
        x = targets.axes[axis].array
        y = rule.axes[axis].points.array
        return on_pairs(on_line, box.axes[axis], x[:, None], y) * rule.axes[axis].weights

    parts = []
    for product in products:
        factors = [matrix(along(0, product.left) * product.number.value), matrix(along(1, product.right))]
        parts.append(kronecker(factors, [len(side.points) for side in rule.axes]))
    return checked(kernel, targets, rule, summed(parts), rows=4)


def separable_entries(kernel: Kernel, layout: Layout) -> float | None:
    """Matrix products do about 8 multiplications in the time that it takes to read one entry."""
    points = max(layout.targets, layout.sources)
    return len(structure_of(kernel).separable_products) * points * (10 + math.sqrt(points) / 8) or None
