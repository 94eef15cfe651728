"""The witness against a patch that crosses a threshold between the nodes, or between the stages of a step.

Such a patch is seen by neither of two runs, and may set off any amount of activity. It lies at a peak or a trough of
a firing rate's argument, inside a narrow band of that, or between the thresholds of two rates. So the state there is
compared with those that the run saw at the nodes nearby, within a time constant.
"""

from collections.abc import Iterator
from itertools import chain, combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.steps import StepRecord
from nfsolve.formulas.evaluation import evaluate
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.roughness import jumps_in_space
from nfsolve.model.survey import along, rate_features
from nfsolve.model.terms import Integrand
from nfsolve.solver.system import System
from nfsolve.spaces.base import Space
from nfsolve.spaces.triangles import SurfaceElements

_EXTREMES = np.minimum, np.maximum
#: A threshold is too sharp for a run if one cell or half a step takes its argument across this many times its rise.
_UNRESOLVED = 4


def _neighbours(space: Space) -> Array:
    """For each node, those next to it, with the node itself where it has too few. On a box they come in pairs."""
    if not space.axes:
        assert isinstance(space, SurfaceElements)
        faces = space.mesh.faces
        pairs = np.unique(np.vstack([faces[:, [a, b]] for a, b in permutations(range(3), 2)]), axis=0)
        table = np.tile(np.arange(len(space.nodes)), (np.bincount(pairs[:, 0]).max(), 1))
        table[np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0]), pairs[:, 0]] = pairs[:, 1]
        return table
    index = np.arange(len(space.nodes)).reshape([len(axis.nodes) for axis in space.axes])
    mode: Any = "wrap" if space.domain.periodic else "clip"
    shifted = (
        index.take(np.arange(size) + step, axis, mode=mode)
        for axis, size in enumerate(index.shape)
        for step in (-1, 1)
    )
    return np.array([each.ravel() for each in shifted])


def _to_vertex(before: Array, here: Array, after: Array, bend: Array) -> Array:
    """From the middle of three equally spaced values to the vertex of a parabola with this second difference.

    It is 0 unless the vertex lies within a step of the middle.
    """
    slope = (after - before) / 2
    return np.where(np.abs(slope) < np.abs(bend), -(slope**2) / (2 * bend), 0)


def _to_extremes(values: Array, neighbours: Array, on_box: bool) -> Array:
    """What to add to values at the nodes, along the last axis, to reach the peaks and troughs between them."""
    if not on_box:  # on equal triangles, a paraboloid rises at most this far
        around = values[..., neighbours]
        is_extreme = (values >= around.max(axis=-2)) | (values <= around.min(axis=-2))
        return np.where(is_extreme, (values - around.mean(axis=-2)) / 3, 0)
    total = np.zeros_like(values)
    for before, after in neighbours.reshape(-1, 2, neighbours.shape[1]):
        bend = values[..., before] - 2 * values + values[..., after]
        # Beside a jump or a kink the second differences disagree, and there the least of them counts.
        bends = np.array([bend, bend[..., before], bend[..., after]])
        bend = np.clip(0, bends.min(axis=0), bends.max(axis=0))
        total += _to_vertex(values[..., before], values, values[..., after], bend)
    return total


def _arguments(record: StepRecord) -> Iterator[tuple[Integrand, Array]]:
    """Each function of one value in the equation, and that value at the nodes, of shape (step, 3, node)."""
    system = record.system
    equation = system.equation
    times = record.times.ravel()
    states = record.states.reshape(len(times), equation.size, -1)
    for term in [*equation.integrands, *equation.reactions]:
        for rate, argument in term.rates.items():
            is_given = argument.symbols <= equation.inputs.keys()  # and so the survey's business
            if is_given or not len(rate_features(rate).marks):  # a polynomial has no threshold
                continue
            values = {
                name: states[:, field] for name, field in zip(term.variables, term.fields, strict=False)
            }
            for name in argument.symbols.intersection(term.others):
                if name in equation.inputs:
                    values[name] = equation.inputs[name](system.space.nodes.array, times)
                else:
                    values[name] = record.integrals.get(name, np.zeros_like(states[:, 0]))
            yield rate, evaluate(argument, values).reshape(*record.times.shape, -1)


