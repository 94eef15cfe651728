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
from nfsolve.reference.levels import Rung, has_cones, reference_ladders
from nfsolve.reference.manufactured import check_exact
from nfsolve.reference.precise import has_jumps, has_kinks, rung_cost, solve_precisely
from nfsolve.settings import DEFAULT_OUTPUTS, Settings
from nfsolve.solver import exact_truth

#: The caps on one rung of a reference solution, by estimate.
RUNG_SECONDS, RUNG_MEGABYTES = 30.0, 2500.0
#: A reference whose estimated error is above this fraction of its size is not used.
TRUSTED = 1e-2


def analysis_times(problem: Problem, settings: Settings) -> Array:
    """The output times, and enough others for the maxima over time that the bounds need."""
    return np.union1d(settings.times(problem), np.linspace(*problem.time, DEFAULT_OUTPUTS))


def in_each_norm(problem: Problem, size: float) -> Array:
    """The norms of a constant, laid out as `distance` lays them out."""
    norms = np.full((1 + problem.size, 3), size)
    norms[:, 1] *= math.sqrt(problem.domain.measure)
    return norms


class Reference(NamedTuple):
    """A reference solution as plain data: which rung of which ladder, its values, and their estimated error.

    `failure` says why there is no trustworthy reference, and is empty if there is one.
    """

    ladder: int
    rung: int
    values: Array
    uncertainty: Array
    failure: str


@dataclass(frozen=True, eq=False)
class Standard:
    """The solution at `times`, and how far off it may be in each norm."""

    times: Array
    truth: Truth
    uncertainty: Array

    @staticmethod
    def exact(problem: Problem, times: Array) -> "Standard":
        return Standard(times, exact_truth(problem, times), in_each_norm(problem, check_exact(problem)))

    @staticmethod
    def computed(problem: Problem, times: Array, reference: Reference) -> "Standard":
        rung = next(islice(reference_ladders(problem)[reference.ladder], reference.rung, None))
        uncertainty = reference.uncertainty + in_each_norm(problem, distance_effect(problem))
        return Standard(times, held_in(rung.space, reference.values), uncertainty)

    def at(self, times: Array) -> Truth:
        """The solution at some of the times."""
        index = np.searchsorted(self.times, times)

        def truth(points: Any) -> Callable[[Array], Array]:
            sample = self.truth(points)
            return lambda rows: sample(index[rows])

        return truth


def _caution(gaps: list[float]) -> float:
    """Slow convergence is erratic, so a gap that is smaller than the trend may be luck. By how much?"""
    if len(gaps) < 2 or gaps[-1] < max(1e-3 * gaps[-2], 1e-10):
        return 1.0
    trend = min(gaps[-2] / gaps[-3], 0.5) if len(gaps) > 2 else 0.25
    return max(trend * gaps[-2] / gaps[-1], 1.0)


def _enough(problem: Problem) -> float:
    """The relative accuracy past which only cheap rungs are tried: well below what runs reach."""
    return (
        1e-5 if problem.domain.dimension == 3 else 1e-7 if has_cones(problem) or has_kinks(problem) else 1e-9
    )


def _unresolved(problem: Problem, space: Space) -> float:
    """How much of the initial state and the input falls between the nodes. Two rungs that both miss it agree."""
    domain, (start, end) = problem.domain, problem.time
    if isinstance(domain, Box) and domain.dimension > 1:
        points = Points.product([Points(np.sort(axis.probes(400))) for axis in domain.axes])
    else:
        points = Points(domain.probes(20_000 if domain.dimension == 1 else 100_000))
    times = np.array([*np.linspace(start, end, 5), *pulse_times(problem)[:8]])
    inputs = [xi for xi in dict.fromkeys(problem.inputs) if not xi.is_zero]

    def data(x: Array) -> Array:
        return np.vstack([problem.start(x), *(min(end - start, 1) * xi(x, times) for xi in inputs)])

    return float(np.nanmax(np.abs(space.evaluator(points)(data(space.nodes.array)) - data(points.array))))


def _climb(
    problem: Problem, times: Array, index: int, ladder: Iterator[Rung], report: Callable[[str], None]
) -> Reference:
    """Refine until two rungs agree to rounding, or the next costs too much."""
    jumps = has_jumps(problem)
    tolerance, calls = 1e-6 if jumps else 1e-9, 500.0
    gaps: list[float] = []
    best = Reference(index, 0, np.empty(0), in_each_norm(problem, math.inf), "")
    previous, why = None, "finer grids would cost too much"
    for number, rung in enumerate(ladder):
        cost = rung_cost(problem, rung, calls * (8 if jumps else 1))  # twice the crossings, and little gain
        if problem.domain.dimension > 1:  # comparing two rungs takes many samples for each node
            cost = cost._replace(
                seconds=cost.seconds + 1.5e-6 * len(times) * len(rung.space.nodes) * problem.size
            )
        if cost.megabytes > RUNG_MEGABYTES or cost.seconds > RUNG_SECONDS * (1 if number > 2 else 4):
            break
        if gaps and gaps[-1] < _enough(problem) and cost.seconds > RUNG_SECONDS / 10:
            break
        report(f"{len(rung.space.nodes):,} nodes")
        try:
            system = rung.system(problem)
            cap = calls * 8 * RUNG_SECONDS / cost.seconds
            values = solve_precisely(system, times, tolerance, cap, number)
        except (BlowUpError, InputError) as error:
            why = f"on {len(rung.space.nodes):,} nodes {error}".rstrip(".")
            if number >= 2:
                break
            previous = None
            continue
        calls, size = system.evaluations, max(float(np.abs(values).max()), 1e-300)
        if previous:
            gap = distance(rung.space, values, previous)
            if (missed := _unresolved(problem, rung.space)) > gap[0, 0]:
                gap = np.maximum(gap, in_each_norm(problem, missed))
            gaps.append(gap[0, 0] / size)
            best = Reference(index, number, values, gap * _caution(gaps), "")
            if gaps[-1] < 2e-12 or (len(gaps) > 1 and gaps[-2] / 3 < gaps[-1] < 1e-10):
                return best
            tolerance = min(tolerance, 1e-4 * gap[0, 0])
        tolerance = max(tolerance / 3, (1e-13, 2e-14)[number % 2] * min(size, 1))
        previous = held_in(rung.space, values)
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
) -> Reference:
    """The best reference that the caps allow. Its error is estimated by its distance from the rung before."""
    found = []
    for index, ladder in enumerate(reference_ladders(problem)):
        found.append(_climb(problem, times, index, ladder, report))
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
