"""What is measured on a state: extremes, integrals, the region above a level, and the crossings of that level.

The cover's samples settle most cells. The others become simplices, which are halved.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.formulas.expression import Node
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.surfaces import Sphere
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import simplices
from nfsolve.observe.sampling import Cover, Rows, features, lifted
from nfsolve.observe.simplices import Function, Simplices, cut, joined, sort_by_sign

NOT_FINITE = "its formula is NaN or infinite on the solution"

#: Between a cell's samples, a function is taken to stray by at most this fraction of their range.
_MARGIN = 0.25
#: This many halvings of a segment locate even a jump to rounding.
_SEGMENT_HALVINGS = 42
#: By the number of a simplex's corners: a cell's own rule serves where a cubic fits its samples to this fraction of
#: the function's size; and halving stops once it changes an integral by this fraction.
_SMOOTH = {2: 1e-7, 3: 1e-4}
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


def with_effort(cover: Cover, states: Array, times: Array, exact: Array) -> Iterator[tuple[Rows, Effort]]:
    """Rows in blocks, in their order. `exact` marks those that need all their digits."""
    for part in np.split(np.arange(len(exact)), np.flatnonzero(np.diff(exact)) + 1):
        for rows in cover.in_blocks(states[part], times[part]):
            yield rows, FINE if exact[part[0]] else ROUGH


class Found(NamedTuple):
    """`values` has shape (row, component). Where they are NaN, `reasons` says why."""

    values: Array
    reasons: Array


def explained(values: Array, *faults: tuple[Array, str]) -> Found:
    """The values, with NaN in the rows of each fault. The first of a row's faults is its reason."""
    values = values.reshape(len(values), -1)
    reasons = np.full(len(values), "", object)
    reasons[~np.isfinite(values).all(axis=1)] = NOT_FINITE
    for rows, reason in reversed(faults):
        reasons[rows] = reason
    return Found(np.where((reasons == "")[:, None], values, np.nan), reasons)


def measuring_error(domain: Domain, observable: Observable, scale: float) -> float:
    """What the measurement itself may be off by on any grid, so that refining does not show it."""
    if domain.dimension == 1 and observable.kind == "integral":
        return 1e-10 * scale
    if domain.dimension == 1 or observable.kind in ("value", "max", "min", "period"):
        return 1e-12 * scale
    if switches(observable.formula):  # where it jumps, or is flat at the level, a cut is only of first order
        return (1e-5 if observable.kind == "integral" else 1e-3) * scale
    if observable.kind == "width":
        return 2e-9 * domain.measure
    return {"integral": 1e-8, "position": 2e-8, "speed": 1e-6}[observable.kind] * scale


class _Survey:
    """A formula on the cover. `low` and `high` have shape (row, cell), and `sizes` and `broken` one entry per row."""

    def __init__(self, rows: Rows, formula: Node) -> None:
        self.samples = rows.on_cells(formula)
        self.low = self.samples.min(axis=0)
        self.high = self.samples.max(axis=0)
        self.margin = _MARGIN * (self.high - self.low)
        self.sizes = np.maximum(self.high.max(axis=1), -self.low.min(axis=1))
        self.broken = ~np.isfinite(self.sizes)

    def near(self, level: float) -> Array:
        reach = self.margin + 2 * simplices.ROUNDING * self.sizes[:, None]
        return (self.low - reach <= level) & (self.high + self.margin > level) & ~self.broken[:, None]


def _halvings(rows: Rows, effort: Effort) -> int:
    if rows.domain.dimension == 1:
        return _SEGMENT_HALVINGS
    return max(1, math.ceil(math.log2(effort.across / math.sqrt(len(rows.cover.weights)))))


def maximum(rows: Rows, formula: Node, effort: Effort) -> Found:
    survey = _Survey(rows, formula)
    known = survey.high.max(axis=1)
    hopeful = survey.high + survey.margin > (known + effort.peak * survey.sizes)[:, None]
    best = simplices.highest(
        rows.cover.simplices(hopeful), rows.function(formula), known, effort.peak * survey.sizes
    )
    return explained(best, (np.isnan(survey.sizes), NOT_FINITE))


def minimum(rows: Rows, formula: Node, effort: Effort) -> Found:
    values, reasons = maximum(rows, ex.apply("negative", formula), effort)
    return Found(0.0 - values, reasons)


def integral(rows: Rows, formula: Node, effort: Effort) -> Found:
    """Cells in which the formula has a kink or a jump are cut along it."""
    cover = rows.cover
    survey = _Survey(rows, formula)
    corners = 2 if rows.domain.dimension == 1 else 3
    detail = np.abs(np.tensordot(cover.beyond_cubics.T, survey.samples, 1)).max(axis=0)
    rough = detail > _SMOOTH[corners] * survey.sizes[:, None]
    edges = {switch: _Survey(rows, switch) for switch in switches(formula)}
    for edge in edges.values():
        rough |= edge.near(0)
    totals = np.einsum("src,cs,rc->r", survey.samples, cover.weights, ~rough)
    if not rough.any():
        return explained(totals)
    pieces = cover.simplices(rough)
    halvings = _halvings(rows, effort)
    for switch, edge in edges.items():
        found = sort_by_sign(pieces, rows.function(switch), halvings, effort.located, edge.sizes)
        pieces = joined([found.whole, cut(found.rest, found.values)[0]])
    if (
        edges and corners == 3
    ):  # the cut is not quite on the jump, and halving would only chase the difference
        halvings = 0
    allowed = _INTEGRATED[corners] * survey.sizes * rows.domain.measure
    return explained(
        totals + simplices.integrals(pieces, rows.function(formula), rows.domain, halvings, allowed)
    )


