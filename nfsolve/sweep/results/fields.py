"""The saved fields of a study: a netCDF file for each run, named by what tells it from the others."""

import re
from collections.abc import Iterable
from typing import Any

import xarray as xr

from nfsolve.api.fields import field_dataset
from nfsolve.config.studies import Study
from nfsolve.errors import NfsolveError
from nfsolve.solver.trajectory import Trajectory
from nfsolve.sweep.ensembles import Ensembles
from nfsolve.sweep.runs import Run
from nfsolve.sweep.store import Store

FOLDER = "fields"
#: File systems allow names of 255 bytes.
_LONGEST = 200


def _stem(study: Study, run: Run) -> str:
    """Such as bump_n=64_k=10."""
    words = [run.definition.name]
    named: list[tuple[str, Any]] = []
    for key, values in study.axes.items():
        if key != "problem" and (len(values) > 1 or key == "n"):
            named.append((key, getattr(run.settings, key)))
    for key, value in (*named, *run.variant):
        if isinstance(value, str):
            words.append(value)
        elif value is not None:
            words.append(f"{key}={value:.12g}")
    stem = re.sub(r"[^\w=.+-]+", "-", "_".join(words)).lstrip(".-")
    return stem.encode()[:_LONGEST].decode(errors="ignore")


def file_names(study: Study, runs: Iterable[Run]) -> dict[tuple[Any, ...], str]:
    """A name for each run's `label`. No two differ in case alone, which some file systems ignore."""
    names: dict[tuple[Any, ...], str] = {}
    counts: dict[str, int] = {}
    for run in runs:
        if run.label not in names:
            stem = _stem(study, run)
            counts[stem.casefold()] = count = counts.get(stem.casefold(), 0) + 1
            names[run.label] = f"{stem}.nc" if count == 1 else f"{stem}~{count}.nc"
    return names


def saved_field(run: Run, store: Store) -> xr.Dataset:
    saved = Ensembles(store, [run]).saved(run) if run.problem.noise else store.field(run.solve_id)
    if saved is None:
        raise NfsolveError(f"the saved field of ({run}) is damaged. Run the same command again.")
    facts = str(saved["operator"]), int(saved["evaluations"])
    problem, settings = run.problem, run.settings
    space = settings.discretisation(problem).space
    return field_dataset(
        Trajectory(problem, settings, space, settings.times(problem), saved["values"], *facts)
    )
