"""A finished study as pandas tables, which is how the figures and the text read it."""

import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pandas import DataFrame, concat, notna

from nfsolve.analysis.rates.series import FEWEST_POINTS
from nfsolve.analysis.splits import MARGIN
from nfsolve.config.studies import AXES
from nfsolve.report.grouping import Row, combined, group_numbers, matching, varying
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.layout import COURSES, OBSERVABLES
from nfsolve.sweep.results.dataset import has_errors, read_dataset
from nfsolve.sweep.results.frames import in_own_norm, key_columns, read_csv, run_table
from nfsolve.sweep.results.observed import column_of

#: The settings by which steppers control their error: `tolerance` and `dt`.
CONTROLS = [key for key in AXES if any(stepper.control == key for stepper in STEPPERS.values())]
#: The keys of a grid of runs, in space and in time.
GRID = ["n", *CONTROLS]
#: The norm in which schemes are compared.
COMMON_NORM = "sup"

# Added columns. Their names hold a space, which no swept parameter's can.
ALONG = "value along the axis"
GOOD_RUNS = "good runs"
WORSE = "worse than theory"
FAMILY = "family number"
_COARSENESS = "coarseness in the other axis"
_SERIES = "series number"


def resolved(runs: Row, part: str) -> Any:
    return runs[f"error_{part}"] > MARGIN * runs[f"resolution_{part}"]


def trusted(runs: Row) -> Any:
    """Where the error is large enough to be told from that of the exact or reference solution."""
    return runs["error"] >= MARGIN * runs["reference_error"]


def control(row: Row) -> str:
    return STEPPERS[row["stepper"]].control


def other_axis(row: Row) -> str:
    if row["axis"] == "n":
        return control(row)
    return "n"


class Results:
    """A study's folder.

    A series is a row of rates.csv, and keeps its number as its index in every table here. A family is the
    series that differ only in the other axis, such as those along n at each tolerance.

    Attributes:
        keys: The coordinates of a run.
        table: A row for each run, population and norm.
        each_run: A row for each run.
        observables: The column of each observable in those tables, by its name.
        has_errors: Whether the study measured errors. If not, it has none of the following.
        points: The runs of each series from coarse to fine, indexed by the series.
        rates: Every series.
        own: The series in their own norm.
    """

    def __init__(self, folder: Path) -> None:
        dataset = read_dataset(folder / "errors.nc")
        self.folder = folder
        self.attributes = dataset.attrs
        self.name = str(dataset.attrs["study"])
        self.config = json.loads(dataset.attrs["config"])
        self.settings = self.config["studies"][self.name]
        self.keys = key_columns(dataset)
        self.parameters = self.without(*AXES, "population")
        self.table = run_table(dataset)
        self.swept = varying(self.table, self.keys)
        self.each_run = combined(self.table[self.table["norm"] == COMMON_NORM])
        observed = dataset.filter_by_attrs(observable=lambda name: name is not None)
        self.observables = {variable.attrs["observable"]: str(label) for label, variable in observed.items()}
        self.has_errors = has_errors(dataset)
        if self.has_errors:
            self._read_rates(folder)

    def _read_rates(self, folder: Path) -> None:
        self.balance = read_csv(folder / "balance.csv")
        self.models = self.balance.drop_duplicates(self.without(*GRID))
        rates = read_csv(folder / "rates.csv")
        self.points = concat(self._join(*along) for along in rates.groupby("axis")).sort_index(kind="stable")
        good = np.isfinite(self.points["error"]).groupby(level=0).sum()
        rates[GOOD_RUNS] = good.reindex(rates.index, fill_value=0)
        rates[WORSE] = rates["verdict"] == "worse"
        self.rates = rates
        self.own = rates[in_own_norm(rates)]

    def _join(self, axis: str, series: DataFrame) -> DataFrame:
        fixed = [*self.without(axis), "norm"]
        runs = self.table[self.table["status"] != "skipped"]
        points = series[fixed].reset_index(names=_SERIES).merge(runs, on=fixed).set_index(_SERIES)
        points[ALONG] = points[axis]
        return points.sort_values(axis, ascending=axis == "n")

    @cached_property
    def series(self) -> DataFrame:
        """Those of `own` that combine all populations, family by family.

        A family is led by its finest series that has enough good runs.
        """
        series = combined(self.own).copy()
        series[FAMILY] = group_numbers(series, ["axis", *self.without(*GRID)])
        series[_COARSENESS] = series.filter(CONTROLS).max(axis=1).where(series["axis"] == "n", -series["n"])
        series[GOOD_RUNS] = series[GOOD_RUNS].clip(upper=FEWEST_POINTS)
        return series.sort_values([FAMILY, GOOD_RUNS, _COARSENESS], ascending=[True, False, True])

    @cached_property
    def finest(self) -> DataFrame:
        """The leader of each family that has a good run. It counts as WORSE if any of its family does."""
        series = self.series.assign(**{WORSE: self.series.groupby(FAMILY)[WORSE].transform("any")})
        return series[series[GOOD_RUNS] > 0].drop_duplicates(FAMILY)

    @cached_property
    def coarser(self) -> DataFrame:
        """The series that do not lead their family."""
        return self.series[self.series.duplicated(FAMILY)]

    @cached_property
    def last_runs(self) -> DataFrame:
        """The finest good run of each series."""
        return self.points[self.points["status"] == "ok"].groupby(level=0).tail(1)

    def without(self, *keys: str) -> list[str]:
        return [key for key in self.keys if key not in keys]

    def runs(self, numbers: Iterable[Any]) -> DataFrame:
        """The points of the series with these numbers."""
        return self.points[self.points.index.isin(numbers)]

    def grid(self, row: Row) -> DataFrame:
        """The points of a series' whole family."""
        return self.runs(self.series.index[self.series[FAMILY] == row[FAMILY]])

    def coarsest(self, series: DataFrame) -> DataFrame:
        """The coarsest series in the family of each of these, unless it leads that family."""
        members = self.series[self.series[FAMILY].isin(series[FAMILY])]
        numbers = members.groupby(FAMILY)[_COARSENESS].idxmax()
        return self.coarser[self.coarser.index.isin(numbers)]


