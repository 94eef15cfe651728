"""Segments and triangles, halved where a function comes near a level or near its maximum, or is hard to integrate.

Each simplex belongs to a row: one state, of one sample at one time. All rows are worked on at once.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Domain
from nfsolve.geometry.surfaces import Surface
from nfsolve.spaces.quadrature import gauss
from nfsolve.spaces.triangle_rules import collapsed

#: A function of a row for each simplex, and of its flat points of shape (simplex, point, coordinate).
Function = Callable[[Array, Array], Array]

#: By the number of corners: the ends of each edge; and each part, among the corners and then the edges' middles.
_EDGES = {2: np.array([[0, 1]]), 3: np.array([[0, 1], [1, 2], [2, 0]])}
_PARTS = {2: np.array([[0, 2], [2, 1]]), 3: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])}
#: Between its samples, a function is taken to stray by at most this many times its bend.
_STRAY = 2
#: Differences below this fraction of a function's size, about 20 units in the last place, are rounding.
ROUNDING = 4e-15
#: This many halvings locate a maximum that is a corner, and a smooth one far sooner.
_PEAK_HALVINGS = 36
#: The search for a maximum goes on in at most this many simplices of a row, which only a ridge or a plateau exceeds.
_MOST_CANDIDATES = 128
#: Halving stops at this many simplices, since a formula may cross a level without end.
_MOST_SIMPLICES = 1 << 20


class Simplices(NamedTuple):
    """`corners` has shape (simplex, corner, coordinate). On a surface they are flat: points of its base mesh."""

    rows: Array
    corners: Array

    def pick(self, chosen: Array) -> "Simplices":
        return Simplices(self.rows[chosen], self.corners[chosen])

    @property
    def are_segments(self) -> bool:
        return self.corners.shape[1] == 2

    @property
    def middles(self) -> Array:
        return self.corners[:, _EDGES[self.corners.shape[1]]].mean(axis=2)

    def halved(self) -> "Simplices":
        """The parts of each in turn, with edges half as long."""
        count = len(_PARTS[self.corners.shape[1]])
        return Simplices(np.repeat(self.rows, count), _of_parts(self.corners, self.middles))

    def rule(self, domain: Domain) -> tuple[Array, Array]:
        """Flat points and weights in each, exact to degree 7 on a segment and 5 on a triangle."""
        sides = self.corners[:, 1:] - self.corners[:, :1]
        if self.are_segments:
            nodes, weights = gauss(4)
            return self.corners[:, :1] + nodes[:, None] * sides, np.abs(sides[:, 0]) * weights
        nodes, weights = _TRIANGLE_RULE
        points = nodes @ self.corners
        if isinstance(domain, Surface):
            weights = weights * domain.stretch(points)
            return points, weights * (domain.areas(self.corners) / weights.sum(axis=1))[:, None]
        areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
        return points, areas[:, None] * weights


_TRIANGLE_RULE = collapsed(3)


def _of_parts(at_corners: Array, at_middles: Array) -> Array:
    parts = np.concatenate([at_corners, at_middles], axis=1)[:, _PARTS[at_corners.shape[1]]]
    return parts.reshape(-1, *at_corners.shape[1:])


def joined(groups: Sequence[Simplices]) -> Simplices:
    return Simplices(*map(np.concatenate, zip(*groups, strict=True)))


def _range_and_bend(at_corners: Array, at_middles: Array) -> tuple[Array, Array, Array]:
    """The least and the largest sample in each simplex, and its bend: how far the function is from linear there."""
    straight = at_corners[:, _EDGES[at_corners.shape[1]]].mean(axis=2)
    samples = np.concatenate([at_corners, at_middles], axis=1)
    return samples.min(axis=1), samples.max(axis=1), np.abs(at_middles - straight).max(axis=1)


class Sorted(NamedTuple):
    """Simplices, sorted by the sign of a function.

    Attributes:
        whole: Those on which it keeps its sign.
        above: For each of those, whether it is positive.
        rest: The others, on which it is nearly linear.
        values: Its values at their corners.
    """

    whole: Simplices
    above: Array
    rest: Simplices
    values: Array


def sort_by_sign(
    simplices: Simplices, function: Function, halvings: int, located: float, sizes: Array
) -> Sorted:
    """Halve the simplices in which a function may change sign, until it is nearly linear in them.

    Args:
        simplices: Where to look.
        function: Its zeros are sought.
        halvings: The most that are made.
        located: A zero is placed to this fraction of the size of the given simplices.
        sizes: For each row, the function's magnitude, which sets its rounding error.
    """
    values = function(*simplices)
    whole = [simplices.pick(np.arange(0))]
    above = [np.zeros(0, bool)]
    rest = []
    rest_values = []
    for depth in range(halvings):
        if not 0 < len(values) <= _MOST_SIMPLICES:
            break
        at_middles = function(simplices.rows, simplices.middles)
        low, high, bend = _range_and_bend(values, at_middles)
        near = (low <= _STRAY * bend) & (high > -_STRAY * bend)
        whole.append(simplices.pick(~near))
        above.append(low[~near] > 0)
        straight = bend <= np.maximum(located * 2**depth * (high - low), ROUNDING * sizes[simplices.rows])
        rest.append(simplices.pick(near & straight))
        rest_values.append(values[near & straight])
        simplices = simplices.pick(near & ~straight).halved()
        values = _of_parts(values[near & ~straight], at_middles[near & ~straight])
    return Sorted(
        joined(whole),
        np.concatenate(above),
        joined([*rest, simplices]),
        np.concatenate([*rest_values, values]),
    )


def cut(simplices: Simplices, values: Array) -> tuple[Simplices, Array]:
    """Cut along the zero of the linear function with these values at the corners; and mark the positive parts."""
    positive = values > 0
    count = values.shape[1]
    crossed = positive.sum(axis=1) % count > 0
    parts = [simplices.pick(~crossed)]
    above = [positive[~crossed, 0]]

    rows, corners = simplices.pick(crossed)
    lone_above = positive[crossed].sum(axis=1) == 1
    lone = (positive[crossed] == lone_above[:, None]).argmax(axis=1)
    order = np.arange(len(rows))[:, None], (lone[:, None] + np.arange(count)) % count
    corners = corners[order]
    values = values[crossed][order]
    fractions = values[:, :1] / (values[:, :1] - values[:, 1:])
    crossings = corners[:, :1] + fractions[..., None] * (corners[:, 1:] - corners[:, :1])
    points = np.concatenate([corners, crossings], axis=1)
    tip, *others = {2: [[0, 2], [2, 1]], 3: [[0, 3, 4], [3, 1, 2], [3, 2, 4]]}[count]
    parts += [Simplices(rows, points[:, part]) for part in (tip, *others)]
    above += [lone_above, *[~lone_above] * len(others)]
    return joined(parts), np.concatenate(above)


def highest(simplices: Simplices, function: Function, known: Array, allowed: Array) -> Array:
    """The function's maximum in each row, to within what is `allowed`, by branch and bound from `known` values."""
    best = known.copy()
    values = function(*simplices)
    for _ in range(_PEAK_HALVINGS):
        if not len(values):
            break
        rows = simplices.rows
        at_middles = function(rows, simplices.middles)
        _, high, bend = _range_and_bend(values, at_middles)
        np.fmax.at(best, rows, high)
        bound = high + _STRAY * bend
        hopeful = np.flatnonzero(bound > best[rows] + allowed[rows])
        hopeful = hopeful[np.lexsort((-bound[hopeful], rows[hopeful]))]
        rank = np.arange(len(hopeful)) - np.searchsorted(rows[hopeful], rows[hopeful])
        hopeful = hopeful[rank < _MOST_CANDIDATES]
        simplices = simplices.pick(hopeful).halved()
        values = _of_parts(values[hopeful], at_middles[hopeful])
    return best


def integrals(
    simplices: Simplices, function: Function, domain: Domain, halvings: int, allowed: Array
) -> Array:
    """The integral in each row. A simplex is halved while that changes its part by more than the row is `allowed`."""

    def over(parts: Simplices) -> Array:
        points, weights = parts.rule(domain)
        return (function(parts.rows, points) * weights).sum(axis=1)

    totals = np.zeros(len(allowed))
    coarse = over(simplices)
    count = len(_PARTS[simplices.corners.shape[1]])
    for _ in range(halvings):
        if not 0 < len(coarse) <= _MOST_SIMPLICES:
            break
        parts = simplices.halved()
        fine = over(parts)
        change = np.abs(fine.reshape(-1, count).sum(axis=1) - coarse)
        rough = np.repeat(change > allowed[simplices.rows], count)
        totals += np.bincount(parts.rows[~rough], fine[~rough], len(totals))
        simplices = parts.pick(rough)
        coarse = fine[rough]
    return totals + np.bincount(simplices.rows, coarse, len(totals))
