"""Accurate integrals at the many targets of a rectangle or torus.

∫ w(x, y) g(y) dy is smooth in x, so it is computed on a grid that resolves it, and interpolated from there.
Those grids are kept, since every run of a problem and all of its companions ask for the same integrals.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.integrals.boxes import integrate_on_box
from nfsolve.estimate.refinement import Level, Refinement
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.product.bisection import PointFunction, relative, tail
from nfsolve.operators.product.kinks import is_kinked, kernel_layout
from nfsolve.operators.product.multipliers import has_multipliers, on_torus
from nfsolve.spaces.points import Points
from nfsolve.spaces.spectral import Chebyshev, Fourier
from nfsolve.spaces.tensor import Tensor

#: The last Chebyshev coefficients of a resolved integral: rounding, or what a cone's correction leaves.
_TOLERANCE = 5e-14
_WITH_CONE = 1e-11
#: A grid that interpolates the integrand to this fraction has missed no patch.
_SEEN = 1e-6


class _OnGrid(NamedTuple):
    """The integrals at a grid's nodes, and the integrand there."""

    space: Tensor
    values: Array
    samples: Array


@lru_cache(maxsize=32)
def _by_waves(kernel: Kernel, function: PointFunction, torus: Box) -> tuple[Tensor, Array, float] | None:
    """The first uniform grid that agrees with the one before it. There is none unless the function is periodic.

    It must also hold the function between its nodes, since two grids that both miss a patch agree.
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
    """Near the boundary, a cone leaves a term d³ log d. In a variable that crowds the ends, it is far smoother."""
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
    """As `integrate_on_box`. `function` is hashed, and equal ones must give equal values."""
    box = kernel.domain
    assert isinstance(box, Box)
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
