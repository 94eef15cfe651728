"""∫ w(x, y) φ(y) dy over a panel in which w(x, ·) is not smooth, for each Lagrange polynomial φ of its Gauss nodes.

The panel is cut at the kinks. Each subinterval then gets Gauss's rule or, where the kernel is singular at an end, the
tanh-sinh rule of Takahasi and Mori, which need not know what the singularity is. On a sheet the integral along the
second axis is taken first, so that its cuts can follow a circle.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Box
from nfsolve.model.terms import Kernel
from nfsolve.operators.product.kinks import subintervals
from nfsolve.operators.structure import Kinks
from nfsolve.spaces.interpolation import lagrange
from nfsolve.spaces.points import as_points

#: This many Gauss nodes integrate to rounding whatever a fit has resolved on a panel.
GAUSS_NODES = 16


@lru_cache(maxsize=64)
def legendre_rule(count: int) -> tuple[Array, Array]:
    """Gauss nodes and weights on [0, 1], from NumPy, so that a fault in the schemes' own rule would show."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


class _Unit(NamedTuple):
    """A symmetric rule on [0, 1]. Each node is given by its distance from the nearer end, which keeps its digits."""

    inset: Array
    from_start: Array
    weights: Array


@cache
def _unit_rule(dimension: int, singular: bool) -> _Unit:
    """The rule on a subinterval: Gauss's for a plain kink on a line, and else tanh-sinh.

    On a line its nodes come within 1e-160 of the ends, as a strong pole needs. A sheet has fewer, to limit the cost.
    """
    if dimension == 1 and not singular:
        nodes, weights = legendre_rule(GAUSS_NODES)
        return _Unit(np.minimum(nodes, nodes[::-1]), nodes < 0.5, weights)
    spacing, count = (1 / 12, 66) if dimension == 1 else (1 / 8, 24)
    t = spacing * np.arange(-count, count + 1)
    inset = special.expit(-np.pi * np.sinh(np.abs(t)))
    return _Unit(inset, t < 0, spacing * np.pi * np.cosh(t) * inset * (1 - inset))


def nodes_per_subinterval(kinks: Kinks) -> int:
    return len(_unit_rule(len(kinks.offsets), kinks.singular).weights)


class _Side:
    """The panels' extent along one axis, in steps from the nearest copy of each target."""

    def __init__(self, axis: Box, x: Array, low: Array, high: Array) -> None:
        self.axis = axis
        self.centre = x
        if axis.periodic:
            self.centre = x + axis.length * np.round(((low + high) / 2 - x) / axis.length)
        self.low = low - self.centre
        self.high = high - self.centre

    def rule(self, cuts: Array, unit: _Unit, count: int) -> tuple[Array, Array, Array]:
        """Points y, their steps from the target, and the weighted basis. `cuts` are steps too, in rows."""
        if self.axis.periodic:
            cuts = np.concatenate([cuts - self.axis.length, cuts, cuts + self.axis.length], axis=-1)
        low, high, centre = (
            np.expand_dims(a, tuple(range(1, cuts.ndim))) for a in (self.low, self.high, self.centre)
        )
        starts, ends = _packed(*subintervals(low[..., 0], high[..., 0], np.sort(cuts)))
        widths = ends - starts
        steps = np.where(unit.from_start, starts + widths * unit.inset, ends - widths * unit.inset)
        steps = steps.reshape(*cuts.shape[:-1], -1)
        basis = lagrange(legendre_rule(count)[0], (steps - low) / (high - low))
        return centre + steps, steps, basis * (widths * unit.weights).reshape(*steps.shape, 1)


def _packed(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Each row's subintervals, with as few empty ones as leave the rows equally long, and a last axis for nodes."""
    filled = ends > starts
    used = np.argsort(~filled, axis=-1, kind="stable")[..., : filled.sum(axis=-1).max()]
    return np.take_along_axis(starts, used, axis=-1)[..., None], np.take_along_axis(ends, used, axis=-1)[
        ..., None
    ]


def _chords(radii: Array, axis: Box, across: Array) -> Array:
    """The steps along one axis at which the circles are met, on lines at these steps along the other."""
    distances = axis.offset(across, np.zeros(()))[..., None]
    halves = np.sqrt(np.maximum((radii - distances) * (radii + distances), 0))
    return np.concatenate([-halves, halves], axis=-1)


def cut_moments(kernel: Kernel, kinks: Kinks, x: Array, low: Array, high: Array, count: int) -> Array:
    """A row for each target x and its panel, which has the corners `low` and `high`, of shape (axis, pair)."""
    box = kernel.domain.as_box()
    unit = _unit_rule(box.dimension, kinks.singular)
    sides = [_Side(*side) for side in zip(box.axes, x.reshape(len(x), -1).T, low, high, strict=True)]
    cuts = [np.tile(-np.union1d(offsets, 0), (len(x), 1)) for offsets in kinks.offsets]
    if box.dimension == 1:
        y, steps, basis = sides[0].rule(cuts[0], unit, count)
        return np.einsum("iq,iqj->ij", kernel.near(x[:, None], y, steps), basis)
    outer, inner = sides
    lines = np.column_stack([cuts[1], inner.low, inner.high])
    corners = _chords(kinks.radii, inner.axis, lines).reshape(len(x), -1)
    y1, steps1, basis1 = outer.rule(np.hstack([cuts[0], corners]), unit, count)
    inner_cuts = cuts[1][:, None]
    if len(kinks.radii):
        straight = np.repeat(inner_cuts, steps1.shape[1], axis=1)
        inner_cuts = np.concatenate([straight, _chords(kinks.radii, outer.axis, steps1)], axis=-1)
    y2, steps2, basis2 = inner.rule(inner_cuts, unit, count)
    values = kernel.near(x[:, None, None], as_points(y1[..., None], y2), as_points(steps1[..., None], steps2))
    along = (values.reshape(*basis2.shape[:2], -1, values.shape[-1]) @ basis2).reshape(len(x), -1, count)
    return (basis1.swapaxes(1, 2) @ along).reshape(len(x), -1)
