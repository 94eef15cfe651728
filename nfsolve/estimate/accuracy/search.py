"""Solve on ever finer grids, with ever shorter steps, until two runs agree to the accuracy.

The finer of the two is the result, and their distance is the estimate of its error. Every other run is pushed by a
force at the level of rounding, so that two runs do not agree where rounding decides the outcome.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array, blocks, largest
from nfsolve.errors import BlowUpError, InputError
from nfsolve.estimate.accuracy.choices import Choices
from nfsolve.estimate.accuracy.survey import Survey
from nfsolve.estimate.integrals.surfaces import distance_effect
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.data import misfit
from nfsolve.estimate.reference.solution import NoReferenceError, shared_references
from nfsolve.estimate.reference.times import scattered_times
from nfsolve.estimate.reference.work import ROUNDING
from nfsolve.estimate.refinement import Level, Refined, Refinement, met_rounding
from nfsolve.estimate.simulation import Recording, Simulation, simulate
from nfsolve.formulas.parser import constant
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import jumps_in_space
from nfsolve.solver.cost import evaluations, run_cost
from nfsolve.solver.settings import Settings
from nfsolve.solver.trajectory import Trajectory
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.driver import TooCostlyError
from nfsolve.text import show

ACCURACY_HELP = (
    "The sup error to reach. The settings that are left out are then chosen, and refined until the estimated error is "
    "below it."
)
#: No run is made that the cost model puts at more than the first number of seconds, or at more than the second if the
#: accuracy is out of reach anyway. These are estimates from counts, so the result is the same on any machine.
_LONGEST = 20.0
_LONGEST_IN_VAIN = 3.0
_MOST_MEGABYTES = 4000
#: A run is given up after this many times the steps of the one before it, and the second number more.
_OVERRUN = 20
_SPARE_STEPS = 20_000
#: Two runs are compared at some times and places only. This allows for the rest.
_UNSAMPLED = 1.25
#: A rough problem's errors fall erratically, so its estimate is this many times larger again.
_ERRATIC = 1.6
#: Gaps that shrink by less than this ratio have stalled.
_STALLED = 0.75


def read_accuracy(value: object) -> float:
    try:
        accuracy = constant(value)
    except InputError:
        accuracy = 0
    if accuracy <= 0:
        raise InputError(f"expected a positive error, such as 1e-6, not {show(value)}.", ("accuracy",))
    return accuracy


class Found(NamedTuple):
    """A run, the estimate of its sup error, and a warning if that is above the accuracy."""

    simulation: Simulation
    estimate: float
    shortfall: list[str]


class _Run(NamedTuple):
    simulation: Simulation
    pushed: bool
    steps: int

    @property
    def trajectory(self) -> Trajectory:
        return self.simulation.trajectory


def _gap(coarse: _Run, fine: _Run) -> Array:
    """The largest difference, at the finer nodes."""
    first = coarse.trajectory
    second = fine.trajectory
    evaluate = first.space.evaluator(second.space.nodes)
    gap = 0.0
    for ours, theirs in ((second.values, first.values), (fine.simulation.between, coarse.simulation.between)):
        for rows in blocks(len(ours), second.values[0].size, 1 << 19):
            gap = max(gap, largest(evaluate(theirs[rows]) - ours[rows]))
    return np.array([gap])


class _Search:
    def __init__(
        self, problem: Problem, given: dict[str, Any], accuracy: float, report: Callable[[Settings], None]
    ) -> None:
        self.problem = problem
        self.accuracy = accuracy
        self.report = report
        self.survey = Survey(problem, accuracy)
        self.choices = Choices(problem, self.survey, given)
        self.first = self.choices.first()
        self.times = scattered_times(problem, self.first.outputs)
        self.floor = distance_effect(problem)
        self.refinement = Refinement(self._levels(), _gap, self._missed)

    def _solve(self, settings: Settings, pushed: bool, most_steps: float = math.inf) -> _Run:
        self.report(settings)
        steps = itertools.count()

        def count(_: Stepping) -> None:
            if next(steps) > most_steps:
                raise TooCostlyError(f"at n = {settings.n} it needs over {most_steps:,.0f} steps")

        push = ROUNDING * self.survey.size if pushed else 0.0
        simulation = simulate(self.problem, settings, Recording(between=self.times, observers=[count]), push)
        return _Run(simulation, pushed, next(steps))

    def _missed(self, level: _Run) -> float:
        """Smooth data is resolved from the first grid on. What the nodes miss of other data stays in the solution."""
        if math.isfinite(self.survey.nodes) or not self.choices.refines_space:
            return 0.0
        interpolation, unseen = misfit(self.problem, level.trajectory.space)
        return max(interpolation / 2, unseen * self.survey.size)

    @property
    def _gaps(self) -> list[float]:
        return [float(refined.gap[0]) for refined in self.refinement.refined]

    def _levels(self) -> Iterator[Level[_Run]]:
        settings = self.first
        for number in itertools.count():
            seconds, megabytes = run_cost(self.problem, settings, measured=False)
            most_steps = math.inf
            size = self.survey.size
            for last in self.refinement.results[-1:]:
                seconds *= last.trajectory.rhs_evaluations / evaluations(
                    self.problem, last.trajectory.settings
                )
                size = largest(last.trajectory.values)
                if settings.tolerance:
                    most_steps = _OVERRUN * last.steps + _SPARE_STEPS
                if megabytes > _MOST_MEGABYTES or seconds > _LONGEST:
                    return
            yield Level(partial(self._solve, settings, number % 2 == 0, most_steps), seconds)
            finer = self.choices.after(settings, [math.nan, *self._gaps][-1], size)
            if finer == settings:
                return
            settings = finer

    def _estimate(self, refined: Refined[_Run]) -> float:
        """The gaps still to come add up to the error, and to more than the last if they shrink slowly."""
        gaps = self._gaps
        if self.survey.is_rough:
            return _UNSAMPLED * _ERRATIC * float(refined.uncertainty[0]) + self.floor
        ratio = 0.0
        if len(gaps) > 1 and gaps[-2]:
            ratio = min(gaps[-1] / gaps[-2], _STALLED)
        return _UNSAMPLED * gaps[-1] * max(1, ratio / (1 - ratio)) + self.floor

    def _is_in_vain(self, refined: Refined[_Run], seconds: float) -> bool:
        """Whether the trend of the gaps would reach the accuracy only at too great a cost."""
        gaps = self._gaps
        if len(gaps) < 3:
            return False
        ratio = min(gaps[-1] / gaps[-2], math.sqrt(gaps[-1] / gaps[-3]), 0.99)
        if not self.survey.is_rough:  # its convergence speeds up
            ratio **= 2
        levels = math.log(self.accuracy / self._estimate(refined)) / math.log(ratio)
        return self.floor > self.accuracy or levels - 1 > math.log(_LONGEST / seconds, 2.5)

    def _stop(self, refined: Refined[_Run], seconds: float) -> bool:
        gaps = self._gaps
        if met_rounding([gap / (largest(refined.result.trajectory.values) or 1) for gap in gaps]):
            return True
        if self._estimate(refined) <= self.accuracy:
            return len(gaps) > 1 or not self.survey.is_rough
        if seconds > _LONGEST_IN_VAIN / 3 and math.isinf(self.survey.nodes) and jumps_in_space(self.problem):
            return True
        return seconds > _LONGEST_IN_VAIN and self._is_in_vain(refined, seconds)

    def _cause(self, last: _Run) -> str:
        """Why the search ended short of the accuracy."""
        gaps = self._gaps
        solution = last.trajectory
        if self.floor > self.accuracy:
            return "the mesh's geodesic distances are only approximate. Use a finer mesh"
        if jumps_in_space(self.problem):
            return (
                "the solution jumps, so its sup error cannot converge. Smooth the data, or go by the l2 error"
            )
        if not gaps:
            return "a second, finer run would cost too much. Measure the error against a reference solution"
        if met_rounding([gap / (largest(solution.values) or 1) for gap in gaps]):
            return "rounding allows no more. Ask for less"
        twin = self._solve(solution.settings, not last.pushed)
        if _gap(twin, last)[0] > max(gaps[-1] / 3, self.accuracy):
            return "the solution is unstable or chaotic, so that rounding errors decide its course. Shorten `time`"
        return "finer runs would cost too much. Ask for less, smooth the firing rate, or give a larger `n` yourself"

    def _checked(self, simulation: Simulation) -> tuple[float, str]:
        """The error of a run with settings that the search could not refine, against a reference solution."""
        fixed = [name for name in ("n", "tolerance", "dt") if name in self.choices.given]
        try:
            measurement = measure_error(simulation, shared_references(self.problem, self.first.outputs))
        except NoReferenceError as error:
            return math.nan, str(error).rstrip(".")
        if measurement.failure:
            return math.nan, measurement.failure.rstrip(".")
        estimate = float(_UNSAMPLED * measurement.error[0, 0] + measurement.reference.uncertainty[0, 0])
        return estimate, f"that is what the given {' and '.join(fixed)} allow. Leave `{fixed[0]}` out"

    def found(self) -> Found:
        refined = self.refinement.until(self._stop)
        if not self.refinement.results:
            raise BlowUpError(self.refinement.failure)
        last = self.refinement.results[-1]
        simulation = replace(last.simulation, between=last.simulation.between[:0])
        if last.pushed or self.problem.observables:
            simulation = simulate(self.problem, last.trajectory.settings)
        estimate = self._estimate(refined) if refined else math.nan
        cause = ""
        if not (self.choices.refines_space and self.choices.refines_time):
            estimate, cause = self._checked(simulation)
        if estimate <= self.accuracy:
            return Found(simulation, estimate, [])
        reached = f"the estimated error is {estimate:.1e}"
        if math.isnan(estimate):
            reached = "the error is not known"
        cause = cause or self._cause(last)
        return Found(
            simulation, estimate, [f"the accuracy {self.accuracy:g} was not reached, and {reached}: {cause}."]
        )


def search(
    problem: Problem,
    given: dict[str, Any],
    accuracy: float,
    report: Callable[[Settings], None] = lambda _: None,
) -> Found:
    """`given` holds the user's settings, already read. `report` is told those of each run as it begins."""
    if problem.noise:
        raise InputError(
            "it cannot be asked of a problem with noise, whose error depends on the paths. Give `scheme`, `n`, a "
            "`stepper` such as heun, and `dt`; a study measures their error.",
            ("accuracy",),
        )
    return _Search(problem, given, accuracy, report).found()
