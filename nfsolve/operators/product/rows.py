"""Rows of the matrix ∫ w(x, y) φ(y) dy on a box, for the basis φ of a space."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nfsolve.arrays import CACHED_ENTRIES, Array, blocks
from nfsolve.model.survey import in_distance, kernel_cuts
from nfsolve.model.terms import Kernel
from nfsolve.operators.dense import entries
from nfsolve.operators.product.bisection import resolve
from nfsolve.operators.product.moments import GAUSS_NODES
from nfsolve.operators.product.panels import SINGULAR_REACH, Panels, with_cuts
from nfsolve.operators.structure import Kinks, structure_of
from nfsolve.spaces.base import LineSpace
from nfsolve.spaces.linear import kronecker
from nfsolve.spaces.points import Points

#: A spectral space gets a panel for this many gaps between its nodes, by dimension. The panel's polynomials then fit
#: its highest mode to 1e-10 and 1e-5, and the mode of half that frequency 65,000 times better.
_GAPS = {1: 2, 2: 4}
#: An element gets this many Gauss nodes more than its degree, for the kernel. Empirical.
_MORE_NODES = 8
#: That number on a sheet with many elements, where each is small. Empirical.
_MORE_NODES_AMONG_MANY = 4
#: A sheet has many elements from this number along an axis. Empirical.
_MANY_ELEMENTS = 32
#: A row is also cut at these fractions of the side from its target, so that a narrow kernel is seen.
_AROUND_TARGET = 0.25 ** np.arange(1, 6)
#: How many panels a row may gain along an axis to resolve its kernel, by dimension. A limit on cost.
_MORE_PANELS = {1: 4000, 2: 24}


def own_panels(axes: Sequence[LineSpace]) -> Panels:
    """Panels on which polynomials fit the members of a space, with nodes to spare for a kernel."""
    edges = tuple(axis.panel_edges(_GAPS[len(axes)]) for axis in axes)
    if (degree := axes[0].element_degree) is None:
        return Panels(edges, GAUSS_NODES)
    many = len(axes) > 1 and len(edges[0]) > _MANY_ELEMENTS
    return Panels(edges, degree + (_MORE_NODES_AMONG_MANY if many else _MORE_NODES))


def weighted_kernel(kernel: Kernel, x: Array, panels: Panels) -> Array:
    """The plain rule's weights times the kernel, of shape (target, node)."""
    first, *others = (side.points for side in panels.sides)
    weights = panels.sides[0].weights
    across = panels.sides[1].weights if others else np.ones(1)
    found = np.empty((len(x), len(first), len(across)))
    for part in blocks(len(first), len(across), CACHED_ENTRIES):
        y = Points.product([Points(first.array[part]), *others]).array
        dy = np.outer(weights[part], across)
        for rows in blocks(len(x), len(y), CACHED_ENTRIES):
            np.multiply(entries(kernel, x[rows], y).reshape(-1, *dy.shape), dy, out=found[rows, part])
    return found.reshape(len(x), -1)


def rows_on(
    kernel: Kernel, x: Array, axes: Sequence[LineSpace], panels: Panels, kinks: Kinks | None
) -> Array:
    """The rows for many targets, which share panels that resolve the kernel."""
    transposes = [axis.transposed(side.points.array) for axis, side in zip(axes, panels.sides, strict=True)]
    onto_basis = kronecker(transposes, panels.shape)
    found = []
    for rows in blocks(len(x), panels.size, 1 << 21):
        weights = weighted_kernel(kernel, x[rows], panels)
        if kinks:
            correction = panels.correction(kernel, x[rows], kinks, SINGULAR_REACH).tocoo()
            weights[correction.coords] += correction.data
        found.append(onto_basis(weights))
    return np.concatenate(found)


def _along(kernel: Kernel, x: Array, index: int, hole: float, along: Array) -> Array:
    """The kernel on the line through its target, but for a hole there: a pole would be bisected without end."""
    if x.ndim:
        along = np.where(np.arange(len(x)) == index, along[:, None], x)
    return entries(kernel, x[None], along) * (kernel.domain.distance(x, along) > hole)


def panels_around(kernel: Kernel, x: Array, own: Panels) -> Panels:
    """A space's panels, cut at one target's kinks and refined until they resolve its kernel."""
    box = kernel.domain.as_box()
    kinks = structure_of(kernel).kinks
    found = []
    for index, (axis, edges, centre) in enumerate(zip(box.axes, own.edges, np.ravel(x), strict=True)):
        steps = np.append(axis.length * _AROUND_TARGET, kinks.radii)
        offsets, sources = kernel_cuts(kernel, index, float(np.diff(edges).max()))
        cuts = np.append(centre - np.array([0, *kinks.offsets[index], *steps, *-steps, *offsets]), sources)
        if axis.periodic:
            cuts = axis.admit(cuts)
        edges = with_cuts(edges, np.unique(cuts))
        hole = min(axis.length * _AROUND_TARGET[-1], in_distance(kernel).width / 2)
        along = partial(_along, kernel, x, index, hole)
        found.append(resolve(along, edges, len(edges) + _MORE_PANELS[box.dimension])[0])
    return Panels(tuple(found), own.count)


def row(kernel: Kernel, x: Array, axes: Sequence[LineSpace]) -> Array:
    """The row for one target, on panels of its own. On a line they find a jump even in a callable."""
    panels = panels_around(kernel, x, own_panels(axes))
    return rows_on(kernel, x[None], axes, panels, structure_of(kernel).kinks)[0]
