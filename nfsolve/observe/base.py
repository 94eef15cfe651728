"""What all kinds of observable share: the run that is measured, and the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.geometry.domains import Domain
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel
from nfsolve.observe.detail import resolving_cells
from nfsolve.observe.sampling import Cover, fields_in, values_of
from nfsolve.solver.settings import Settings
from nfsolve.spaces.points import Points
from nfsolve.stepping.base import Stepping

#: With no error bar to compare it with, a drift counts from this fraction of the observable's scale.
DRIFTING = 1e-4
#: An adaptive stepper keeps even a steady state moving, by up to this many times its tolerance.
JITTER = 30
#: States are measured together once they hold this many numbers, or 16 MB.
HELD = 1 << 21
#: The number of evenly spaced times in the course of an observable.
COURSE_TIMES = 31
#: This many bisections place a point to 2e-13 of its first interval, a cell or a step: the rounding of x or t.
HALVINGS_TO_ROUNDING = 42


@dataclass(frozen=True, eq=False)
class Observed:
    """An observable of one run.

    Attributes:
        values: Of shape (sample, component). Only a position on a sheet or a surface has several components.
        reasons: For each sample, why its values are NaN; or "".
        drift: How much the values still change in time, shaped like them.
        scale: The size that a drift is compared with, shaped like the values.
        times: Those of the course.
        course: The observable in time, of shape (time, sample, component).
        unwrapped: For a position of a noisy run on a periodic domain, the course with its laps counted.
    """

    values: Array
    reasons: Array
    drift: Array
    scale: Array
    times: Array
    course: Array
    unwrapped: Array | None = None

    @property
    def drifting(self) -> Array:
        return np.count_nonzero(self.drift > DRIFTING * self.scale, axis=1) > 0

    def warnings(self, observable: Observable, settles: bool = True) -> list[str]:
        """Messages about missing values, and about drift if the run is one that `settles`, as no noisy one is."""
        found = []
        name = observable.name
        if missing := [reason for reason in self.reasons if reason]:
            found.append(f"the observable '{name}' does not exist{self._share(len(missing))}: {missing[0]}.")
        if settles and (count := int(self.drifting.sum())):
            change = drift_text(observable, float(self.drift[self.drifting].max()))
            found.append(f"the observable '{name}' is still drifting{self._share(count)}: {change}")
        return found

    def _share(self, count: int) -> str:
        if len(self.values) == 1:
            return ""
        return f" in {count:,} of {len(self.values):,} samples"


def drift_text(observable: Observable, drift: float) -> str:
    if observable.is_final:
        return (
            f"it changes by {drift:.2g} in the last tenth of the run. If it should settle, lengthen `time`."
        )
    return f"it differs by {drift:.2g} between the halves of its stretch. Lengthen `time`, or raise `from`."


class Meter(Protocol):
    """Measures one observable over a stretch of time. It is called after every step forward."""

    def __call__(self, stepping: Stepping) -> None: ...

    def result(self) -> Observed: ...


def shortest(domain: Domain, offsets: Array) -> Array:
    """Differences of positions, with the coordinates along the last axis, the short way round."""
    return domain.offset(offsets, np.zeros(()))


class Subject:
    """The run that is measured: its space, rule and time steps. States have the shape (time, sample, field, node).

    Args:
        problem: What is solved.
        settings: How it is solved.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.settings = settings
        self.discretisation = settings.discretisation(problem)
        self.space = self.discretisation.space
        self.end = problem.time[1]
        self._operators: dict[Kernel, Linear] = {}
        self._covers: dict[tuple[Observable, float, float], Cover] = {}

    @cached_property
    def _own_cover(self) -> Cover:
        return Cover(self.space, self.space.cells)

    def cover(self, observable: Observable, start: float, end: float) -> Cover:
        """Cells that resolve the fields, and the observable's own formula between two times."""
        formula = observable.formula
        if formula.symbols.isdisjoint(self.domain.names("x")):
            return self._own_cover
        if "t" not in formula.symbols:
            start = end
        key = observable, start, end
        if key not in self._covers:
            own = self.space.cells
            cells = resolving_cells(self.domain, own, formula, (start, end))
            self._covers[key] = self._own_cover if cells is own else Cover(self.space, cells)
        return self._covers[key]

    def jitter(self, size: Array) -> Array:
        """How much the stepper's error alone may move a field of this size."""
        tolerance = self.settings.tolerance or 0.0
        return JITTER * ((self.settings.absolute_tolerance or tolerance) + max(tolerance, 1e-14) * size)

    def states(self, stepping: Stepping, times: list[float], size: int) -> Array:
        """The states at times within the last step. `size` is that of a flat state."""
        flat = np.empty((len(times), size))
        stepping.dense(np.array(times), flat)
        return flat.reshape(len(times), -1, self.problem.size, len(self.space.nodes))

    def on_steps(self, times: Array) -> Array:
        """The times, with all but the first and the last moved to where a fixed step ends."""
        if not (dt := self.settings.dt):
            return np.unique(times)
        t0 = self.problem.t0
        inner = t0 + dt * np.round((times[1:-1] - t0) / dt)
        inner = inner[(inner > times[0] + dt / 4) & (inner < times[-1] - dt / 4)]
        return np.unique([times[0], *inner, times[-1]])

    @cached_property
    def _to_rule(self) -> Linear:
        return self.space.evaluator(self.discretisation.rule.points)

    def rows(self, observable: Observable, states: Array, times: Array) -> tuple[Array, Array]:
        """The states as (row, field, node), with the observable's integrals as further fields; and each row's time."""
        times = np.repeat(times, states.shape[1])
        states = states.reshape(-1, *states.shape[2:])
        rule = self.discretisation.rule
        for kernel, integrand in observable.integrals:
            if kernel not in self._operators:
                self._operators[kernel] = self.discretisation.operators([(kernel, None)], at_nodes=True)[
                    0
                ].apply
            fields = {i: self._to_rule(states[:, i]) for i in fields_in(integrand, states.shape[1])}
            at_rule = values_of(integrand, self.domain, fields, rule.points.array, times[:, None])
            states = np.concatenate([states, self._operators[kernel](at_rule.copy())[:, None]], axis=1)
        return states, times

    def probe(self, observable: Observable) -> tuple[Linear, Callable[[Array, Array], Array]]:
        """The map from states to the fields at the observable's point, and its formula in those fields and t."""
        x = np.array(observable.at if self.domain.dimension == 1 else [observable.at])
        evaluate = self.space.evaluator(Points(x))

        def formula(fields: Array, t: Array) -> Array:
            return values_of(
                observable.formula, self.domain, dict(enumerate(np.moveaxis(fields, -1, 0))), x, t
            )

        return lambda states: evaluate(states)[..., 0], formula
