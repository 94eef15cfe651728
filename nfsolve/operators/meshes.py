"""Integrals on a mesh with the kernel interpolated between the nodes, and the integrand on a much finer rule.

A steep firing rate then needs no larger matrix than one entry for each pair of nodes.
"""

from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Operator
from nfsolve.operators.dense import dense, entries
from nfsolve.spaces.linear import matrix
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.triangles import SurfaceElements

#: A matrix of more entries than this, 1 GB, keeps only its near ones, in single precision.
_WHOLE = 1.25e8
#: The share of ∫ |w| dy that is then left out. It shows in the distance from the coarser level, which is whole.
_TAIL = 1e-3
#: Targets are gathered round this many centres, and share their list of sources. Empirical.
_CENTRES = 200


@lru_cache(maxsize=16)
def _reach(kernel: Kernel) -> tuple[float, float]:
    """The distance beyond which only the tail lies, and the share of the mesh within it."""
    x = kernel.domain.probes(24)[:, None]
    y = kernel.domain.probes(20_000)[None]
    distances = kernel.domain.distance(x, y)
    order = np.argsort(distances, axis=1)
    masses = np.cumsum(np.take_along_axis(np.abs(kernel(x, y)), order, axis=1), axis=1)
    needed = masses < (1 - _TAIL) * masses[:, -1:]
    reach = np.take_along_axis(distances, order, axis=1).max(where=needed, initial=0)
    return float(reach), float(np.mean(distances <= reach))


def _is_whole(kernel: Kernel, nodes: Points) -> bool:
    return len(nodes) ** 2 <= _WHOLE or not kernel.uses_distance


def kept_entries(kernel: Kernel, nodes: Points) -> float:
    """The size of the matrix, in numbers of double precision."""
    if _is_whole(kernel, nodes):
        return float(len(nodes)) ** 2
    widened = (np.sqrt(_reach(kernel)[1]) + _CENTRES**-0.5) ** 2  # by the radius of a group of targets
    return min(widened, 1) * len(nodes) ** 2 / 2


def _near_entries(kernel: Kernel, x: Array) -> Linear:
    centres = kernel.domain.probes(_CENTRES)
    distances = np.vstack([kernel.domain.distance(centre[None, None], x[None]) for centre in centres])
    nearest = distances.argmin(axis=0)
    groups = []
    for centre in np.unique(nearest):
        rows = np.flatnonzero(nearest == centre)
        columns = np.flatnonzero(distances[centre] <= _reach(kernel)[0] + distances[centre, rows].max())
        block = np.empty((len(rows), len(columns)), np.float32)
        sources = x[columns]
        for part in blocks(len(rows), len(columns), 1 << 18):
            block[part] = entries(kernel, x[rows[part]], sources)
        groups.append((rows, columns, block))

    def apply(values: Array) -> Array:
        single = values.astype(np.float32)
        single[np.abs(single) < 1e-20 * np.abs(single).max()] = 0  # subnormal products are slow
        result = np.empty(len(x))
        for rows, columns, block in groups:
            result[rows] = block @ single[columns]
        return result

    return apply


def by_interpolation(space: SurfaceElements, kernel: Kernel, targets: Points, rule: Rule) -> Operator:
    """W g = Σ_j w(x, y_j) ∫ φ_j g, for the space's basis φ."""
    moments = matrix(space.basis(rule.points.array).T * rule.weights)
    if _is_whole(kernel, targets):
        between_nodes = dense(kernel, targets, Rule(targets, np.ones(len(targets))))
    else:
        between_nodes = _near_entries(kernel, targets.array)
    return Operator("dense", lambda values: between_nodes(moments(values)))
