"""The detail that an observable's own formula adds to that of the fields, found by interval arithmetic.

A grid and its steps resolve the fields only. Here cells and times are added until they resolve the formula too.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.formulas import expression as ex
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.formulas.features import Features, features
from nfsolve.formulas.given import without_surface_data
from nfsolve.formulas.intervals import Interval, bounds_of
from nfsolve.geometry.domains import Domain
from nfsolve.spaces.cells import Cells, GridBoxes
from nfsolve.spaces.triangle_rules import Triangles

TOO_DETAILED = "its formula has more detail than can be resolved"
#: A formula is resolved where it changes by less than this fraction of its range: a wave then moves by under a
#: tenth of its length.
CHANGE = 0.3
#: Times are told apart to this fraction of the run. What is quicker is a jump.
INSTANT = 1e-10
#: A formula that needs more further cells or times than this has no value. They take about 50 MB for each state.
_MOST_ADDED = 1 << 18
#: Formulas are bounded on this many points and times at once, or 2 MB.
_ENTRIES = 1 << 18
#: Below this fraction of its height, the tail of a feature is lost in the error of an integral on a surface.
_TAIL = 1e-9
_ARITHMETIC = ("+", "-", "*", "negative", "square")
_PERIODIC = ("sin", "cos", "tan", "cot", "sec", "csc", "mod")


def _nonlinear_parts(formula: Node) -> list[Node]:
    return [part for part in formula.walk() if part.arguments and part.operation not in _ARITHMETIC]


def _graded(edges: Array, found: Features) -> Array:
    """The edges of cells along an axis, with more that close in on each narrow feature by halves."""
    low, high = edges[[0, -1]]
    added = [edges, found.breaks]
    size = float(np.diff(edges).max())
    while len(marks := found.marks[(found.edges > 0) & (found.edges < 2 * size)]):
        size /= 2
        added.append(low + size * np.unique(np.round((marks - low) / size)[:, None] + np.arange(-2, 3)))
    return np.unique(np.concatenate(added).clip(low, high))


def _split(cells: Triangles, part: Node, ranges: Mapping[str, tuple[float, float]]) -> Triangles | None:
    """The triangles, quartered wherever the part varies until they are smaller than its narrowest feature."""
    surface = cells.surface
    names = surface.names("x")
    found = [features([part], name, ranges) for name in names]
    if not all(each.complete for each in found):
        return None
    narrowest = min(each.narrowest for each in found)
    most = len(cells.corners) + _MOST_ADDED
    while len(cells.corners) <= most:
        corners = surface.lift(cells.corners)
        sizes = np.ptp(corners, axis=1).max(axis=1)
        if sizes.max() <= narrowest:
            return cells
        bulge = 2 * sizes**2 / surface.extent
        boxes = {
            name: (x.min(axis=0) - bulge, x.max(axis=0) + bulge)
            for name, x in zip(names, corners.T, strict=True)
        }
        low, high = bounds_of(part)(boxes | {"t": (np.array(ranges["t"][0]), np.array(ranges["t"][1]))})
        coarse = (sizes > narrowest) & (high - low >= _TAIL * np.max(high - low)) & (high > low)
        if not coarse.any():
            return cells
        cells = Triangles(surface, np.concatenate([cells.corners[~coarse], cells.split(coarse).corners]))
    return None


@np.errstate(all="ignore")
def resolving_cells(domain: Domain, cells: Cells, formula: Node, span: tuple[float, float]) -> Cells | None:
    """The cells, cut until they miss no feature in x that a formula has within a span of time; None if too many."""
    names = domain.names("x")
    if domain.is_faceted:
        formula = without_surface_data(formula)
    if span[0] == span[1]:
        formula = ex.with_values(formula, {"t": span[0]})
    ranges = dict(zip(names, domain.bounds, strict=True)) | {"t": span}
    parts = ex.largest_parts(formula, lambda part: part.symbols <= ranges.keys())
    parts = [part for part in parts if part.symbols.intersection(names)]
    if isinstance(cells, Triangles):
        for part in (inner for outer in parts for inner in _nonlinear_parts(outer)):
            if not (finer := _split(cells, part, ranges)):
                return None
            cells = finer
        return cells
    assert isinstance(cells, GridBoxes)
    found = [features(parts, name, ranges) for name in names]
    edges = list(map(_graded, cells.edges, found))
    added = math.prod(len(each) - 1 for each in edges) - len(cells.low)
    if added > _MOST_ADDED or not all(each.complete for each in found):
        return None
    return GridBoxes.between(*edges) if added else cells


def _hides(part: Node, before: Mapping[str, Array], after: Mapping[str, Array]) -> tuple[Array, float]:
    """For each pair of times, how much a part may do between them that they do not show; and the part's size."""
    boxes: dict[str, Interval] = {
        name: (np.minimum(before[name], after[name]), np.maximum(before[name], after[name]))
        for name in part.symbols
    }
    low, high = bounds_of(part)(boxes)
    hidden = high - low
    if part.operation not in ("sin", "cos"):  # a wave may go through further cycles between its extremes
        hidden = hidden - np.abs(np.subtract(evaluate(part, after), evaluate(part, before), dtype=float))
    hidden = np.nan_to_num(hidden, posinf=0)
    size = np.nan_to_num(np.maximum(high, -low), posinf=0).max()
    return hidden.reshape(len(hidden), -1).max(axis=1), float(size)


@np.errstate(all="ignore")
def resolving_times(
    formula: Node, variables: Callable[[Array], dict[str, Array]], times: Array, size: int
) -> Array | None:
    """The times, with more between them until a formula hides no pulse and no cycle; None if that takes too many.

    Args:
        formula: In the fields, x and t.
        variables: Gives its symbols at some times, which run along the first axis of those that depend on them.
        times: Sorted. They resolve the fields.
        size: The number of the formula's values at one time.
    """
    instant = INSTANT * np.abs(times).max()
    most = len(times) + _MOST_ADDED
    for part in _nonlinear_parts(formula):
        moves = any(not name.startswith("x") for name in part.symbols)
        if not ("t" in part.symbols or (moves and part.operation in _PERIODIC)):
            continue
        early, late = times[:-1], times[1:]
        largest = 0.0
        while len(early):
            found = [
                _hides(part, variables(early[rows]), variables(late[rows]))
                for rows in blocks(len(early), size, _ENTRIES)
            ]
            largest = max(largest, *(each for _, each in found))
            cut = (np.concatenate([each for each, _ in found]) > CHANGE * largest) & (late - early > instant)
            middles = (early[cut] + late[cut]) / 2
            early, late = np.append(early[cut], middles), np.append(middles, late[cut])
            times = np.union1d(times, middles)
            if len(times) > most:
                return None
    return times
