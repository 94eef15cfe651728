"""Picking and grouping the rows of tables, in which a coordinate that does not apply is NaN."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from pandas import DataFrame, Series

#: A row of a table, as a Series or a dict.
Row = Any
T = TypeVar("T")


def groups(table: DataFrame, keys: Sequence[str]) -> list[DataFrame]:
    """In order of first appearance. NaN counts as a value."""
    return [group for _, group in table.groupby(group_numbers(table, keys))]


def group_numbers(table: DataFrame, keys: Sequence[str]) -> Series:
    return table.groupby(list(keys), dropna=False, sort=False).ngroup()


def varying(table: DataFrame, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in table and table[key].nunique(dropna=False) > 1]


def columns_before(table: DataFrame, name: str) -> list[str]:
    """In a CSV table, the coordinates are the columns before the first of the table's own."""
    return list(table.columns[: table.columns.get_loc(name)])


def matching(table: DataFrame, row: Row, keys: Sequence[str]) -> DataFrame:
    """The rows of a table that agree with `row` in those keys that apply to it."""
    wanted = row[list(keys)].dropna()
    return table[(table[wanted.index].to_numpy() == wanted.to_numpy()).all(axis=1)]


def combined(table: DataFrame) -> DataFrame:
    """The rows that combine all populations."""
    if "population" not in table:
        return table
    return table[table["population"].fillna("all") == "all"]


def having(series: DataFrame, where: Series) -> DataFrame:
    """Those series that have a point at which `where` holds."""
    return series[series.index.isin(where.index[where])]


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spread, with both ends."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]
