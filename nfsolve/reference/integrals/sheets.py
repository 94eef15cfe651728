"""Accurate integrals at the many targets of a rectangle or torus.

∫ w(x, y) g(y) dy is smooth in x, so it is computed on a grid that resolves it, and interpolated from there.
Those grids are kept, since every run of a problem and all of its companions ask for the same integrals.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array
from nfsolve.discretise.points import Points
from nfsolve.discretise.spaces.spectral import Chebyshev, Fourier
from nfsolve.discretise.spaces.tensor import Tensor
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.reference.integrals.boxes import integrate_on_box
from nfsolve.reference.integrals.kinks import is_kinked, kernel_layout
from nfsolve.reference.integrals.multipliers import has_multipliers, on_torus
from nfsolve.reference.integrals.panels import tail

Field = Callable[[Array], Array]

_TOLERANCE, _WITH_CONE = 5e-14, 1e-11


@lru_cache(maxsize=32)
def _by_waves(kernel: Kernel, field: Field, torus: Box) -> tuple[Tensor, Array, float] | None:
    """The first uniform grid that agrees with the one before it. There is none unless the field is periodic.

    It must also hold the field between its nodes, since two grids that both miss a patch agree.
    """
    probes = Points.product([Points(np.sort(axis.probes(200))) for axis in torus.axes])
    previous, probed = None, field(probes.array)
    for count in (24, 36, 54, 80, 120, 180, 270):
        space = Tensor(torus, [Fourier(axis, count) for axis in torus.axes])
        rule = space.rule("trapezium", 1)
        samples = field(rule.points.array)
        values = on_torus(kernel, space.nodes, rule).apply(samples)
        if previous:
            gap = _relative(previous[0].evaluator(space.nodes)(previous[1]) - values, values)
            if gap < 10 * _TOLERANCE and _relative(space.evaluator(probes)(samples) - probed, probed) < 1e-6:
                return space, values, gap
        previous = space, values
    return None


def _relative(part: Array, whole: Array) -> float:
    return float(np.abs(part).max() / max(np.abs(whole).max(), 1e-300))


def _crowded(axis: Box, s: Array) -> Array:
    """Near the boundary, a cone leaves a term d³ log d. In a variable that crowds the ends, it is far smoother."""
    return axis.low + axis.length * np.sin(np.pi / 2 * (s - axis.low) / axis.length) ** 2


def _spread(box: Box, points: Points) -> Points:
    """The inverse of `_crowded`."""
    if points.axes:
        return Points.product([_spread(*pair) for pair in zip(box.axes, points.axes, strict=True)])
    below, above = (np.sqrt(np.maximum(gap, 0)) for gap in (points.array - box.low, box.high - points.array))
    return Points(box.low + box.length * 2 / np.pi * np.arctan2(below, above))


@lru_cache(maxsize=128)
def _on_grid(kernel: Kernel, field: Field, box: Box, count: int) -> tuple[Tensor, Array, float, float]:
    """The integrals at Chebyshev points, their error, and the size of their last coefficients."""
    space = Tensor(box, [Chebyshev(axis, count) for axis in box.axes])
    nodes = space.nodes
    if is_kinked(kernel):
        nodes = Points.product([Points(_crowded(a.domain, a.nodes.array)) for a in space.axes])
    values, error = integrate_on_box(kernel, field, nodes)
    grid = values.reshape(-1, count, count)
    return space, values, error, _relative(np.maximum(tail(grid), tail(grid.swapaxes(1, 2))), values)


def integrate_on_sheet(kernel: Kernel, field: Field, targets: Points) -> tuple[Array, float]:
    """As `integrate_on_box`. `field` is hashed, and equal fields must give equal values."""
    box, kinked = kernel.domain, is_kinked(kernel)
    assert isinstance(box, Box)
    if (
        has_multipliers(kernel)
        and kernel_layout(kernel).error < 1e-8
        and (found := _by_waves(kernel, field, box))
    ):
        return found[0].evaluator(targets)(found[1]), found[2]
    for count in (17, 25, 37, 55, 81):
        if count**2 > 2 * len(targets):
            break
        space, values, error, misfit = _on_grid(kernel, field, box, count)
        if misfit < (_WITH_CONE if kinked else _TOLERANCE):
            return space.evaluator(_spread(box, targets) if kinked else targets)(values), error + misfit
    return integrate_on_box(kernel, field, targets)
