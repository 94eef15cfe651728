"""rates.csv, part_rates.csv and balance.csv, from errors.nc."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nfsolve.analysis import balance
from nfsolve.analysis.quantities import NORMED
from nfsolve.analysis.splits import MARGIN, PARTS
from nfsolve.analysis.verdicts import Series, judge
from nfsolve.arrays import Array
from nfsolve.config.studies import Study
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.settings import SETTINGS, Settings
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.results.dataset import parameter_dimension
from nfsolve.sweep.results.frames import key_columns, run_table

_FIT = ["kind", "rate", "rate_low", "rate_high", "fit_from", "fit_to"]
_JUDGED = ["expected_kind", "expected_rate", "limited_by", "verdict", "constant", "warning"]
_BALANCE = ["control", "balanced", *balance.Model._fields, "misfit_rms", "misfit_max"]
_ROUNDED = [
    "rate",
    "rate_low",
    "rate_high",
    "constant",
    "balanced",
    "kappa_t",
    "order_t",
    "kappa_x",
    "rate_x",
]


class Tables:
    def __init__(self, study: Study, dataset: xr.Dataset) -> None:
        self.study, self.keys = study, key_columns(dataset)
        table = run_table(dataset)
        self.table = table[table["status"] != "skipped"].reset_index(drop=True)
        names = dict.fromkeys([*self.keys, "norm", "status", "amplitude", *NORMED])
        self.columns = {name: self.table[name].to_numpy() for name in names}

    def _groups(self, *along: str) -> Iterator[tuple[dict[str, Any], Array]]:
        """The coordinates and rows of each set of runs that differ only `along` some keys."""
        fixed = [key for key in (*self.keys, "norm") if key not in along]
        labels = self.table.groupby(fixed, dropna=False, sort=False).ngroup().to_numpy()
        order = np.argsort(labels, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield {key: self.columns[key][rows[0]] for key in fixed}, rows

    def _series(self, axis: str) -> Iterator[tuple[dict[str, Any], Series]]:
        for at, rows in self._groups(axis):
            stepped = STEPPERS[at["stepper"]].control == "dt" and len(self.study.axes["dt"]) > 1
            if not (stepped if axis == "dt" else len(self.study.axes["n"]) > 1 or not stepped):
                continue
            rows = rows[::-1] if axis == "dt" else rows
            columns = {name: values[rows] for name, values in self.columns.items()}
            finest = {key: columns[key][-1] for key in self.keys if pd.notna(columns[key][-1])}
            settings = Settings.read(**{key: value for key, value in finest.items() if key in SETTINGS})
            values = ((name, finest.get(parameter_dimension(name))) for name in self.study.parameters)
            variant = tuple((name, float(value)) for name, value in values if value is not None)
            problem = self.study.definitions[at["problem"]].variant(variant)[0]
            yield at | {"axis": axis}, Series(problem, settings, at["norm"], axis, columns)

    def rates(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rate of the error, and those of its parts in the scheme's own norm."""
        totals, parts = [], []
        for axis in ("n", "dt") if "dt" in self.keys else ("n",):
            for at, series in self._series(axis):
                totals.append(at | judge(series))
                if self.study.split and series.norm == SCHEMES[at["scheme"]].norm:
                    for part in [name for name in PARTS if (name == "time") == (axis == "dt")]:
                        resolved = series.resolved(part)
                        fit = series.describe(series.fit(series[f"error_{part}"], resolved))
                        parts.append(
                            at | {"part": part} | fit | ({} if resolved.any() else {"kind": "unresolved"})
                        )
        return (
            self._frame(totals, ["axis", "norm", *_FIT, *_JUDGED]),
            self._frame(parts, ["axis", "norm", "part", *_FIT, "constant"]),
        )

    def balance(self) -> pd.DataFrame:
        """For each n, the dt or tolerance at which the time and space parts are equal, and the model behind it."""
        found = []
        for at, rows in self._groups("n", "tolerance", "dt"):
            if at["norm"] != SCHEMES[at["scheme"]].norm or at.get("population", "all") != "all":
                continue
            stepper = STEPPERS[at["stepper"]]
            (n, i), (h, j) = (
                np.unique(self.columns[key][rows], return_inverse=True) for key in ("n", stepper.control)
            )
            grids = {name: np.full((len(n), len(h)), np.nan) for name in NORMED}
            for name, grid in grids.items():
                grid[i, j] = self.columns[name][rows]
            error = np.where(grids["error"] > MARGIN * grids["reference_error"], grids["error"], np.nan)
            time, space = (
                np.where(
                    grids[f"error_{part}"] > MARGIN * grids[f"resolution_{part}"],
                    grids[f"error_{part}"],
                    np.nan,
                )
                for part in ("time", "space")
            )
            space = np.fmax.reduce(space, axis=1)
            if self.study.split:
                model = balance.from_parts(n, h, time, space, stepper.order if stepper.control == "dt" else 1)
            else:
                model = balance.from_total(n, h, error)
            if model is None:
                continue
            misfit = model.misfit(n, h, error)
            misfit = np.abs(misfit[np.isfinite(misfit)]) if np.isfinite(misfit).any() else np.array([np.nan])
            quality = {"misfit_rms": np.sqrt(np.mean(misfit**2)), "misfit_max": misfit.max()}
            for size, value in zip(
                n, model.balanced(space if self.study.split else model.space(n)), strict=True
            ):
                found.append(
                    at
                    | {"n": size, "control": stepper.control, "balanced": value}
                    | model._asdict()
                    | quality
                )
        return self._frame(found, ["norm", *_BALANCE]).drop(columns=["tolerance", "dt"], errors="ignore")

    def _frame(self, rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
        frame = pd.DataFrame(rows, columns=[*self.keys, *columns])
        for name in frame.columns.intersection([*_ROUNDED, "misfit_rms", "misfit_max"]):
            frame[name] = [float(f"{value:.6g}") for value in frame[name]]
        return frame
