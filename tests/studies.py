"""Studies run in this process, through the functions that the workflow's rules call."""

import contextlib
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pandas as pd
import xarray as xr

from nfsolve.config.reader import Config, read_config
from nfsolve.sweep import worker
from nfsolve.sweep.batches import RETRIES
from nfsolve.sweep.results.frames import read_csv
from nfsolve.sweep.tasks import outcome
from nfsolve.sweep.workflow.sweep import Sweep

STEPS = {
    "collect": "nfsolve.sweep.workflow.steps:collect",
    "extrapolate": "nfsolve.sweep.workflow.steps:extrapolate",
    "fit_weak": "nfsolve.sweep.workflow.steps:fit_weak",
    "save": "nfsolve.sweep.workflow.steps:save",
    "fit": "nfsolve.sweep.workflow.steps:fit",
    "draw": "nfsolve.report.steps:draw",
    "report": "nfsolve.report.steps:report",
}


class Result(NamedTuple):
    errors: xr.Dataset
    rates: pd.DataFrame
    parts: pd.DataFrame
    balance: pd.DataFrame

    def row(self, **where):
        """The one row of rates.csv with these values."""
        rows = self.rates
        for key, value in where.items():
            rows = rows[rows[key] == value]
        assert len(rows) == 1, rows
        return rows.iloc[0]


def _studies_for(step, config):
    if step == "report":
        return [""]
    wanted = {"extrapolate": "has_observables", "fit_weak": "has_weak_errors", "save": "save"}.get(
        step, "name"
    )
    return [name for name, study in config.studies.items() if getattr(study, wanted)]


def sweep(config, folder, until="report", tamper=None):
    """Sweep a config, or a mapping of its keys, up to one of STEPS. Return `folder / "results"`.

    `tamper(run, solve)` gives the record to store for a run, in place of `solve()`.
    """
    if not isinstance(config, Config):
        config = read_config(extra=config)

    def without_a_child_process(tasks, journal, limits):
        for key, _, perform in tasks:
            solve = partial(outcome, partial(perform, lambda _: None))
            if tamper and key in planned.plan.runs:
                journal.append(key, tamper(planned.plan.runs[key], solve))
            else:
                journal.append(key, solve())

    with contextlib.chdir(folder), mock.patch.object(worker, "_supervise", without_a_child_process):
        planned = Sweep(config)
        for job in (*planned.references.values(), *planned.batches):
            job.run(attempt=RETRIES + 1)
        for step, function in STEPS.items():
            for study in _studies_for(step, config):
                planned.step(function, study).run()
            if step == until:
                break
    return Path(folder) / "results"


def read_result(folder):
    """The files in a study's folder."""
    rates = read_csv(folder / "rates.csv")
    for column in ("limited_by", "warning", "reason"):
        rates[column] = rates[column].astype(object).fillna("")
    parts = read_csv(folder / "part_rates.csv")
    return Result(xr.load_dataset(folder / "errors.nc"), rates, parts, read_csv(folder / "balance.csv"))


def run_config(config):
    """The result of each study, by its name."""
    with tempfile.TemporaryDirectory() as folder:
        results = sweep(config, folder, until="fit")
        return {path.parent.name: read_result(path.parent) for path in results.glob("*/errors.nc")}


def run_study(problems=None, **keys):
    return run_config({"problems": problems, "studies": {"study": keys}})["study"]
