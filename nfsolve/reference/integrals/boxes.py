"""Gauss panels on a box, corrected where the kernel has a kink.

On a panel that holds a kink of w(x, ·), the smooth factor is replaced by its polynomial through the
panel's nodes, and the product is integrated piece by piece. That changes a few entries in each row of W.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.interpolation import lagrange
from nfsolve.discretise.linear import matrix, summed
from nfsolve.discretise.operators.dense import apply_once
from nfsolve.discretise.operators.products import separable
from nfsolve.discretise.operators.select import Operator, integral_operator
from nfsolve.discretise.operators.structure import structure_of
from nfsolve.discretise.points import Points, Rule, as_points
from nfsolve.discretise.quadrature.lines import composite
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.reference.integrals.bisection import PointFunction, resolve
from nfsolve.reference.integrals.kinks import GRADING, cuts, is_kinked, kernel_layout, pieces

#: This many Gauss nodes integrate to rounding whatever a fit has resolved on a panel.
GAUSS_NODES = 16
#: On a sheet, a piece is small and is paid for by the square, so it gets fewer; and its cuts are graded 5 deep.
_PIECE_NODES = {1: GAUSS_NODES, 2: 10}
_CONE_GRADING = GRADING[1:6]
#: The most panels along an axis on which to resolve a function, by dimension.
_MOST_PANELS = {1: 4096, 2: 24}


@lru_cache(maxsize=64)
def legendre_rule(count: int) -> tuple[Array, Array]:
    """Gauss nodes and weights on [0, 1], from NumPy, so that a fault in the schemes' own rule would show."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Panels:
    """`count` Gauss nodes on each panel of each axis."""

    edges: tuple[Array, ...]
    count: int

    @property
    def shape(self) -> list[int]:
        return [(len(edges) - 1) * self.count for edges in self.edges]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rule(self) -> Rule:
        return Rule.product([composite(edges, *legendre_rule(self.count)) for edges in self.edges])

    def operator(
        self, kernel: Kernel, targets: Points, rule: Rule, project: Linear | None = None
    ) -> Operator:
        """W for this object's own rule."""
        base = self._plain_operator(kernel, targets, rule, project)
        if (correction := self.correction(kernel, targets.array)) is None:
            return base
        correct = matrix(correction)
        if project and base.projected:
            return base._replace(apply=lambda values: base.apply(values) + project(correct(values)))
        return base._replace(apply=summed([base.apply, correct]))

    def _plain_operator(
        self, kernel: Kernel, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        """On a sheet the FFT mixes all the nodes of a panel at each frequency, so working axis by axis is faster."""
        if self.count > 1:
            with np.errstate(all="ignore"):  # a factor that overflows fails its check
                if by_axes := separable(kernel, targets, rule):
                    return Operator("separable", by_axes)
        return integral_operator(kernel, targets, rule, project)

    def correction_size(self, kernel: Kernel, targets: int) -> tuple[float, float]:
        """Roughly, the entries of the correction, and the values of the kernel that it takes to make them."""
        if not is_kinked(kernel):
            return 0.0, 0.0
        if len(self.edges) == 1:
            pairs = targets * len(kernel_layout(kernel).offsets[0])
            return min(pairs, 4 * targets) * self.count, 2.0 * pairs * GAUSS_NODES
        pairs = 4 * targets
        if kernel.domain.kind == "torus":
            pairs += targets * sum(map(len, self.edges))
        distinct = pairs
        if structure_of(kernel).is_plain_convolution:
            distinct = min(pairs, 1000 + pairs // 20)
        return pairs * self.count**2, distinct * (2 * len(_CONE_GRADING) * _PIECE_NODES[2]) ** 2

    def correction(self, kernel: Kernel, x: Array) -> Any:
        """The sparse matrix to add to the plain rule's, or None for a smooth kernel.

        It has a block for each pair of a target and a panel that the target's kink touches.
        """
        if not is_kinked(kernel):
            return None
        dimension = len(self.edges)
        touched = self._touched(kernel, x)
        targets = touched[0]
        panels = touched[1:]
        distinct = kinds = np.arange(len(targets))
        most_pieces = 1 + max(map(len, kernel_layout(kernel).offsets))
        if dimension > 1:
            most_pieces += 2 * len(_CONE_GRADING)
            if structure_of(kernel).is_plain_convolution:
                distinct, kinds = self._alike(x[targets], panels)
        samples = (max(self.count, _PIECE_NODES[dimension]) * most_pieces) ** dimension
        entries = np.empty((len(distinct), self.count**dimension))
        for part in blocks(len(distinct), samples, 1 << 17):
            entries[part] = self._exact_minus_plain(
                kernel, x[targets[distinct[part]]], panels[:, distinct[part]]
            )
        first_nodes = np.ravel_multi_index(panels * self.count, self.shape)
        within = np.ravel_multi_index(np.indices([self.count] * dimension), self.shape)
        columns = np.add.outer(first_nodes, within)
        starts = np.searchsorted(targets, np.arange(len(x) + 1)) * within.size
        return sparse.csr_array((entries[kinds].ravel(), columns.ravel(), starts), (len(x), self.size))

    def _exact_minus_plain(self, kernel: Kernel, x: Array, panels: Array) -> Array:
        """For each target and its panel, what the plain rule misses of ∫ w(x, y) φ(y) dy, for each node's φ."""
        nodes, weights = legendre_rule(self.count)
        piece_nodes, piece_weights = legendre_rule(max(self.count, _PIECE_NODES[len(self.edges)]))
        exact = []
        plain = []
        for (axis, centre, at), edges, panel in zip(_along_axes(kernel, x), self.edges, panels, strict=True):
            low = edges[panel, None]
            high = edges[panel + 1, None]
            if len(self.edges) > 1:
                at = _graded(axis, low, high, centre[:, None], at)
            starts, widths = _packed(*pieces(low[:, 0], high[:, 0], at))
            y = (starts[..., None] + widths[..., None] * piece_nodes).reshape(len(x), -1)
            dy = (widths[..., None] * piece_weights).reshape(len(x), -1, 1)
            exact.append((y, dy * lagrange(nodes, (y - low) / (high - low))))
            plain.append((low + (high - low) * nodes, (high - low)[..., None] * np.diag(weights)))
        return _moments(kernel, x, exact) - _moments(kernel, x, plain)

    def _alike(self, x: Array, panels: Array) -> tuple[Array, Array]:
        """For a convolution on a sheet, pairs that are shifts of each other share their correction.

        The results are one pair of each kind, and the kind of each pair.
        """
        kinds = np.zeros(len(x), np.int64)
        for edges, panel, centre in zip(self.edges, panels, x.T, strict=True):
            for end in (edges[panel], edges[panel + 1]):
                offsets = np.round((end - centre) / (edges[-1] - edges[0]), 14)
                labels = np.unique(offsets, return_inverse=True)[1]
                _, first, kinds = np.unique(kinds * len(x) + labels, return_index=True, return_inverse=True)
        return first, kinds

    def _touched(self, kernel: Kernel, x: Array) -> Array:
        """A column for each pair that needs correcting: the target, then the panel's index on each axis."""
        counts = [len(edges) - 1 for edges in self.edges]
        if len(counts) == 1:
            ((_, _, at),) = _along_axes(kernel, x)
            panel = np.clip(np.searchsorted(self.edges[0], at) - 1, 0, counts[0] - 1)
            return np.array(np.divmod(np.unique(np.arange(len(x))[:, None] * counts[0] + panel), counts[0]))
        found = []
        for rows in blocks(len(x), math.prod(counts), 1 << 20):
            target, *panels = np.nonzero(self._near(kernel, x[rows]))
            found.append([rows.start + target, *panels])
        return np.hstack(found)

    def _near(self, kernel: Kernel, x: Array) -> Array:
        """Whether each target on a sheet touches each panel, of shape (target, first axis, second axis).

        A cone is felt on the panels around it too, and the far side of a torus is a whole line.
        """
        halves = [np.diff(edges) / 2 for edges in self.edges]
        gaps = []
        crossed = []
        for (axis, centre, at), edges, half in zip(_along_axes(kernel, x), self.edges, halves, strict=True):
            middle = (edges[1:] + edges[:-1]) / 2
            gaps.append(np.maximum(axis.distance(centre[:, None], middle) - half, 0))
            far = axis.distance(at, centre[:, None]) > axis.length / 4
            crossed.append(((np.abs(at[..., None] - middle) < half) & far[..., None]).any(axis=1))
        near = gaps[0][:, :, None] ** 2 + gaps[1][:, None] ** 2 < np.maximum.outer(*halves) ** 2
        return near | crossed[0][:, :, None] | crossed[1][:, None]


def _along_axes(kernel: Kernel, x: Array) -> list[tuple[Box, Array, Array]]:
    """Each axis, with the targets' coordinates on it and their cuts."""
    assert isinstance(kernel.domain, Box)
    sides = zip(kernel.domain.axes, x.reshape(len(x), -1).T, kernel_layout(kernel).offsets, strict=True)
    return [(axis, centre, cuts(axis, centre, offsets)) for axis, centre, offsets in sides]


def _graded(axis: Box, low: Array, high: Array, centre: Array, at: Array) -> Array:
    """The cuts, and more that close in on the point of the panel nearest to the target."""
    middle = (low + high) / 2
    nearest = np.clip(middle + axis.offset(centre, middle), low, high)
    steps = (high - low) * _CONE_GRADING
    return np.sort(np.hstack([at, nearest, nearest - steps, nearest + steps]), axis=1)


def _packed(starts: Array, ends: Array) -> tuple[Array, Array]:
    """The starts and widths of each row's pieces, with as few empty ones as leave the rows equally long."""
    filled = ends > starts
    used = np.argsort(~filled, axis=1, kind="stable")[:, : filled.sum(axis=1).max()]
    return np.take_along_axis(starts, used, axis=1), np.take_along_axis(ends - starts, used, axis=1)


def _moments(kernel: Kernel, x: Array, axes: list[tuple[Array, Array]]) -> Array:
    """Σ_q w(x, y_q) B_qj for each row, from the nodes y and weighted basis B of each axis."""
    if len(axes) == 1:
        ((y, basis),) = axes
        return np.einsum("iq,iqj->ij", kernel(x[:, None], y), basis)
    (y1, basis1), (y2, basis2) = axes
    values = kernel(x[:, None, None], as_points(y1[:, :, None], y2[:, None, :]))
    return (basis1.swapaxes(1, 2) @ values @ basis2).reshape(len(x), -1)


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
