"""The steps from stored runs to tables. Those that draw are in report/steps.py."""

from collections import Counter

import netCDF4  # noqa: F401  (preloaded with this module; xarray would import it again in every step)

from nfsolve.sweep.files import write_json
from nfsolve.sweep.layout import NOTES, STORE
from nfsolve.sweep.results.dataset import build_dataset, build_in_time, read_dataset, write_dataset
from nfsolve.sweep.results.frames import write_csv
from nfsolve.sweep.results.notes import study_warnings
from nfsolve.sweep.results.tables import Tables
from nfsolve.sweep.runs import NoRun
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


def collect(step: Step) -> None:
    stored = Store(STORE).read({run.id for run in step.runs})
    warnings = study_warnings(step.runs, stored)
    write_dataset(build_dataset(step.study, step.cells, stored, warnings), step.folder / "errors.nc")
    write_dataset(build_in_time(step.study, step.cells, stored), step.folder / "errors_in_time.nc")
    write_json(NOTES / f"{step.study.name}.json", {"warnings": warnings, "not_ok": _not_ok(step, stored)})


def fit(step: Step) -> None:
    tables = Tables(step.study, read_dataset(step.folder / "errors.nc"))
    rates, part_rates = tables.rates()
    write_csv(rates, step.folder / "rates.csv")
    write_csv(part_rates, step.folder / "part_rates.csv")
    write_csv(tables.balance(), step.folder / "balance.csv")
