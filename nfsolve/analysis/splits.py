"""The error of a run, split by cause.

u is the true solution, u_n the scheme with exact integrals and exact time, u_nq the scheme with its
quadrature and exact time, and U the run. The companions u_n and u_nq are each solved more than once,
and the distance between the last two solves is how well they are known.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import ROUNDING, Array
from nfsolve.errors import InputError
from nfsolve.estimate.forcing import forcing_of
from nfsolve.estimate.reference.companions import exact_integrals
from nfsolve.estimate.reference.solution import Reference, References, in_each_norm
from nfsolve.estimate.reference.work import (
    BUDGET,
    CHEAP,
    MOST_MEGABYTES,
    affordable_evaluations,
    precise_cost,
    solve_precisely,
)
from nfsolve.estimate.refinement import Estimate, Level, Refinement, met_rounding
from nfsolve.model.problem import Problem
from nfsolve.operators.discretisation import Discretisation
from nfsolve.solver.settings import Settings
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.norms import sampled_norms
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.driver import TooCostlyError


class Part(NamedTuple):
    """The two functions whose distance it is, and the axis along which it falls."""

    difference: str
    axis: str


PARTS = {
    "time": Part("u_nq - U", "dt"),
    "space": Part("u - u_nq", "n"),
    "quadrature": Part("u_n - u_nq", "n"),
    "scheme": Part("u - u_n", "n"),
    "projection": Part("u - P_n u", "n"),
}
#: A part is resolved if it is this many times what its companions may be off by.
MARGIN = 10
#: A reference solution is refined to this many times below an error.
REFERENCE_MARGIN = 100
#: Companions are refined until the parts have this relative uncertainty, as long as that is cheap.
_TARGET_RELATIVE_UNCERTAINTY = 1e-3
#: Where it is not cheap, this will do.
_FALLBACK_RELATIVE_UNCERTAINTY = 3e-2
_TOLERANCES = (1e-6, 1e-7, 1e-9, 1e-11, 1e-13, 1e-14)
#: Unless it is cheap, u_n is solved only to this fraction of the projection's error, which its own is close to.
_TIME_SHARE = 1e-6
#: The work allowed for each of a companion's first two levels, without which there is no split; and for the others.
_FIRST_BUDGET = 10 * BUDGET
_LATER_BUDGET = BUDGET / 2
#: A solve that needs more evaluations than this beyond a smooth one is following every node across a jump.
_MOST_EVALUATIONS = 20_000


class Known(NamedTuple):
    """A value with its uncertainty.

    Attributes:
        value: The norms of an error or of one of its parts, or a companion's nodal values.
        resolution: The norms of what it may be off by, through the errors of the solves behind it.
        standard_error: With noise, how far sampling may have moved it.
    """

    value: Array
    resolution: Array
    standard_error: Array | None = None

    @property
    def resolved(self) -> Array:
        return self.value > MARGIN * self.resolution


class Companion(NamedTuple):
    """One solve of a companion. `functions` holds its nodal values, and for u_n also those of P_n u."""

    system: System
    functions: Array
    tolerance: float
    evaluations: int


class ExactIntegrals(NamedTuple):
    """u_n, P_n u, the system that gave them, and the parts that rest on them."""

    solution: Known
    projection: Known
    system: System
    parts: dict[str, Known]


def _compare(coarse: Companion, fine: Companion) -> Array:
    domain = fine.system.problem.domain
    return np.array([sampled_norms(domain, gap).max(axis=0) for gap in fine.functions - coarse.functions])


class Case:
    """The companions u_n and u_nq, which all runs that differ only in their time stepping share.

    Args:
        problem: What the runs solve.
        settings: Those of any one of them.
        references: Those of the problem, which give u.
    """

    def __init__(self, problem: Problem, settings: Settings, references: References) -> None:
        self.problem = problem
        self.settings = settings
        self.references = references
        self.times = references.times
        self.discretisation = settings.discretisation(problem)
        self.space = self.discretisation.space
        self._size = references.first().sizes[0, 0] or 1.0
        # A smooth solution takes some 15 evaluations for each time constant, even at rest.
        span = (problem.time[1] - problem.time[0]) / problem.equation.time_scale
        self._most_evaluations = _MOST_EVALUATIONS + 300 * span
        self._cheap = CHEAP
        # A tight tolerance follows each node across a threshold, a hundred times slower.
        if problem.equation.has_threshold:
            self._cheap = 0

    def _solve(
        self, system: System, discretisation: Discretisation[Nodal], tolerance: float, variant: int
    ) -> Companion:
        before = system.evaluations
        affordable = affordable_evaluations(self.problem, discretisation, _FIRST_BUDGET)
        most = min(affordable, self._most_evaluations)
        values = solve_precisely(system, self.times.every, tolerance, self._size, most, variant)
        return Companion(system, values[None], tolerance, system.evaluations - before)

    def _known(self, refined: Estimate[Companion], index: int = 0) -> Known:
        values = refined.value.functions[index]
        rounding = in_each_norm(self.problem, ROUNDING * np.abs(values).max())
        return Known(values, refined.uncertainty[index] + rounding)

    def _between(self, first: Known, second: Known) -> Known:
        norms = self.times.norms(self.space, (first.value - second.value)[self.times.rows])
        return Known(self.times.largest(norms), first.resolution + second.resolution)

    def _from_truth(self, companion: Known, reference: Reference) -> Known:
        norms = self.times.norms(self.space, companion.value[self.times.rows], reference.truth)
        return Known(self.times.largest(norms), companion.resolution + reference.uncertainty)

    @cached_property
    def _exact_time(self) -> Estimate[Companion] | None:
        """u_nq, at ever tighter tolerances."""
        system = System(self.problem, self.discretisation, forcing_of(self.problem))
        discretisation = self.discretisation

        def levels() -> Iterator[Level[Companion]]:
            for variant, tolerance in enumerate(_TOLERANCES):
                evaluations = 2 * refinement.results[-1].evaluations if refinement.results else 0
                if (
                    evaluations
                    and tolerance > _TOLERANCES[-2]
                    and precise_cost(self.problem, discretisation, 5 * evaluations).seconds <= self._cheap
                ):
                    continue  # the tightest two are cheap
                yield Level(
                    partial(self._solve, system, discretisation, tolerance, variant),
                    precise_cost(self.problem, discretisation, evaluations).seconds,
                )

        def stop(refined: Estimate[Companion], work: float) -> bool:
            if work <= self._cheap:
                return False
            space = self._from_truth(self._known(refined), self.references.first())
            return work > _LATER_BUDGET or _is_known(
                refined.uncertainty[0], space.value, _TARGET_RELATIVE_UNCERTAINTY
            )

        refinement: Refinement[Companion] = Refinement(levels(), _compare)
        return refinement.until(stop)

    @cached_property
    def _space_part(self) -> tuple[Reference, Known]:
        """The reference for all of the case's parts, which is refined for the error in space; and that error."""
        assert self._exact_time is not None
        companion = self._known(self._exact_time)
        found = self.references.measure(self.space, companion.value[self.times.rows], REFERENCE_MARGIN)
        return found.reference, Known(found.error, companion.resolution + found.reference.uncertainty)

    @property
    def reference(self) -> Reference:
        return self._space_part[0]

    def _integral_levels(self, exact_time: Companion, results: list[Companion]) -> Iterator[Level[Companion]]:
        def solve(discretisation: Discretisation[Nodal], number: int, work: float) -> Companion:
            try:
                system = System(self.problem, discretisation, forcing_of(self.problem))
            except InputError as error:  # a rule too fine to hold, or one whose input cannot be manufactured
                raise TooCostlyError(str(error)) from None
            truth = self.reference.truth(system.targets)
            rows = np.arange(len(self.times.every))
            projection = np.array([system.project(truth(row))[0] for row in rows[:, None]])
            tolerance = exact_time.tolerance
            if work > self._cheap:
                tolerance = max(tolerance, _TIME_SHARE * self._relative_error(projection))
            companion = self._solve(system, discretisation, tolerance * (10, 1)[number % 2], number)
            return companion._replace(functions=np.array([companion.functions[0], projection]))

        for number, discretisation in enumerate(
            exact_integrals(self.problem, self.space, SCHEMES[self.settings.scheme])
        ):
            work = precise_cost(self.problem, discretisation, exact_time.evaluations).seconds
            if results:
                work = precise_cost(self.problem, discretisation, results[-1].evaluations).seconds
            if (
                work > _FIRST_BUDGET
                or precise_cost(self.problem, discretisation, 0).megabytes > MOST_MEGABYTES
            ):
                return
            yield Level(partial(solve, discretisation, number, work), work)

    def _relative_error(self, values: Array) -> float:
        """In l2, which a jump does not dominate, and for the population in which it is least."""
        error = self._from_truth(Known(values, np.zeros(1)), self.reference).value
        return float(error[:, 1].min() / in_each_norm(self.problem, self._size)[0, 1])

    def _parts_of(self, refined: Estimate[Companion]) -> dict[str, Known]:
        """The parts that rest on u_n and P_n u."""
        assert self._exact_time is not None
        solution = self._known(refined)
        return {
            "quadrature": self._between(solution, self._known(self._exact_time)),
            "scheme": self._from_truth(solution, self.reference),
            "projection": self._from_truth(self._known(refined, 1), self.reference),
        }

    @cached_property
    def exact_integrals(self) -> ExactIntegrals | None:
        """u_n and P_n u, with ever better integrals."""
        if not self._exact_time:
            return None
        found: dict[int, dict[str, Known]] = {}

        def parts(refined: Estimate[Companion]) -> dict[str, Known]:
            if id(refined) not in found:
                found[id(refined)] = self._parts_of(refined)
            return found[id(refined)]

        def stop(refined: Estimate[Companion], work: float) -> bool:
            gaps = [level.gap[..., 0].max() / self._size for level in refinement.refined]
            if work > _LATER_BUDGET or met_rounding(gaps):
                return True
            off = refined.uncertainty.max(axis=0)
            sizes = np.array([part.value for part in parts(refined).values()])
            if work > self._cheap:
                return _is_known(off, sizes.max(axis=0), _FALLBACK_RELATIVE_UNCERTAINTY)
            return _is_known(off, sizes.min(axis=0), _TARGET_RELATIVE_UNCERTAINTY)

        results: list[Companion] = []
        refinement = Refinement(self._integral_levels(self._exact_time.value, results), _compare)
        refinement.results = results
        if refined := refinement.until(stop):
            return ExactIntegrals(
                self._known(refined), self._known(refined, 1), refined.value.system, parts(refined)
            )
        return None

    def parts(self, values: Array) -> dict[str, Known]:
        """The parts of the error of a run's values at `times.rows`. One whose companion cannot be had is missing."""
        if not self._exact_time:
            return {}
        companion = self._known(self._exact_time)
        norms = self.times.norms(self.space, companion.value[self.times.rows] - values)
        parts = {"time": Known(self.times.largest(norms), companion.resolution), "space": self._space_part[1]}
        if self.exact_integrals:
            parts |= self.exact_integrals.parts
        return parts


def _is_known(uncertainty: Array, size: Array, fraction: float) -> bool:
    """In sup and in l2."""
    return bool((uncertainty <= fraction * size)[:, :2].all())
