"""Where formulas have features along one variable, and how narrow they are. docs/survey.md describes the method.

Each nonlinear part of a formula is examined by itself, against its own range, so no feature is too small. Intervals
are cut until the part's bounds on each are close, so none is too narrow. A *mark* is put wherever the part is half way
through a rise or a fall, and at each jump, kink and pole. A feature's width is the distance between two marks.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import EPS, Array
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switch_of
from nfsolve.formulas.evaluation import bind
from nfsolve.formulas.expression import Node
from nfsolve.formulas.given import given_in
from nfsolve.formulas.intervals import Interval, bounds_of

#: The least and the greatest value of each variable, as pairs that can be hashed.
Ranges = tuple[tuple[str, tuple[float, float]], ...]

#: An interval is cut while a part's bounds on it are further apart than this share of the part's whole range.
_SHARE = 0.25
#: A rise or a fall of less than this share is below what those intervals resolve, and gets no mark.
_RIPPLE = _SHARE / 4
#: Each round examines about this many intervals or boxes, which costs little more than examining one.
_BATCH = 256
#: Where a feature moves, each round cuts the stretches that it visits into this many.
_COVER_PARTS = 16
#: A part that needs more intervals than this is given up, and the result says so.
_MOST_INTERVALS = 2_000_000
#: A callable has no bounds. It is sampled at this many points of a line; along t at fewer, since each is a call.
_LINE_SAMPLES = 16_384
_TIME_SAMPLES = 1024
#: Those lines go through its extremes on a grid of about this many points squared.
_SCAN_SIDE = 256
#: Marks closer than this fraction of their variable's range are one, placed twice with different rounding.
_SAME = 1e-11
#: Beyond this many e-folds below its peak, an exponential is lost in rounding.
_E_FOLDS = -math.log(EPS)
#: An envelope below this has vanished: no growth that rounding leaves meaningful could bring it back.
_VANISHED = 1e-40
#: Sums and products have no features beyond those of their terms.
_POLYNOMIAL = ("+", "-", "*", "negative", "square", "where")


class Features(NamedTuple):
    """Those of some formulas along one variable.

    Attributes:
        marks: Sorted. A grid or a step that has a point on each cannot miss a feature.
        edges: For each mark, the length of the rise or fall around it; 0 at a jump, a kink or a pole.
        narrowest: The width of the narrowest feature, at half its height. Infinity if there is none.
        place: Where that is.
        complete: False if a formula had too much detail to be examined to the end.
    """

    marks: Array = np.empty(0)
    edges: Array = np.empty(0)
    narrowest: float = math.inf
    place: float = math.nan
    complete: bool = True

    @property
    def breaks(self) -> Array:
        """The jumps, kinks and poles that stay where they are."""
        return self.marks[self.edges == 0]

    @property
    def steepest(self) -> float:
        """The length of the shortest rise or fall that is not a jump."""
        return float(self.edges.min(where=self.edges > 0, initial=self.narrowest))


def _is_callable(node: Node) -> bool:
    return not isinstance(node.operation, str) and not given_in(node)


@lru_cache(maxsize=1024)
def _is_sampled(part: Node) -> bool:
    return any(map(_is_callable, part.walk()))


def _factors(node: Node) -> list[Node]:
    """What multiplies each of a node's arguments."""
    if node.operation == "*":
        return list(reversed(node.arguments))
    if node.operation == "where":
        return [ex.ONE, *(ex.apply(test, node.arguments[0], ex.ZERO) for test in ("!=", "=="))]
    return [ex.ONE] * len(node.arguments)


def _parts(root: Node) -> dict[Node, Node]:
    """The nonlinear parts of a formula, and the sign of each switch; each with its envelope.

    That is the product of the factors that multiply the part on its way to the root. Where it vanishes, as a wave
    packet's does, the part has no effect.
    """
    envelopes = {root: ex.ONE}
    found: dict[Node, Node] = {}

    def enter(table: dict[Node, Node], node: Node, envelope: Node) -> None:
        table[node] = envelope if table.get(node, envelope) is envelope else ex.ONE

    for node in reversed(root.walk()):
        if (
            node not in envelopes
            or not node.arguments
            or (node.operation == "*" and ex.ZERO in node.arguments)
        ):
            continue
        envelope = envelopes[node]
        for argument, factor in zip(node.arguments, _factors(node), strict=True):
            counts = factor.symbols and not _is_sampled(factor)
            enter(envelopes, argument, ex.apply("*", envelope, factor) if counts else envelope)
        if switch := switch_of(node):
            enter(found, ex.apply("sign", switch), envelope)
        elif not (node.operation in _POLYNOMIAL or (node.operation == "/" and not node.arguments[1].symbols)):
            enter(found, node, envelope)
    return found


