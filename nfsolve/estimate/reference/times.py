"""The times at which errors are measured. With the default outputs, more are added wherever they could miss a peak."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array, scattered
from nfsolve.formulas.derivatives import switches
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.solver.settings import DEFAULT_OUTPUTS
from nfsolve.spaces.base import Space
from nfsolve.spaces.norms import Truth, norms_in_time
from nfsolve.spaces.points import Points

#: A solution is fast between two outputs if it moves there by more than this fraction of its range. Empirical.
_FAST = 1 / 16
#: A fast solution is sampled each time it has moved by this fraction of its range, since with fixed steps the error has
#: a cusp at the end of each. Empirical.
_MOVE = 1 / 64
#: With a threshold in a firing rate, the error swings each time a node crosses it, so samples are this many times
#: closer. Empirical.
_WITH_THRESHOLD = 5
#: The samples in each time constant, since a stepper's error varies within its steps. Empirical.
_LOOKS_PER_TAU = 8
#: The maximum over the outputs is reported unless the times between them exceed it by this factor. Empirical.
EXCESS = 1.05


def most_between(problem: Problem) -> int:
    """How many times may be added. A norm costs far more on a sheet or surface."""
    return 540 if problem.domain.dimension == 1 else 60


def usual_times(problem: Problem) -> Array:
    return np.linspace(*problem.time, DEFAULT_OUTPUTS)


def candidate_times(problem: Problem) -> Array:
    """The usual times, many more on no regular grid, and some that crowd round t0 and the input's pulses."""
    start, end = problem.time
    spread = start + (end - start) * scattered(2 * most_between(problem))[:, 0]
    steps = np.geomspace(min(problem.equation.time_scale, end - start) / 50, end - start, 40)
    marks = survey_of(problem).telling_times(most_between(problem))
    crowded = np.add.outer([problem.t0, *marks[:: len(marks) // 8 + 1]], np.append(-steps, steps))
    crowded = np.append(crowded, marks)
    return np.unique([*usual_times(problem), *spread, *crowded[(crowded > start) & (crowded < end)]])


def times_between(problem: Problem, candidates: Array, samples: Array) -> Array:
    """The times to add, given the solution at the candidates, of shape (time, field, point)."""
    tau = problem.equation.time_scale
    ranges = np.ptp(samples, axis=0).max(axis=-1)
    ranges = np.maximum(ranges, 1e-9 * np.abs(samples).max() + 1e-300)  # rounding is no movement
    moves = (np.abs(np.diff(samples, axis=0)).max(axis=-1) / ranges).max(axis=-1)
    usual = usual_times(problem)
    stretch = np.searchsorted(usual, candidates[1:]) - 1
    fast = np.bincount(stretch, moves)[stretch] > _FAST
    if any(switches(rate.expression) for rate in problem.equation.rates if rate.expression):
        fast[:] = True
        moves *= _WITH_THRESHOLD
    decay = np.abs(np.diff(np.log1p(np.abs(candidates - problem.t0) / tau)))
    demands = [  # for each reason, the looks in each gap between candidates, and its share of all
        (np.where(fast, moves / _MOVE, 0), 0.6),
        (np.diff(candidates) / tau * _LOOKS_PER_TAU, 0.25),
        (decay * _LOOKS_PER_TAU, 0.15),  # a transient too small to count as a move
    ]
    looks = np.zeros(len(moves))
    for wanted, share in demands:
        looks = np.maximum(looks, wanted / max(wanted.sum() / (share * most_between(problem)), 1))
    total = np.append(0, np.cumsum(looks))
    marks = [np.arange(start + 1, end) for start, end in pairwise(np.interp(usual, candidates, total))]
    return np.interp(np.concatenate(marks), total, candidates)


class Times(NamedTuple):
    """The times at which errors are measured.

    Attributes:
        every: All times at which the true solution is known, in order.
        outputs: The indices of the output times in `every`.
        between: The indices of the times that were added between the outputs.
    """

    every: Array
    outputs: Array
    between: Array

    @staticmethod
    def of(problem: Problem, outputs: Array, between: Array) -> "Times":
        """Merge the times. The default outputs are always added, for the maxima over time that the bounds need."""
        every = np.unique([*outputs, *between, *usual_times(problem)])
        return Times(every, np.searchsorted(every, outputs), np.searchsorted(every, between))

    @property
    def rows(self) -> Array:
        """The indices of the times that count towards an error: first the outputs, then those between them."""
        return np.append(self.outputs, self.between)

    def norms(self, space: Space, values: Array, truth: Truth | None = None) -> Array:
        """The norms of `values`, which are given at `rows`, less a function known at `every` time."""
        found = []
        for rows, part in zip(
            (self.outputs, self.between), np.split(values, [len(self.outputs)]), strict=True
        ):
            if len(rows) and truth:
                found.append(norms_in_time(space, part, _at_rows(truth, rows)))
            elif len(rows):
                found.append(norms_in_time(space, part))
        return np.concatenate(found)

    def largest(self, norms: Array) -> Array:
        """The maximum over time of norms at `rows`."""
        at_outputs = norms[: len(self.outputs)].max(axis=0)
        overall = norms.max(axis=0)
        return np.where(overall > EXCESS * at_outputs, overall, at_outputs)


def _at_rows(truth: Truth, rows: Array) -> Truth:
    def at(points: Points) -> Callable[[Array], Array]:
        sample = truth(points)
        return lambda chosen: sample(rows[chosen])

    return at
