"""The observables of a study's runs: as variables of errors.nc, in time, and as the rows of observables.csv."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from nfsolve.analysis.limits.bars import Bars, Place, SampledBars
from nfsolve.arrays import Array
from nfsolve.config.studies import Study
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.space import measuring_error
from nfsolve.solver.settings import SETTINGS
from nfsolve.sweep.grids import Grid
from nfsolve.sweep.observations import from_record
from nfsolve.sweep.runs import NoRun, Run
from nfsolve.sweep.store import Record

#: The columns of observables.csv, after the coordinates.
COLUMNS = (
    "observable", "axis", "value", "uncertainty", "extrapolated", "order", "kind", "finest", "leading",
    "uncertainty_space", "uncertainty_time", "drift", "drifting", "reason",
)  # fmt: skip
#: What an ensemble adds to each observable's mean. observables.csv has the first three.
SAMPLED = {
    "samples": "number of samples in which {} exists",
    "variance": "variance of {} over the samples",
    "standard_error": "standard error of the mean of {}",
    **{
        f"{figure}{ending}": f"{meaning}{part}"
        for ending, part in (("", ""), ("_time", ", its part in time"), ("_space", ", its part in space"))
        for figure, meaning in (
            ("weak_error", "mean of {} less its true mean"),
            ("weak_standard_error", "standard error of the weak error of {}"),
        )
    },
}
_SAMPLED_COLUMNS = list(SAMPLED)[:3]
#: The part of an error bar that is for sampling holds the true mean this often.
_CONFIDENCE = 0.99
#: A drift is flagged where it exceeds the error bar, and this fraction of the observable's scale.
_NOTICEABLE = 1e-6
#: Beyond this fraction it is flagged however wide the bar is.
_PLAIN_DRIFT = 0.05
_NOT_MEASURED = "the run that was to measure it did not finish"


class Reading(NamedTuple):
    """One number of an observable, in one run. With noise it is the mean, and `sampled` has the rest."""

    value: float
    reason: str
    drift: float
    scale: float
    times: Array
    course: Array
    sampled: dict[str, float]


def readings(run: Run, stored: Mapping[str, Record]) -> dict[str, Reading]:
    """Those that the store has, by the names of the observables' components."""
    found = {}
    for name, key in run.observed_ids.items():
        if key in stored:
            observed = from_record(stored[key])
            for i, component in enumerate(run.problem.observables[name].components):
                value, drift, scale = (
                    float(a[0, i]) for a in (observed.values, observed.drift, observed.scale)
                )
                course = observed.course[:, 0, i]
                sampled = {figure: each[i] for figure, each in stored[key].get("sampled", {}).items()}
                found[component] = Reading(
                    value, observed.reasons[0], drift, scale, observed.times, course, sampled
                )
    return found


def components_of(study: Study) -> dict[str, Observable]:
    """Each name among the study's problems, with the first observable that has it."""
    found: dict[str, Observable] = {}
    for definition in study.definitions.values():
        for observable in definition.problem.observables.values():
            for component in observable.components:
                found.setdefault(component, observable)
    return found


def free_name(name: str, taken: Collection[str], prefix: str, endings: tuple[str, ...] = ("",)) -> str:
    """A name that netCDF allows, and that is not taken with any of the endings."""
    label = name.replace("/", "_").strip()
    while not re.match(r"\w", label) or any(label + ending in taken for ending in endings):
        label = prefix + label
    return label


def observable_variables(
    study: Study,
    cells: list[Run | NoRun],
    stored: Mapping[str, Record],
    like: xr.Variable,
    taken: Collection[str],
) -> dict[str, xr.Variable]:
    """For each observable, its value, its drift and why it does not exist, each laid out `like` the status."""
    variables: dict[str, xr.Variable] = {}
    if not study.has_observables:
        return variables
    found = [readings(cell, stored) if isinstance(cell, Run) else {} for cell in cells]
    for name, observable in components_of(study).items():
        values, drifts = np.full((2, len(cells)), np.nan)
        reasons = np.full(len(cells), "", object)
        for i, cell in enumerate(cells):
            if name in found[i]:
                values[i], reasons[i], drifts[i] = found[i][name][:3]
            elif isinstance(cell, Run) and observable.name in cell.problem.observables:
                reasons[i] = _NOT_MEASURED
        columns = {
            "": (values, {"long_name": f"{observable.kind} of {observable.text}", "observable": name}),
            "_drift": (drifts, {"long_name": f"how much {name} still changes in time"}),
            "_reason": (reasons, {"long_name": f"why {name} is NaN"}),
        }
        for figure, meaning in SAMPLED.items():
            if study.has_weak_errors or (study.has_noise and figure in _SAMPLED_COLUMNS):
                column = np.array(
                    [row[name].sampled.get(figure, np.nan) if name in row else np.nan for row in found]
                )
                columns[f"_{figure}"] = column, {"long_name": meaning.format(name)}
        label = free_name(name, [*taken, *variables], "observable_", tuple(columns))
        for ending, (column, attributes) in columns.items():
            variables[label + ending] = xr.Variable(like.dims, column.reshape(like.shape), attributes)
    return variables


