"""The witness against a patch that crosses a threshold between the nodes, or between the stages of a step.

Such a patch is seen by neither of two runs, and may set off any amount of activity. It lies at a peak or a trough of
a firing rate's argument, or inside a narrow band of it. So the rate is evaluated there, and compared with the values
that it took at the nodes nearby, within a time constant.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain, permutations
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.accuracy.steps import StepRecord
from nfsolve.formulas.evaluation import evaluate
from nfsolve.model.survey import rate_features
from nfsolve.model.terms import Integrand
from nfsolve.solver.system import System
from nfsolve.spaces.base import Space
from nfsolve.spaces.triangles import SurfaceElements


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


@np.errstate(all="ignore")
def hidden_crossing(system: System, record: StepRecord, least: float) -> str:
    """Whether a rate takes values between nodes or steps, over `least` from all that the run saw nearby."""
    space = system.space
    assert isinstance(space, Space)
    if not len(record.times):
        return ""
    neighbours = _neighbours(space)
    spans = np.floor(record.times[:, 1] / system.equation.time_scale)
    firsts = np.flatnonzero(np.diff(spans, prepend=np.nan) != 0)

    def by_span(extreme: np.ufunc, values: Array) -> Array:
        return extreme.reduceat(extreme.reduce(values, axis=1), firsts)

    def around(extreme: np.ufunc, values: Array) -> Array:
        return extreme(values, extreme.reduce(values[:, neighbours], axis=1))

    def nearby(extreme: np.ufunc, values: Array) -> Array:
        padded = np.concatenate([values[:1], values, values[-1:]])
        return around(extreme, extreme(values, extreme(padded[:-2], padded[2:])))

    for rate, values in _arguments(system, record):
        start, middle, end = values.swapaxes(0, 1)
        at_peak = middle + _to_vertex(start, middle, end, start - 2 * middle + end)
        reached = np.concatenate([values, at_peak[:, None]], axis=1)
        reached += _to_extremes(reached, neighbours, bool(space.axes))
        low, high = by_span(np.minimum, reached), by_span(np.maximum, reached)
        rates = rate(values)
        lowest, highest = (nearby(extreme, by_span(extreme, rates)) for extreme in (np.minimum, np.maximum))
        marks = rate_features(rate).marks
        bands = (marks[1:] + marks[:-1]) / 2
        bands = bands[(bands > low.min()) & (bands < high.max())]
        passed = around(np.minimum, low), around(np.maximum, high)
        for argument in chain((low, high), (np.clip(band, *passed) for band in bands)):
            taken = rate(argument)
            excess = np.maximum(taken - highest, lowest - taken) - (highest - lowest)
            if (excess > least).any():
                span, node = np.unravel_index(np.nanargmax(excess), excess.shape)
                return (
                    f"{rate.name} switches between the nodes or the time steps, near x = "
                    f"{np.round(space.nodes.array[node], 3)} and t = {record.times[firsts[span], 1]:.3g}, where no run "
                    "within reach sees it. The field barely meets a threshold there: make the rate less steep"
                )
    return ""
