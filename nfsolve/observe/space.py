"""Measurements of a state: extremes, integrals, the region above a level, and the crossings of that level.

Most cells are decided by their samples. The others are split into simplices, which are halved.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.expression import Node
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import simplices
from nfsolve.observe.base import HALVINGS_TO_ROUNDING, Subject
from nfsolve.observe.detail import TOO_DETAILED
from nfsolve.observe.sampling import Rows, features, lifted
from nfsolve.observe.simplices import Function, Simplices, cut, joined, sort_by_sign

NOT_FINITE = "its formula is NaN or infinite on the solution"

#: Between a cell's samples, a function is taken to stray by at most this fraction of their range.
_MARGIN = 0.25
#: A cell's own rule serves where a cubic fits its samples to this fraction of the function's size. The key is the
#: number of a simplex's corners.
_SMOOTH = {2: 1e-7, 3: 1e-4}
#: In other cells, halving stops once it changes an integral by this fraction.
_INTEGRATED = {2: 1e-15, 3: 1e-12}
#: A region whose mean direction is shorter than this is spread all round, and has no centroid.
_BALANCED = 1e-3


class Effort(NamedTuple):
    """How closely to measure.

    Attributes:
        across: Triangles near a level are halved until so many would span the domain.
        located: A crossing is found to this fraction of a cell, unless that limit comes first.
        peak: A maximum is found to this fraction of the function's size.
    """

    across: int
    located: float
    peak: float


#: For the value that is reported, and for the many that only show its course.
FINE = Effort(4096, 1e-13, 4 * simplices.ROUNDING)
ROUGH = Effort(512, 1e-6, 1e-9)


def in_blocks(
    subject: Subject, observable: Observable, states: Array, times: Array, exact: Array
) -> Iterator[tuple[Rows, Effort]]:
    """The arguments of a `Measure` as blocks of rows, in their order, each with the effort that it needs."""
    exact = np.repeat(exact, states.shape[1])
    states, times = subject.rows(observable, states, times)
    # A feature that moves needs cells all along its way, unless the times are so few that each can have its own.
    moving = "t" in observable.formula.symbols and observable.is_final and not observable.is_position
    for part in np.split(
        np.arange(len(exact)), np.flatnonzero(np.diff(exact) | (moving & (np.diff(times) > 0))) + 1
    ):
        span = (
            times[part[[0, -1]]].tolist() if moving or exact[part[0]] else (subject.problem.t0, subject.end)
        )
        for rows in subject.cover(observable, *span).in_blocks(states[part], times[part]):
            yield rows, FINE if exact[part[0]] else ROUGH


class Found(NamedTuple):
    """`values` has shape (row, component). Where they are NaN, `reasons` says why."""

    values: Array
    reasons: Array

    def by_time(self, samples: int) -> "Found":
        """With the axis of rows split into (time, sample)."""
        return Found(
            self.values.reshape(-1, samples, self.values.shape[1]), self.reasons.reshape(-1, samples)
        )


def explained(values: Array, *faults: tuple[Array, str]) -> Found:
    """The values, with NaN in the rows of each fault. The first of a row's faults is its reason."""
    values = values.reshape(len(values), -1)
    reasons = np.full(len(values), "", object)
    reasons[~np.isfinite(values).all(axis=1)] = NOT_FINITE
    for rows, reason in reversed(faults):
        reasons[rows] = reason
    return Found(np.where((reasons == "")[:, None], values, np.nan), reasons)


#: From a run, an observable, states of shape (time, sample, field, node), their times, and a mask of the times at
#: which all digits are needed, to the observable with a row for each time and sample.
Measure = Callable[[Subject, Observable, Array, Array, Array], Found]


def at_point(subject: Subject, observable: Observable, states: Array, times: Array, exact: Array) -> Found:
    """The `Measure` of the formula at the observable's point."""
    states, times = subject.rows(observable, states, times)
    fields_at_point, formula = subject.probe(observable)
    return explained(formula(fields_at_point(states), times))