class Crossing(NamedTuple):
    """A hidden one, for users; and whether it lies between the steps, or else between the nodes."""

    reason: str
    in_time: bool


class _Surroundings:
    """Extremes over each time constant of a run, and over the nodes and the time constants beside each."""

    def __init__(self, space: Space, times: Array, time_scale: float) -> None:
        self.neighbours = _neighbours(space)
        self.on_box = bool(space.axes)
        self.firsts = np.flatnonzero(np.diff(np.floor(times[:, 1] / time_scale), prepend=np.nan) != 0)

    def by_span(self, values: Array) -> Array:
        """From values of shape (step, time in it, node), the least and the greatest, of shape (2, span, node)."""
        return np.array([each.reduceat(each.reduce(values, axis=1), self.firsts) for each in _EXTREMES])

    def in_space(self, extremes: Array) -> Array:
        return np.array(
            [
                each(ends, each.reduce(ends[:, self.neighbours], axis=1))
                for each, ends in zip(_EXTREMES, extremes, strict=True)
            ]
        )

    def in_time(self, extremes: Array) -> Array:
        padded = np.concatenate([extremes[:, :1], extremes, extremes[:, -1:]], axis=1)
        return np.array(
            [
                each(each(ends[:-2], ends[2:]), ends[1:-1])
                for each, ends in zip(_EXTREMES, padded, strict=True)
            ]
        )

    def between_nodes(self, extremes: Array) -> Array:
        return extremes + _to_extremes(extremes, self.neighbours, self.on_box)


def _hidden(
    rate: Integrand, values: Array, around: _Surroundings, least: float
) -> tuple[int, int, bool] | None:
    """The span and the node at which a rate hides most, and whether it does so in time; None if it hides nothing."""
    found = rate_features(rate)
    seen = around.by_span(values)
    start, middle, end = values.swapaxes(0, 1)
    peaks = middle + _to_vertex(start, middle, end, start - 2 * middle + end)
    in_space = around.between_nodes(seen)
    in_time = around.between_nodes(around.by_span(np.stack([start, peaks, end], axis=1)))
    bands = (found.marks[1:] + found.marks[:-1]) / 2
    bands = bands[(bands > seen.min()) & (bands < seen.max())]
    taken = around.by_span(rate(values)) if len(bands) else np.sort(rate(seen), axis=0)
    lowest, highest = around.in_space(around.in_time(taken))
    passed = around.in_space(seen)
    candidates = chain(
        ((np.clip(band, *seen)[None], True) for band in bands),
        [(in_space, False)],
        ((np.clip(band, *passed)[None], False) for band in bands),
        [(in_time, True)],
    )
    for argument, is_in_time in candidates:
        reached = rate(argument)
        excess = np.maximum(reached - highest, lowest - reached).max(axis=0) - (highest - lowest)
        if (excess > least).any():
            span, node = np.unravel_index(np.nanargmax(excess), excess.shape)
            return int(span), int(node), is_in_time
    return None


class _Edge(NamedTuple):
    """A threshold that is too sharp for the run: how far its argument is above it, and the length of its rise."""

    name: str
    above: Array
    length: float


