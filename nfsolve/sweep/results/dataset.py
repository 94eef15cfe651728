"""errors.nc: the stored runs of a study, laid out over its axes."""

import json
import platform
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfsolve.analysis.bounds import BOUNDS
from nfsolve.analysis.splits import MARGIN, PARTS
from nfsolve.arrays import Array
from nfsolve.config.studies import AXES, Study
from nfsolve.discretise.norms import NORMS
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import InputError, NfsolveError
from nfsolve.stepping.integrate import STEPPERS
from nfsolve.sweep.files import replacing
from nfsolve.sweep.identity import source_digest
from nfsolve.sweep.runs import NoRun, Run, coordinates
from nfsolve.sweep.store import Record
from nfsolve.version import FORMAT_VERSION, VERSION

NORMED = {
    "error": "norm of u - U",
    "reference_error": "how far off the exact or reference solution may be",
    **{f"error_{part}": f"norm of {difference}" for part, difference in PARTS.items()},
    **{f"resolution_{part}": f"how far off error_{part} may be" for part in PARTS},
}
NUMBERS = {
    "seconds": "time to assemble and solve",
    "rhs_evaluations": "evaluations of the right-hand side",
    "unknowns": "size of the ODE",
    "amplitude": "largest size of the solution",
}
TEXTS = {
    "status": "ok, or why there are no numbers",
    "reason": "the cause and remedy, where status is not ok",
    "operator": "the integral operator that was used",
    "bound_note": "why there are no bounds, where there are none",
}
#: Columns of the tables. A swept parameter with one of these names, or a variable's, gets a prefix.
COLUMNS = (
    "norm population axis part kind rate rate_low rate_high fit_from fit_to constant expected_kind expected_rate "
    "limited_by verdict warning operator_used control balanced kappa_t order_t kind_x kappa_x rate_x method "
    "misfit_rms misfit_max"
)
_BY_POPULATION = "_by_population"


def parameter_dimension(name: str) -> str:
    taken = (*AXES, *NORMED, *NUMBERS, *TEXTS, *BOUNDS, *COLUMNS.split())
    clash = name in taken or name.startswith(("resolved_", "parameter_")) or name.endswith(_BY_POPULATION)
    return f"parameter_{name}" if clash else name


def _coordinates(study: Study) -> dict[str, xr.Variable]:
    """An axis that affects only some runs says which, in its attribute `applies_to`."""
    axes = coordinates(study)
    if len(axes.get("operator", ())) == 1:
        del axes["operator"]
    applies: dict[str, dict[str, list[str]]] = {
        key: {"stepper": [name for name in axes["stepper"] if STEPPERS[name].control == key]}
        for key in ("tolerance", "dt")
    }
    applies["degree"] = {"scheme": [name for name in axes["scheme"] if SCHEMES[name].elements]}
    for name, values in study.parameters.items():
        axes[parameter_dimension(name)] = values
        owners = [key for key, entry in study.definitions.items() if name in entry.problem.parameters]
        applies[parameter_dimension(name)] = {"problem": owners}
    return {
        key: xr.Variable(
            key,
            np.array(values, dtype=object if isinstance(values[0], str) else None),
            {"applies_to": json.dumps(applies[key], ensure_ascii=False)} if key in applies else {},
        )
        for key, values in axes.items()
    }


def _normed(name: str, cells: list[Run | NoRun], records: list[Record], populations: list[str]) -> Array:
    table = np.full((len(cells), 1 + len(populations), len(NORMS)), np.nan)
    for row, cell, record in zip(table, cells, records, strict=True):
        if name in record and isinstance(cell, Run):
            row[0] = record[name][0]
            for population, norms in zip(cell.problem.populations, record[name][1:], strict=False):
                row[1 + populations.index(population)] = norms
    return table


def _versions() -> dict[str, str]:
    packages = {
        f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "xarray", "snakemake")
    }
    own = {"nfsolve_version": VERSION, "solver_digest": source_digest("solve")}
    return own | packages | {"python_version": platform.python_version()}