def course_variables(
    study: Study, cells: list[Run | NoRun], stored: Mapping[str, Record], axes: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """For each observable, its course in time and the times of that, which differ between runs."""
    found = [readings(cell, stored) if isinstance(cell, Run) else {} for cell in cells]
    longest = max((len(reading.times) for row in found for reading in row.values()), default=1)
    dims = (*axes, free_name("moment", axes, "course_"))
    variables: dict[str, xr.Variable] = {}
    for name in components_of(study):
        tables = np.full((2, len(cells), longest), np.nan, np.float32)
        for i, row in enumerate(found):
            if name in row:
                tables[:, i, : len(row[name].times)] = row[name].course, row[name].times
        course, times = tables.reshape(2, *map(len, axes.values()), longest)
        label = free_name(name, [*dims, *variables], "observable_", ("", "_t"))
        variables[label] = xr.Variable(dims, course, {"long_name": f"{name} in time", "observable": name})
        variables[f"{label}_t"] = xr.Variable(dims, times, {"long_name": f"the times of {name}"})
    return variables


def column_of(dimension: str) -> str:
    """What observables.csv calls a dimension of errors.nc."""
    return f"parameter_{dimension}" if dimension in (*COLUMNS, *_SAMPLED_COLUMNS) else dimension


def _turn(problem: Problem, observable: Observable, component: int) -> float:
    """The length after which an observable repeats; 0 unless it is a position on a ring or torus."""
    domain = problem.domain
    if observable.kind == "position" and isinstance(domain, Box) and domain.periodic:
        return float(domain.axes[component].length)
    return 0.0


def _without_bar(bars: Bars, found: Mapping[Place, Reading]) -> str:
    if reason := found[bars.anchor].reason:
        return f"it does not exist on the finest run: {reason}"
    if reasons := [reading.reason for reading in found.values() if reading.reason]:
        return f"there is no error bar, since it does not exist at other resolutions: {reasons[0]}"
    return "there is no error bar, since the runs at other resolutions did not finish"


def _sampling_bar(reading: Reading) -> float:
    """Student's interval for a mean. A single path has none: its bar is for that path."""
    samples = reading.sampled.get("samples", 0)
    if samples < 2:
        return 0.0
    return float(special.stdtrit(samples - 1, (1 + _CONFIDENCE) / 2) * reading.sampled["standard_error"])


def _series(
    grid: Grid, found: Mapping[Place, Reading], turn: float, floor: float
) -> Iterator[tuple[Run, dict[str, Any]]]:
    """Each series of one observable on one grid, with its finest run."""
    own = [place for place in grid.runs if place in found]
    if not own:
        return
    values = {place: reading.value for place, reading in found.items()}
    if (
        turn and not grid.finest.problem.noise
    ):  # runs on both sides of the seam are brought to the finest one's side
        centre = values[max(own, key=lambda place: (math.isfinite(values[place]), place[0], -place[1]))]
        values = {place: x - turn * np.round((x - centre) / turn) for place, x in values.items()}
    jumps = any(find_jump(rate) is not None for rate in grid.finest.problem.equation.rates)
    if grid.finest.problem.noise:
        anchor = max(own, key=lambda place: (place[0], -place[1]))
        bars: Bars = SampledBars(values, own, floor, jumps, _sampling_bar(found[anchor]))
    else:
        bars = Bars(values, own, grid.control, floor, jumps)
    axes = [axis for axis, swept in (("n", grid.sizes), (grid.control, grid.steps)) if len(swept) > 1] or [
        "n"
    ]
    for axis in axes:
        for place, row in bars.series(axis):
            reading = found[place]
            bar = row["uncertainty"] if math.isfinite(row["uncertainty"]) else 0
            least = np.clip(bar, _NOTICEABLE * reading.scale, _PLAIN_DRIFT * reading.scale)
            row |= {
                "axis": axis,
                "finest": place[0] if axis == "n" else place[1],
                "leading": int(place == bars.anchor and axis == axes[0]),
                "drift": reading.drift,
                "drifting": int(reading.drift > least),
                "reason": reading.reason,
                **reading.sampled,
            }
            if place == bars.anchor:
                row |= {"uncertainty_space": bars.in_space, "uncertainty_time": bars.in_time}
            if math.isnan(row["uncertainty"]) and not reading.reason:
                row["reason"] = _without_bar(bars, found)
            yield grid.runs[place], row


def coordinates_of(run: Run, parameters: Mapping[str, str]) -> dict[str, Any]:
    """Those that apply to it."""
    settings = {name: getattr(run.settings, name) for name in SETTINGS}
    applying = {name: value for name, value in settings.items() if SETTINGS[name].applies(settings)}
    swept = {column_of(parameters[name]): value for name, value in run.variant}
    return applying | {"problem": run.definition.name} | swept


def observable_table(
    grids: list[Grid], stored: Mapping[str, Record], dims: list[str], parameters: Mapping[str, str]
) -> pd.DataFrame:
    """`dims` are those of errors.nc, and `parameters` gives the dimension of each swept parameter."""
    rows = []
    for grid in grids:
        problem = grid.finest.problem
        by_run = {place: readings(run, stored) for place, run in (grid.auxiliary | grid.runs).items()}
        for observable in problem.observables.values():
            for i, name in enumerate(observable.components):
                found = {place: row[name] for place, row in by_run.items() if name in row}
                scale = max((reading.scale for reading in found.values() if reading.scale > 0), default=0.0)
                floor = measuring_error(problem.domain, observable, scale)
                for run, row in _series(grid, found, _turn(problem, observable, i), floor):
                    rows.append(
                        coordinates_of(run, parameters) | {row["axis"]: math.nan, "observable": name} | row
                    )
    sampled = _SAMPLED_COLUMNS if any(grid.finest.problem.noise for grid in grids) else []
    return pd.DataFrame(rows, columns=[*map(column_of, dims), *COLUMNS, *sampled])
