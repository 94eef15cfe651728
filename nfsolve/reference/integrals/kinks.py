"""Where a kernel on a box is not smooth, and panels that resolve it everywhere else."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.discretise.operators.structure import structure_of
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel, require_finite
from nfsolve.reference.integrals.panels import bisect, sample_points, tail

#: Cuts at these fractions of a panel from x resolve a singularity such as sqrt(r), or a cone in two dimensions.
GRADING = 0.25 ** np.arange(20)


class KernelLayout(NamedTuple):
    """For each axis: panel `edges` in y, and the `offsets` x - y at which integrals must be cut.

    The offsets are empty for a kernel that is smooth across the diagonal. `error` is the relative error left.
    """

    edges: tuple[Array, ...]
    offsets: tuple[Array, ...]
    error: float


def cuts(axis: Box, x: Array, offsets: Array) -> Array:
    """The values of y, sorted along a new last axis, at which w(x, ·) is cut."""
    y = x[:, None] - offsets
    return np.sort(axis.admit(y) if axis.periodic else y, axis=1)


def pieces(low: Array, high: Array, at: Array) -> tuple[Array, Array]:
    """The ends of the pieces into which each row of `at` cuts [low, high]. Some pieces are empty."""
    inner = np.clip(at, low[..., None], high[..., None])
    ends = [np.broadcast_to(end[..., None], (*inner.shape[:-1], 1)) for end in (low, high)]
    return np.concatenate([ends[0], inner], axis=-1), np.concatenate([inner, ends[1]], axis=-1)


def _resolve_axis(
    kernel: Kernel, domain: Box, index: int, offsets: Array, limit: int, tolerance: float = 1e-13
) -> tuple[Array, float]:
    """Panels along one axis, judged on lines through many x, where a narrow kernel is largest."""
    axis, x = domain.axes[index], domain.probes(192 if domain.dimension == 1 else 48)
    at = cuts(axis, x if domain.dimension == 1 else x[:, index], offsets)

    def misfit(low: Array, high: Array) -> tuple[Array, Array]:
        errors, sizes = np.empty(len(low)), np.empty(len(low))
        for part in blocks(len(low), len(x) * (len(offsets) + 1) * 17, 1 << 20):
            start, end = pieces(low[part, None], high[part, None], at)
            panel, probe, _ = kept = np.nonzero(end - start > 1e-13 * axis.length)
            # Rounding in x - y, and the slack with which `offset` wraps round, must not carry y across a cut.
            slack = 4e-15 * (axis.length + abs(axis.low)) + 1e-14 * axis.length * axis.periodic
            margin = slack * (len(offsets) > 0)
            y = sample_points(start[kept] + margin, end[kept] - margin, 17)
            if domain.dimension > 1:  # every other line misses x, to see kernels that vanish on the others
                across = np.where((probe % 2)[:, None], x[probe], x[probe - 1])[:, None]
                y = np.where(np.arange(domain.dimension) == index, y[..., None], across)
            values = kernel(x[probe, None], y)
            require_finite(values, kernel, x=x[probe])
            misfits = tail(values)
            if domain.dimension > 1 and len(offsets):  # passing close to a cone is left to the correction
                close = domain.distance(x[probe, None], y).min(axis=1) < (high - low)[part][panel] / 2
                misfits[close & (probe % 2 == 0)] = 0
            for result, measure in ((errors, misfits), (sizes, np.abs(values).mean(axis=-1))):
                table = np.zeros(start.shape[:2])
                np.add.at(table, (panel, probe), measure * (end - start)[kept])
                result[part] = table.max(axis=1) if result is errors else table.mean(axis=1)
        return errors, sizes

    panels = 8 if domain.dimension == 1 else 2
    return bisect(misfit, np.linspace(axis.low, axis.high, panels + 1), limit, tolerance)


@lru_cache(maxsize=64)
def kernel_layout(kernel: Kernel) -> KernelLayout:
    """Cut at the diagonal, at the far side of a ring and at a formula's own kinks; grade if that is not enough."""
    domain = kernel.domain
    assert isinstance(domain, Box)
    edges, offsets, errors = [], [], []
    for index, axis in enumerate(domain.axes):
        plain = structure_of(kernel).kink_offsets[index]
        graded = np.concatenate([plain, *(sign * axis.length / 8 * GRADING for sign in (-1, 1))])
        limit = 512 if domain.dimension == 1 else 32
        found, error = _resolve_axis(kernel, domain, index, plain, limit)
        if error < 1e-11:
            uncut, uncut_error = _resolve_axis(kernel, domain, index, plain[:0], 2 * len(found) + 2)
            if uncut_error < 1e-11:
                found, error, plain = uncut, uncut_error, plain[:0]
        else:
            # On a graded piece the fit converges slowly, but Gauss quadrature has twice its digits.
            finer, finer_error = _resolve_axis(kernel, domain, index, graded, limit // 4, 1e-8)
            if finer_error < 1e-7:
                found, error = finer, finer_error**1.5
                plain = graded if domain.dimension == 1 else plain  # in two dimensions cuts are always graded
        edges.append(found)
        offsets.append(plain)
        errors.append(error)
    return KernelLayout(tuple(edges), tuple(offsets), max(errors))


def is_kinked(kernel: Kernel) -> bool:
    return any(map(len, kernel_layout(kernel).offsets))