def build_dataset(
    study: Study, cells: list[Run | NoRun], stored: dict[str, Record], cautions: list[str]
) -> xr.Dataset:
    if any(isinstance(cell, Run) and cell.id not in stored for cell in cells):
        raise NfsolveError(f"some runs of '{study.name}' are no longer stored. Run the same command again.")
    records = [stored[cell.id] if isinstance(cell, Run) else cell._asdict() for cell in cells]
    if all(record["status"] in ("skipped", "unused") for record in records):
        reason = Counter(record["reason"] for record in records if record["reason"]).most_common(1)[0][0]
        raise InputError(f"nothing in the study '{study.name}' can run: {reason}")
    axes = _coordinates(study)
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    populations = list(
        dict.fromkeys(p for entry in study.definitions.values() for p in entry.problem.populations)
    )

    variables: dict[str, Any] = {}
    for name, meaning in NORMED.items():
        table = _normed(name, cells, records, populations).reshape(*shape, -1, len(NORMS))
        variables[name] = ((*dims, "norm"), table[..., 0, :], {"long_name": meaning})
        if populations:
            variables[name + _BY_POPULATION] = (
                (*dims, "population", "norm"),
                table[..., 1:, :],
                {"long_name": meaning},
            )
    for part in PARTS:
        resolved = variables[f"error_{part}"][1] > MARGIN * variables[f"resolution_{part}"][1]
        meaning = f"1 where error_{part} is over {MARGIN} times its resolution; elsewhere it is noise"
        variables[f"resolved_{part}"] = ((*dims, "norm"), resolved.astype(np.int8), {"long_name": meaning})
    own = np.array([[SCHEMES[scheme].norm == norm for norm in NORMS] for scheme in study.axes["scheme"]])
    for name, meaning in (NUMBERS | BOUNDS).items():
        values = np.array([record.get(name, np.nan) for record in records], dtype=float).reshape(shape)
        variables[name] = (dims, values, {"long_name": meaning})
        if name in BOUNDS:  # they hold in the scheme's own norm only
            in_own_norm = np.where(np.expand_dims(own, tuple(range(1, len(dims)))), values[..., None], np.nan)
            variables[name] = ((*dims, "norm"), in_own_norm, {"long_name": meaning})
    for name, meaning in TEXTS.items():
        texts = np.array([record.get(name, "") for record in records], dtype=object).reshape(shape)
        variables[f"{name}_used" if name in dims else name] = (dims, texts, {"long_name": meaning})

    labels = {"norm": NORMS} | ({"population": tuple(populations)} if populations else {})
    attributes = {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "config": json.dumps({"format_version": FORMAT_VERSION} | study.as_config(), ensure_ascii=False),
        "warnings": json.dumps(cautions, ensure_ascii=False),
        **_versions(),
    }
    return xr.Dataset(
        variables, axes | {key: np.array(v, dtype=object) for key, v in labels.items()}, attributes
    )


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Written aside, so that a notebook that holds the old file open keeps it whole."""
    with replacing(path) as aside:
        try:
            dataset.to_netcdf(aside, engine="netcdf4")
        except (RuntimeError, PermissionError) as error:  # HDF5 hides the cause; a plain write shows it
            aside.write_bytes(bytes(dataset.nbytes + (1 << 20)))
            raise NfsolveError(
                f"cannot write {path}: {error}. Check the disk, and run the command again."
            ) from None


def read_dataset(path: Path) -> xr.Dataset:
    """errors.nc in memory. With populations, the normed variables get that dimension, led by "all"."""
    dataset = xr.load_dataset(path, engine="netcdf4")
    if "population" not in dataset.dims:
        return dataset
    joined = {
        name: xr.concat(
            [dataset[name].expand_dims(population=["all"]), dataset[name + _BY_POPULATION]], "population"
        )
        for name in NORMED
    }
    return dataset.drop_dims("population").assign(joined)