def on_cells(function: Callable[[Rows, Observable, Effort], Found]) -> Measure:
    """The `Measure` that applies a function such as `maximum` to the states, block by block."""

    def measure(subject: Subject, observable: Observable, states: Array, times: Array, exact: Array) -> Found:
        found = []
        for rows, effort in in_blocks(subject, observable, states, times, exact):
            part = function(rows, observable, effort)
            found.append(
                part if rows.cover.resolves else explained(part.values, (np.arange(len(rows)), TOO_DETAILED))
            )
        return Found(*map(np.concatenate, zip(*found, strict=True)))

    return measure


class _CellSamples:
    """A formula at the samples of each cell.

    Attributes:
        low: The least sample, of shape (row, cell).
        high: The largest.
        sizes: For each row, the largest magnitude.
        broken: For each row, whether a sample is NaN or infinite.
    """

    def __init__(self, rows: Rows, formula: Node) -> None:
        self.samples = rows.on_cells(formula)
        self.low = self.samples.min(axis=0)
        self.high = self.samples.max(axis=0)
        self.margin = _MARGIN * (self.high - self.low)
        self.sizes = np.maximum(self.high.max(axis=1), -self.low.min(axis=1))
        self.broken = ~np.isfinite(self.sizes)

    def near(self, level: float) -> Array:
        """The cells in which the formula may cross the level."""
        reach = self.margin + 2 * simplices.ROUNDING * self.sizes[:, None]
        return (self.low - reach <= level) & (self.high + self.margin > level) & ~self.broken[:, None]


def _halvings(rows: Rows, effort: Effort) -> int:
    if rows.domain.dimension == 1:
        return HALVINGS_TO_ROUNDING
    return max(1, math.ceil(math.log2(effort.across / math.sqrt(len(rows.cover.space.cells.sizes)))))


def _highest(rows: Rows, formula: Node, effort: Effort) -> Found:
    cells = _CellSamples(rows, formula)
    known = cells.high.max(axis=1)
    hopeful = cells.high + cells.margin > (known + effort.peak * cells.sizes)[:, None]
    best = simplices.highest(
        rows.cover.simplices(hopeful), rows.function(formula), known, effort.peak * cells.sizes
    )
    return explained(best, (np.isnan(cells.sizes), NOT_FINITE))


def maximum(rows: Rows, observable: Observable, effort: Effort) -> Found:
    return _highest(rows, observable.formula, effort)


def minimum(rows: Rows, observable: Observable, effort: Effort) -> Found:
    values, reasons = _highest(rows, ex.apply("negative", observable.formula), effort)
    return Found(0.0 - values, reasons)


def integral(rows: Rows, observable: Observable, effort: Effort) -> Found:
    """Cells in which the formula has a kink or a jump are cut along it."""
    formula = observable.formula
    cover = rows.cover
    cells = _CellSamples(rows, formula)
    corners = 2 if rows.domain.dimension == 1 else 3
    detail = np.abs(np.tensordot(cover.beyond_cubics.T, cells.samples, 1)).max(axis=0)
    rough = detail > _SMOOTH[corners] * cells.sizes[:, None]
    edges = {switch: _CellSamples(rows, switch) for switch in switches(formula)}
    for edge in edges.values():
        rough |= edge.near(0)
    totals = np.einsum("src,cs,rc->r", cells.samples, cover.weights, ~rough)
    if not rough.any():
        return explained(totals)
    parts = cover.simplices(rough)
    halvings = _halvings(rows, effort)
    for switch, edge in edges.items():
        found = sort_by_sign(parts, rows.function(switch), halvings, effort.located, edge.sizes)
        parts = joined([found.whole, cut(found.rest, found.values)[0]])
    if edges and corners == 3:
        # The cut is not quite on the jump, and halving would only chase the difference.
        halvings = 0
    allowed = _INTEGRATED[corners] * cells.sizes * rows.domain.measure
    return explained(
        totals + simplices.integrals(parts, rows.function(formula), rows.domain, halvings, allowed)
    )


def _over(rows: Rows, parts: Simplices) -> Array:
    """The integrals of the `features` over these simplices, row by row."""
    points, weights = parts.rule(rows.domain)
    each = (features(rows.domain, lifted(rows.domain, points)) * weights).sum(axis=-1)
    return np.array([np.bincount(parts.rows, feature, len(rows)) for feature in each], dtype=float).T


def _excess(rows: Rows, formula: Node, level: float, sizes: Array) -> Function:
    """How far the formula exceeds the level. What only rounding lifts above it does not count."""
    function = rows.function(formula)
    levels = level + 2 * simplices.ROUNDING * sizes
    return lambda row, points: function(row, points) - levels[row, None]


