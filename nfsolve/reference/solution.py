"""What errors are measured against: the exact solution, or else a reference solution."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.discretise.norms import Truth, distance, held_in
from nfsolve.discretise.points import Points
from nfsolve.discretise.spaces.base import Space
from nfsolve.errors import BlowUpError, InputError
from nfsolve.geometry.domains import Box
from nfsolve.model.problem import Problem
from nfsolve.model.pulses import pulse_times
from nfsolve.reference.integrals.surfaces import distance_effect
from nfsolve.reference.levels import Level, has_cones, reference_methods
from nfsolve.reference.manufactured import check_exact
from nfsolve.reference.precise import has_jumps, has_kinks, level_cost, solve_precisely
from nfsolve.settings import DEFAULT_OUTPUTS, Settings

#: The caps on one level of a reference solution, by estimate.
LEVEL_SECONDS, LEVEL_MEGABYTES = 30.0, 2500.0
#: A reference whose estimated error is above this fraction of its size is not used.
TRUSTED = 1e-2


def exact_truth(problem: Problem, times: Array) -> Truth:
    return lambda points: lambda rows: problem.solution(points.array, times[rows])


def analysis_times(problem: Problem, settings: Settings) -> Array:
    """The output times, and enough others for the maxima over time that the bounds need."""
    return np.union1d(settings.times(problem), np.linspace(*problem.time, DEFAULT_OUTPUTS))


def in_each_norm(problem: Problem, size: float) -> Array:
    """The norms of a constant, laid out as `distance` lays them out."""
    norms = np.full((1 + problem.size, 3), size)
    norms[:, 1] *= math.sqrt(problem.domain.measure)
    return norms


class Computed(NamedTuple):
    """A reference solution as plain data: which level of which method, its values, and their estimated error.

    `failure` says why there is no trustworthy reference, and is empty if there is one.
    """

    method: int
    level: int
    values: Array
    uncertainty: Array
    failure: str


@dataclass(frozen=True, eq=False)
class Reference:
    """The solution at `times`, and how far off it may be in each norm."""

    times: Array
    truth: Truth
    uncertainty: Array

    @staticmethod
    def exact(problem: Problem, times: Array) -> "Reference":
        return Reference(times, exact_truth(problem, times), in_each_norm(problem, check_exact(problem)))

    @staticmethod
    def computed(problem: Problem, times: Array, reference: Computed) -> "Reference":
        level = next(islice(reference_methods(problem)[reference.method], reference.level, None))
        uncertainty = reference.uncertainty + in_each_norm(problem, distance_effect(problem))
        return Reference(times, held_in(level.space, reference.values), uncertainty)

    def at(self, times: Array) -> Truth:
        """The solution at some of the times."""
        index = np.searchsorted(self.times, times)

        def truth(points: Any) -> Callable[[Array], Array]:
            sample = self.truth(points)
            return lambda rows: sample(index[rows])

        return truth


def _safety_factor(gaps: list[float]) -> float:
    """Slow convergence is erratic, so a gap that is smaller than the trend may be luck. By how much?"""
    if len(gaps) < 2 or gaps[-1] < max(1e-3 * gaps[-2], 1e-10):
        return 1.0
    trend = min(gaps[-2] / gaps[-3], 0.5) if len(gaps) > 2 else 0.25
    return max(trend * gaps[-2] / gaps[-1], 1.0)


def _enough(problem: Problem) -> float:
    """The relative accuracy past which only cheap levels are tried: well below what runs reach."""
    return (
        1e-5 if problem.domain.dimension == 3 else 1e-7 if has_cones(problem) or has_kinks(problem) else 1e-9
    )


def _unresolved(problem: Problem, space: Space) -> float:
    """How much of the initial state and the input falls between the nodes. Two levels that both miss it agree."""
    domain, (start, end) = problem.domain, problem.time
    if isinstance(domain, Box) and domain.dimension > 1:
        points = Points.product([Points(np.sort(axis.probes(400))) for axis in domain.axes])
    else:
        points = Points(domain.probes(20_000 if domain.dimension == 1 else 100_000))
    times = np.array([*np.linspace(start, end, 5), *pulse_times(problem)[:8]])
    inputs = problem.equation.distinct_inputs

    def data(x: Array) -> Array:
        return np.vstack([problem.start(x), *(min(end - start, 1) * xi(x, times) for xi in inputs)])

    return float(np.nanmax(np.abs(space.evaluator(points)(data(space.nodes.array)) - data(points.array))))


def _refine(
    problem: Problem, times: Array, index: int, method: Iterator[Level], report: Callable[[str], None]
) -> Computed:
    """Refine until two levels agree to rounding, or the next costs too much."""
    jumps = has_jumps(problem)
    tolerance, calls = 1e-6 if jumps else 1e-9, 500.0
    gaps: list[float] = []
    best = Computed(index, 0, np.empty(0), in_each_norm(problem, math.inf), "")
    previous, why = None, "finer grids would cost too much"
    for number, level in enumerate(method):
        cost = level_cost(problem, level, calls * (8 if jumps else 1))  # twice the crossings, and little gain
        if problem.domain.dimension > 1:  # comparing two levels takes many samples for each node
            cost = cost._replace(
                seconds=cost.seconds + 1.5e-6 * len(times) * len(level.space.nodes) * problem.size
            )
        if cost.megabytes > LEVEL_MEGABYTES or cost.seconds > LEVEL_SECONDS * (1 if number > 2 else 4):
            break
        if gaps and gaps[-1] < _enough(problem) and cost.seconds > LEVEL_SECONDS / 10:
            break
        report(f"{len(level.space.nodes):,} nodes")
        try:
            system = level.system(problem)
            cap = calls * 8 * LEVEL_SECONDS / cost.seconds
            values = solve_precisely(system, times, tolerance, cap, number)
        except (BlowUpError, InputError) as error:
            why = f"on {len(level.space.nodes):,} nodes {error}".rstrip(".")
            if number >= 2:
                break
            previous = None
            continue
        calls, size = system.evaluations, max(float(np.abs(values).max()), 1e-300)
        if previous:
            gap = distance(level.space, values, previous)
            if (missed := _unresolved(problem, level.space)) > gap[0, 0]:
                gap = np.maximum(gap, in_each_norm(problem, missed))
            gaps.append(gap[0, 0] / size)
            best = Computed(index, number, values, gap * _safety_factor(gaps), "")
            if gaps[-1] < 2e-12 or (len(gaps) > 1 and gaps[-2] / 3 < gaps[-1] < 1e-10):
                return best
            tolerance = min(tolerance, 1e-4 * gap[0, 0])
        tolerance = max(tolerance / 3, (1e-13, 2e-14)[number % 2] * min(size, 1))
        previous = held_in(level.space, values)
    if not gaps:
        return best._replace(failure=f"no two grids could be compared: {why}")
    sup, l2 = (best.uncertainty / in_each_norm(problem, max(np.abs(best.values).max(), 1e-300)))[0, :2]
    # Where the solution itself jumps, as a step does, grids agree in the l2 norm alone.
    if (sup > TRUSTED and l2 > TRUSTED**2) or (len(gaps) < 2 and gaps[0] > 1e-6):
        return best._replace(
            failure=f"its finest grids still differ by {best.uncertainty[0, 0]:.1e}, and {why}"
        )
    return best


def compute_reference(
    problem: Problem, times: Array, report: Callable[[str], None] = lambda _: None
) -> Computed:
    """The best reference that the caps allow. Its error is estimated by its distance from the level before."""
    found = []
    for index, method in enumerate(reference_methods(problem)):
        found.append(_refine(problem, times, index, method, report))
        last = found[-1]
        if not last.failure and last.uncertainty[0, 0] <= 10 * _enough(problem) * np.abs(last.values).max():
            break
    best = min(found, key=lambda reference: (bool(reference.failure), reference.uncertainty[0, 0]))
    if best.failure:
        advice = "Shorten `time`, smooth the firing rate and the data, or give `exact`."
        if problem.domain.kind == "mesh" and not best.values.size:
            advice = "Use a coarser mesh, or give `exact`."
        return best._replace(failure=f"there is no trustworthy reference solution: {best.failure}. {advice}")
    return best