def _over(rows: Rows, pieces: Simplices) -> Array:
    points, weights = pieces.rule(rows.domain)
    each = (features(rows.domain, lifted(rows.domain, points)) * weights).sum(axis=-1)
    return np.array([np.bincount(pieces.rows, feature, len(rows)) for feature in each], dtype=float).T


def _excess(rows: Rows, formula: Node, level: float, sizes: Array) -> Function:
    """How far the formula exceeds the level. What only rounding lifts above it does not count."""
    function = rows.function(formula)
    levels = level + 2 * simplices.ROUNDING * sizes
    return lambda row, points: function(row, points) - levels[row, None]


def _moments(rows: Rows, formula: Node, level: float, effort: Effort) -> tuple[Array, Array]:
    """The integrals of the features over the region above the level, and the rows in which the formula is broken."""
    cover = rows.cover
    survey = _Survey(rows, formula)
    near = survey.near(level)
    totals = ((survey.low > level) & ~near) @ cover.moments.T
    function = _excess(rows, formula, level, survey.sizes)
    found = sort_by_sign(
        cover.simplices(near), function, _halvings(rows, effort) - 1, effort.located, survey.sizes
    )
    totals += _over(rows, found.whole.pick(found.above))

    def linearly(parts: Simplices, values: Array) -> Array:
        pieces, above = cut(parts, values)
        return _over(rows, pieces.pick(above))

    coarse = linearly(found.rest, found.values)
    if found.rest.are_segments:
        return totals + coarse, survey.broken
    parts = found.rest.halved()
    fine = linearly(parts, function(*parts))
    return totals + fine + (fine - coarse) / 3, survey.broken  # straight cuts are of order 2


def _faults(rows: Rows, sizes: Array, broken: Array, level: float) -> list[tuple[Array, str]]:
    return [
        (broken, NOT_FINITE),
        (sizes <= 0, f"nothing lies above the level {level:g}"),
        (sizes >= (1 - 1e-12) * rows.cover.weights.sum(), f"the whole domain lies above the level {level:g}"),
    ]


def width(rows: Rows, formula: Node, level: float, effort: Effort) -> Found:
    """The length or area above the level, of all its parts together. It may be the whole domain's."""
    moments, broken = _moments(rows, formula, level, effort)
    return explained(moments[:, 0], *_faults(rows, moments[:, 0], broken, level)[:2])


def position(rows: Rows, formula: Node, level: float, effort: Effort) -> Found:
    """The centroid of the region above the level. On a ring, torus or sphere it is its mean direction."""
    domain = rows.domain
    moments, broken = _moments(rows, formula, level, effort)
    means = moments[:, 1:] / moments[:, :1]
    lengths = np.ones(len(rows))
    if isinstance(domain, Box) and domain.periodic:
        cosines, sines = np.split(means, 2, axis=1)
        lengths = np.hypot(cosines, sines).min(axis=1)
        means = domain.low + domain.length * (np.arctan2(sines, cosines) / (2 * np.pi) % 1)
    if isinstance(domain, Sphere):
        lengths = np.linalg.norm(means, axis=1) / domain.radius
        means = domain.lift(means)
    balanced = (
        f"the region above the level {level:g} is spread evenly round the {domain.kind}, and has no centroid"
    )
    return explained(means, *_faults(rows, moments[:, 0], broken, level), (lengths < _BALANCED, balanced))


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
    """They are where the sorted pieces of a row change sides, so one on the edge of a cell counts once."""
    assert isinstance(rows.domain, Box)
    survey = _Survey(rows, formula)
    near = survey.near(level)
    function = _excess(rows, formula, level, survey.sizes)
    found = sort_by_sign(
        rows.cover.simplices(near), function, _SEGMENT_HALVINGS, effort.located, survey.sizes
    )
    pieces, above = cut(found.rest, found.values)
    is_above = survey.low > level
    marked = (
        near
        | np.roll(near, 1, axis=1)
        | np.roll(near, -1, axis=1)
        | (is_above != np.roll(is_above, 1, axis=1))
    )
    marked[:, [0, -1]] = True
    marked &= ~near
    pieces = joined([pieces, found.whole, rows.cover.simplices(marked)])
    above = np.concatenate([above, found.above, is_above[marked]])
    left, right = np.sort(pieces.corners[..., 0], axis=1).T
    order = np.lexsort((left, pieces.rows))
    order = order[(right > left)[order]]
    row = pieces.rows[order]
    above = above[order]
    firsts = np.searchsorted(row, np.arange(len(rows)))
    lasts = np.append(firsts[1:], len(row)) - 1
    before = np.roll(above, 1)
    before[firsts] = above[lasts] if rows.domain.periodic else above[firsts]
    changes = above != before
    return Crossings(row[changes], left[order][changes], before[changes], above[lasts], survey.broken)
