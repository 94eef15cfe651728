"""The runs of one series along n or dt: which of them can show a rate, and what limits the finest."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from nfsolve.analysis.rates.series import FEWEST_POINTS, floor_start, local_orders
from nfsolve.analysis.splits import MARGIN
from nfsolve.arrays import Array
from nfsolve.errors import NfsolveError
from nfsolve.estimate.reference.peaks import TOLERANCES
from nfsolve.estimate.simulation import Recording, simulate
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.spaces.norms import NORMS, distance
from nfsolve.stepping.steppers import STEPPERS

#: The part of the error that falls along each axis.
OWN_PART = {"n": "space", "dt": "time"}

# The thresholds below are empirical. tests/analysis/test_judgement.py checks the verdicts that they give.

#: A run counts towards a rate along one axis if the other axis changes its error by less than this.
PURITY = 0.05
#: Above this fraction of the solution's size, an error no longer scales with what causes it.
SATURATION = 0.2
#: An error below this fraction of the solution's size, 450 machine epsilons, is put down to rounding.
ROUNDING_FLOOR = 1e-13
#: Rounding, amplified by the equation, can reach this fraction. Nothing is concluded from errors below it.
AMPLIFIED_ROUNDING = 1e-10
#: A last local order below this suggests a floor.
_SLOWING_ORDER = 0.8
#: A run that took longer than this many seconds is not repeated to measure its time error.
_REPEATABLE = 10
#: A time error estimated at this many times the whole error comes from a doubled step that was unstable.
_IMPLAUSIBLE_SHARE = 4


@dataclass(frozen=True)
class Series:
    """Runs that differ only in n or only in dt, with their errors in one norm.

    Attributes:
        problem: What they solve.
        settings: Those of the finest run.
        norm: The norm of the errors.
        axis: "n" or "dt".
        columns: The variables of errors.nc, from the coarsest run to the finest. `series[name]` gives one.
        population: A row of `distance`: 0 for all populations together.
        samples: With noise, the number of paths in each run.
    """

    problem: Problem
    settings: Settings
    norm: str
    axis: str
    columns: Mapping[str, Array]
    population: int = 0
    samples: int = 1

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @cached_property
    def x(self) -> Array:
        """The resolution: n, or 1 / dt."""
        if self.axis == "dt":
            return 1 / self["dt"]
        return self["n"].astype(float)

    def settings_of(self, index: int) -> Settings:
        return replace(self.settings, **{self.axis: self[self.axis].tolist()[index]})

    @cached_property
    def measured(self) -> Array:
        """The indices of the runs that have an error."""
        return np.flatnonzero(np.isfinite(self["error"]))

    @cached_property
    def size(self) -> float:
        """The size of the solution in this norm, from the most accurate run."""
        amplitude = float(self["amplitude"][np.nanargmin(self["error"])])
        if self.norm == "l2":
            return amplitude * math.sqrt(self.problem.domain.measure)
        return amplitude

    def resolved(self, part: str) -> Array:
        return self[f"error_{part}"] > MARGIN * self[f"resolution_{part}"]

    @property
    def own_part(self) -> str:
        return OWN_PART[self.axis]

    @property
    def other_part(self) -> str:
        return {"n": "time", "dt": "space"}[self.axis]

    @cached_property
    def floors(self) -> Array:
        """For each run, what hides this axis's own error: "rounding", "reference", the other part, or ""."""
        error = self["error"]
        doubtful = error <= MARGIN * self["reference_error"]
        rounding = error <= ROUNDING_FLOOR * self.size
        if self.problem.exact:  # it is in doubt only by its residual, which at this size is rounding too
            rounding |= doubtful & (error <= AMPLIFIED_ROUNDING * self.size)
        other = self[f"error_{self.other_part}"]
        changed = np.abs(error - self[f"error_{self.own_part}"]) > PURITY * error
        spoilt = (changed | (other > error / 2)) & self.resolved(self.other_part)
        return np.select([rounding, doubtful, spoilt], ["rounding", "reference", self.other_part], "")

    @cached_property
    def clear(self) -> Array:
        """The indices of the runs that are above every known floor."""
        return self.measured[self.floors[self.measured] == ""]

    @cached_property
    def asymptotic(self) -> Array:
        """Those of them whose error is small beside the solution."""
        return self.clear[self["error"][self.clear] <= SATURATION * self.size]

    @cached_property
    def ends_level(self) -> bool:
        return floor_start(self.x[self.measured], self["error"][self.measured]) < len(self.measured)

    @cached_property
    def local_orders(self) -> Array:
        """The order between each measured run and the one before it."""
        return local_orders(self.x[self.measured], self["error"][self.measured])

    def is_level_over(self, span: float, slowest: float) -> bool:
        """Whether the last clear runs, over this factor in resolution, change more slowly than this order."""
        x = self.x[self.clear]
        error = self["error"][self.clear]
        if len(x) < FEWEST_POINTS or x[-1] / x[0] < span:
            return False
        first = min(np.flatnonzero(x[-1] / x >= span)[-1], len(x) - FEWEST_POINTS)
        return bool(error[first:].max() < error[first:].min() * (x[-1] / x[first]) ** slowest)

    @property
    def finer(self) -> float:
        """The n or dt of twice the finest resolution that has an error."""
        return float(self[self.axis][self.measured[-1]] * {"n": 2, "dt": 0.5}[self.axis])

    @property
    def above_floor(self) -> float:
        """An n or dt that may add a clear run: in the last gap before the floor that has room, or a coarser one."""
        x = self.x[: self.clear.max(initial=-1) + 2]
        candidates = list(np.sqrt(x[1:] * x[:-1])[::-1])
        if len(self.clear) <= 2 * FEWEST_POINTS:  # a long series gains nothing at its coarse end
            candidates.append(x[0] / 2)
        for candidate in candidates:
            value = float(round(candidate))
            if self.axis == "dt":
                value = float(f"{1 / candidate:.2g}")
            if value > 0 and value not in self[self.axis]:
                return value
        return math.nan

    def _larger(self, one: str, other: str) -> str:
        """Which of two parts is the larger at the finest run; "" unless the split shows it."""
        last = self.measured[-1]
        for first, second in ((one, other), (other, one)):
            at_most = self[f"error_{second}"][last]
            if not self.resolved(second)[last]:
                at_most += self[f"resolution_{second}"][last]
            if self[f"error_{first}"][last] > max(at_most, 2 * self[f"resolution_{first}"][last]):
                return first
        return ""

    @cached_property
    def limit(self) -> str:
        """What was measured to stand in the way at the finest run, or ""."""
        last = self.measured[-1]
        if self.floors[last] in ("rounding", "reference"):
            return str(self.floors[last])
        larger = self._larger("time", "space")
        if larger == "space":
            return self._larger("quadrature", "scheme").replace("scheme", "projection")
        if larger or self.axis == "dt" or self.within_tolerance or not self.slows:
            return larger
        if 1 / 2 < self.time_share < _IMPLAUSIBLE_SHARE:
            return "time"
        return ""

    @property
    def slows(self) -> bool:
        """Whether the finest run gained clearly less than first order would."""
        return bool(self.local_orders[-1] < _SLOWING_ORDER)

    @property
    def within_tolerance(self) -> bool:
        """Whether the finest run has no split, and an error that an adaptive stepper alone might well leave."""
        last = self.measured[-1]
        allowed = TOLERANCES * (self.settings.tolerance or 0) * self.size
        return bool(np.isnan(self["error_time"][last]) and self["error"][last] <= allowed)

    @cached_property
    def time_share(self) -> float:
        """The time stepper's share of the finest run's error, or NaN.

        Without a split it is measured now, on the finest run that is cheap to repeat and has about that error.
        """
        error = self["error"]
        last = self.measured[-1]
        if np.isfinite(self["error_time"][last]):
            return float(self["error_time"][last] / error[last])
        alike = (error / 2 <= error[last]) & (error[last] / 2 <= error)
        repeatable = np.flatnonzero(alike & (self["seconds"] <= _REPEATABLE))
        if not len(repeatable):
            return math.nan
        with contextlib.suppress(NfsolveError):
            norms = _time_error(self.problem, self.settings_of(repeatable[-1]))
            return float(norms[self.population, NORMS.index(self.norm)] / error[last])
        return math.nan


@lru_cache(maxsize=16)
def _time_error(problem: Problem, settings: Settings) -> Array:
    """The norms of a run's time error: by Richardson's estimate from twice the step, or from a tighter tolerance."""
    if settings.dt:
        other = replace(settings, dt=2 * settings.dt)
        factor = 2 ** STEPPERS[settings.stepper].order - 1
    else:
        tolerance = max(settings.control.value / 100, 1e-15)
        absolute = (settings.absolute_tolerance or settings.control.value) / 100
        other = replace(settings, tolerance=tolerance, absolute_tolerance=absolute)
        factor = 1
    own, changed = (simulate(problem, each, Recording()).trajectory for each in (settings, other))
    return distance(own.space, own.values - changed.values) / factor
