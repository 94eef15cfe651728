"""What errors are measured against: the exact solution, or a reference solution as accurate as each error needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.estimate.integrals.fronts import has_fronts
from nfsolve.estimate.integrals.surfaces import distance_effect
from nfsolve.estimate.manufactured import check_exact
from nfsolve.estimate.reference.data import data_size, spread_points
from nfsolve.estimate.reference.levels import Levels, Remember, Solved, forget
from nfsolve.estimate.reference.times import Times, candidate_times, times_between
from nfsolve.estimate.reference.work import BUDGET, CHEAP
from nfsolve.estimate.refinement import Estimate
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.solver.settings import DEFAULT_OUTPUTS, Outputs, output_times
from nfsolve.spaces.base import Space
from nfsolve.spaces.norms import NORMS, Truth, sampled_norms
from nfsolve.spaces.points import Points

#: A reference solution is trusted while it is known to this fraction of its size, in sup or in l2. That is one correct
#: digit.
TRUSTED = 0.1
#: An error below this many times the reference's uncertainty has less than one correct digit: a rough figure.
ROUGH = 10
#: A level may take this many times the budget if the figure is otherwise rough or missing. A trade-off of time for
#: accuracy.
_BUDGETS_TO_MEND = 4


def in_each_norm(problem: Problem, size: float) -> Array:
    """The norms of a constant, laid out as `distance` lays them out."""
    norms = np.full((1 + problem.size, 3), size)
    norms[:, 1] *= math.sqrt(problem.domain.measure)
    return norms


@dataclass(frozen=True, eq=False)
class Reference:
    """The exact solution, or a reference solution with its uncertainty.

    Attributes:
        problem: What it solves.
        times: The times at which it is known.
        truth: Its values, as a function of points and of indices into `times.every`.
        method: How it was found.
        uncertainties: An estimate of its error up to each of `times.every`, of shape (time, 1 + population, norm).
        trusted: Whether it can be used at each of those times.
        doubt: The reason and the remedy, for use if it is not trusted at some time.
    """

    problem: Problem
    times: Times
    truth: Truth
    method: str
    uncertainties: Array
    trusted: Array
    doubt: str = ""

    @property
    def uncertainty(self) -> Array:
        """The largest uncertainty at the times that count towards an error."""
        return self.uncertainties[self.times.rows].max(axis=0)

    @property
    def is_trusted(self) -> bool:
        """Whether it is trusted at all the times that count towards an error."""
        return bool(self.trusted[self.times.rows].all())

    @property
    def trusted_until(self) -> float:
        return float(self.times.every.max(where=self.trusted, initial=self.problem.t0))

    @cached_property
    def sizes(self) -> Array:
        """The solution's own norms, to a few per cent."""
        points = spread_points(self.problem.domain, 1024 if self.problem.domain.dimension == 1 else 6400)
        values = self.truth(points)(self.times.rows)
        return sampled_norms(self.problem.domain, values).max(axis=0)


class Measurement(NamedTuple):
    """The error of an approximation against a reference.

    Attributes:
        reference: What it was measured against.
        in_time: The error at `reference.times.rows`, of shape (time, 1 + population, norm). It is NaN where the
            reference is not trusted.
        values: The approximation's nodal values at those times.
    """

    reference: Reference
    in_time: Array
    values: Array

    @property
    def error(self) -> Array:
        """The largest error over all time, of shape (1 + population, norm)."""
        return self.reference.times.largest(self.in_time)

    @property
    def relative_error(self) -> Array:
        """The error over the solution's own norm; NaN where that is zero."""
        sizes = self.reference.sizes
        return self.error / np.where(sizes > 0, sizes, np.nan)

    @property
    def failure(self) -> str:
        """Why the error over all time is unknown; empty if it is known."""
        reference = self.reference
        if reference.is_trusted:
            return ""
        text = f"there is no trustworthy reference solution: {reference.doubt}"
        known = self.in_time[:, 0, 0]
        if reference.trusted_until == reference.problem.t0 or np.isnan(known).all():
            return text
        off = reference.uncertainties[reference.trusted, 0, 0].max()
        return (
            f"{text} It can be trusted until t = {reference.trusted_until:.3g}, and no later. "
            f"Until then the sup error is {np.nanmax(known):.1e} ± {off:.1e}."
        )

    def roughness(self, row: int, column: int) -> str:
        """A warning if one of the error's norms is not known to a tenth; else empty."""
        error = self.error[row, column]
        uncertainty = self.reference.uncertainty[row, column]
        if self.reference.problem.exact or error >= ROUGH * uncertainty:
            return ""
        return (
            f"the {NORMS[column]} error is within ten times the reference solution's own, so it is a rough figure: "
            f"{error:.1e} ± {uncertainty:.1e}."
        )


class NoReferenceError(InputError):
    """No reference solution can be trusted."""


