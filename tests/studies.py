"""Studies run in this process, through the workflow's own steps but without Snakemake."""

import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from nfsolve.config.reader import read_config
from nfsolve.sweep.plan import make_plan
from nfsolve.sweep.results.dataset import build_dataset, read_dataset, write_dataset
from nfsolve.sweep.results.notes import study_warnings
from nfsolve.sweep.results.tables import Tables
from nfsolve.sweep.store import Store
from nfsolve.sweep.tasks import Runner, make_reference, outcome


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


def run_config(config):
    with tempfile.TemporaryDirectory() as name:
        folder, clock = Path(name), lambda _: None
        store = Store(folder)
        plan = make_plan(config, store)
        references = {
            key: make_reference(batch.runs[0], store, clock) for key, batch in plan.references.items()
        }
        runner = Runner(store, references)
        stored = {
            run.id: outcome(partial(runner, run, clock)) for batch in plan.batches for run in batch.runs
        }
        results = {}
        for key, study in config.studies.items():
            dataset = build_dataset(study, plan.cells[key], stored, study_warnings(plan.runs_of(key)))
            write_dataset(dataset, folder / "errors.nc")
            tables = Tables(study, read_dataset(folder / "errors.nc"))
            results[key] = Result(xr.load_dataset(folder / "errors.nc"), *tables.rates(), tables.balance())
        return results


def run_study(problems=None, **keys):
    return run_config(read_config(extra={"problems": problems, "studies": {"study": keys}}))["study"]


def run_file(path):
    return run_config(read_config([path]))