def course_of(courses: xr.Dataset, run: Mapping[Any, Any], times: str, values: str) -> DataFrame:
    """One run's course in time, as the columns `x` and `y`.

    Args:
        courses: errors_in_time.nc or observables_in_time.nc.
        run: The run's value of each coordinate, NaN for one that does not apply to it.
        times: The variable that holds the times.
        values: The variable that holds the values.
    """
    cells = courses.sel({key: run[key] for key in courses.coords if notna(run[key])})
    x, y = (cells[name].values.reshape(-1, cells[times].shape[-1]) for name in (times, values))
    filled = np.isfinite(x[:, 0]).argmax()  # along an axis that does not apply, cells are equal or empty
    return DataFrame({"x": x[filled], "y": y[filled]}, dtype=float).dropna(subset="x")


class Observables:
    """observables.csv, with the runs behind it. A case is the runs that differ only in n and the time step.

    Attributes:
        series: Every row.
        leading: For each case and observable, the row of the finest run.
        keys: The columns that tell cases apart.
        parameters: Those of them that are swept parameters.
    """

    def __init__(self, study: Results) -> None:
        self.study = study
        self.series = read_csv(study.folder / OBSERVABLES)
        self.series["reason"] = self.series["reason"].astype(object).fillna("")
        self.leading = self.series[self.series["leading"] == 1]
        self.keys = [column_of(key) for key in study.without("population", *GRID)]
        self.parameters = varying(self.leading, map(column_of, study.parameters))

    def points(self, row: Row) -> DataFrame:
        """The runs of a series that have a value, from coarse to fine, as the columns `x` and `value`."""
        study = self.study
        axis = row["axis"]
        keys = study.without("population")
        runs = study.each_run[[*keys, study.observables[row["observable"]]]]
        runs = runs.set_axis([*map(column_of, keys), "value"], axis="columns")
        runs = matching(runs, row, list(runs.columns[:-1])).dropna(subset="value")
        runs = runs.sort_values(axis, ascending=axis == "n")
        return DataFrame({"x": runs[axis], "value": runs["value"]})

    @cached_property
    def _courses(self) -> xr.Dataset:
        return xr.load_dataset(self.study.folder / COURSES, engine="netcdf4")

    def course(self, row: Row) -> DataFrame:
        """The course of a series' finest run, as the columns `x` and `y`."""
        courses = self._courses
        run = {key: row[column_of(str(key))] for key in courses.coords} | {row["axis"]: row["finest"]}
        (label,) = map(str, courses.filter_by_attrs(observable=row["observable"]))
        return course_of(courses, run, f"{label}_t", label)