def _moments(rows: Rows, formula: Node, level: float, effort: Effort) -> tuple[Array, Array]:
    """The integrals of the features over the region above the level, and the rows in which the formula is broken."""
    cover = rows.cover
    cells = _CellSamples(rows, formula)
    near = cells.near(level)
    totals = ((cells.low > level) & ~near) @ cover.moments.T
    function = _excess(rows, formula, level, cells.sizes)
    found = sort_by_sign(
        cover.simplices(near), function, _halvings(rows, effort) - 1, effort.located, cells.sizes
    )
    totals += _over(rows, found.whole.pick(found.above))

    def linearly(parts: Simplices, values: Array) -> Array:
        sides, above = cut(parts, values)
        return _over(rows, sides.pick(above))

    coarse = linearly(found.rest, found.values)
    if found.rest.are_segments:
        return totals + coarse, cells.broken
    parts = found.rest.halved()
    fine = linearly(parts, function(*parts))
    return totals + fine + (fine - coarse) / 3, cells.broken  # straight cuts are of order 2


def _faults(rows: Rows, sizes: Array, broken: Array, level: float) -> list[tuple[Array, str]]:
    return [
        (broken, NOT_FINITE),
        (sizes <= 0, f"nothing lies above the level {level:g}"),
        (sizes >= (1 - 1e-12) * rows.cover.weights.sum(), f"the whole domain lies above the level {level:g}"),
    ]


def width(rows: Rows, observable: Observable, effort: Effort) -> Found:
    """The length or area above the level, of all its parts together. It may be the whole domain's."""
    moments, broken = _moments(rows, observable.formula, observable.level, effort)
    return explained(moments[:, 0], *_faults(rows, moments[:, 0], broken, observable.level)[:2])


def position(rows: Rows, observable: Observable, effort: Effort) -> Found:
    """The centroid of the region above the level. On a ring, torus or sphere it is its mean direction."""
    level = observable.level
    moments, broken = _moments(rows, observable.formula, level, effort)
    centroids, resultants = rows.domain.centroid(moments[:, 1:] / moments[:, :1])
    balanced = (
        f"the region above the level {level:g} is spread evenly round the {rows.domain.kind}, "
        "and has no centroid"
    )
    return explained(
        centroids, *_faults(rows, moments[:, 0], broken, level), (resultants < _BALANCED, balanced)
    )


class Crossings(NamedTuple):
    """Where a formula passes a level on a line, row by row, and whether it falls there as x grows.

    `ends_above` and `broken` have an entry for each row.
    """

    rows: Array
    x: Array
    falling: Array
    ends_above: Array
    broken: Array


def crossings(rows: Rows, formula: Node, level: float, effort: Effort) -> Crossings:
    """Found where the sorted segments of a row change sides, so that one on the edge of a cell counts once."""
    cells = _CellSamples(rows, formula)
    near = cells.near(level)
    function = _excess(rows, formula, level, cells.sizes)
    found = sort_by_sign(
        rows.cover.simplices(near), function, HALVINGS_TO_ROUNDING, effort.located, cells.sizes
    )
    parts, above = cut(found.rest, found.values)
    is_above = cells.low > level
    marked = (
        near
        | np.roll(near, 1, axis=1)
        | np.roll(near, -1, axis=1)
        | (is_above != np.roll(is_above, 1, axis=1))
    )
    marked[:, [0, -1]] = True
    marked &= ~near
    parts = joined([parts, found.whole, rows.cover.simplices(marked)])
    above = np.concatenate([above, found.above, is_above[marked]])
    left, right = np.sort(parts.corners[..., 0], axis=1).T
    order = np.lexsort((left, parts.rows))
    order = order[(right > left)[order]]
    row = parts.rows[order]
    above = above[order]
    firsts = np.searchsorted(row, np.arange(len(rows)))
    lasts = np.append(firsts[1:], len(row)) - 1
    before = np.roll(above, 1)
    before[firsts] = above[lasts] if rows.domain.periodic else above[firsts]
    changes = above != before
    return Crossings(row[changes], left[order][changes], before[changes], above[lasts], cells.broken)
