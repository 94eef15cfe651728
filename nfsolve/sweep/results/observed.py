"""observables.csv and weak_rates.csv: a row for each observable and each series of runs along n or the time step."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nfsolve.analysis.limits.bars import Bars, Place
from nfsolve.analysis.quantities import OBSERVABLE_QUANTITIES, Needs
from nfsolve.analysis.runs import OWN_PART
from nfsolve.analysis.verdicts import weak_rate
from nfsolve.config.studies import Study
from nfsolve.estimate.diagnostics import overshoot
from nfsolve.model.firing import find_jump
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.kinds import measuring_error
from nfsolve.solver.settings import SETTINGS
from nfsolve.sweep.grids import RunGrid
from nfsolve.sweep.results.dataset import FIT_COLUMNS, axes_of, parameter_dimension
from nfsolve.sweep.results.sampled import EnsembleBars, without_bar
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Record

#: The columns of observables.csv after the coordinates. The observable's other quantities follow, but for weak errors.
_COLUMNS = (
    "observable", "axis", "value", "uncertainty", "extrapolated", "order", "kind", "finest", "leading",
    "uncertainty_space", "uncertainty_time", "drift", "drifting", "reason",
)  # fmt: skip
_FURTHER_COLUMNS = [
    name
    for name, quantity in OBSERVABLE_QUANTITIES.items()
    if name not in _COLUMNS and quantity.needs is not Needs.WEAK_ERRORS
]
#: With noise, this one comes last.
_VARIANCE_BAR = "variance_uncertainty"
#: The columns of weak_rates.csv after the coordinates.
_WEAK_COLUMNS = (
    "observable", "axis", *FIT_COLUMNS, "expected_kind", "expected_rate", "verdict", "samples_needed", "finest",
    "weak_error", "standard_error", "leading", "reason",
)  # fmt: skip
#: A drift is flagged where it exceeds the error bar, and this fraction of the observable's scale.
_NOTICEABLE = 1e-6
#: Beyond this fraction it is flagged however wide the bar is.
_PLAIN_DRIFT = 0.05


def column_of(dimension: str) -> str:
    """What observables.csv calls a dimension of errors.nc."""
    return (
        f"parameter_{dimension}" if dimension in (*_COLUMNS, *_FURTHER_COLUMNS, _VARIANCE_BAR) else dimension
    )


def _turn(problem: Problem, observable: Observable, component: int) -> float:
    """The length after which an observable repeats; 0 unless it is a position on a periodic domain."""
    if observable.is_position and problem.domain.periodic:
        low, high = problem.domain.bounds[component]
        return high - low
    return 0.0


def _why_no_bar(bars: Bars, found: Mapping[Place, Record]) -> str:
    if reason := found[bars.anchor]["reason"]:
        return f"it does not exist on the finest run: {reason}"
    if reasons := [reading["reason"] for reading in found.values() if reading["reason"]]:
        return f"there is no error bar, since it does not exist at other resolutions: {reasons[0]}"
    return "there is no error bar, since the runs at other resolutions did not finish"


def _series(
    grid: RunGrid, observable: Observable, found: Mapping[Place, Record], turn: float, floor: float
) -> Iterator[tuple[Run, dict[str, Any]]]:
    """The finest run and the row of each series of one observable.

    Args:
        grid: The runs.
        observable: What was measured.
        found: The observable's quantities in those that finished, the auxiliary ones included.
        turn: The length after which it repeats, or 0.
        floor: How finely it can be measured at all.
    """
    own = [place for place in grid.runs if place in found]
    if not own:
        return
    values = {place: reading["value"] for place, reading in found.items()}
    if turn and not grid.finest.problem.noise:
        # Runs on both sides of the seam are brought to the finest one's side.
        centre = values[max(own, key=lambda place: (math.isfinite(values[place]), place[0], -place[1]))]
        values = {place: x - turn * np.round((x - centre) / turn) for place, x in values.items()}
    jumps = any(find_jump(rate) is not None for rate in grid.finest.problem.equation.rates)
    ensemble = EnsembleBars(grid, observable, found, own, floor, jumps) if grid.finest.problem.noise else None
    bars = ensemble.mean if ensemble else Bars(values, own, grid.control, floor, jumps)
    ringing = overshoot(grid.finest.problem, grid.finest.settings, observable)
    axes = grid.swept or ["n"]
    for axis in axes:
        for place, row in bars.series(axis):
            reading = found[place]
            bar = row["uncertainty"] if math.isfinite(row["uncertainty"]) else 0
            least = np.clip(bar, _NOTICEABLE * reading["scale"], _PLAIN_DRIFT * reading["scale"])
            row |= {
                "axis": axis,
                "finest": place[0] if axis == "n" else place[1],
                "leading": int(place == bars.anchor and axis == axes[0]),
                "drifting": int(reading["drift"] > least),
            }
            if place == bars.anchor:
                row |= {"uncertainty_space": bars.in_space, "uncertainty_time": bars.in_time}
            row = reading | row
            if math.isnan(row["uncertainty"]) and not reading["reason"]:
                row["reason"] = _why_no_bar(bars, found)
            if ensemble:
                row = ensemble.amended(place, row)
            yield (
                grid.runs[place],
                without_bar(row, f"there is no error bar, since {ringing}") if ringing else row,
            )


def _table(study: Study, rows: list[tuple[Run, dict[str, Any]]], columns: Sequence[str]) -> pd.DataFrame:
    """Each row behind those coordinates of its run that apply to it, without the one along which its series runs."""
    located = []
    for run, row in rows:
        settings = {name: getattr(run.settings, name) for name in SETTINGS}
        at = {name: value for name, value in settings.items() if SETTINGS[name].applies(settings)}
        at |= {column_of(parameter_dimension(name)): value for name, value in run.variant}
        own = {name: row[name] for name in columns if name in row}
        located.append(at | {"problem": run.definition.name, row["axis"]: math.nan} | own)
    return pd.DataFrame(located, columns=[*map(column_of, axes_of(study)), *columns])


def observable_table(study: Study, grids: list[RunGrid], stored: Mapping[str, Record]) -> pd.DataFrame:
    """observables.csv: each observable's finest value in each series, with its error bar and its limit."""
    rows = []
    for grid in grids:
        problem = grid.finest.problem
        by_run = {place: run.readings(stored) for place, run in (grid.auxiliary | grid.runs).items()}
        for observable in problem.observables.values():
            for i, name in enumerate(observable.components):
                found = {place: row[name] for place, row in by_run.items() if name in row}
                scale = max((each["scale"] for each in found.values() if each["scale"] > 0), default=0.0)
                floor = measuring_error(problem.domain, observable, scale)
                for run, row in _series(grid, observable, found, _turn(problem, observable, i), floor):
                    rows.append((run, row | {"observable": name}))
    further = [*_FURTHER_COLUMNS, _VARIANCE_BAR]
    if not any(grid.finest.problem.noise for grid in grids):
        further = [name for name in _FURTHER_COLUMNS if OBSERVABLE_QUANTITIES[name].needs is Needs.NOTHING]
    return _table(study, rows, [*_COLUMNS, *further])


