"""A finished study, as the figures and the report read it."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nfsolve.analysis.splits import MARGIN
from nfsolve.arrays import Array
from nfsolve.config.studies import AXES
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.sweep.results.dataset import read_dataset
from nfsolve.sweep.results.frames import key_columns, read_csv, run_table

#: A row of a table. A cell that is empty, or a coordinate that does not apply, is None.
Row = dict[str, Any]
Columns = dict[str, Array]
T = TypeVar("T")

CONTROLS = ("tolerance", "dt")


def records(table: Any) -> list[Row]:
    names = list(table.columns)
    return [dict(zip(names, cells, strict=True)) for cells in zip(*map(_cells, _arrays(table)), strict=True)]


def _arrays(table: Any) -> list[Array]:
    return [table[name].to_numpy() for name in table.columns]


def _cells(values: Array) -> list[Any]:
    return [None if value != value else value for value in values.tolist()]


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in `keys`, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) for key in keys), []).append(row)
    return list(groups.values())


def varying(rows: Sequence[Row], keys: Iterable[str]) -> list[str]:
    return [key for key in keys if len({row.get(key) for row in rows}) > 1]


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spread, with both ends."""
    if len(items) <= most:
        return list(items)
    return [items[i] for i in np.linspace(0, len(items) - 1, most).round().astype(int)]


def resolved(runs: Columns, part: str) -> Array:
    return runs[f"error_{part}"] > MARGIN * runs[f"resolution_{part}"]


def trusted(runs: Columns) -> Array:
    """Where the error is large enough to be told from that of the exact or reference solution."""
    return runs["error"] >= MARGIN * runs["reference_error"]


def control(row: Row) -> str:
    return "tolerance" if row.get("tolerance") is not None else "dt"


def other_axis(row: Row) -> str:
    return control(row) if row["axis"] == "n" else "n"


def coarsest(family: Sequence[Row]) -> Row | None:
    """The series of a family that is coarsest in the other axis, unless that is the first."""
    sign = 1 if family[0]["axis"] == "n" else -1
    row = max(family, key=lambda row: sign * row[other_axis(row)])
    return None if row is family[0] else row


class Results:
    def __init__(self, folder: Path) -> None:
        dataset = read_dataset(folder / "errors.nc")
        self.folder, self.name, self.attributes = folder, str(dataset.attrs["study"]), dataset.attrs
        self.keys = key_columns(dataset)
        self.parameters = [key for key in self.keys if key not in (*AXES, "population")]
        self.table = run_table(dataset)
        self.columns: Columns = dict(zip(self.table.columns, _arrays(self.table), strict=True))
        self.config = json.loads(dataset.attrs["config"])
        (self.settings,) = self.config["studies"].values()
        self.warnings: list[str] = json.loads(dataset.attrs["warnings"])
        self.rates = records(read_csv(folder / "rates.csv"))
        self._indices: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = {}

    @cached_property
    def part_rates(self) -> list[Row]:
        return records(read_csv(self.folder / "part_rates.csv"))

    @cached_property
    def balance(self) -> list[list[Row]]:
        """For each fitted model, a row for each n."""
        return grouped(records(read_csv(self.folder / "balance.csv")), self.without("n", *CONTROLS))

    @cached_property
    def own(self) -> list[Row]:
        """The series in their scheme's own norm."""
        return [row for row in self.rates if row["norm"] == SCHEMES[row["scheme"]].norm]

    @cached_property
    def series(self) -> list[Row]:
        """Those of `own` that combine all populations."""
        return [row for row in self.own if row.get("population", "all") == "all"]

    @cached_property
    def families(self) -> list[list[Row]]:
        """Series that differ only in the other axis, led by the finest that has enough good runs."""

        def rank(row: Row) -> tuple[int, float]:
            good = int(np.isfinite(self.runs(row)["error"]).sum())
            return -min(good, 3), row[control(row)] if row["axis"] == "n" else -row["n"]

        groups = grouped(self.series, ["axis", *self.without("n", *CONTROLS)])
        return [sorted(group, key=rank) for group in groups]

    @cached_property
    def swept(self) -> list[str]:
        """The keys that tell runs apart."""
        return [key for key in self.keys if self.table[key].nunique(dropna=False) > 1]

    @cached_property
    def each_run(self) -> Any:
        """The run table with one row for each run."""
        table = self.table[self.table["norm"] == "sup"]
        return table[table["population"] == "all"] if "population" in self.keys else table

    def without(self, *keys: str) -> list[str]:
        return [key for key in self.keys if key not in keys]

    def runs(self, row: Row, *along: str) -> Columns:
        """The runs of a series from coarse to fine, or all that differ from `row` only `along` some keys."""
        along = along or (row["axis"],)
        fixed = [*self.without(*along), "norm"]
        if along not in self._indices:
            index = self._indices[along] = {}
            for i, key in enumerate(zip(*(_cells(self.columns[name]) for name in fixed), strict=True)):
                index.setdefault(key, []).append(i)
        rows = np.array(self._indices[along][tuple(row[key] for key in fixed)])
        rows = rows[self.columns["status"][rows] != "skipped"][:: -1 if along == ("dt",) else 1]
        return {name: values[rows] for name, values in self.columns.items()}
