"""Gauss panels on a box, corrected where the kernel has a kink.

On a panel that holds a kink of w(x, ·), the smooth factor is replaced by its polynomial through the
panel's nodes, and the product is integrated piece by piece. That changes a few entries in each row of W.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.discretise.interpolation import lagrange
from nfsolve.discretise.linear import identity, matrix
from nfsolve.discretise.operators.dense import apply_once
from nfsolve.discretise.operators.products import separable
from nfsolve.discretise.operators.select import Operator, integral_operator
from nfsolve.discretise.operators.structure import structure_of
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.quadrature.lines import composite
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.reference.integrals.kinks import GRADING, cuts, is_kinked, kernel_layout, pieces
from nfsolve.reference.integrals.panels import resolve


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
    def size(self) -> int:
        return int(np.prod([(len(edges) - 1.0) * self.count for edges in self.edges]))

    def rule(self) -> Rule:
        return Rule.product([composite(edges, *legendre_rule(self.count)) for edges in self.edges])

    def operator(
        self, kernel: Kernel, targets: Points, rule: Rule, project: Linear | None = None
    ) -> Operator:
        """W for this object's own rule."""
        base = integral_operator(kernel, targets, rule, project)
        if (correction := self.correction(kernel, targets.array)) is None:
            return base
        extra, then = matrix(correction), project if project and base.projected else identity
        return base._replace(apply=lambda values: base.apply(values) + then(extra(values)))

    def correction_cost(self, kernel: Kernel, targets: int) -> tuple[float, float]:
        """Roughly, the seconds that a sheet's correction takes, and its entries. On a line it is negligible."""
        if len(self.edges) == 1 or not is_kinked(kernel):
            return 0.0, 0.0
        pairs = targets * (4 + (kernel.domain.kind == "torus") * sum(map(len, self.edges)))
        distinct = min(pairs, 10_000 + pairs / 10) if structure_of(kernel).is_plain_convolution else pairs
        return 4e-4 * distinct, float(pairs * self.count**2)

    def correction(self, kernel: Kernel, x: Array) -> Any:
        """The sparse matrix to add to the plain rule's, or None for a smooth kernel."""
        offsets = kernel_layout(kernel).offsets
        if not is_kinked(kernel):
            return None
        assert isinstance(kernel.domain, Box)
        axes, columns = kernel.domain.axes, x.reshape(len(x), -1).T
        at = [cuts(*parts) for parts in zip(axes, columns, offsets, strict=True)]
        every, all_panels = self._touched(axes, columns, at)
        first, copies = self._alike(kernel, columns[:, every], all_panels)
        target, panels = every[first], [panel[first] for panel in all_panels]
        nodes, weights = legendre_rule(self.count)
        fine_nodes, fine_weights = legendre_rule(max(self.count, 16 if len(axes) == 1 else 10))
        width = (len(fine_nodes) * (max(map(len, offsets)) + 1 + 10 * (len(axes) > 1))) ** len(axes)
        rows = np.empty((len(target), self.count ** len(axes)))
        for part in blocks(len(target), width, 1 << 17):
            fine, coarse = [], []
            for axis, edges, panel, centre, cut in zip(axes, self.edges, panels, columns, at, strict=True):
                low, high = edges[panel[part], None], edges[panel[part] + 1, None]
                places = cut[target[part]]
                if len(axes) > 1:
                    places = _graded(axis, low, high, centre[target[part], None], places)
                start, end = pieces(low[:, 0], high[:, 0], places)
                used = np.argsort(end <= start, axis=1, kind="stable")[:, : (end > start).sum(axis=1).max()]
                start, end = (np.take_along_axis(a, used, axis=1)[..., None] for a in (start, end))
                y = (start + (end - start) * fine_nodes).reshape(len(low), -1)
                dy = ((end - start) * fine_weights).reshape(len(low), -1, 1)
                fine.append((y, dy * lagrange(nodes, (y - low) / (high - low))))
                coarse.append((low + (high - low) * nodes, (high - low)[..., None] * np.diag(weights)))
            rows[part] = _moments(kernel, x[target[part]], fine) - _moments(kernel, x[target[part]], coarse)
        index = np.zeros((len(every), 1), int)
        for edges, panel in zip(self.edges, all_panels, strict=True):
            local = panel[:, None] * self.count + np.arange(self.count)
            index = (index[:, :, None] * (len(edges) - 1) * self.count + local[:, None]).reshape(
                len(every), -1
            )
        starts = np.searchsorted(every, np.arange(len(x) + 1)) * rows.shape[1]
        return sparse.csr_array((rows[copies].ravel(), index.ravel(), starts), (len(x), self.size))

    def _alike(self, kernel: Kernel, x: Array, panels: list[Array]) -> tuple[Array, Array]:
        """For a convolution on a sheet, pairs that are shifts of each other share their correction.

        The results are one pair of each kind, and the kind of each pair.
        """
        if len(x) == 1 or not structure_of(kernel).is_plain_convolution:
            return np.arange(x.shape[1]), np.arange(x.shape[1])
        kinds = np.zeros(x.shape[1], np.int64)
        for edges, panel, centre in zip(self.edges, panels, x, strict=True):
            for end in (edges[panel], edges[panel + 1]):
                labels = np.unique(
                    np.round((end - centre) / (edges[-1] - edges[0]), 14), return_inverse=True
                )[1]
                _, first, kinds = np.unique(
                    kinds * len(labels) + labels, return_index=True, return_inverse=True
                )
        return first, kinds

    def _touched(self, axes: Sequence[Box], x: Array, at: list[Array]) -> tuple[Array, list[Array]]:
        """The pairs of a target and a panel (by its index on each axis) that need correcting."""
        counts = [len(edges) - 1 for edges in self.edges]
        if len(axes) == 1:
            hit = [np.clip(np.searchsorted(self.edges[0], at[0]) - 1, 0, counts[0] - 1)]
            pairs = np.unique(np.arange(x.shape[1])[:, None] * counts[0] + hit[0])
            return pairs // counts[0], [pairs % counts[0]]
        parts = [
            (rows.start, *self._near(axes, x[:, rows], [cut[rows] for cut in at]))
            for rows in blocks(x.shape[1], counts[0] * counts[1], 1 << 20)
        ]
        target, *panels = np.concatenate([[start + i, j, k] for start, i, j, k in parts], axis=1)
        return target, panels

    def _near(self, axes: Sequence[Box], x: Array, at: list[Array]) -> tuple[Array, ...]:
        """A cone is felt on the panels around it too, and the far side of a torus is a whole line."""
        gaps, crossed = [], []
        for axis, edges, centre, cut in zip(axes, self.edges, x, at, strict=True):
            middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
            gaps.append((np.maximum(axis.distance(centre[:, None], middle) - half, 0), half))
            far = axis.distance(cut, centre[:, None]) > axis.length / 4
            crossed.append(((np.abs(cut[..., None] - middle) < half) & far[..., None]).any(axis=1))
        (gap1, half1), (gap2, half2) = gaps
        near = gap1[:, :, None] ** 2 + gap2[:, None] ** 2 < np.maximum.outer(half1, half2) ** 2
        return np.nonzero(near | crossed[0][:, :, None] | crossed[1][:, None])


