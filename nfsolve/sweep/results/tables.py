"""rates.csv, part_rates.csv and balance.csv, from errors.nc."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nfsolve.analysis import balance
from nfsolve.analysis.runs import Series
from nfsolve.analysis.splits import MARGIN
from nfsolve.analysis.theory import leading_norm
from nfsolve.analysis.verdicts import judge, part_rates
from nfsolve.arrays import Array
from nfsolve.config.studies import Study
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import SETTINGS, Settings, noise_orders
from nfsolve.stepping.steppers import STEPPERS
from nfsolve.sweep.results.dataset import COLUMNS, normed, parameter_dimension
from nfsolve.sweep.results.frames import key_columns, run_table

#: Fitted numbers get six digits, so that a table does not change with the last bits of a fit.
_FITTED = (
    "rate", "rate_low", "rate_high", "constant", "balanced", "kappa_t", "order_t", "kappa_x", "rate_x",
    "misfit_rms", "misfit_max",
)  # fmt: skip

Row = dict[str, Any]
#: Thousands of series share a few settings.
_settings = lru_cache(maxsize=256)(Settings.read)


class Tables:
    """The runs of a study, grouped into series. Series are plain arrays, since a study has thousands."""

    def __init__(self, study: Study, dataset: xr.Dataset) -> None:
        self.study = study
        self.keys = key_columns(dataset)
        table = run_table(dataset)
        self.table = table[(table["status"] != "skipped") & study.reference]
        names = [*self.keys, "norm", "status", "amplitude", "seconds", *normed(dataset)]
        self.columns = {name: self.table[name].to_numpy() for name in names}

    def _groups(self, *along: str) -> Iterator[tuple[Row, Array]]:
        """The coordinates and rows of each set of runs that differ only `along` some keys."""
        fixed = [key for key in (*self.keys, "norm") if key not in along]
        labels = self.table.groupby(fixed, dropna=False, sort=False).ngroup()
        for rows in labels.groupby(labels).indices.values():
            yield {key: self.columns[key][rows[0]] for key in fixed}, rows

    def _axes(self, stepper: str) -> list[str]:
        """The axes along which the runs of a stepper are judged. A lone run is a series along n."""
        axes = self.study.axes
        if STEPPERS[stepper].control != "dt" or len(axes["dt"]) == 1:
            return ["n"]
        return [axis for axis in ("n", "dt") if len(axes[axis]) > 1]

    def _problem(self, run: Row) -> Problem:
        variant = []
        for name in self.study.parameters:
            if pd.notna(run.get(parameter_dimension(name))):
                variant.append((name, float(run[parameter_dimension(name)])))
        problem, _ = self.study.definitions[run["problem"]].variant(tuple(variant))
        return problem

    def _series(self) -> Iterator[tuple[Row, Series]]:
        for axis in ("n", "dt"):
            if axis not in self.keys:
                continue
            for at, rows in self._groups(axis):
                if axis not in self._axes(at["stepper"]):
                    continue
                if axis == "dt":
                    rows = rows[::-1]
                columns = {name: values[rows] for name, values in self.columns.items()}
                finest = {key: columns[key][-1] for key in self.keys if pd.notna(columns[key][-1])}
                settings = _settings(**{key: value for key, value in finest.items() if key in SETTINGS})
                problem = self._problem(finest)
                population = 0
                if at.get("population") in problem.populations:
                    population = 1 + problem.populations.index(at["population"])
                samples = self.study.fixed.get("samples", 1)
                yield (
                    at | {"axis": axis},
                    Series(problem, settings, at["norm"], axis, columns, population, samples),
                )

    def rates(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rate of the error, and those of its parts in the leading norm."""
        totals = []
        parts = []
        for at, series in self._series():
            row = judge(series)
            totals.append(at | row)
            if self.study.split and row["leading"]:
                parts += [at | each for each in part_rates(series, row)]
        rates = self._frame(totals, "rates")
        if not self.study.has_noise:
            del rates["samples_needed"]
        return rates, self._frame(parts, "part_rates")

    def balance(self) -> pd.DataFrame:
        """For each n, the dt or tolerance at which the time and space parts are equal, and the model behind it."""
        found = []
        for at, rows in self._groups("n", "tolerance", "dt"):
            leads = at["norm"] == leading_norm(self._problem(at), at["scheme"])
            if leads and at.get("population", "all") == "all":
                found += [at | row for row in self._balanced(at["stepper"], self._problem(at), rows)]
        return self._frame(found, "balance").drop(columns=["tolerance", "dt"], errors="ignore")

    def _balanced(self, name: str, problem: Problem, rows: Array) -> Iterator[Row]:
        stepper = STEPPERS[name]
        n, n_index = np.unique(self.columns["n"][rows], return_inverse=True)
        h, h_index = np.unique(self.columns[stepper.control][rows], return_inverse=True)

        def resolved(quantity: str, resolution: str) -> Array:
            values = self.columns[quantity][rows]
            grid = np.full((len(n), len(h)), np.nan)
            grid[n_index, h_index] = np.where(
                values > MARGIN * self.columns[resolution][rows], values, np.nan
            )
            return grid

        error = resolved("error", "reference_error")
        space = np.fmax.reduce(resolved("error_space", "resolution_space"), axis=1)
        if self.study.split:
            order: float = stepper.order if stepper.control == "dt" else 1
            if problem.noise and (orders := noise_orders(name, problem)):
                order = orders[0]
            model = balance.from_parts(n, h, resolved("error_time", "resolution_time"), space, order)
        else:
            model = balance.from_total(n, h, error)
        if model is None:
            return
        if not self.study.split:
            space = model.space(n)
        shared = {"control": stepper.control, **model._asdict()}
        if len(misfit := model.misfit(n, h, error)):
            shared |= {"misfit_rms": np.sqrt(np.mean(misfit**2)), "misfit_max": misfit.max()}
        for size, balanced in zip(n, model.balanced(space), strict=True):
            yield shared | {"n": size, "balanced": balanced}

    def _frame(self, rows: list[Row], table: str) -> pd.DataFrame:
        frame = pd.DataFrame(rows, columns=[*self.keys, *COLUMNS[table]])
        for name in frame.columns.intersection(_FITTED):
            frame[name] = [float(f"{value:.6g}") for value in frame[name]]
        return frame
