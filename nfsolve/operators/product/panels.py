"""Gauss panels on a box, corrected where the kernel has a kink.

On a panel that holds a kink of w(x, ·), the smooth factor is replaced by its polynomial through the
panel's nodes, and the product is integrated between the kinks. That changes a few entries in each row of W.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Operator
from nfsolve.operators.forms import integral_operator
from nfsolve.operators.product.kinks import kernel_layout
from nfsolve.operators.product.moments import cut_moments, legendre_rule, nodes_per_subinterval
from nfsolve.operators.products import separable
from nfsolve.operators.structure import Kinks, structure_of
from nfsolve.spaces.linear import matrix, summed
from nfsolve.spaces.points import Points, Rule, as_points
from nfsolve.spaces.quadrature import composite

#: A singularity spoils the plain rule on panels within this many widths of it. Empirical.
SINGULAR_REACH = 1.5
#: That reach for the tip of a cone, such as exp(-r) has on a sheet. Empirical.
_CONE_REACH = 0.5
#: A cut this near to a panel's end, as a fraction of its width, lies on that end. An allowance for rounding.
_ON_EDGE = 1e-12
#: A grid with more edges than this is kept uniform where it can be, for the FFT. Empirical.
_LONG_GRID = 500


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

    @cached_property
    def sides(self) -> list[Rule]:
        """The rule along each axis."""
        return [composite(edges, *legendre_rule(self.count)) for edges in self.edges]

    def rule(self) -> Rule:
        return Rule.product(self.sides)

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
        """W without corrections. A separable form goes first: the FFT is slow for several nodes on a panel."""
        if self.count > 1:
            with np.errstate(all="ignore"):  # a factor that overflows fails its check
                if by_axes := separable(kernel, targets, rule):
                    return Operator("separable", by_axes)
        return integral_operator(kernel, targets, rule, project)

    def correction_size(self, kernel: Kernel, targets: int) -> tuple[float, float]:
        """Roughly, the entries of the correction, and the values of the kernel that it takes to make them."""
        kinks = kernel_layout(kernel).kinks
        if kinks is None:
            return 0.0, 0.0
        touched = self._touched(kernel, kinks, kernel.domain.probes(4), _reach(kinks))
        pairs = distinct = targets * touched.shape[1] / 4
        if len(self.edges) == 2 and structure_of(kernel).is_plain_convolution:
            distinct = min(pairs, 1000 + pairs / 20)
        return pairs * self.count ** len(self.edges), distinct * (2 * nodes_per_subinterval(kinks)) ** len(
            self.edges
        )

    def correction(
        self, kernel: Kernel, x: Array, kinks: Kinks | None = None, reach: float | None = None
    ) -> Any:
        """The sparse matrix to add to the plain rule's, or None for a smooth kernel.

        It has a block for each pair of a target and a panel that the target's kinks touch.
        """
        kinks = kinks or kernel_layout(kernel).kinks
        if kinks is None:
            return None
        dimension = len(self.edges)
        touched = self._touched(kernel, kinks, x, reach or _reach(kinks))
        targets = touched[0]
        panels = touched[1:]
        distinct = kinds = np.arange(len(targets))
        if len(x) > 1 and dimension > 1 and structure_of(kernel).is_plain_convolution:
            distinct, kinds = self._alike(x[targets], panels)
        entries = np.empty((len(distinct), self.count**dimension))
        for part in blocks(len(distinct), (2 * nodes_per_subinterval(kinks)) ** dimension, 1 << 16):
            chosen = distinct[part]
            entries[part] = self._exact_minus_plain(kernel, kinks, x[targets[chosen]], panels[:, chosen])
        first_nodes = np.ravel_multi_index(panels * self.count, self.shape)
        within = np.ravel_multi_index(np.indices([self.count] * dimension), self.shape)
        columns = np.add.outer(first_nodes, within)
        starts = np.searchsorted(targets, np.arange(len(x) + 1)) * within.size
        return sparse.csr_array((entries[kinds].ravel(), columns.ravel(), starts), (len(x), self.size))

    def _exact_minus_plain(self, kernel: Kernel, kinks: Kinks, x: Array, panels: Array) -> Array:
        """For each target and its panel, what the plain rule misses of ∫ w(x, y) φ(y) dy, for each node's φ."""
        nodes, weights = legendre_rule(self.count)
        low, high = np.stack(
            [edges[[at, at + 1]] for edges, at in zip(self.edges, panels, strict=True)], axis=1
        )
        y = low[..., None] + (high - low)[..., None] * nodes
        dy = (high - low)[..., None] * weights
        if len(self.edges) == 1:
            plain = kernel(x[:, None], y[0]) * dy[0]
        else:
            plain = kernel(x[:, None, None], as_points(y[0, :, :, None], y[1, :, None]))
            plain = plain * dy[0, :, :, None] * dy[1, :, None]
        return cut_moments(kernel, kinks, x, low, high, self.count) - plain.reshape(len(x), -1)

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

    def _touched(self, kernel: Kernel, kinks: Kinks, x: Array, reach: float) -> Array:
        """A column for each pair that needs correcting: the target, then the panel's index on each axis."""
        box = kernel.domain.as_box()
        if box.dimension == 1:
            return _touched_on_line(box, self.edges[0], x, kinks.offsets[0], reach if kinks.singular else 0)
        return _touched_on_sheet(box, self.edges, x, kinks, reach)


