"""Studies run in this process, through the functions that the workflow's rules call."""

import contextlib
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pandas as pd
import xarray as xr

from nfsolve import jobs
from nfsolve.config.reader import Config, read_config
from nfsolve.sweep import worker
from nfsolve.sweep.dag import Dag
from nfsolve.sweep.results.frames import read_csv
from nfsolve.sweep.tasks import outcome

STEPS = ("collect", "fit", "draw", "report")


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


def sweep(config, folder, until="report", tamper=None):
    """Sweep a config, or a mapping of its keys, up to one of STEPS. Return `folder / "results"`.

    `tamper(run, solve)` gives the record to store for a run, in place of `solve()`.
    """
    if not isinstance(config, Config):
        config = read_config(extra=config)

    def without_a_child_process(tasks, journal, limits):
        for key, task in tasks:
            solve = partial(outcome, partial(task, lambda _: None))
            if tamper and key in dag.plan.runs:
                journal.append(key, tamper(dag.plan.runs[key], solve))
            else:
                journal.append(key, solve())

    with contextlib.chdir(folder), mock.patch.object(worker, "_supervise", without_a_child_process):
        dag = Dag(config, 1)
        batches = {Path(mark).name for marks in dag.waits.values() for mark in marks}
        for name in (*dag.plan.references, *sorted(batches)):
            jobs._run("solve", name, 3)
        for step in STEPS[: STEPS.index(until) + 1]:
            for study in [""] if step == "report" else config.studies:
                jobs._run(step, dag.specification(step, study), 1)
    return Path(folder) / "results"


def read_result(folder):
    """The files in a study's folder."""
    rates = read_csv(folder / "rates.csv")
    for column in ("limited_by", "warning"):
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
