"""The runs of a study that differ only in resolution, and the auxiliary runs that their error bars need.

A bar covers time and space together, so each is refined or coarsened from the finest run unless the study does so.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nfsolve.observe.kinds import KINDS
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.runs import Run

#: A study with fewer grids gets auxiliary ones, since three values always fit a power law and show no scatter.
_ENOUGH_GRIDS = 4
#: They fill it up to this many.
_WANTED_GRIDS = 5
#: Resolutions within this factor of each other tell nothing new.
_DISTINCT = 1.12
#: The error of an adaptive stepper is measured against a tolerance this many times tighter; near rounding, looser.
_TIGHTER = 100
_TIGHTEST = 1e-14
#: A lone dt is compared with steps this many times longer and shorter. The factor is irrational, since a Heaviside
#: front can lock to a step and to its half alike.
_STEP_FACTOR = math.sqrt(5)


def _coarser(known: list[float], whole: bool) -> list[float]:
    """Resolutions below the finest, by half doublings, that fill up those that are known."""
    added: list[float] = []
    if len(known) >= _ENOUGH_GRIDS:
        return added
    finest = known[-1]
    multiple = 2 if finest % 2 == 0 and finest >= 16 else 1  # the middle of the domain stays a node
    for halves in range(1, 5):
        x = finest / 2 ** (halves / 2)
        if whole:
            x = multiple * round(x / multiple)
        is_new = x > 0 and all(abs(math.log(x / other)) > math.log(_DISTINCT) for other in (*known, *added))
        if is_new and len(known) + len(added) < _WANTED_GRIDS:
            added.append(x)
    return added


@dataclass(eq=False)
class RunGrid:
    """The runs of a study that differ only in n and in the time step.

    Attributes:
        control: The setting that controls the time step: "dt" or "tolerance".
        runs: The runs, by their n and their value of that setting.
    """

    control: str
    runs: dict[tuple[int, float], Run]

    @cached_property
    def sizes(self) -> list[int]:
        return sorted({n for n, _ in self.runs})

    @cached_property
    def steps(self) -> list[float]:
        """From coarse to fine."""
        return sorted({step for _, step in self.runs}, reverse=True)

    @property
    def finest(self) -> Run:
        return self.runs[self.sizes[-1], self.steps[-1]]

    @property
    def swept(self) -> list[str]:
        """The axes along which there are several runs."""
        return [axis for axis, values in (("n", self.sizes), (self.control, self.steps)) if len(values) > 1]

    def series(self, axis: str) -> list[list[Run]]:
        """The runs along an axis from coarse to fine, for each value of the other."""
        if axis == "n":
            return [[self.runs[n, step] for n in self.sizes] for step in self.steps]
        return [[self.runs[n, step] for step in self.steps] for n in self.sizes]

    @property
    def _share_a_peak(self) -> bool:
        """Whether the finest grids may have a `max` or `min` at one node, and so agree on it however wrong it is."""
        settings = self.finest.settings
        return (
            SCHEMES[settings.scheme].elements
            and settings.degree == 1
            and len(self.sizes) > 1
            and self.sizes[-1] % self.sizes[-2] == 0
            and any(KINDS[each.kind].is_extreme for each in self.finest.problem.observables.values())
        )

    def _further_steps(self) -> list[dict[str, Any]]:
        settings = self.finest.settings
        step = self.steps[-1]
        if self.control == "tolerance":
            factor = 1 / _TIGHTER if step / _TIGHTER >= _TIGHTEST else _TIGHTER
            absolute = settings.absolute_tolerance and settings.absolute_tolerance * factor
            return [{"tolerance": step * factor, "absolute_tolerance": absolute}]
        if self.finest.problem.noise:
            return self._on_the_same_paths()
        if len(self.steps) >= 3:
            return [{"dt": 1 / x} for x in _coarser([1 / dt for dt in self.steps], whole=False)]
        if len(self.steps) == 1 and _STEP_FACTOR * step < settings.stable_step(self.finest.problem):
            return [{"dt": _STEP_FACTOR * step}, {"dt": step / _STEP_FACTOR}]
        return [{"dt": step / _STEP_FACTOR}]

    def _on_the_same_paths(self) -> list[dict[str, Any]]:
        """With noise, only steps that differ by a power of two can be compared: longer ones, if they are stable."""
        step = self.steps[-1]
        stable = self.finest.settings.stable_step(self.finest.problem)
        wanted = [2 * step, 4 * step] if 8 * step < stable else [step / 2]
        return [{"dt": dt} for dt in wanted if dt not in self.steps]

    @cached_property
    def auxiliary(self) -> dict[tuple[int, float], Run]:
        """The further runs that the error bars need. They measure no error, and write no field to results/."""
        finest = self.finest
        sizes = _coarser(list(self.sizes), whole=True)
        if finest.problem.noise:  # each is a whole ensemble, and three grids show a trend
            sizes = sizes[: max(3 - len(self.sizes), 0)]
        elif not sizes and self._share_a_peak:
            sizes = [n for n in _coarser([self.sizes[-1]], whole=True) if n not in self.sizes]
        if not sizes and len(self.sizes) == 1:  # a mesh as it comes has no coarser form
            sizes = [2 * finest.settings.n]
        found = {}
        save = finest.save and not finest.problem.noise
        for change in [*({"n": n} for n in sizes), *self._further_steps()]:
            settings = replace(finest.settings, **change)
            run = Run.of(finest.definition, finest.variant, settings, False, measured=False, save=save)
            found[settings.n, settings.control.value] = run
        return found


def grids_of(runs: Iterable[Run]) -> list[RunGrid]:
    """The runs that have observables, grouped into grids."""
    grids: dict[Any, RunGrid] = {}
    for run in runs:
        if run.problem.observables:
            settings = run.settings
            key = run.definition, run.variant, replace(settings, n=1, dt=None, tolerance=None)
            grid = grids.setdefault(key, RunGrid(STEPPERS[settings.stepper].control, {}))
            grid.runs[settings.n, settings.control.value] = run
    return list(grids.values())


def auxiliary_runs(runs: Iterable[Run]) -> list[Run]:
    return [run for grid in grids_of(runs) for run in grid.auxiliary.values()]
