"""A finished study as pandas tables, which is how the figures and the text read it."""

import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame, concat

from nfsolve.analysis.splits import MARGIN
from nfsolve.config.studies import AXES
from nfsolve.report.grouping import Row, combined, group_numbers, varying
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.results.dataset import has_errors, read_dataset
from nfsolve.sweep.results.frames import in_own_norm, key_columns, read_csv, run_table

#: The settings by which steppers control their error: `tolerance` and `dt`.
CONTROLS = [key for key in AXES if any(stepper.control == key for stepper in STEPPERS.values())]
#: The keys of a grid of runs, in space and in time.
GRID = ["n", *CONTROLS]
#: The norm in which schemes are compared.
COMMON_NORM = "sup"
#: No rate is fitted to fewer runs.
FEWEST_RUNS = 3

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
        series[GOOD_RUNS] = series[GOOD_RUNS].clip(upper=FEWEST_RUNS)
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
