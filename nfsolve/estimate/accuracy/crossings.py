"""The witness against a patch that crosses a threshold between the nodes, or between the stages of a step.

Such a patch is seen by neither of two runs, and may set off any amount of activity. It lies at a peak or a trough of
a firing rate's argument, or inside a narrow band of it. So the rate is evaluated there, and compared with the values
that it took at the nodes nearby, within a time constant.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain, permutations
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.accuracy.steps import StepRecord
from nfsolve.formulas.evaluation import evaluate
from nfsolve.model.survey import rate_features
from nfsolve.model.terms import Integrand
from nfsolve.solver.system import System
from nfsolve.spaces.base import Space
from nfsolve.spaces.triangles import SurfaceElements

_EXTREMES = np.minimum, np.maximum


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


def _arguments(system: System, record: StepRecord) -> Iterator[tuple[Integrand, Array]]:
    """Each function of one value in the equation, and that value at the nodes, of shape (step, 3, node)."""
    equation = system.equation
    times = record.times.ravel()
    states = record.states.reshape(len(times), equation.size, -1)

    @cache
    def integrals() -> dict[str, Array]:
        found = [system.integrals(t, state.ravel()) for t, state in zip(times.tolist(), states, strict=True)]
        return {name: np.array([each[name] for each in found]) for name in system.operators}

    has_integrals = not (equation.has_delay or system.discretisation.galerkin)
    for term in [*equation.integrands, *equation.reactions]:
        for rate, argument in term.rates.items():
            values = {
                name: states[:, field] for name, field in zip(term.variables, term.fields, strict=False)
            }
            for name in argument.symbols.intersection(term.others):
                if name in equation.inputs:
                    values[name] = equation.inputs[name](system.space.nodes.array, times)
                elif has_integrals:
                    values[name] = integrals().get(name, np.zeros_like(states[:, 0]))
            is_given = argument.symbols <= equation.inputs.keys()  # and so the survey's business
            if argument.symbols <= values.keys() and not is_given:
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
    if not len(found.marks):  # a polynomial has no threshold
        return None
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
    for argument in chain([in_space], (np.clip(band, *passed)[None] for band in bands), [in_time]):
        reached = rate(argument)
        excess = np.maximum(reached - highest, lowest - reached).max(axis=0) - (highest - lowest)
        if (excess > least).any():
            span, node = np.unravel_index(np.nanargmax(excess), excess.shape)
            return int(span), int(node), argument is in_time
    return None


@np.errstate(all="ignore")
def hidden_crossing(system: System, record: StepRecord, least: float) -> Crossing | None:
    """A place between nodes or steps where a rate is further than `least` from all that the run saw nearby."""
    space = system.space
    assert isinstance(space, Space)
    if not len(record.times):
        return None
    around = _Surroundings(space, record.times, system.equation.time_scale)
    for rate, values in _arguments(system, record):
        if found := _hidden(rate, values, around, least):
            span, node, in_time = found
            reason = (
                f"{rate.name} switches between the {'time steps' if in_time else 'nodes'}, near x = "
                f"{np.round(space.nodes.array[node], 3)} and t = {record.times[around.firsts[span], 1]:.3g}, where no "
                "run within reach sees it. The field barely meets a threshold there: make the rate less steep"
            )
            return Crossing(reason, in_time)
    return None
