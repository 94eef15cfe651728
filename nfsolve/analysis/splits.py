"""The error of a run, split by cause.

u is the true solution, u_n the scheme with exact integrals and exact time, u_nq the scheme with its
quadrature and exact time, and U the run. The companions u_n and u_nq are each solved more than once,
and the distance between the last two solves is how well they are known.
"""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.cost import Cost, system_cost
from nfsolve.discretise.norms import distance
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.discretise.system import System
from nfsolve.errors import BlowUpError, InputError
from nfsolve.model.problem import Problem
from nfsolve.reference.levels import exact_integrals
from nfsolve.reference.precise import ROUNDING, has_jumps, has_kinks, level_cost, solve_precisely
from nfsolve.reference.solution import Reference, in_each_norm
from nfsolve.settings import Settings
from nfsolve.solver import discretise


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
_SECONDS = 60.0


class Known(NamedTuple):
    """A value, and the norms of what it may be off by."""

    value: Array
    resolution: Array

    @property
    def resolved(self) -> Array:
        return self.value > MARGIN * self.resolution


class ExactIntegrals(NamedTuple):
    """u_n, the system that gave it, the parts that rest on it, and P_n u."""

    solution: Known
    system: System
    parts: dict[str, Known]
    projection: Known


def companion_cost(problem: Problem, settings: Settings) -> Cost:
    """The likely time of a case's companions, and the memory that they may use."""
    nodes, flat = settings.unknowns(problem), problem.domain.dimension > 1
    sources = max(16 * nodes, 1000) if flat else max(5 * nodes, 200)
    targets = sources if SCHEMES[settings.scheme].galerkin else nodes
    seconds = system_cost(problem, nodes, targets, sources, "auto", 600, flat and settings.regular).seconds
    megabytes = system_cost(problem, nodes, targets, sources, "auto", 600, False).megabytes
    extra = 0.2 + min(5e-7 * (nodes * (8 if flat else 1)) ** 2, 4) + 1e-4 * nodes * (5 if flat else 1)
    return Cost(min(2 * seconds, 4 * _SECONDS) + extra, min(max(2 * megabytes, 600), 4000))


@dataclass(eq=False)
class Case:
    """The companions of all runs that differ from `settings` only in stepper, tolerance or dt."""

    problem: Problem
    settings: Settings
    reference: Reference

    @cached_property
    def system(self) -> System:
        return discretise(self.problem, self.settings)

    @cached_property
    def rows(self) -> Array:
        """Where the output times lie among the reference's times."""
        return np.searchsorted(self.reference.times, self.settings.times(self.problem))

    def _known(self, values: Array, rougher: Array) -> Known:
        rounding = in_each_norm(self.problem, ROUNDING * np.abs(values).max())
        same = np.array_equal(values, rougher)
        return Known(values, rounding + (0 if same else distance(self.system.space, values - rougher)))

    @property
    def _seconds(self) -> float:
        """Past a jump or kink in the firing rate, companions converge too slowly for more work to repay itself."""
        return _SECONDS / (12 if has_jumps(self.problem) else 4 if has_kinks(self.problem) else 1)

    def _tolerances(self) -> tuple[float, float]:
        size = min(max(float(np.abs(self.system.initial).max()), 1e-3), 1)
        return (1e-6, 1e-8) if has_jumps(self.problem) else (1e-13 * size, 1e-14 * size)

    @cached_property
    def exact_time(self) -> Known | None:
        """u_nq. If tight tolerances cost too much, looser ones still resolve the larger parts."""
        system, times = self.system, self.reference.times
        settings = self.settings
        sizes = len(system.space.nodes), len(system.targets), settings.quadrature_nodes(self.problem)
        each = system_cost(self.problem, *sizes, settings.operator, 1000, settings.regular).seconds / 1000
        calls = max(self._seconds / each, 20_000)
        for looser in (1, 1e4):
            with contextlib.suppress(BlowUpError):
                rough, fine = (
                    solve_precisely(system, times, looser * tolerance, calls, variant)
                    for variant, tolerance in enumerate(self._tolerances())
                )
                return self._known(fine, rough)
        return None

    @cached_property
    def exact_integrals(self) -> ExactIntegrals | None:
        """u_n and P_n u, refined until the parts that rest on them are known to 0.1%, or no further."""
        problem, space, times = self.problem, self.system.space, self.reference.times
        memory, calls = companion_cost(problem, self.settings).megabytes, 600.0
        best, previous, last = None, None, np.inf
        looser = 1000 if has_kinks(problem) and not has_jumps(problem) else 1
        for number, level in enumerate(
            exact_integrals(problem, space, SCHEMES[self.settings.scheme].galerkin)
        ):
            cost = level_cost(problem, level, calls)
            if cost.megabytes > memory or cost.seconds > (self._seconds if number < 2 else self._seconds / 6):
                break
            try:
                system = level.system(problem)
                cap = 2 * calls * self._seconds / cost.seconds
                values = solve_precisely(system, times, looser * self._tolerances()[number % 2], cap, number)
            except (BlowUpError, InputError):
                break
            calls, sample = system.evaluations, self.reference.truth(system.targets)
            projected = np.concatenate([system.project(sample(np.array([i]))) for i in range(len(times))])
            if previous:
                solution, projection = self._known(values, previous[0]), self._known(projected, previous[1])
                best = ExactIntegrals(solution, system, self._space_parts(solution, projection), projection)
                size = np.abs(values).max()
                off = np.maximum(solution.resolution, projection.resolution)
                sharp = all((off <= 1e-3 * part.value)[:, :2].all() for part in best.parts.values())
                if sharp or off[0, 0] < 1e-12 * size or last / 2 < off[0, 0] < 1e-10 * size:
                    break
                last = off[0, 0]
            previous = values, projected
        return best

    def _from_truth(self, companion: Known) -> Known:
        values, truth = companion.value[self.rows], self.reference.at(self.reference.times[self.rows])
        return Known(
            distance(self.system.space, values, truth), companion.resolution + self.reference.uncertainty
        )

    def _space_parts(self, solution: Known, projection: Known) -> dict[str, Known]:
        parts = {"scheme": self._from_truth(solution), "projection": self._from_truth(projection)}
        if self.exact_time:
            gap = distance(self.system.space, (solution.value - self.exact_time.value)[self.rows])
            parts["quadrature"] = Known(gap, solution.resolution + self.exact_time.resolution)
        return parts

    @cached_property
    def shared_parts(self) -> dict[str, Known]:
        """The parts that do not depend on the stepper. One whose companion cannot be had is missing."""
        parts = self.exact_integrals.parts if self.exact_integrals else {}
        return parts | ({"space": self._from_truth(self.exact_time)} if self.exact_time else {})

    def parts(self, values: Array) -> dict[str, Known]:
        """All parts of the error of the run with these nodal values."""
        if not self.exact_time:
            return self.shared_parts
        gap = distance(self.system.space, self.exact_time.value[self.rows] - values)
        return self.shared_parts | {"time": Known(gap, self.exact_time.resolution)}