def _with_exponents(parts: dict[Node, Node], boxes: Mapping[str, Interval]) -> dict[Node, Node]:
    """An exponential spans so many orders of magnitude that its range can hide features. These parts show them.

    Its decay from 1 counts even if it is huge elsewhere, as before a pulse's onset. And a wave in its exponent makes
    peaks of very different heights.
    """
    found = dict(parts)
    for part, envelope in parts.items():
        if part.operation != "exp" or _is_sampled(part):
            continue
        (exponent,) = part.arguments
        low, high = bounds_of(exponent)(boxes)
        if low < 0 and high > -math.log(_RIPPLE):
            found[ex.apply("exp", ex.apply("min", exponent, ex.ZERO))] = envelope
        if math.isfinite(high) and high - low > _E_FOLDS and _parts(exponent):
            found[ex.apply("max", exponent, ex.number(high - _E_FOLDS))] = envelope
    return found


def _whole(ranges: Ranges) -> dict[str, Interval]:
    return {name: tuple(np.array(ends)) for name, ends in ranges}


class _Part:
    """A part's values at points and its bounds on boxes, with the range of the values seen so far."""

    def __init__(self, node: Node, envelope: Node = ex.ONE, ranges: Ranges = ()) -> None:
        self._envelope = bounds_of(envelope) if envelope.symbols else None
        self._boxes = _whole(ranges)
        self.is_sampled = _is_sampled(node)
        self.bounds = bounds_of(node)
        self._function = bind(node, {}, *sorted(node.symbols))
        self.low, self.high = math.inf, -math.inf

    def __call__(self, points: Mapping[str, Any], counted: Any = True) -> Array:
        """Its values. Those that are `counted` widen its range."""
        values = self._function(points)
        finite = np.isfinite(values) & counted
        self.low = min(self.low, values.min(where=finite, initial=math.inf))
        self.high = max(self.high, values.max(where=finite, initial=-math.inf))
        return values

    def matters(self, name: str, low: Array, high: Array) -> Any:
        """On each interval of one variable, whether its envelope may be other than zero."""
        if not self._envelope:
            return True
        least, most = self._envelope(self._boxes | {name: (low, high)})
        return ~(np.maximum(-least, most) < _VANISHED)

    @property
    def range(self) -> float:
        return max(self.high - self.low, 0)

    @property
    def allowed(self) -> float:
        """How far apart its bounds may be on an interval that hides nothing. Rounding is no feature."""
        return _SHARE * self.range + 64 * EPS * max(self.high, -self.low, 0)