def _reach(kinks: Kinks) -> float:
    return SINGULAR_REACH if kinks.singular else _CONE_REACH


def _touched_on_line(line: Box, edges: Array, x: Array, offsets: Array, reach: float) -> Array:
    """Each panel looks up the cuts that lie within `reach` widths of it, in a sorted list of all."""
    if line.periodic:
        offsets = np.add.outer(offsets, line.length * np.arange(-1, 2)).ravel()
    cuts = (x[:, None] - offsets).ravel()
    order = np.argsort(cuts)
    margins = (reach - _ON_EDGE) * np.diff(edges)
    first, last = np.searchsorted(cuts[order], [edges[:-1] - margins, edges[1:] + margins])
    counts = last - first
    panels = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.array(np.divmod(np.unique(order[places] // len(offsets) * len(counts) + panels), len(counts)))


class _Window(NamedTuple):
    """Along one axis of a sheet, the panels near each target, and their least and greatest distances from it.

    `crossed` holds the pairs of a target and a panel that a straight kink passes through.
    """

    panels: Array
    nearest: Array
    farthest: Array
    widths: Array
    crossed: tuple[Array, ...]

    @staticmethod
    def of(axis: Box, edges: Array, x: Array, offsets: Array, radius: float) -> "_Window":
        distinct, index = np.unique(x, return_inverse=True)
        widths = np.diff(edges)
        middles = edges[:-1] + widths / 2
        distances = axis.distance(distinct[:, None], middles)
        nearest = np.maximum(distances - widths / 2, 0)
        panels = np.argsort(nearest, axis=1)[:, : np.count_nonzero(nearest <= radius, axis=1).max()]
        nearest, farthest = (
            np.take_along_axis(each, panels, 1)[index] for each in (nearest, distances + widths / 2)
        )
        from_cuts = axis.distance((distinct[:, None] - offsets)[..., None], middles)
        crossed = sparse.csr_array((from_cuts < widths * (0.5 - _ON_EDGE)).any(axis=1))[index].nonzero()
        return _Window(panels[index], nearest, farthest, widths[panels][index], crossed)


def _touched_on_sheet(sheet: Box, edges: tuple[Array, ...], x: Array, kinks: Kinks, reach: float) -> Array:
    """The panels around each target, those on its circles, and whole rows and columns for its straight kinks."""
    shape = len(x), *(len(side) - 1 for side in edges)
    radius = max(reach * max(np.diff(side).max() for side in edges), kinks.radii.max(initial=0))
    first, second = (
        _Window.of(*side, radius) for side in zip(sheet.axes, edges, x.T, kinks.offsets, strict=True)
    )
    found = [
        np.ravel_multi_index(
            (first.crossed[0][:, None], first.crossed[1][:, None], np.arange(shape[2])), shape
        ),
        np.ravel_multi_index(
            (second.crossed[0][:, None], np.arange(shape[1]), second.crossed[1][:, None]), shape
        ),
    ]
    for rows in blocks(len(x), first.panels.shape[1] * second.panels.shape[1], 1 << 20):
        least = np.hypot(first.nearest[rows, :, None], second.nearest[rows, None])
        near = least < reach * np.maximum(first.widths[rows, :, None], second.widths[rows, None])
        for circle in kinks.radii:
            near |= (least <= circle) & (
                circle <= np.hypot(first.farthest[rows, :, None], second.farthest[rows, None])
            )
        target, i, j = np.nonzero(near)
        target += rows.start
        found.append(np.ravel_multi_index((target, first.panels[target, i], second.panels[target, j]), shape))
    return np.array(np.unravel_index(np.unique(np.concatenate(found, axis=None)), shape))


def merged_edges(edges: Array, extra: Array) -> Array:
    """Both sets of edges. A long grid takes only panels narrower than its own."""
    if len(edges) >= _LONG_GRID:
        middle = (extra[1:] + extra[:-1]) / 2
        narrow = np.diff(extra) < 0.7 * np.diff(edges)[np.searchsorted(edges, middle) - 1]
        extra = np.union1d(extra[:-1][narrow], extra[1:][narrow])
    return with_cuts(edges, extra)


def with_cuts(edges: Array, cuts: Array) -> Array:
    """The edges, and those of the cuts that lie between them by more than rounding."""
    place = np.clip(np.searchsorted(edges, cuts), 1, len(edges) - 1)
    apart = np.minimum(cuts - edges[place - 1], edges[place] - cuts) > 1e-14 * (edges[-1] - edges[0])
    return np.union1d(edges, cuts[apart])
