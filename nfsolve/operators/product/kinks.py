"""Panels that resolve a kernel on a box, and the cuts that they need at its kinks."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.formulas.given import interpolants
from nfsolve.geometry.domains import HALF_PERIOD_SLACK, Box
from nfsolve.model.survey import in_distance, kernel_cuts
from nfsolve.model.terms import Kernel, require_finite
from nfsolve.operators.product.bisection import FIT_POINTS, bisect, sample_points, tail
from nfsolve.operators.product.knots import knot_edges
from nfsolve.operators.structure import Kinks, structure_of
from nfsolve.spaces.cells import subdivide

#: A singularity such as sqrt(r) gets graded cuts, at these fractions of a panel from it. The last is near rounding.
_GRADING = 0.25 ** np.arange(23)
#: At most this many of a kernel's kinks get graded cuts, the nearest to x. A limit on cost.
_MOST_GRADED = 4
#: The relative error at which a fit stops on each panel: a few hundred EPS.
_TOLERANCE = 1e-13
#: The total relative error below which a fit counts as a success. Empirical.
_RESOLVED = 1e-11
#: `_TOLERANCE` with graded cuts. There the fit converges slowly, but Gauss quadrature has twice its digits.
_GRADED_TOLERANCE = 1e-8
#: `_RESOLVED` with graded cuts. Empirical.
_GRADED_RESOLVED = 1e-7


class _Effort(NamedTuple):
    """The number of points x at which w(x, ·) is fitted, and the fewest and most panels along an axis."""

    probes: int
    fewest: int
    most: int


#: The effort by dimension, as a limit on cost. A sheet has the square of an axis's panels.
_EFFORTS = {1: _Effort(probes=192, fewest=8, most=512), 2: _Effort(probes=48, fewest=2, most=32)}


class KernelLayout(NamedTuple):
    """Panels on which polynomials in y fit a kernel.

    Attributes:
        edges: The ends of the panels along each axis.
        kinks: Where integrals must also be cut; None for a smooth kernel.
        error: The relative error of the fit.
    """

    edges: tuple[Array, ...]
    kinks: Kinks | None
    error: float

    @property
    def is_resolved(self) -> bool:
        """Whether the fit succeeded. It fails for a kink that moves with x and was not found."""
        return self.error < 1e-8


def _cuts(axis: Box, x: Array, offsets: Array) -> Array:
    """The values of y, sorted along a new last axis, at which w(x, ·) is cut."""
    y = x[:, None] - offsets
    if axis.periodic:
        y = axis.admit(y)
    return np.sort(y, axis=1)


def subintervals(low: Array, high: Array, at: Array) -> tuple[Array, Array]:
    """The ends of the subintervals into which each row of `at` cuts [low, high]. Some are empty."""
    inner = np.clip(at, low[..., None], high[..., None])
    shape = (*inner.shape[:-1], 1)
    starts = np.concatenate([np.broadcast_to(low[..., None], shape), inner], axis=-1)
    ends = np.concatenate([inner, np.broadcast_to(high[..., None], shape)], axis=-1)
    return starts, ends


def _resolve_axis(
    kernel: Kernel, box: Box, index: int, offsets: Array, limit: int, tolerance: float = _TOLERANCE
) -> tuple[Array, float]:
    """Panels along one axis, judged on lines through many x, where a narrow kernel is largest."""
    axis = box.axes[index]
    effort = _EFFORTS[box.dimension]
    x = box.probes(effort.probes)
    at = _cuts(axis, x.reshape(len(x), -1)[:, index], offsets)
    margin = 0.0
    if len(offsets):  # rounding in x - y must not carry y across a cut
        margin = 4e-15 * (axis.length + abs(axis.low))
        if axis.periodic:  # nor must the slack with which `Box.offset` wraps round
            margin += HALF_PERIOD_SLACK * axis.length

    def misfit_of_few(low: Array, high: Array) -> tuple[Array, Array]:
        starts, ends = subintervals(low[:, None], high[:, None], at)
        kept = ends - starts > 1e-13 * axis.length
        panel, probe, _ = np.nonzero(kept)
        y = sample_points(starts[kept] + margin, ends[kept] - margin, FIT_POINTS)
        misses = probe % 2 == 0
        if box.dimension > 1:  # every other line misses x, to see kernels that vanish on the others
            through = x[np.where(misses, probe - 1, probe), None]
            y = np.where(np.arange(box.dimension) == index, y[..., None], through)
        values = require_finite(kernel(x[probe, None], y), kernel, x=x[probe])
        tails = tail(values)
        if box.dimension > 1 and len(offsets):  # passing close to a cone is left to the correction
            distances = box.distance(x[probe, None], y)
            close = distances.min(axis=1) < (high - low)[panel] / 2
            for radius in structure_of(kernel).kinks.radii:  # and so is crossing a circle
                close |= (distances.min(axis=1) <= radius) & (radius <= distances.max(axis=1))
            tails[close & misses] = 0
        widths = (ends - starts)[kept]
        errors, sizes = np.zeros((2, len(low), len(x)))
        np.add.at(errors, (panel, probe), tails * widths)
        np.add.at(sizes, (panel, probe), np.abs(values).mean(axis=-1) * widths)
        return errors.max(axis=1), sizes.mean(axis=1)

    def misfit(low: Array, high: Array) -> tuple[Array, Array]:
        parts = blocks(len(low), len(x) * (len(offsets) + 1) * FIT_POINTS, 1 << 20)
        errors, sizes = np.hstack([misfit_of_few(low[part], high[part]) for part in parts])
        return errors, sizes

    edges = knot_edges(interpolants([kernel.expression]), box, index)
    if len(edges) > 2 * effort.most + 1:
        edges = edges[[0, -1]]
    edges = subdivide(edges, math.ceil(effort.fewest / (len(edges) - 1)))
    offsets_cut, sources = kernel_cuts(kernel, index, float(np.diff(edges).max()))
    # The targets are few, so their lines may miss a narrow peak beside them. No panel is left wide enough for that.
    width = in_distance(kernel).width if len(offsets_cut) else math.inf
    parts = math.ceil(min(np.diff(edges).max() / (effort.probes * width), effort.most / len(edges)))
    return bisect(misfit, np.union1d(subdivide(edges, max(parts, 1)), sources), limit, tolerance)


class _AxisLayout(NamedTuple):
    edges: Array
    error: float
    kinked: bool = True
    singular: bool = False


def _axis_layout(kernel: Kernel, box: Box, index: int) -> _AxisLayout:
    """Cut where the kernel may have kinks. Drop the cuts if it has none, and grade them if they are not enough."""
    kinks = structure_of(kernel).kinks
    offsets = np.unique([0, *kinks.offsets[index], *kinks.radii, *-kinks.radii])
    limit = _EFFORTS[box.dimension].most
    edges, error = _resolve_axis(kernel, box, index, offsets, limit if kernel.pole is None else 0)
    if error < _RESOLVED:
        uncut_edges, uncut_error = _resolve_axis(kernel, box, index, np.empty(0), 2 * len(edges) + 2)
        if uncut_error < _RESOLVED and not len(kinks.radii):
            return _AxisLayout(uncut_edges, uncut_error, kinked=False)
        return _AxisLayout(edges, error)
    steps = box.axes[index].length / 8 * np.append(-_GRADING, _GRADING)
    graded = np.append(offsets, np.add.outer(offsets[np.argsort(np.abs(offsets))[:_MOST_GRADED]], steps))
    graded_edges, graded_error = _resolve_axis(kernel, box, index, graded, limit // 4, _GRADED_TOLERANCE)
    if graded_error < _GRADED_RESOLVED or kernel.pole is not None:
        return _AxisLayout(graded_edges, min(graded_error, 1) ** 1.5, singular=True)
    return _AxisLayout(edges, error)


@lru_cache(maxsize=64)
def kernel_layout(kernel: Kernel) -> KernelLayout:
    if kernel.rougher:
        return kernel_layout(kernel.rougher)
    box = kernel.domain.as_box()
    edges, errors, kinked, singular = zip(
        *(_axis_layout(kernel, box, index) for index in range(box.dimension)), strict=True
    )
    kinks = structure_of(kernel).kinks._replace(singular=any(singular)) if any(kinked) else None
    return KernelLayout(edges, kinks, max(errors))


def is_kinked(kernel: Kernel) -> bool:
    """Whether the kernel needs its cuts."""
    return kernel_layout(kernel).kinks is not None