def _edges(system: System, arguments: list[tuple[Integrand, Array]]) -> list[_Edge]:
    """The rates' steps, and the jumps in x of the inputs that stand under an integral with them."""
    found = []
    for rate, values in arguments:
        marks, lengths, *_ = rate_features(rate)
        if (jump := find_jump(rate)) is not None or lengths.any():
            kept = (marks > values.min()) & (marks < values.max()) & ((lengths > 0) | (jump is not None))
            found += [
                _Edge(rate.name, values - mark, length)
                for mark, length in zip(marks[kept], lengths[kept], strict=True)
            ]
    inner = [term for name, term in system.equation.inputs.items() if name in system.equation.inner_symbols]
    for name, x in system.space.domain.coordinates("x", system.space.nodes.array).items():
        if found and isinstance(system.space.domain, Box):
            for place in along(inner, name, system.span).breaks:
                found.append(_Edge(inner[0].name, np.broadcast_to(x - place, found[0].above.shape), 0.0))
    return found


def _between_edges(
    first: _Edge, second: _Edge, around: _Surroundings, in_time: bool
) -> tuple[int, int] | None:
    """A span and a node where both are crossed from one point to the next, and no point nearby lies between them."""
    for onward in [None] if in_time else around.neighbours:
        starts = [edge.above[:, :-1] if onward is None else edge.above for edge in (first, second)]
        ends = [edge.above[:, 1:] if onward is None else edge.above[..., onward] for edge in (first, second)]
        crossed = np.ones(starts[0].shape, bool)
        for edge, start, end in zip((first, second), starts, ends, strict=True):
            crossed &= ((start > 0) != (end > 0)) & (np.abs(end - start) > _UNRESOLVED * edge.length)
        step, _, node = places = np.nonzero(crossed)
        if not len(step):
            continue
        shares = [
            start[places] / (start[places] - end[places]) for start, end in zip(starts, ends, strict=True)
        ]
        widths = [
            edge.length / np.abs(end[places] - start[places])
            for edge, start, end in zip((first, second), starts, ends, strict=True)
        ]
        is_apart = np.abs(shares[0] - shares[1]) > np.maximum(np.maximum(*widths), 1e-9)
        leads = shares[0] < shares[1]
        between = 2 * ((starts[0][places] > 0) ^ leads) + ((starts[1][places] > 0) ^ ~leads)
        states = 2 * (first.above > 0) + (second.above > 0)
        span = np.searchsorted(around.firsts, step, side="right") - 1
        for state in np.unique(between[is_apart]):
            seen = around.in_space(around.in_time(around.by_span(states == state)))[1]
            if len(unseen := np.flatnonzero(is_apart & (between == state) & ~seen[span, node])):
                return int(span[unseen[0]]), int(node[unseen[0]])
    return None


@np.errstate(all="ignore")
def hidden_crossing(record: StepRecord, least: float, in_space: bool = True) -> Crossing | None:
    """A place between nodes or steps where a rate is further than `least` from all that the run saw nearby.

    Unless `in_space`, only one between steps counts.
    """
    system = record.system
    space = system.space
    if not (len(record.times) and isinstance(space, Space) and (arguments := list(_arguments(record)))):
        return None
    around = _Surroundings(space, record.times, system.equation.time_scale)

    def crossing(name: str, span: int, node: int, in_time: bool) -> Crossing:
        where = f"near x = {np.round(space.nodes.array[node], 3)} and t = {record.times[around.firsts[span], 1]:.3g}"
        if in_time:
            remedy = "Give a stepper with a fixed step, such as rk4, or make the rate less steep"
            return Crossing(f"{name} switches on and off within a time step, {where}. {remedy}", True)
        remedy = "Make the rate less steep"
        return Crossing(
            f"{name} switches between the nodes of every grid within reach, {where}. {remedy}", False
        )

    for rate, values in arguments:
        if (found := _hidden(rate, values, around, least)) and (in_space or found[2]):
            return crossing(rate.name, *found)
    # Where the data jumps, all thresholds are crossed at the jump, and nothing lies between them.
    directions = [True, False] if in_space and not jumps_in_space(system.problem, surely=True) else [True]
    for (first, second), in_time in product(combinations(_edges(system, arguments), 2), directions):
        if place := _between_edges(first, second, around, in_time):
            return crossing(first.name, *place, in_time)
    return None
