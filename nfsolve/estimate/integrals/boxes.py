"""Accurate integrals on a box, on Gauss panels that resolve both the kernel and the integrand.

A rectangle or torus has many targets. ∫ w(x, y) g(y) dy is smooth in x, so there it is computed on a grid that resolves
it, and interpolated. Those grids are cached, since all runs of a problem and their companions ask for the same
integrals.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.estimate.refinement import Level, Refinement
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import apply_once
from nfsolve.operators.product.bisection import PointFunction, relative, resolve, tail
from nfsolve.operators.product.kinks import is_kinked, kernel_layout
from nfsolve.operators.product.moments import GAUSS_NODES
from nfsolve.operators.product.multipliers import has_multipliers, on_torus
from nfsolve.operators.product.panels import Panels
from nfsolve.operators.products import separable
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Points
from nfsolve.spaces.spectral import Chebyshev, Fourier
from nfsolve.spaces.tensor import Tensor

#: The most panels along an axis on which to resolve a function, by dimension. A limit on cost.
_MOST_PANELS = {1: 4096, 2: 24}
#: An integral is resolved once its last Chebyshev coefficients are below this fraction of it: near rounding.
_TOLERANCE = 5e-14
#: That tolerance for a kernel with a kink at x = y, whose correction leaves about this much. Empirical.
_WITH_CONE = 1e-11
#: A grid that interpolates the integrand to this relative error has missed no local feature. Empirical.
_SEEN = 1e-6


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
    layout = kernel_layout(kernel)
    edges, error = resolve_field(kernel.domain.as_box(), function, layout.edges)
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


class _OnGrid(NamedTuple):
    """The integrals at a grid's nodes, and the integrand there."""

    space: Tensor
    values: Array
    samples: Array


@lru_cache(maxsize=32)
def _by_waves(kernel: Kernel, function: PointFunction, torus: Box) -> tuple[Tensor, Array, float] | None:
    """The integrals on a torus, by FFT on finer and finer uniform grids until two agree. None if no two do.

    The grid must also interpolate the function between its nodes, since two grids that both miss a local feature agree.
    """
    probes = Points.product([Points(np.sort(axis.probes(200))) for axis in torus.axes])
    probed = function(probes.array)

    def integrate(count: int) -> _OnGrid:
        space = Tensor(torus, [Fourier(axis, count) for axis in torus.axes])
        rule = space.rule("trapezium", 1)
        samples = function(rule.points.array)
        return _OnGrid(space, on_torus(kernel, space.nodes, rule).apply(samples), samples)

    def compare(coarse: _OnGrid, fine: _OnGrid) -> Array:
        gap = relative(coarse.space.evaluator(fine.space.nodes)(coarse.values) - fine.values, fine.values)
        misfit = relative(fine.space.evaluator(probes)(fine.samples) - probed, probed)
        return np.array([max(gap, misfit if misfit > _SEEN else 0.0)])

    levels = (Level(partial(integrate, count)) for count in (24, 36, 54, 80, 120, 180, 270))
    refined = Refinement(levels, compare).until(lambda refined, _: refined.gap[0] < 10 * _TOLERANCE)
    if refined and refined.gap[0] < 10 * _TOLERANCE:
        return refined.value.space, refined.value.values, float(refined.gap[0])
    return None


def _crowded(axis: Box, s: Array) -> Array:
    """Cluster points at the ends of an axis, where a kink at x = y gives the integral a term d³ log d."""
    return axis.low + axis.length * np.sin(np.pi / 2 * (s - axis.low) / axis.length) ** 2


def _spread(box: Box, points: Points) -> Points:
    """The inverse of `_crowded`."""
    if points.axes:
        return Points.product([_spread(*pair) for pair in zip(box.axes, points.axes, strict=True)])
    below = np.sqrt(np.maximum(points.array - box.low, 0))
    above = np.sqrt(np.maximum(box.high - points.array, 0))
    return Points(box.low + box.length * 2 / np.pi * np.arctan2(below, above))


@lru_cache(maxsize=128)
def _on_grid(
    kernel: Kernel, function: PointFunction, box: Box, count: int
) -> tuple[Tensor, Array, float, float]:
    """The integrals at Chebyshev points, their error, and the size of their last coefficients."""
    space = Tensor(box, [Chebyshev(axis, count) for axis in box.axes])
    nodes = space.nodes
    if is_kinked(kernel):
        nodes = Points.product([Points(_crowded(a.domain, a.nodes.array)) for a in space.axes])
    values, error = integrate_on_box(kernel, function, nodes)
    grid = values.reshape(-1, count, count)
    return space, values, error, relative(np.maximum(tail(grid), tail(grid.swapaxes(1, 2))), values)


def integrate_on_sheet(kernel: Kernel, function: PointFunction, targets: Points) -> tuple[Array, float]:
    """`integrate_on_box` for many targets on a rectangle or torus. `function` is a key of the cache."""
    box = kernel.domain.as_box()
    kinked = is_kinked(kernel)
    suits_waves = has_multipliers(kernel) and kernel_layout(kernel).is_resolved
    if suits_waves and (found := _by_waves(kernel, function, box)):
        space, values, error = found
        return space.evaluator(targets)(values), error
    for count in (17, 25, 37, 55, 81):
        if count**2 > 2 * len(targets):  # the targets themselves are cheaper
            break
        space, values, error, misfit = _on_grid(kernel, function, box, count)
        if kinked and misfit < _WITH_CONE:
            return space.evaluator(_spread(box, targets))(values), error + misfit
        if misfit < _TOLERANCE:
            return space.evaluator(targets)(values), error + misfit
    return integrate_on_box(kernel, function, targets)
