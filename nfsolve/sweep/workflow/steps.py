"""The steps from stored runs to tables. Those that draw are in report/steps.py."""

from collections import Counter
from typing import Any

import netCDF4  # noqa: F401  (preloaded with this module; xarray would import it again in every step)
import numpy as np

from nfsolve.sweep.ensembles import Ensembles, read_runs
from nfsolve.sweep.files import remove, replacing, write_json
from nfsolve.sweep.grids import grids_of
from nfsolve.sweep.layout import COURSES, NOTES, OBSERVABLES, STORE, WEAK_RATES
from nfsolve.sweep.results import fields
from nfsolve.sweep.results.dataset import (
    build_courses,
    build_dataset,
    build_in_time,
    read_dataset,
    write_dataset,
)
from nfsolve.sweep.results.frames import write_csv
from nfsolve.sweep.results.notes import study_warnings
from nfsolve.sweep.results.observed import observable_table, weak_table
from nfsolve.sweep.results.tables import Tables
from nfsolve.sweep.runs import NoRun, Run
from nfsolve.sweep.store import Record, Store
from nfsolve.sweep.workflow.job import Step


def _not_ok(step: Step, stored: dict[str, Record]) -> list[tuple[str, str, int]]:
    """The status, reason and count of each kind of cell without numbers. Failures give the first one's reason."""
    counts: Counter[tuple[str, str]] = Counter()
    counts.update(cell for cell in step.cells if isinstance(cell, NoRun) and cell.reason)
    reasons: dict[str, str] = {}
    for key, run in {run.id: run for run in step.runs}.items():
        status = stored[key]["status"]
        if status != "ok":
            reasons.setdefault(status, f"the first is ({run}): {stored[key]['reason']}")
            counts[status, reasons[status]] += 1
    return [(status, reason, count) for (status, reason), count in counts.items()]


def _stored(runs: list[Run]) -> dict[str, Record]:
    return read_runs(Store(STORE), runs)


def _saved(step: Step) -> dict[tuple[Any, ...], str]:
    """The file's name for each run that has a saved field, by the run's label."""
    if not step.study.save:
        return {}
    store = Store(STORE)
    names = fields.file_names(step.study, step.runs)
    ensembles = Ensembles(store, step.runs)
    return {
        run.label: names[run.label]
        for run in step.runs
        if (ensembles.is_solved(run) if run.problem.noise else store.has_field(run.solve_id))
    }


def collect(step: Step) -> None:
    stored = _stored(step.runs)
    warnings = study_warnings(step.runs, stored)
    paths = np.full(len(step.cells), "", object)
    if saved := _saved(step):
        for i, cell in enumerate(step.cells):
            if isinstance(cell, Run) and cell.label in saved:
                paths[i] = f"{fields.FOLDER}/{saved[cell.label]}"
    if not step.study.has_observables:  # they may be left from a config that had some
        remove(step.folder / OBSERVABLES)
        remove(step.folder / COURSES)
    if not step.study.has_weak_errors:
        remove(step.folder / WEAK_RATES)
    write_dataset(build_dataset(step.study, step.cells, stored, warnings, paths), step.folder / "errors.nc")
    write_dataset(build_in_time(step.study, step.cells, stored), step.folder / "errors_in_time.nc")
    write_json(NOTES / f"{step.study.name}.json", {"warnings": warnings, "not_ok": _not_ok(step, stored)})


def fit(step: Step) -> None:
    tables = Tables(step.study, read_dataset(step.folder / "errors.nc"))
    rates, part_rates = tables.rates()
    write_csv(rates, step.folder / "rates.csv")
    write_csv(part_rates, step.folder / "part_rates.csv")
    write_csv(tables.balance(), step.folder / "balance.csv")


def extrapolate(step: Step) -> None:
    study = step.study
    grids = grids_of(step.runs)
    stored = _stored([run for grid in grids for run in (grid.runs | grid.auxiliary).values()])
    write_csv(observable_table(study, grids, stored), step.folder / OBSERVABLES)
    write_dataset(build_courses(study, step.cells, stored), step.folder / COURSES)


def fit_weak(step: Step) -> None:
    write_csv(weak_table(step.study, grids_of(step.runs), _stored(step.runs)), step.folder / WEAK_RATES)


def save(step: Step) -> None:
    runs = {run.label: run for run in step.runs}
    with replacing(step.folder / fields.FOLDER) as aside:
        aside.mkdir()
        for label, name in _saved(step).items():
            write_dataset(fields.saved_field(runs[label], Store(STORE)), aside / name)
