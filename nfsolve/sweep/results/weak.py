"""weak_rates.csv: how the error of each observable's mean falls with dt and with n."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nfsolve.analysis.noisy import weak_rate
from nfsolve.sweep.grids import Grid
from nfsolve.sweep.results.observed import column_of, coordinates_of, readings
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Record

#: Its columns, after the coordinates.
COLUMNS = (
    "observable", "axis", "kind", "rate", "rate_low", "rate_high", "fit_from", "fit_to", "expected_kind",
    "expected_rate", "verdict", "samples_needed", "finest", "weak_error", "standard_error", "leading", "reason",
)  # fmt: skip


def _lines(grid: Grid) -> Iterator[tuple[str, list[Run], bool]]:
    """Each series of runs from coarse to fine, with its axis, and whether it is the finest in the other axis."""
    if len(grid.sizes) > 1:
        for dt in grid.steps:
            yield "n", [grid.runs[n, dt] for n in grid.sizes], dt == grid.steps[-1]
    if len(grid.steps) > 1:
        for n in grid.sizes:
            yield "dt", [grid.runs[n, dt] for dt in grid.steps], n == grid.sizes[-1]


def _rows(axis: str, runs: list[Run], stored: Mapping[str, Record]) -> Iterator[dict[str, Any]]:
    part = {"n": "space", "dt": "time"}[axis]
    columns = f"weak_error_{part}", f"weak_standard_error_{part}"
    tables: dict[str, list[list[float]]] = {}
    scales = {}
    for run in runs:
        for name, reading in readings(run, stored).items():
            figures = [reading.sampled.get(column, math.nan) for column in columns]
            if math.isfinite(figures[0]):
                tables.setdefault(name, []).append([getattr(run.settings, axis), *figures])
                scales[name] = reading.scale
    for name, table in tables.items():
        row = weak_rate(runs[-1].problem, runs[-1].settings, axis, np.array(table), scales[name])
        yield row | {"observable": name, "axis": axis, axis: math.nan}


def weak_table(
    grids: list[Grid], stored: Mapping[str, Record], dims: list[str], parameters: Mapping[str, str]
) -> pd.DataFrame:
    """`dims` are those of errors.nc, and `parameters` gives the dimension of each swept parameter."""
    rows = []
    for grid in grids:
        for axis, runs, leading in _lines(grid):
            shared = coordinates_of(runs[-1], parameters) | {"leading": int(leading)}
            rows += [shared | row for row in _rows(axis, runs, stored)]
    return pd.DataFrame(rows, columns=[*map(column_of, dims), *COLUMNS])
