"""The levels of a reference solution, each planned from those before it.

Every level is pushed by a force at the level of rounding, each time the other way. So where rounding decides the
outcome, as when it breaks a symmetry, the levels disagree, though rounding alone might be the same on every grid.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from nfsolve.arrays import ROUNDING, Array
from nfsolve.errors import BlowUpError, InputError
from nfsolve.estimate.crossings import hidden_crossing
from nfsolve.estimate.forcing import forcing_of
from nfsolve.estimate.reference.data import data_jumps, data_size, interpolation_error, local_part
from nfsolve.estimate.reference.methods import reference_method
from nfsolve.estimate.reference.times import Times, candidate_times, times_between
from nfsolve.estimate.reference.work import (
    BUDGET,
    CHEAP,
    MOST_MEGABYTES,
    affordable_evaluations,
    precise_cost,
    solve_precisely,
)
from nfsolve.estimate.refinement import Level, Refinement, met_rounding
from nfsolve.estimate.steps import StepRecord
from nfsolve.estimate.witnesses import growing_short_waves, may_form_short_waves, shared_knots, unseen
from nfsolve.model.firing import find_jump
from nfsolve.model.problem import Problem
from nfsolve.model.survey import rate_features
from nfsolve.operators.discretisation import Discretisation
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.norms import sampled_norms
from nfsolve.spaces.points import Points
from nfsolve.stepping.driver import TooCostlyError

#: Given a name and a way to compute some arrays, returns them: computed now, or stored earlier.
Remember: TypeAlias = Callable[[str, Callable[[], dict[str, Any]]], dict[str, Any]]

_FIRST_TOLERANCE = 1e-4
#: The stepper's tolerance, as a fraction of the last level's error of quadrature. A tighter one would follow
#: each node through a steep firing rate, at great cost and to no gain.
_TOLERANCE_SHARE = 3e-3
#: With a Laplacian a small error of quadrature promises less, and bdf pays dearly for a tight tolerance. So it goes
#: below the first figure only as the levels' agreement demands. Its error falls more slowly than its tolerance,
#: which must shrink by the second figure for a gap to exceed the finer level's error.
_BDF_FIRST_TOLERANCE = 1e-10
_BDF_TIGHTENING = 4
#: Levels that stall this far apart, as a fraction of the solution's size, are tested for sensitivity to rounding.
_DECISIVE = 1e-2
#: A level is given up after this many times the work that was expected of it, if that is over the budget.
_OVERRUN = 4
#: The first level has nothing to expect its work from. Stiffness or chattering could make it endless.
_MOST_EVALUATIONS = 500_000
#: A rate that rises within 1 / this of the field's size may switch on and off within a step, and is watched for that.
#: If it does, the next level takes the second number times the steps.
_STEEP = 50
_MORE_STEPS = 8
_FAILURES = {"final": TooCostlyError, "blow-up": BlowUpError}


def forget(name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    return compute()


@dataclass(frozen=True, eq=False)
class Solved:
    """A level's solution.

    Attributes:
        values: At the nodes, of shape (time, field, node).
        data_error: The largest error in interpolating the initial state and the input.
        rough: Whether that falls so slowly that any local part of the solution is kept out of the interpolation.
        hidden: Where a rate switched on and off within one of its steps, if one did.
        least_steps: Those that the next level must take, so that this does not happen again.
    """

    problem: Problem
    discretisation: Discretisation[Nodal]
    times: Array
    values: Array
    evaluations: int
    tolerance: float
    data_error: float
    rough: bool
    hidden: str
    least_steps: int

    @cached_property
    def size(self) -> float:
        return max(float(np.abs(self.values).max()), 1e-300)

    @property
    def nodes(self) -> Points:
        return self.discretisation.space.nodes

    def _local_part(self, points: Points) -> Array:
        return local_part(self.problem, points, self.times, max(self.tolerance / 10, 1e-13), self.size)

    @cached_property
    def _smooth_part(self) -> Array:
        return self.values - self._local_part(self.nodes)

    def truth(self, points: Points) -> Callable[[Array], Array]:
        """The solution as a `Truth`."""
        evaluate = self.discretisation.space.evaluator(points)
        if self.problem.equation.has_laplacian:
            at_start = (self.times == self.problem.t0)[:, None, None]
            start = self.problem.start(points.array)
            return lambda rows: np.where(at_start[rows], start, evaluate(self.values[rows]))
        if not self.rough or self.problem.equation.reactions:
            return lambda rows: evaluate(self.values[rows])
        local = _last_local_parts(self, points)
        return lambda rows: evaluate(self._smooth_part[rows]) + local[rows]


@lru_cache(maxsize=2)
def _last_local_parts(solved: Solved, points: Points) -> Array:
    """An error and its parts are all sampled at the same cells and nodes."""
    return solved._local_part(points)


def _compare(coarse: Solved, fine: Solved) -> Array:
    """The norms of the difference at each time, from the finer nodes."""
    return sampled_norms(fine.problem.domain, fine.values, coarse.truth(fine.nodes))


def _witness(coarse: Solved, fine: Solved) -> str:
    first, second = coarse.discretisation, fine.discretisation
    return (
        str(fine.hidden)
        or unseen(fine.problem, second.layout, second.integrator)
        or shared_knots(fine.problem, second.integrator, first.layout, second.layout)
    )


def _quadrature_error(coarse: Solved, discretisation: Discretisation[Nodal]) -> float:
    """How far a level's rule is from that of the next, on the squares of the level's integrands and inputs."""
    equation = coarse.problem.equation
    rows = np.unique(np.linspace(0, len(coarse.times) - 1, 12).astype(int))
    integrals = []
    for rule in (coarse.discretisation.rule, discretisation.rule):
        state = coarse.discretisation.space.evaluator(rule.points)(coarse.values[rows])
        inputs = {name: term(rule.points.array, coarse.times[rows]) for name, term in equation.inputs.items()}
        functions = list(inputs.values())
        with np.errstate(all="ignore"):
            for integrand in equation.integrands:
                if equation.inputs.keys() >= set(integrand.others):  # an inner integral is not at hand
                    fields = [state[:, field].ravel() for field in integrand.fields]
                    functions.append(integrand(*fields, *(inputs[name].ravel() for name in integrand.others)))
        functions = functions or list(state.swapaxes(0, 1))
        squares = np.nan_to_num(np.square([function.reshape(len(rows), -1) for function in functions]))
        integrals.append(squares.reshape(-1, len(rows), len(rule.weights)) @ rule.weights)
    scales = np.abs(integrals).max(axis=(0, 2))[:, None] + 1e-300
    return float((np.abs(integrals[0] - integrals[1]) / scales).max(initial=0))


class Levels:
    """The refinement of a problem's reference solution, at the `outputs` and, if `watched`, at times between them.

    `sensitive` is set once rounding is seen to decide the outcome.
    """

    def __init__(
        self,
        problem: Problem,
        outputs: Array,
        watched: bool,
        remember: Remember,
        report: Callable[[str], None],
    ) -> None:
        self.problem = problem
        self.outputs = outputs
        self.watched = watched
        self.remember = remember
        self.report = report
        self.sensitive = False
        self.method = reference_method(problem)
        self._coarsest = next(self.method.discretisations)
        self.refinement = Refinement(self._levels(), _compare, _witness)

    @cached_property
    def _pilot(self) -> dict[str, Any]:
        """The first level, which also shows where times must be added."""

        def compute() -> dict[str, Any]:
            times = Times.of(self.problem, self.outputs, np.empty(0)).every
            if self.watched:
                times = candidate_times(self.problem)
            record = self._record(self._coarsest, times, _FIRST_TOLERANCE, 0, None)
            record["between"] = np.empty(0)
            if self.watched and "values" in record:
                record["between"] = times_between(self.problem, times, record["values"])
                kept = Times.of(self.problem, self.outputs, record["between"]).every
                record["values"] = _interpolated(
                    times, record["values"], kept
                )  # enough for so coarse a level
            return record

        return self.remember("level-0", compute)

    @cached_property
    def times(self) -> Times:
        return Times.of(self.problem, self.outputs, self._pilot["between"])

    def _record(
        self,
        discretisation: Discretisation[Nodal],
        times: Array,
        tolerance: float,
        number: int,
        last: Solved | None,
    ) -> dict[str, Any]:
        """A level's solution, or its failure, as plain data."""
        problem = self.problem
        space = discretisation.space
        outputs = 8e-6 * len(times) * problem.size * len(space.nodes)
        if precise_cost(problem, discretisation, 0).megabytes + outputs > MOST_MEGABYTES:
            return {"failure": "final", "message": "a finer grid would need too much memory"}
        self.report(f"{len(space.nodes):,} nodes")
        size = data_size(problem)
        most_evaluations = float(_MOST_EVALUATIONS)
        if last:
            size = last.size
            most_evaluations = max(
                _OVERRUN * last.evaluations, affordable_evaluations(problem, discretisation, BUDGET)
            )
        forcing = forcing_of(problem, (-1) ** number * ROUNDING * size)
        try:
            system = System(problem, discretisation, forcing)
            steps = StepRecord(system)
            is_steep = any(
                rate_features(rate).steepest < size / _STEEP or find_jump(rate) is not None
                for rate in problem.equation.rates
            )
            least_steps = int(last.least_steps) if last else 0
            values = solve_precisely(
                system,
                times,
                tolerance,
                size,
                most_evaluations,
                number,
                [steps] if is_steep or may_form_short_waves(problem.equation) else [],
                least_steps,
            )
            crossing = hidden_crossing(steps, tolerance, in_space=False) if is_steep else None
            data_error = interpolation_error(problem, space)
        except (BlowUpError, InputError) as error:
            return {
                "failure": "final" if isinstance(error, TooCostlyError | InputError) else "blow-up",
                "message": f"on {len(space.nodes):,} nodes {error}".rstrip("."),
            }
        rough = data_error > 100 * ROUNDING * size
        if last and rough:  # smooth data is interpolated at an order above 3
            refined_by = (len(space.nodes) / len(last.nodes)) ** (1 / problem.domain.intrinsic_dimension)
            rough = data_error > last.data_error / refined_by**3
        rough = rough or bool(data_jumps(problem))
        if problem.equation.has_laplacian:  # which leaves no local part, and smooths the data after t0
            rough = False
            values[times == problem.t0] = problem.start(space.nodes.array)
        facts = {
            "tolerance": tolerance,
            "data_error": data_error,
            "rough": rough,
            "hidden": growing_short_waves(steps),
            "least_steps": least_steps,
        }
        if crossing:
            facts |= {"hidden": crossing.reason, "least_steps": _MORE_STEPS * steps.count}
        return {"values": values, "evaluations": system.evaluations, **facts}

    def _solved(self, discretisation: Discretisation[Nodal], record: dict[str, Any]) -> Solved:
        if "failure" in record:
            raise _FAILURES[str(record["failure"])](str(record["message"]))
        facts = {
            name: record[name]
            for name in ("values", "evaluations", "tolerance", "data_error", "rough", "hidden", "least_steps")
        }
        return Solved(self.problem, discretisation, self.times.every, **facts)

    def _solve(
        self,
        name: str,
        discretisation: Discretisation[Nodal],
        tolerance: float,
        number: int,
        last: Solved | None,
    ) -> Solved:
        compute = partial(self._record, discretisation, self.times.every, tolerance, number, last)
        return self._solved(discretisation, self.remember(name, compute))

    def _worth_solving(self) -> Iterator[Discretisation[Nodal]]:
        """The method's discretisations after the first, but for costly ones that would still miss a feature."""
        for number, each in enumerate(self.method.discretisations):
            seconds = precise_cost(self.problem, each, 100).seconds
            if not number or seconds < CHEAP / 4 or not unseen(self.problem, each.layout, each.integrator):
                yield each
            elif seconds > BUDGET:
                return

    def _levels(self) -> Iterator[Level[Solved]]:
        equation = self.problem.equation
        yield Level(lambda: self._solved(self._coarsest, self._pilot))
        for number, discretisation in enumerate(self._worth_solving(), 1):
            if self._is_finished(number - 1):
                return
            last = self.refinement.results[-1] if self.refinement.results else None
            tolerance = _FIRST_TOLERANCE
            work = 0.0
            if last:
                tolerance = last.tolerance / 2
                if not equation.has_threshold:  # its kink in the solution would outweigh the quadrature
                    tolerance = min(tolerance, _TOLERANCE_SHARE * _quadrature_error(last, discretisation))
                if equation.has_laplacian:
                    tolerance = min(last.tolerance / _BDF_TIGHTENING, max(tolerance, _BDF_FIRST_TOLERANCE))
                if self.refinement.refined:
                    uncertainty = self.refinement.refined[-1].uncertainty[..., 0].max()
                    tolerance = min(tolerance, _TOLERANCE_SHARE * uncertainty / last.size / 10)
                finest = self.method.finest_tolerance / (1 + 4 * (number % 2))
                tolerance = max(tolerance, finest, last.tolerance / self.method.tightening)
                gain = min(last.tolerance / tolerance, 1e6) ** (1 / 8)
                work = precise_cost(
                    self.problem, discretisation, gain * last.evaluations + 2 * len(self.times.every)
                ).seconds
            yield Level(
                partial(self._solve, f"level-{number}", discretisation, tolerance, number, last), work
            )

    def _is_finished(self, number: int) -> bool:
        """Whether the last level has met rounding, or rounding magnified by the dynamics."""
        refined = self.refinement.refined
        if len(refined) < 2 or refined[-1].reason:
            return False
        last = refined[-1].value
        gaps = [gap / last.size for gap in self.refinement.gaps[-3:]]
        if met_rounding(gaps):
            return True
        if len(gaps) < 3 or gaps[-1] < gaps[0] / 2 or gaps[-1] < _DECISIVE:
            return False
        try:  # the same level, pushed the other way
            twin = self._solve(
                f"twin-{number}", last.discretisation, last.tolerance, number + 3, refined[-2].value
            )
        except BlowUpError:
            return False
        self.sensitive = np.abs(twin.values - last.values).max() / last.size > gaps[-1] / 3
        return self.sensitive


def _interpolated(times: Array, values: Array, wanted: Array) -> Array:
    after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
    share = ((wanted - times[after - 1]) / (times[after] - times[after - 1]))[:, None, None]
    return (1 - share) * values[after - 1] + share * values[after]
