"""A study's results as long tables, and CSV files in which text stays text."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from nfsolve.sweep.files import replacing
from nfsolve.sweep.results.dataset import has_errors

#: A spreadsheet would run a cell that starts with one of these, so it gets a leading apostrophe.
_ACTIVE = r"^([=+\-@'])"
_NAMES = ("problem", "population", "observable")
_COUNTS = ("n", "degree", "oversample")


def key_columns(dataset: xr.Dataset) -> list[str]:
    """The coordinates of a run, in order, and `population` if there is one; without `norm`."""
    return [str(key) for key in (*dataset["status"].dims, "population") if key in dataset.dims]


def in_own_norm(rates: pd.DataFrame) -> pd.Series:
    """Which rows of rates.csv are in the norm that their series leads with."""
    return rates["leading"] == 1


def run_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each distinct run, population and norm. A coordinate that does not apply to it is NaN."""
    keys = [*key_columns(dataset), "norm"]
    table = dataset.to_dataframe(keys).reset_index()
    for key in keys:
        for owner, names in json.loads(dataset[key].attrs.get("applies_to", "{}")).items():
            if not (applies := table[owner].isin(names)).all():
                table[key] = table[key].where(applies)
    absent = table["status"] == "unused"
    if has_errors(dataset):  # a population that the run's problem does not have
        absent |= (table["status"] == "ok") & np.isnan(table["error"]) & np.isnan(table["error_time"])
    return table[~absent].drop_duplicates(keys).reset_index(drop=True)


def _names(table: pd.DataFrame) -> list[str]:
    """The columns that hold names of the user's. Outside the observables' tables, `observable` is a parameter."""
    return [
        name
        for name in _NAMES
        if name in table and (name != "observable" or {"finest", "leading"} <= {*table})
    ]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.copy()
    for name in _names(table):
        table[name] = table[name].astype(str).str.replace(_ACTIVE, r"'\1", regex=True)
    with replacing(path) as aside:
        table.to_csv(
            aside, index=False, lineterminator="\n", float_format=lambda x: repr(float(x)).removesuffix(".0")
        )


def read_csv(path: Path) -> pd.DataFrame:
    """The inverse of `write_csv`. An empty cell is NaN."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    for name in table.columns:
        if name in _names(table):
            table[name] = table[name].str.removeprefix("'")
            continue
        with contextlib.suppress(ValueError):  # Python's own reading of a float is exact to the last digit
            table[name] = np.array([float(text) for text in table[name]])
        if name in _COUNTS and table[name].notna().all():
            table[name] = table[name].astype(int)
    return table