def _graded(axis: Box, low: Array, high: Array, centre: Array, places: Array) -> Array:
    """The cuts, and more that close in on the point of the panel nearest to the target."""
    middle = (low + high) / 2
    nearest = np.clip(middle + axis.offset(centre, middle), low, high)
    steps = (high - low) * GRADING[1:6]
    return np.sort(np.concatenate([places, nearest, nearest - steps, nearest + steps], axis=1), axis=1)


def _moments(kernel: Kernel, x: Array, axes: list[tuple[Array, Array]]) -> Array:
    """Σ_q w(x, y_q) B_qj for each row, from the nodes y and weighted basis B of each axis."""
    if len(axes) == 1:
        return np.einsum("iq,iqj->ij", kernel(x[:, None], axes[0][0]), axes[0][1])
    (y1, basis1), (y2, basis2) = axes
    y = np.moveaxis(np.array(np.broadcast_arrays(y1[:, :, None], y2[:, None, :])), 0, -1)
    return (np.swapaxes(basis1, 1, 2) @ kernel(x[:, None, None], y) @ basis2).reshape(len(x), -1)


def resolve_field(
    domain: Box, field: Callable[[Array], Array], edges: Sequence[Array], tolerance: float = 1e-13
) -> tuple[tuple[Array, ...], float]:
    """Refine the edges of each axis until `field(points)`, of shape (..., point), is resolved along it."""
    if domain.dimension == 1:
        found, error = resolve(field, edges[0], 4096, tolerance=tolerance)
        return (found,), error
    results = []
    for index in range(2):
        across = Points(domain.axes[1 - index].probes(48))

        def lines(y: Array, index: int = index, across: Points = across) -> Array:
            grid = Points.product([across, Points(y)]).array
            return field(grid if index else grid[:, ::-1]).reshape(-1, len(y))

        results.append(resolve(lines, edges[index], 24, tolerance=100 * tolerance))
    return tuple(found for found, _ in results), max(error for _, error in results)


def integrate_on_box(kernel: Kernel, field: Callable[[Array], Array], targets: Points) -> tuple[Array, float]:
    """∫ w(x, y) g(y) dy at the targets for each row g of `field`, and the relative error of the fit."""
    assert isinstance(kernel.domain, Box)
    layout = kernel_layout(kernel)
    edges, error = resolve_field(kernel.domain, field, layout.edges)
    panels = Panels(edges, 16)
    rule = panels.rule()
    values = field(rule.points.array)
    with np.errstate(all="ignore"):  # a factor that overflows fails its check
        by_axes = separable(kernel, targets, rule)
    result = by_axes(values) if by_axes else apply_once(kernel, targets, rule, values)
    for rows in blocks(len(targets), 1, 4096):
        if (correction := panels.correction(kernel, targets.array[rows])) is not None:
            result[..., rows] += matrix(correction)(values)
    return result, error + layout.error
