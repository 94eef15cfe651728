"""Solve on ever finer grids, with ever shorter steps, until two runs agree to the accuracy and no witness objects.

The finer of the two is the result, and their distance is the estimate of its error. docs/accuracy.md describes the
witnesses, which look for a mistake that the two share.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import ROUNDING, Array, blocks, largest
from nfsolve.errors import BlowUpError, InputError
from nfsolve.estimate.accuracy.choices import LONGEST, Choices, is_affordable
from nfsolve.estimate.crossings import Crossing, hidden_crossing
from nfsolve.estimate.forcing import asymmetric, forcing_of
from nfsolve.estimate.integrals.surfaces import distance_effect
from nfsolve.estimate.manufactured import check_exact
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.peaks import TOLERANCES
from nfsolve.estimate.reference.solution import NoReferenceError, shared_references
from nfsolve.estimate.refinement import Estimate, Level, Refinement, met_rounding
from nfsolve.estimate.simulation import Simulation, simulate
from nfsolve.estimate.steps import StepRecord
from nfsolve.estimate.witnesses import boundary_layers, growing_short_waves, shared_knots, unseen
from nfsolve.formulas.parser import constant
from nfsolve.model.problem import Problem
from nfsolve.model.roughness import jumps_in_space
from nfsolve.model.survey import survey_of
from nfsolve.solver.cost import Cost, evaluations, run_cost
from nfsolve.solver.run import assemble, require_memory, run
from nfsolve.solver.settings import DEFAULT_OUTPUTS, Settings
from nfsolve.solver.system import System
from nfsolve.solver.trajectory import Trajectory
from nfsolve.stepping.driver import Watch
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.text import show

ACCURACY_HELP = (
    "The sup error to reach. The settings that are left out are then chosen, and refined until the estimated error is "
    "below it."
)
#: If the trend shows that the accuracy is out of reach, no run is made of more nominal seconds than this.
_LONGEST_IN_VAIN = 3.0
#: A run is given up after this many times the steps of the one before it, and the second number more.
_OVERRUN = 20
_SPARE_STEPS = 20_000
#: Two runs are compared at nodes and steps only. This allows for what lies between.
_UNSAMPLED = 1.25
#: A rough problem's errors fall erratically, so its estimate is this many times larger again.
_ERRATIC = 1.6
#: A stiff stepper follows a disturbance faithfully once it is this many times its tolerance.
_FOLLOWED = 300
#: A disturbance below this fraction of the solution's size is taken to act in proportion to its cause.
_LINEAR = 1 / 30
#: The perturbing input, as a fraction of the solution's size: a few times rounding.
_FORCE = 1e-15
#: To see the error in time, a run is repeated at a tolerance this many times tighter. That error is the limit unless
#: it is this many times below the gap, and is then brought this many times below the accuracy.
_TIGHTER = 30
_SHARE_OF_TIME = 4
#: Gaps that shrink by this factor from one grid to the next are the grids'. A tolerance shrinks them less.
_FALLING = 3.5
#: If so many tighter tolerances leave a crossing inside a step, the tolerance is not what limits the steps.
_MOST_TRIES = 3
#: A hidden patch counts if it changes a rate by this share of the accuracy.
_HIDDEN_SHARE = 1e-3


def read_accuracy(value: object) -> float:
    try:
        accuracy = constant(value)
    except InputError:
        accuracy = 0
    if accuracy <= 0:
        raise InputError(f"expected a positive error, such as 1e-6, not {show(value)}.", ("accuracy",))
    return accuracy


class Found(NamedTuple):
    """A run, the estimate of its sup error or NaN, and warnings about that."""

    simulation: Simulation
    estimate: float
    shortfall: list[str]


@dataclass(frozen=True, eq=False)
class _Attempt:
    """One run of a search.

    Attributes:
        record: Its states at its own steps.
        watched: Its flat states at the `_compared` times of the attempt that it is compared with.
    """

    system: System
    trajectory: Trajectory
    record: StepRecord
    watched: Array
    perturbed: bool

    @property
    def settings(self) -> Settings:
        return self.trajectory.settings

    @cached_property
    def size(self) -> float:
        return (
            max(largest(self.trajectory.values), largest(self.record.states) if self.record.count else 0)
            or 1.0
        )

    @property
    def allowed(self) -> float:
        """The error that its stepper may make in a step. It is 0 for a fixed step."""
        settings = self.settings
        tolerance = settings.tolerance or 0.0
        return (settings.absolute_tolerance or tolerance) + tolerance * self.size

    @cached_property
    def compared(self) -> tuple[Array, Array]:
        """The sorted times beside the outputs that count towards the error, and where they are in the record."""
        times = self.record.times.ravel()
        if self.settings.outputs != DEFAULT_OUTPUTS:
            times = times[:0]
        return np.unique(times, return_index=True)


def _gap(coarse: _Attempt, fine: _Attempt) -> Array:
    """The largest difference, at the finer nodes."""
    first, second = coarse.trajectory, fine.trajectory
    evaluate = first.space.evaluator(second.space.nodes)
    recorded = coarse.record.states.reshape(-1, *first.values.shape[1:])[coarse.compared[1]]
    gap = 0.0
    for ours, theirs in (
        (second.values, first.values),
        (fine.watched.reshape(-1, *second.values.shape[1:]), recorded),
    ):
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
        self.choices = Choices(problem, accuracy, given)
        self.floor = distance_effect(problem)
        self.refinement = Refinement(self._levels(), _gap, self._witness, self.choices.is_rough)
        self._confirmed: dict[_Attempt, Estimate[_Attempt]] = {}
        self._crossing: Crossing | None = None
        self._time_error = math.inf  # as last measured
        self._losses: dict[_Attempt, float] = {}

    def _solve(
        self,
        settings: Settings,
        beside: _Attempt | None,
        perturbed: bool = False,
        force: float | None = None,
        kick: float = 0.0,
    ) -> _Attempt:
        """One run.

        Args:
            settings: How to make it.
            beside: The run that it will be compared with.
            perturbed: Whether it has the further stops and, unless `force` says otherwise, the input.
            force: The size of that input.
            kick: The size of a change to the initial state.
        """
        self.report(settings)
        problem = self.problem
        require_memory(problem, settings)
        if force is None:
            force = _FORCE * self.choices.size * perturbed
        system = assemble(problem, settings, forcing_of(problem, force))
        if kick:
            system.initial = system.initial + kick * asymmetric(problem, system.space.nodes.array)
        most_steps = (
            _OVERRUN * beside.record.count + _SPARE_STEPS if beside and settings.tolerance else math.inf
        )
        record = StepRecord(system, most_steps)
        watch = Watch(system, beside.compared[0] if beside else np.empty(0))
        trajectory = run(system, settings, [record, watch], staggered=perturbed)
        return _Attempt(system, trajectory, record, watch.states, perturbed)

    def _cost(self, settings: Settings, last: _Attempt | None) -> Cost:
        """The model's, corrected by how many evaluations the last run took."""
        seconds, megabytes = run_cost(self.problem, settings, measured=False)
        if last:
            seconds *= last.trajectory.rhs_evaluations / evaluations(self.problem, last.settings)
        return Cost(seconds, megabytes)

    def _levels(self) -> Iterator[Level[_Attempt]]:
        settings = self.choices.first()
        tries = itertools.count()
        yield Level(partial(self._solve, settings, None))
        while not self.choices.is_out_of_reach:
            last = self.refinement.results[-1] if self.refinement.results else None
            tight = self._with_small_time_error()
            if tight and is_affordable(self._cost(self.choices.after(tight.settings), tight)):
                self.refinement.restart(last := tight)
                settings = last.settings
            finer = self.choices.after(settings)
            if self.refinement.refined and self._latest.reason and self._crossing and self._crossing.in_time:
                if settings.tolerance and next(tries) == _MOST_TRIES:
                    return
                finer = self.choices.tightened(finer, _TIGHTER)
            cost = self._cost(finer, last)
            if finer == settings or (last and not is_affordable(cost)):
                return
            settings = finer
            yield Level(partial(self._solve, settings, last), cost.seconds)

    @property
    def _latest(self) -> Estimate[_Attempt]:
        latest = self.refinement.refined[-1]
        return self._confirm(latest) if self._would_claim(latest) else latest

    def _with_small_time_error(self) -> _Attempt | None:
        """If the stepper is what keeps the last two runs apart, the coarser again, at a tolerance that suffices.

        A run at a tighter tolerance shows that, and costs less than a finer grid.
        """
        if (
            not self.refinement.refined
            or self.choices.has_jump
            or not self.choices.refines_time
            or self._jumps()
        ):
            return None
        latest, gaps = self._latest, self.refinement.gaps
        if latest.reason or self._error(latest) <= self.accuracy or not latest.value.allowed:
            return None
        share = float(latest.uncertainty[0]) / _SHARE_OF_TIME
        is_falling = len(gaps) > 1 and _FALLING * gaps[-1] < gaps[-2]
        if latest is self.refinement.refined[-1] and (is_falling or self._time_error < share):
            return None
        first = attempt = self.refinement.results[-2]
        factor: float = _TIGHTER
        while tighter := self._tightened(attempt, factor):
            self._time_error = max(float(_gap(attempt, tighter)[0]), self._damped(attempt))
            if attempt is first and self._time_error < share:
                return None
            is_linear = self._time_error < _LINEAR * attempt.size
            attempt = tighter
            self._time_error /= factor
            factor = min(_SHARE_OF_TIME * self._time_error / self.accuracy, _TIGHTER**2)
            if is_linear:  # the error now follows the tolerance
                if factor > 1 and (tighter := self._tightened(attempt, factor)):
                    attempt = tighter
                    self._time_error /= factor
                break
            factor = max(factor, _TIGHTER)
        return None if attempt is first else attempt

    def _tightened(self, attempt: _Attempt, factor: float) -> _Attempt | None:
        """The run again at a tighter tolerance, unless that is lost in rounding, costs too much or fails."""
        settings = self.choices.tightened(attempt.settings, factor)
        if attempt.allowed < _TIGHTER * _FORCE * attempt.size or not is_affordable(
            self._cost(settings, attempt)
        ):
            return None
        try:
            return self._solve(settings, attempt, not attempt.perturbed)
        except BlowUpError:
            return None

    def _witness(self, coarse: _Attempt, fine: _Attempt) -> str:
        """The checks that cost nothing."""
        first, second = coarse.system.discretisation, fine.system.discretisation
        return unseen(self.problem, second.layout, dt=fine.settings.dt) or shared_knots(
            self.problem, second.integrator, first.layout, second.layout
        )

    def _confirm(self, estimate: Estimate[_Attempt]) -> Estimate[_Attempt]:
        """The estimate, once the witnesses that take work have seen it."""
        attempt = estimate.value
        if attempt not in self._confirmed and not estimate.reason:
            self._crossing = hidden_crossing(attempt.record, _HIDDEN_SHARE * self.accuracy)
            if reason := self._crossing.reason if self._crossing else growing_short_waves(attempt.record):
                estimate = estimate.voided(reason)
            else:
                coarse = self.refinement.results[self.refinement.results.index(attempt) - 1]
                seen = max(
                    self._from_witness(coarse, attempt),
                    self._damped(coarse),
                    boundary_layers(attempt.trajectory),
                )
                if seen > estimate.uncertainty[0]:
                    estimate = estimate._replace(uncertainty=np.array([seen]))
        return self._confirmed.setdefault(attempt, estimate)

    def _from_witness(self, coarse: _Attempt, fine: _Attempt) -> float:
        """The finer run's distance from a third, with other nodes and steps, less error in time, and a perturbation.

        Two tolerances may give the same error by chance, and so may two grids of which one holds the other's nodes.
        """
        factor = 1 if self.choices.has_jump else _TIGHTER / 2
        settings = self.choices.tightened(self.choices.between(coarse.settings, fine.settings), factor)
        try:
            return float(_gap(fine, self._solve(settings, fine, perturbed=True))[0])
        except BlowUpError:
            return fine.size

    def _damped(self, attempt: _Attempt) -> float:
        """What a stiff stepper may have lost, by damping an instability while that was below its tolerance.

        A disturbance that is large enough to be followed shows how much one at the tolerance would have grown,
        unless it has saturated.
        """
        if not attempt.allowed or math.isfinite(STEPPERS[attempt.settings.stepper].stability):
            return 0.0
        if attempt not in self._losses:
            try:
                kicked = self._solve(
                    attempt.settings, attempt, attempt.perturbed, kick=_FOLLOWED * attempt.allowed
                )
                gap = float(_gap(attempt, kicked)[0])
                self._losses[attempt] = gap / _FOLLOWED if gap < _LINEAR * attempt.size else gap
            except BlowUpError:
                self._losses[attempt] = attempt.size
        return self._losses[attempt]

    def _error(self, estimate: Estimate[_Attempt]) -> float:
        allowance = _UNSAMPLED * (_ERRATIC if self.choices.is_rough else 1)
        rounding = ROUNDING * estimate.value.size
        return allowance * float(estimate.uncertainty[0]) + self.floor + rounding

    def _is_in_vain(self, estimate: Estimate[_Attempt], seconds: float) -> bool:
        """Whether the trend of the gaps would reach the accuracy only at too great a cost."""
        gaps = self.refinement.gaps
        if self.choices.steps_over_jump and not estimate.reason:
            gaps = [4.0, 2.0, 1.0]  # first order
        if len(gaps) < 3 or estimate.reason or not min(gaps[-3:]):
            return False
        ratio = min(gaps[-1] / gaps[-2], math.sqrt(gaps[-1] / gaps[-3]), 0.99)
        if not self.choices.is_rough:  # its convergence speeds up
            ratio **= 2
        levels = math.log(self.accuracy / self._error(estimate)) / math.log(ratio)
        return self.floor > self.accuracy or levels - 1 > math.log(LONGEST / seconds, 2.5)

    def _met_rounding(self, attempt: _Attempt) -> bool:
        return met_rounding([gap / attempt.size for gap in self.refinement.gaps])

    def _would_claim(self, estimate: Estimate[_Attempt]) -> bool:
        """Whether the search would end here, if no witness objected."""
        if estimate.reason:
            return False
        is_trend = len(self.refinement.gaps) > 1 or not self.choices.is_rough
        return self._met_rounding(estimate.value) or (is_trend and self._error(estimate) <= self.accuracy)

    def _stop(self, estimate: Estimate[_Attempt], seconds: float) -> bool:
        if not self.refinement.refined:  # the search has begun again, at a tighter tolerance
            return False
        if self._would_claim(estimate):
            confirmed = self._confirm(estimate)
            return self._error(confirmed) <= max(self.accuracy, self._error(estimate))
        if seconds > _LONGEST_IN_VAIN / 3 and self._jumps() and not estimate.reason:
            return True
        return seconds > _LONGEST_IN_VAIN and self._is_in_vain(estimate, seconds)

    def _jumps(self) -> bool:
        """Whether the data makes the solution jump, and the runs bear that out."""
        gaps = self.refinement.gaps
        has_stalled = len(gaps) < 2 or gaps[-1] > gaps[-2] / 2
        return has_stalled and jumps_in_space(self.problem, surely=True)

    def _cause(self, last: _Attempt) -> str:
        """Why the search ended short of the accuracy."""
        gaps = self.refinement.gaps
        if self.floor > self.accuracy:
            return "the mesh's geodesic distances are only approximate. Use a finer mesh"
        if self._jumps():
            return (
                "the solution jumps, so its sup error cannot converge. Smooth the data, or go by the l2 error"
            )
        if not gaps:
            failure = self.refinement.failure
            cause = f"failed ({failure.rstrip('.')})" if failure else "would cost too much"
            return f"a second, finer run {cause}. Measure the error against a reference solution"
        if self._met_rounding(last):
            return "rounding allows no more. Ask for less"
        if self.choices.steps_over_jump:
            return "fixed steps converge slowly across a jump or a kink in time. Use an adaptive stepper, such as rk45"
        last = self.refinement.results[-2]  # which is the cheaper to repeat
        with suppress(BlowUpError):
            force = _FORCE * self.choices.size * (not last.perturbed)
            twin = self._solve(last.settings, last, last.perturbed, force)
            # A threshold makes the steps themselves sensitive to rounding, which shows at the level of the tolerance.
            if _gap(last, twin)[0] > max(gaps[-1] / 3, self.accuracy, TOLERANCES * last.allowed):
                return "the solution is unstable or chaotic, so that rounding errors decide its course. Shorten `time`"
        smooth = "smooth the firing rate, " if self.choices.has_rough_rate else ""
        return f"finer runs would cost too much. Ask for less, {smooth}or give a larger `n` yourself"

    def _checked(self, simulation: Simulation) -> tuple[float, str]:
        """The error of a run with settings that the search could not refine, against a reference solution."""
        fixed = [name for name in ("n", "tolerance", "dt") if name in self.choices.given]
        try:
            measurement = measure_error(
                simulation, shared_references(self.problem, simulation.trajectory.settings.outputs)
            )
        except NoReferenceError as error:
            return math.nan, str(error).rstrip(".")
        if measurement.failure:
            return math.nan, measurement.failure.rstrip(".")
        estimate = float(_UNSAMPLED * measurement.error[0, 0] + measurement.reference.uncertainty[0, 0])
        return estimate, f"that is what the given {' and '.join(fixed)} allow. Leave `{fixed[0]}` out"

    def found(self) -> Found:
        self.refinement.until(self._stop)
        estimate = self.refinement.refined[-1] if self.refinement.refined else None
        if not self.refinement.results:
            raise BlowUpError(self.refinement.failure)
        last = self.refinement.results[-1]
        simulation = Simulation(last.trajectory, last.trajectory.values[:0])
        if last.perturbed or self.problem.observables:
            simulation = simulate(self.problem, last.settings)
        if not (self.choices.refines_space and self.choices.refines_time):
            error, cause = self._checked(simulation)
        elif estimate:
            estimate = self._confirm(estimate)
            error, cause = math.nan if estimate.reason else self._error(estimate), estimate.reason
        else:
            error, cause = (
                math.nan,
                unseen(self.problem, last.system.discretisation.layout, dt=last.settings.dt),
            )
        warnings = []
        if not error <= self.accuracy:
            reached = "the error is not known" if math.isnan(error) else f"the estimated error is {error:.1e}"
            warnings.append(
                f"the accuracy {self.accuracy:g} was not reached, and {reached}: {cause or self._cause(last)}."
            )
        if (sampled := survey_of(self.problem).sampled) and not math.isnan(error):
            warnings.append(
                f"the estimated error rests on samples of Python code ({', '.join(sampled)}), which may miss a very "
                "narrow feature. A formula is surveyed in full."
            )
        return Found(simulation, error, warnings)


def contradiction(estimate: float | None, error: float, uncertainty: float) -> str:
    """A warning if a run's measured sup error exceeds the estimate that a search gave it, which is then withdrawn."""
    if estimate is None or not error - uncertainty > estimate:
        return ""
    return f"the estimated error of {estimate:.1e} is withdrawn, since the measured sup error is {error:.1e}."


def search(
    problem: Problem,
    given: dict[str, Any],
    accuracy: float,
    report: Callable[[Settings], None] = lambda _: None,
) -> Found:
    """Choose the settings that are not given, and refine them until the estimated sup error is below the accuracy.

    Args:
        problem: What to solve.
        given: The user's settings, already read.
        accuracy: The error to reach.
        report: Is told the settings of each run as it begins.
    """
    if problem.noise:
        raise InputError(
            "it cannot be asked of a problem with noise, whose error depends on the paths. Give `scheme`, `n`, a "
            "`stepper` such as heun, and `dt`; a study measures their error.",
            ("accuracy",),
        )
    check_exact(problem)
    return _Search(problem, given, accuracy, report).found()