def _weak_rows(axis: str, runs: list[Run], stored: Mapping[str, Record]) -> Iterator[dict[str, Any]]:
    """The weak rate of each observable along runs from coarse to fine."""
    columns = f"weak_error_{OWN_PART[axis]}", f"weak_standard_error_{OWN_PART[axis]}"
    tables: dict[str, list[list[float]]] = {}
    scales = {}
    for run in runs:
        for name, reading in run.readings(stored).items():
            error, standard_error = (reading.get(column, math.nan) for column in columns)
            if math.isfinite(error):
                tables.setdefault(name, []).append([getattr(run.settings, axis), error, standard_error])
                scales[name] = reading["scale"]
    for name, table in tables.items():
        row = weak_rate(runs[-1].problem, runs[-1].settings, axis, np.array(table), scales[name])
        yield row | {"observable": name, "axis": axis}


def weak_table(study: Study, grids: list[RunGrid], stored: Mapping[str, Record]) -> pd.DataFrame:
    """weak_rates.csv: how the error of each observable's mean falls with n and with dt."""
    rows = []
    for grid in grids:
        for axis in grid.swept if grid.finest.problem.noise else ():
            for runs in grid.series(axis):
                leading = {"leading": int(runs[-1] is grid.finest)}
                rows += [(runs[-1], row | leading) for row in _weak_rows(axis, runs, stored)]
    return _table(study, rows, _WEAK_COLUMNS)