class References:
    """The source of references for all runs of one problem with the same outputs.

    It shares the levels of a reference solution among runs, but the level that a run gets depends on that run alone.

    Args:
        problem: What the runs solve.
        outputs: Their setting `outputs`.
        remember: Stores the levels, for other processes.
        report: Called with the size of each level as its solve begins.
    """

    def __init__(
        self,
        problem: Problem,
        outputs: Outputs,
        remember: Remember = forget,
        report: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.problem = problem
        self._given = outputs
        self._watched = outputs == DEFAULT_OUTPUTS
        self._remember = remember
        self._report = report
        self._found: dict[Solved, Reference] = {}

    def __reduce__(self) -> Any:
        return References, (self.problem, self._given)

    @cached_property
    def _outputs(self) -> Array:
        return output_times(self.problem, self._given)

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.problem, self._outputs, self._watched, self._remember, self._report)

    @cached_property
    def times(self) -> Times:
        """The times at which errors are measured."""
        problem = self.problem
        if not problem.exact:
            return self._levels.times
        between = np.empty(0)
        if self._watched:
            candidates = candidate_times(problem)
            between = times_between(
                problem, candidates, problem.solution(problem.domain.probes(48), candidates)
            )
        return Times.of(problem, self._outputs, between)

    @property
    def times_between(self) -> Array:
        """The times beside the outputs at which an error is measured."""
        check_exact(self.problem)
        return self.times.every[self.times.between]

    @cached_property
    def _exact(self) -> Reference:
        problem = self.problem
        times = self.times.every

        def truth(points: Points) -> Callable[[Array], Array]:
            return lambda rows: problem.solution(points.array, times[rows])

        uncertainties = np.broadcast_to(
            in_each_norm(problem, check_exact(problem)), (len(times), 1 + problem.size, 3)
        )
        return Reference(problem, self.times, truth, "exact", uncertainties, np.ones(len(times), bool))

    def _computed(self, refined: Estimate[Solved]) -> Reference:
        problem = self.problem
        solved = refined.value
        if solved not in self._found:
            outwards = np.argsort(np.abs(solved.times - problem.t0), kind="stable")
            uncertainties = np.empty_like(refined.uncertainty)
            uncertainties[outwards] = np.maximum.accumulate(refined.uncertainty[outwards])
            sizes = sampled_norms(problem.domain, solved.values).max(axis=0)
            trusted = (uncertainties <= TRUSTED * sizes)[:, 0, :2].any(axis=1)
            method = f"{self._levels.method.name}, {len(solved.nodes):,} nodes"
            doubt = f"{refined.reason}." if refined.reason else self._doubt(uncertainties[:, 0, 0].max())
            if sampled := survey_of(problem).sampled:
                method += f"; {', '.join(sampled)} only sampled"
            uncertainties += in_each_norm(problem, distance_effect(problem))
            self._found[solved] = Reference(
                problem, self.times, solved.truth, method, uncertainties, trusted, doubt
            )
        return self._found[solved]

    def _doubt(self, uncertainty: float) -> str:
        if self._levels.sensitive:
            return (
                "the solution is unstable or chaotic, so that rounding errors decide its course. Shorten `time`, "
                "or break any symmetry in the data yourself."
            )
        is_steep = has_fronts(self.problem, data_size(self.problem))
        return (
            f"its finest grids leave it uncertain by {uncertainty:.1e}, and finer ones would cost too much. "
            f"Shorten `time`, {'smooth the firing rate, ' if is_steep else ''}or give `exact`."
        )

    def _refine(self, stop: Callable[[Estimate[Solved], float], bool]) -> Estimate[Solved]:
        refinement = self._levels.refinement
        if refined := refinement.until(lambda refined, seconds: seconds > CHEAP and stop(refined, seconds)):
            return refined
        advice = "Shorten `time`, or give `exact`."
        if self.problem.domain.is_faceted:
            advice = "Use a coarser mesh, or give `exact`."
        raise NoReferenceError(
            f"there is no trustworthy reference solution, as no two grids could be compared: {refinement.failure}. "
            + advice
        )

    def first(self) -> Reference:
        """The reference that every run starts from: the cheap levels, and more until it can be trusted."""
        if self.problem.exact:
            return self._exact
        return self._computed(self._refine(self._is_usable))

    def _is_usable(self, refined: Estimate[Solved], seconds: float) -> bool:
        return seconds > _BUDGETS_TO_MEND * BUDGET or self._computed(refined).is_trusted

    def measure(self, space: Space, values: Array, margin: float, budget: float = BUDGET) -> Measurement:
        """The error of nodal values at `times.rows`, against a reference `margin` times below it in sup and l2.

        The reference is less accurate than that where its next level would take more seconds than the budget.
        """

        @cache
        def against(reference: Reference) -> Measurement:
            in_time = self.times.norms(space, values, reference.truth)
            in_time[~reference.trusted[self.times.rows]] = np.nan
            return Measurement(reference, in_time, values)

        def stop(refined: Estimate[Solved], seconds: float) -> bool:
            if seconds > _BUDGETS_TO_MEND * budget:
                return True
            reference = self._computed(refined)
            if not reference.is_trusted:
                return False
            demand = margin if seconds <= budget else min(margin, ROUGH)
            floor = in_each_norm(self.problem, distance_effect(self.problem))  # which no refinement lowers
            allowed = np.maximum(against(reference).error / demand, floor / 3)
            return bool((reference.uncertainty - floor <= allowed)[:, :2].all())

        if self.problem.exact:
            return against(self._exact)
        return against(self._computed(self._refine(stop)))


@lru_cache(maxsize=2)
def shared_references(problem: Problem, outputs: Outputs) -> References:
    """Cached `References`, so that a script that solves one problem on many grids computes them once."""
    return References(problem, outputs)