def _along(
    part: _Part, name: str, span: tuple[float, float], lines: Mapping[str, Array], count: int
) -> list[Features]:
    """The marks of a part on each of `count` lines, which hold its other variables at the values `lines`."""
    rounding = 8 * EPS * max(map(abs, span))
    line = np.arange(count)
    low, high = np.repeat(np.array(span)[:, None], count, axis=1)
    pieces = max(_BATCH // count, 32)
    if part.is_sampled:
        pieces = _TIME_SAMPLES if name == "t" else _LINE_SAMPLES
    examined = 0
    done = []
    while len(line) and (examined := examined + pieces * len(line)) <= _MOST_INTERVALS:
        ends = low[:, None] + (high - low)[:, None] * (np.arange(pieces + 1) / pieces)
        ends[:, -1] = high
        others = {other: values[line, None] for other, values in lines.items()}
        values = part(others | {name: ends}, part.matters(name, ends, ends.copy()))
        low, high, before, after = ends[:, :-1], ends[:, 1:], values[:, :-1], values[:, 1:]
        change = after - before
        spread = np.abs(change)
        if not part.is_sampled:
            least, most = part.bounds({other: (at, at) for other, at in others.items()} | {name: (low, high)})
            spread = np.fmax(most - least, spread)
        matters = part.matters(name, low, high)
        open_ = (spread > part.allowed) & (np.isfinite(before) | np.isfinite(after)) & matters
        cut = open_ & (high - low > rounding)
        kept = ~cut & (open_ | (np.abs(change) > 0)) & matters
        line = np.broadcast_to(line[:, None], low.shape)
        done.append(np.array([each[kept] for each in (line, low, high, change, np.where(open_, spread, 0))]))
        line, low, high = line[cut], low[cut], high[cut]
        pieces = max(_BATCH // max(len(line), 1), 4)
    intervals = np.hstack(done)
    intervals = intervals[:, np.argsort(intervals[1])]
    found = [_marks(intervals[1:, intervals[0] == number], part.range) for number in range(count)]
    return [each._replace(complete=not len(line)) for each in found]


def _marks(intervals: Array, whole: float) -> Features:
    """The marks of a part whose range is `whole`, from a line's intervals in order.

    The rows are their ends, the part's change across each, and the spread of its bounds where that never became small.
    """
    low, high, change, unsettled = intervals
    is_pole = np.isinf(unsettled)
    if is_pole.any():  # beside a pole, the part's range means nothing
        return Features(high[is_pole], np.zeros(is_pole.sum()))
    breaks = high[(unsettled > 0) & (change != 0)]
    smooth = (unsettled == 0) & np.isfinite(change)
    low, high, change = low[smooth], high[smooth], change[smooth]
    sizes = np.abs(change)
    starts = np.flatnonzero(np.diff(np.sign(change), prepend=0))  # of each rise and fall
    heights = np.add.reduceat(sizes, starts)
    uncut = heights.copy()
    uncut[:1] = uncut[-1:] = whole  # an end of the range may have cut the first and the last short
    edges = uncut / np.maximum.reduceat(sizes / (high - low), starts)
    covered = np.cumsum(sizes)
    halves = (covered - sizes)[starts] + heights / 2
    at = np.searchsorted(covered, halves).clip(max=len(low) - 1)
    marks = high[at] - (covered[at] - halves) / sizes[at] * (high - low)[at]
    kept = heights > _RIPPLE * whole
    return Features(np.append(marks[kept], breaks), np.append(edges[kept], np.zeros(len(breaks))))


def _extreme_points(part: _Part, ranges: Mapping[str, Interval], sign: int) -> tuple[Array, bool]:
    """A few points near which sign × part is greatest, by branch and bound; and whether a peak may be left unfound.

    Along a ridge the boxes would be too many, so only a batch of the most promising is followed.
    """
    names = list(ranges)
    low, high = np.array(list(ranges.values())).T[:, None]
    size = high - low
    parts = max(2, min(4, round(_BATCH ** (1 / len(names)))))
    corners = np.indices([parts] * len(names)).reshape(len(names), -1).T
    shuffle = np.random.default_rng(0)
    best = dropped = -math.inf
    found = low
    rounding = 8 * EPS * np.maximum(np.abs(low), np.abs(high))
    while len(low) and (size > rounding).any():
        size = size / parts
        low = (low[:, None] + size * corners).reshape(-1, len(names))
        low = low[shuffle.permutation(len(low))]
        values = np.nan_to_num(sign * part(dict(zip(names, (low + size / 2).T, strict=True))), nan=-np.inf)
        if values.max() > best:
            best = values.max()
            found = (low + size / 2)[np.argsort(-values, kind="stable")[:3]]
        boxes = {name: (start, start + side) for name, start, side in zip(names, low.T, size[0], strict=True)}
        promise = sign * part.bounds(boxes)[(sign + 1) // 2]
        order = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise > best + part.allowed)]
        dropped = max(dropped, promise[order[_BATCH:]].max(initial=-math.inf))
        low = low[order[:_BATCH]]
    return found, bool(dropped > best and not part.range)


def _scanned_points(part: _Part, ranges: Mapping[str, Interval]) -> Array:
    """Where a callable is least and greatest on a grid."""
    side = max(round(_SCAN_SIDE ** (2 / len(ranges))), 5)
    axes = np.meshgrid(
        *(np.linspace(*ends, side + 1) for ends in ranges.values()), indexing="ij", sparse=True
    )
    values = np.nan_to_num(part(dict(zip(ranges, axes, strict=True))))
    places = np.unravel_index([values.argmin(), values.argmax()], values.shape)
    return np.transpose([axis.ravel()[place] for axis, place in zip(axes, places, strict=True)])


@lru_cache(maxsize=256)
def _anchors(node: Node, ranges: Ranges) -> tuple[Array, bool]:
    """Points of all the variables through which lines meet a part's features; and whether they are sure to."""
    part = _Part(node)
    own = {name: ends for name, ends in ranges if name in node.symbols}
    missed = False
    if part.is_sampled:
        points = _scanned_points(part, own)
    else:
        found = [_extreme_points(part, own, sign) for sign in (1, -1)]
        points = np.vstack([each for each, _ in found])
        missed = not part.range and any(unsure for _, unsure in found)
    anchors = _spread(ranges, len(points))
    anchors[:, [name in own for name, _ in ranges]] = points
    return anchors, not missed


def _spread(ranges: Ranges, count: int) -> Array:
    low, high = np.array([ends for _, ends in ranges]).T
    return low + (high - low) * np.random.default_rng(count).random((count, len(ranges)))


def _merged(found: Sequence[Features], span: tuple[float, float]) -> Features:
    """The marks of all, with those that coincide made one."""
    marks, edges = (np.concatenate([np.empty(0), *(each[i] for each in found)]) for i in (0, 1))
    order = np.argsort(marks)
    marks, edges = marks[order], edges[order]
    same = _SAME * (span[1] - span[0]) + 16 * EPS * max(map(abs, span))
    firsts = np.flatnonzero(np.diff(marks, prepend=-np.inf) > same)
    marks, edges = marks[firsts], np.minimum.reduceat(edges, firsts)
    inside = (marks > span[0] + same) & (marks < span[1] - same)
    narrowest, place = min(((each.narrowest, each.place) for each in found), default=(math.inf, math.nan))
    return Features(marks[inside], edges[inside], narrowest, place, all(each.complete for each in found))


def _closest_pair(marks: Array, edges: Array) -> tuple[float, float]:
    """The width and the place of the narrowest feature between two marks. It is no narrower than its edges are long."""
    found = math.inf, math.nan
    classes = np.ceil(np.log2(np.maximum(edges, 1e-300)) / 2)
    for limit in np.unique(classes):  # a gentle edge between two sharp ones does not part them
        at, long = marks[classes <= limit], edges[classes <= limit]
        widths = np.maximum(np.diff(at), np.maximum(long[:-1], long[1:]))
        if widths.min(initial=math.inf) < found[0]:
            best = widths.argmin()
            found = float(widths[best]), float(at[best] + at[best + 1]) / 2
    return found


def _beside_end(marks: Array, edges: Array, span: tuple[float, float]) -> tuple[float, float]:
    """The same, for a feature that an end of the range cuts in half."""
    widths = np.maximum(2 * np.minimum(marks - span[0], span[1] - marks), edges)
    if not len(marks):
        return math.inf, math.nan
    return float(widths.min()), span[int(marks[widths.argmin()] > sum(span) / 2)]


@lru_cache(maxsize=1024)
def _of_one_variable(node: Node, envelope: Node, name: str, ranges: Ranges) -> Features:
    return _along(_Part(node, envelope, ranges), name, dict(ranges)[name], {}, 1)[0]


def _of_several(nodes: Mapping[Node, Node], name: str, ranges: Ranges) -> Features:
    """Parts in further variables, on lines through their peaks. Their marks cover all of the range where they vary."""
    span = dict(ranges)[name]
    found = [_anchors(node, ranges) for node in nodes]
    corners = np.array([ends for _, ends in ranges]).T
    anchors = np.vstack([corners, _spread(ranges, 2), *(points for points, _ in found)])
    lines = {other: column for (other, _), column in zip(ranges, anchors.T, strict=True) if other != name}
    parts = [_Part(*entry, ranges) for entry in nodes.items()]
    by_part = [_along(part, name, span, lines, len(anchors)) for part in parts]
    on_lines = [_merged(each, span) for each in zip(*by_part, strict=True)]
    complete = all(sure for _, sure in found) and all(line.complete for line in on_lines)
    marked = [line for line in on_lines if len(line.marks)]
    if not marked:
        return Features(complete=complete)
    # An edge that moves passes close to an end on some lines. Only one that stays there makes a feature.
    beside_end = max(_beside_end(line.marks, line.edges, span) for line in marked)
    narrowest, place = min(beside_end, *(_closest_pair(line.marks, line.edges) for line in marked))
    marks = [line.marks for part, own in zip(parts, by_part, strict=True) if part.is_sampled for line in own]
    for part in parts:
        if not part.is_sampled:
            covering, is_whole = _covering(part, name, ranges, narrowest)
            marks.append(covering)
            complete &= is_whole
    every = np.unique(np.concatenate(marks))
    return Features(every, np.full(len(every), narrowest), narrowest, place, complete)


def _covering(part: _Part, name: str, ranges: Ranges, step: float) -> tuple[Array, bool]:
    """Points a `step` apart, wherever the part varies for any values of its other variables; and if that is all."""
    boxes = _whole(ranges)
    start, end = boxes[name]
    if math.isinf(step):
        return np.empty(0), True
    low = np.zeros(1)  # in steps
    for power in reversed(range(math.ceil(math.log(max((end - start) / step, 2), _COVER_PARTS)))):
        if len(low) * _COVER_PARTS > _MOST_INTERVALS:
            return np.empty(0), False
        width = float(_COVER_PARTS**power)
        low = (low[:, None] + width * np.arange(_COVER_PARTS)).ravel()
        low = low[start + step * low < end]
        interval = start + step * low, np.minimum(start + step * (low + width), end)
        least, most = part.bounds(boxes | {name: interval})
        low = low[(most - least > part.allowed) & part.matters(name, *interval)]
    return start + step * np.union1d(low, low + 1), True


def of_data(node: Node, name: str) -> Features:
    """Data states its own narrowest feature along each axis."""
    given = given_in(node)
    assert given
    sides = zip(node.arguments, given.shape.narrowest, strict=True)
    return Features(narrowest=min(width for argument, width in sides if name in argument.symbols))


@lru_cache(maxsize=512)
@np.errstate(all="ignore")
def _features(roots: tuple[Node, ...], name: str, ranges: Ranges, stretch: Node | None) -> Features:
    span = dict(ranges)[name]
    found: list[Features] = []
    fixed: list[Features] = []
    several: dict[Node, Node] = {}
    for root in roots:
        for part, envelope in _with_exponents(_parts(root), _whole(ranges)).items():
            if name not in part.symbols or part is stretch:
                continue
            if given_in(part):
                found.append(of_data(part, name))
            elif len(part.symbols) == 1:
                fixed.append(_of_one_variable(part, envelope, name, ranges))
            else:
                several[part] = ex.ONE if part in several else envelope
    merged = _merged(fixed, span)
    narrowest, place = min(
        _closest_pair(merged.marks, merged.edges), _beside_end(merged.marks, merged.edges, span)
    )
    found.append(merged._replace(narrowest=narrowest, place=place))
    if several:
        found.append(_of_several(several, name, ranges))
    return _merged(found, span)


def features(
    roots: Iterable[Node], name: str, ranges: Mapping[str, tuple[float, float]], stretch: Node | None = None
) -> Features:
    """The features of some formulas along one variable. Two edges from different formulas may make one feature.

    Args:
        roots: The formulas.
        name: The variable.
        ranges: The least and the greatest value of each of their variables.
        stretch: A part that only changes the variable's scale, and so has no features of its own.
    """
    roots = tuple(root for root in dict.fromkeys(roots) if name in root.symbols)
    if not roots:
        return Features()
    used = frozenset().union(*(root.symbols for root in roots))
    return _features(roots, name, tuple((each, ranges[each]) for each in sorted(used)), stretch)
