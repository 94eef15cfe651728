"""An integrand averaged over the cells that a front cuts, on a grid whose nodes are the centres of its cells.

A step sampled at the nodes gives a first-order integral that leaps whenever a node fires. Averaged, it is of
second order, and changes smoothly in time.
"""

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.firing import firing_norms
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Integrand

#: A front lies between two nodes if the integrand changes there by this fraction of its range. The plain rule is better
#: for gentler changes. Empirical.
_ABRUPT = 0.3
#: The samples of the field in a cut cell, by dimension. A sheet needs fewer, since their errors cancel along a curved
#: front. Empirical.
_SAMPLES = {1: 256, 2: 32}
#: A firing rate is steep if it crosses its range within 1 / this of the field's range, by dimension. An affordable grid
#: then cannot resolve it. Empirical.
_STEEP = {1: 100, 2: 20}


def has_fronts(problem: Problem, size: float) -> bool:
    """Whether a firing rate jumps or is steep, for a field of about this size."""
    u = np.linspace(-2 * size, 2 * size, 4001)
    for rate in problem.equation.firing_rates:
        height, slope, jump = firing_norms(rate)
        if np.isinf(height) and np.isfinite(slope):  # u² is steep only far from the field's values
            with np.errstate(all="ignore"):
                values = np.nan_to_num(rate(u))
                height = np.abs(values).max()
                slope = np.abs(np.diff(values) / np.diff(u)).max()
        steep = np.isfinite(slope) and slope * size > _STEEP[problem.domain.intrinsic_dimension] * height
        if steep or jump is not None:
            return True
    return False


def _slopes(u: Array, cells: tuple[Array, ...]) -> Array:
    """The change across each of the cells, along each axis."""
    slopes = []
    for axis, index in enumerate(cells):
        after = np.minimum(index + 1, u.shape[axis] - 1)
        before = np.maximum(index - 1, 0)
        rise = u[(*cells[:axis], after, *cells[axis + 1 :])] - u[(*cells[:axis], before, *cells[axis + 1 :])]
        slopes.append(rise / (after - before))
    return np.array(slopes)


def averaged(shape: tuple[int, ...], integrand: Integrand, *fields: Array) -> Array:
    """The integrand on a grid of this shape. In a cell that a front cuts, the fields are taken to be linear."""
    values = np.array(integrand(*fields)).reshape(shape)
    limit = _ABRUPT * (values.max() - values.min())
    cut = np.zeros(shape, bool)
    for axis in range(len(shape)):
        abrupt = np.abs(np.diff(values.swapaxes(0, axis), axis=0)) > limit
        cut.swapaxes(0, axis)[1:] |= abrupt
        cut.swapaxes(0, axis)[:-1] |= abrupt
    cells = np.nonzero(cut)
    if not len(cells[0]):
        return values.ravel()
    count = min(_SAMPLES[len(shape)], max(2 * values.size // len(cells[0]), 8))
    offsets = (np.arange(count) + 0.5) / count - 0.5
    grids = [field.reshape(shape) for field in fields]
    across = _slopes(
        grids[0] if len(grids) == 1 else values, cells
    )  # the direction in which the front is crossed
    across /= np.maximum(np.linalg.norm(across, axis=0), 1e-300)
    samples = []
    for u in grids:
        rise = (_slopes(u, cells) * across).sum(axis=0)
        samples.append((u[cells][:, None] + rise[:, None] * offsets).clip(u.min(), u.max()).ravel())
    values[cells] = integrand(*samples).reshape(-1, count).mean(axis=1)
    return values.ravel()
