"""A study's observables as pandas tables."""

from functools import cached_property

import numpy as np
import xarray as xr
from pandas import DataFrame, notna

from nfsolve.report.grouping import Row, matching, varying
from nfsolve.report.results import GRID, Results
from nfsolve.sweep.layout import COURSES, OBSERVABLES
from nfsolve.sweep.results.frames import read_csv
from nfsolve.sweep.results.observed import column_of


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
        """That of a series' finest run, as the columns `t` and `value`."""
        courses = self._courses
        at = {key: row[column_of(str(key))] for key in courses.coords} | {row["axis"]: row["finest"]}
        cells = courses.sel({key: value for key, value in at.items() if notna(value)})
        (label,) = courses.filter_by_attrs(observable=row["observable"])
        values, times = (
            cells[name].values.reshape(-1, cells[name].shape[-1]) for name in (label, f"{label}_t")
        )
        filled = np.isfinite(
            times[:, 0]
        ).argmax()  # along an axis that does not apply, cells are equal or empty
        return DataFrame({"t": times[filled], "value": values[filled]}, dtype=float).dropna(subset="t")
