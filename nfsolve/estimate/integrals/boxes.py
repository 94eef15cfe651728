"""Accurate integrals on a box, on Gauss panels that resolve both the kernel and the integrand."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import apply_once
from nfsolve.operators.product.bisection import PointFunction, resolve
from nfsolve.operators.product.kinks import kernel_layout
from nfsolve.operators.product.moments import GAUSS_NODES
from nfsolve.operators.product.panels import Panels
from nfsolve.operators.products import separable
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Points

#: The most panels along an axis on which to resolve a function, by dimension.
_MOST_PANELS = {1: 4096, 2: 24}


def resolve_field(
    domain: Box, function: PointFunction, edges: Sequence[Array], tolerance: float = 1e-13
) -> tuple[tuple[Array, ...], float]:
    """Refine the edges of each axis until the function is resolved along it. Also give the relative error."""
    limit = _MOST_PANELS[domain.dimension]
    if domain.dimension == 1:
        found, error = resolve(function, edges[0], limit, tolerance)
        return (found,), error

    def on_lines(index: int, along: Array) -> Array:
        grid = Points.product([Points(domain.axes[1 - index].probes(48)), Points(along)]).array
        if index == 0:
            grid = grid[:, ::-1]
        return function(grid).reshape(-1, len(along))

    tolerance *= 100  # a sheet pays for the square of its panels
    results = [resolve(partial(on_lines, index), edges[index], limit, tolerance) for index in range(2)]
    return tuple(found for found, _ in results), max(error for _, error in results)


def integrate_on_box(kernel: Kernel, function: PointFunction, targets: Points) -> tuple[Array, float]:
    """∫ w(x, y) g(y) dy at the targets for each row g of `function`, and the relative error of the fit."""
    assert isinstance(kernel.domain, Box)
    layout = kernel_layout(kernel)
    edges, error = resolve_field(kernel.domain, function, layout.edges)
    panels = Panels(edges, GAUSS_NODES)
    rule = panels.rule()
    values = function(rule.points.array)
    with np.errstate(all="ignore"):  # a factor that overflows fails its check
        by_axes = separable(kernel, targets, rule)
    apply = by_axes or partial(apply_once, kernel, targets, rule)
    result = apply(values)
    for rows in blocks(len(targets), 1, 4096):  # the whole correction may not fit in memory
        if (correction := panels.correction(kernel, targets.array[rows])) is not None:
            result[..., rows] += matrix(correction)(values)
    return result, error + layout.error
