"""What each Snakemake job does. A job gets the name of its specification, and never reads the config.

Heavy libraries are imported by the job that needs them: a solving job would pay seconds for the others.
"""

import contextlib
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nfsolve.config.reader import read_config
from nfsolve.config.studies import Study
from nfsolve.errors import InputError, NfsolveError
from nfsolve.identity import digest
from nfsolve.reference.solution import Reference
from nfsolve.sweep.batches import require_unchanged
from nfsolve.sweep.files import explaining_disk_faults, read_json, replacing
from nfsolve.sweep.layout import RESULTS, Step, specification_path, store
from nfsolve.sweep.runs import NoRun, Run, expand

Specification = dict[str, Any]


def _study(specification: Specification) -> Study:
    config = read_config(extra=specification["config"] | {"limits": {"runs": 1e9}})
    return config.studies[specification["study"]]


def _cells(study: Study, specification: Specification) -> tuple[list[Run | NoRun], list[Run]]:
    cells = expand(study)
    runs = [cell for cell in cells if isinstance(cell, Run)]
    require_unchanged(digest([run.id for run in runs]), specification["runs"])
    return cells, runs


def collect(specification: Specification, folder: Path) -> Any:
    from nfsolve.sweep.results.dataset import build_dataset, write_dataset
    from nfsolve.sweep.results.notes import study_warnings

    study = _study(specification)
    cells, runs = _cells(study, specification)
    stored, cautions = store().read({run.id for run in runs}), study_warnings(runs)
    write_dataset(build_dataset(study, cells, stored, cautions), folder / "errors.nc")
    counts: Counter[tuple[str, str]] = Counter(
        cell for cell in cells if isinstance(cell, NoRun) and cell.reason
    )
    failures: dict[str, str] = {}
    for run in {run.id: run for run in runs}.values():
        if (record := stored[run.id])["status"] != "ok":
            failures.setdefault(record["status"], f"the first is ({run}): {record['reason']}")
            counts[record["status"], failures[record["status"]]] += 1
    return {"cautions": cautions, "not_ok": [[*kind, count] for kind, count in counts.items()]}


def fit(specification: Specification, folder: Path) -> None:
    from nfsolve.sweep.results.dataset import read_dataset
    from nfsolve.sweep.results.frames import write_csv
    from nfsolve.sweep.results.tables import Tables

    tables = Tables(_study(specification), read_dataset(folder / "errors.nc"))
    for name, table in zip(
        ("rates", "part_rates", "balance"), (*tables.rates(), tables.balance()), strict=True
    ):
        write_csv(table, folder / f"{name}.csv")


def _portraits(study: Study, specification: Specification) -> Iterator[tuple[Run, Reference]]:
    """The true solution of each of the user's problems, at its first parameter set that has one."""
    from nfsolve.sweep.tasks import reference_of

    if any(entry.keys for entry in study.definitions.values()):
        runs = {(run.definition.name, run.variant): run for run in _cells(study, specification)[1]}
        shown = set()
        for (name, _), run in runs.items():
            with contextlib.suppress(InputError):  # its runs have failed with the same message
                if run.definition.keys and name not in shown and (standard := reference_of(run, store())):
                    shown.add(name)
                    yield run, standard


def draw(specification: Specification, folder: Path) -> None:
    from nfsolve.report.figures.study import draw_study
    from nfsolve.report.text.rates import write_rate_tables

    with replacing(folder / "figures") as aside:
        aside.mkdir()
        draw_study(folder, aside, _portraits(_study(specification), specification))
    write_rate_tables(folder)


def report(specification: Specification, folder: Path) -> None:
    from nfsolve.report.page import write_report

    for study, planned in specification["studies"].items():
        if not Step("draw", study).current(planned):
            raise NfsolveError(
                f"the results of '{study}' changed while the sweep ran. Run the same command again."
            )
    write_report(folder, list(specification["studies"]))


def _run(kind: str, name: str, attempt: int) -> list[str]:
    specification = read_json(specification_path(name))
    if specification is None:
        raise NfsolveError(f"{specification_path(name)} is missing or damaged. Run the same command again.")
    if kind == "solve":
        from nfsolve.sweep.worker import work

        return work(name, specification, store(), attempt)
    if kind == "verify":
        from nfsolve.report.summary import verify

        print(verify(RESULTS, specification["studies"]), file=sys.stderr)
        return []
    steps: dict[str, Callable[[Specification, Path], Any]] = {
        f.__name__: f for f in (collect, fit, draw, report)
    }
    step = Step(kind, specification.get("study", ""))
    step.sign(name, steps[kind](specification, step.folder))
    return []


def main(kind: str, name: str, log: str, attempt: str = "1") -> int:
    """A failure goes to the terminal as well as the log, since a full disk takes no log."""
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # it fails on network file systems
    code = 0
    try:
        with explaining_disk_faults():
            lines = _run(kind, name, int(attempt))
    except (NfsolveError, KeyboardInterrupt) as error:
        code, lines = 1, [f"nfsolve: {error or 'interrupted.'}"]
        print(lines[0], file=sys.stderr)
    with contextlib.suppress(OSError):
        Path(log).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return code
