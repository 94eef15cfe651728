"""errors.nc and the files of courses in time: the stored runs of a study, laid out over its axes."""

import json
import platform
import re
from collections import Counter
from collections.abc import Collection
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfsolve.analysis.quantities import (
    IN_TIME,
    MOST_TIMES,
    NORMED,
    OBSERVABLE_QUANTITIES,
    QUANTITIES,
    Shape,
    unpack,
)
from nfsolve.analysis.splits import MARGIN, PARTS
from nfsolve.arrays import Array
from nfsolve.config.studies import AXES, Study
from nfsolve.errors import InputError, NfsolveError
from nfsolve.model.keys.observables import Observable
from nfsolve.solver.settings import SETTINGS
from nfsolve.spaces.norms import NORMS
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.sweep.files import replacing
from nfsolve.sweep.runs import NoRun, Run, coordinates
from nfsolve.sweep.source import solver_digest
from nfsolve.sweep.store import Record
from nfsolve.version import FORMAT_VERSION, VERSION, cf_attributes

_OUTCOME = {
    "status": "ok, or why there are no numbers",
    "reason": "the cause and remedy, where status is not ok",
}
FIT_COLUMNS = ("kind", "rate", "rate_low", "rate_high", "fit_from", "fit_to")
#: Each table's columns, after the coordinates. A swept parameter with such a name, or a variable's, gets a prefix.
COLUMNS = {
    "rates": (
        "axis", "norm", *FIT_COLUMNS, "expected_kind", "expected_rate", "limited_by", "verdict", "constant", "warning",
        "rule_fault", "remedy", "leading", "local_orders", "plateau", "reason", "refine_to", "samples_needed",
    ),
    "part_rates": ("axis", "norm", "part", *FIT_COLUMNS, "constant"),
    "balance": (
        "norm", "control", "balanced", "kappa_t", "order_t", "kind_x", "kappa_x", "rate_x", "method",
        "misfit_rms", "misfit_max",
    ),
}  # fmt: skip
_BY_POPULATION = "_by_population"
_NOT_MEASURED = {"reason": "the run that was to measure it did not finish"}
_FILE = "the run's saved field, as a path from the folder of this file"


def parameter_dimension(name: str) -> str:
    """The name of a swept parameter's dimension."""
    taken = (*AXES, *QUANTITIES, *_OUTCOME, *chain(*COLUMNS.values()), "population", "operator_used")
    clash = name in taken or name.startswith(("resolved_", "parameter_")) or name.endswith(_BY_POPULATION)
    return f"parameter_{name}" if clash else name


def axes_of(study: Study) -> dict[str, xr.Variable]:
    """An axis that affects only some runs says which, in its attribute `applies_to`."""
    axes = coordinates(study)
    if len(axes.get("operator", ())) == 1:
        del axes["operator"]
    applies: dict[str, dict[str, list[str]]] = {}
    for key, setting in SETTINGS.items():
        if scope := setting.scope:
            applies[key] = {scope.owner: [name for name in axes[scope.owner] if name in scope.values()]}
    for name, values in study.parameters.items():
        axes[parameter_dimension(name)] = values
        owners = [key for key, entry in study.definitions.items() if name in entry.problem.parameters]
        applies[parameter_dimension(name)] = {"problem": owners}
    long_names = {parameter_dimension(name): f"the parameter {name}" for name in study.parameters}
    found = {key: _coordinate(key, values, long_names.get(key)) for key, values in axes.items()}
    for key in found.keys() & applies:
        found[key].attrs["applies_to"] = json.dumps(applies[key], ensure_ascii=False)
    return found


def _coordinate(key: str, values: Any, long_name: str | None = None) -> xr.Variable:
    """A setting's long name is its help, up to the first pause. CF forbids a fill value in a coordinate."""
    if key in SETTINGS:
        long_name = re.split("[;,.]", SETTINGS[key].help)[0].lower()
    values = np.array(values, dtype=object if isinstance(values[0], str) else None)
    return xr.Variable(key, values, {"long_name": long_name or key}, {"_FillValue": None})


def _components(study: Study) -> dict[str, Observable]:
    """Each name among the study's problems, with the first observable that has it."""
    found: dict[str, Observable] = {}
    for definition in study.definitions.values():
        for observable in definition.problem.observables.values():
            for component in observable.components:
                found.setdefault(component, observable)
    return found


def _free_name(name: str, taken: Collection[str], prefix: str, endings: tuple[str, ...] = ("",)) -> str:
    """A name that netCDF allows, and that is not taken with any of the endings."""
    label = name.replace("/", "_").strip()
    while not re.match(r"\w", label) or any(label + ending in taken for ending in endings):
        label = prefix + label
    return label


def _readings(cell: Run | NoRun, stored: dict[str, Record]) -> dict[str, Record]:
    """A cell's quantities for each component of its observables. One that is not stored has only a reason."""
    if isinstance(cell, NoRun):
        return {}
    names = chain(*(observable.components for observable in cell.problem.observables.values()))
    return dict.fromkeys(names, _NOT_MEASURED) | cell.readings(stored)


def _column(records: list[Record], name: str, shape: Shape) -> Array:
    """A quantity that is one number or text in each record; NaN or empty where it is missing."""
    if shape is Shape.TEXT:
        return np.array([record.get(name, "") for record in records], dtype=object)
    return np.array([record.get(name, np.nan) for record in records], dtype=float)


def _courses(packed: list[str], columns: int, rows: int) -> Array:
    """Packed courses as one array of shape (cell, row, column), filled up with NaN."""
    table = np.full((len(packed), rows, columns), np.nan, np.float32)
    for cell, text in zip(table, packed, strict=True):
        course = unpack(text, columns)
        cell[: len(course)] = course
    return table


def _attributes(study: Study, title: str) -> dict[str, Any]:
    return {
        **cf_attributes(f"{title} {study.name}", "an nfsolve sweep"),
        "format_version": FORMAT_VERSION,
        "study": study.name,
    }


class _Cells:
    """The record of each cell of a study, laid out as variables."""

    def __init__(self, study: Study, cells: list[Run | NoRun], records: list[Record]) -> None:
        self.cells = cells
        self.records = records
        self.axes = axes_of(study)
        self.dims = tuple(self.axes)
        self.shape = tuple(map(len, self.axes.values()))
        named = (name for entry in study.definitions.values() for name in entry.problem.populations)
        self.populations = list(dict.fromkeys(named))

    def _norms(self, name: str) -> Array:
        table = np.full((len(self.cells), 1 + len(self.populations), len(NORMS)), np.nan)
        for row, cell, record in zip(table, self.cells, self.records, strict=True):
            if name in record and isinstance(cell, Run):
                row[0] = record[name][0]
                for population, norms in zip(cell.problem.populations, record[name][1:], strict=False):
                    row[1 + self.populations.index(population)] = norms
        return table.reshape(*self.shape, -1, len(NORMS))

    def variables(self, name: str, shape: Shape) -> dict[str, tuple[tuple[str, ...], Array]]:
        if shape is Shape.NORMS:
            table = self._norms(name)
            found = {name: ((*self.dims, "norm"), table[..., 0, :])}
            if self.populations:
                found[name + _BY_POPULATION] = (*self.dims, "population", "norm"), table[..., 1:, :]
            return found
        values = _column(self.records, name, shape).reshape(self.shape)
        if shape is Shape.OWN_NORM:
            own = [[SCHEMES[scheme].norm == norm for norm in NORMS] for scheme in self.axes["scheme"].values]
            in_own_norm = np.expand_dims(own, tuple(range(1, len(self.dims))))
            return {name: ((*self.dims, "norm"), np.where(in_own_norm, values[..., None], np.nan))}
        if name in self.dims:
            name = f"{name}_used"
        return {name: (self.dims, values)}


def _observable_variables(
    study: Study, table: _Cells, stored: dict[str, Record], taken: Collection[str]
) -> dict[str, xr.Variable]:
    """A variable for each quantity of each observable, under names that are not `taken`."""
    variables: dict[str, xr.Variable] = {}
    if not study.has_observables:
        return variables
    readings = [_readings(cell, stored) for cell in table.cells]
    endings = {key: f"_{key}" for key, each in OBSERVABLE_QUANTITIES.items() if study.meets(each.needs)}
    endings["value"] = ""
    for name, observable in _components(study).items():
        label = _free_name(name, [*taken, *variables], "observable_", tuple(endings.values()))
        records = [cell.get(name, {}) for cell in readings]
        for key, ending in endings.items():
            quantity = OBSERVABLE_QUANTITIES[key]
            meaning = quantity.meaning.format(name=name, kind=observable.kind, formula=observable.text)
            values = _column(records, key, quantity.shape).reshape(table.shape)
            variables[label + ending] = xr.Variable(table.dims, values, {"long_name": meaning})
        variables[label].attrs["observable"] = name
    return variables


def _versions() -> dict[str, str]:
    packages = {
        f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "xarray", "snakemake")
    }
    own = {"nfsolve_version": VERSION, "solver_digest": solver_digest()}
    return own | packages | {"python_version": platform.python_version()}


def build_dataset(
    study: Study, cells: list[Run | NoRun], stored: dict[str, Record], warnings: list[str], paths: Array
) -> xr.Dataset:
    """errors.nc.

    Args:
        study: The study.
        cells: Its cells, in the order of `expand`.
        stored: The records of its runs and of their observables, by id.
        warnings: Those about its problems, which are kept as an attribute.
        paths: For each cell, the path of its saved field, if the study saves them.
    """
    if any(isinstance(cell, Run) and cell.id not in stored for cell in cells):
        raise NfsolveError(f"some runs of '{study.name}' are no longer stored. Run the same command again.")
    records = [stored[cell.id] if isinstance(cell, Run) else cell._asdict() for cell in cells]
    if all(record["status"] in ("skipped", "unused") for record in records):
        reason = Counter(record["reason"] for record in records if record["reason"]).most_common(1)[0][0]
        raise InputError(f"nothing in the study '{study.name}' can run: {reason}")
    table = _Cells(study, cells, records)
    described = [
        (name, quantity.meaning, quantity.shape)
        for name, quantity in QUANTITIES.items()
        if name not in IN_TIME and study.meets(quantity.needs)
    ]
    described += [(name, meaning, Shape.TEXT) for name, meaning in _OUTCOME.items()]
    variables: dict[str, Any] = {}
    for name, meaning, shape in described:
        for label, variable in table.variables(name, shape).items():
            variables[label] = xr.Variable(*variable, {"long_name": meaning})
    for part in PARTS:
        resolved = variables[f"error_{part}"] > MARGIN * variables[f"resolution_{part}"]
        meaning = f"1 where error_{part} is over {MARGIN} times its resolution; elsewhere it is noise"
        variables[f"resolved_{part}"] = (
            resolved.dims,
            resolved.values.astype(np.int8),
            {"long_name": meaning},
        )
    labels = {"norm": _coordinate("norm", NORMS, "norm of the error")}
    if table.populations:
        labels["population"] = _coordinate("population", table.populations)
    if study.save:
        label = _free_name("file", table.axes, "field_")
        variables[label] = xr.Variable(table.dims, paths.reshape(table.shape), {"long_name": _FILE})
    variables |= _observable_variables(study, table, stored, [*variables, *table.axes, *labels])
    attributes: dict[str, Any] = {
        **_attributes(study, "Errors in the convergence study"),
        "config": json.dumps({"format_version": FORMAT_VERSION} | study.as_config(), ensure_ascii=False),
        "warnings": json.dumps(warnings, ensure_ascii=False),
        **_versions(),
    }
    if study.has_noise:
        attributes["samples"] = study.fixed.get("samples", 1)
        if "seed" not in study.axes:
            attributes["seed"] = SETTINGS["seed"].default
    if not study.reference:
        attributes["errors_measured"] = 0
    return xr.Dataset(variables, table.axes | labels, attributes)


def build_in_time(study: Study, cells: list[Run | NoRun], stored: dict[str, Record]) -> xr.Dataset:
    """errors_in_time.nc: the quantities that have a course in time. Each run has times of its own."""
    axes = axes_of(study)
    dims = (*axes, "stretch")
    records = [stored[cell.id] if isinstance(cell, Run) else {} for cell in cells]
    variables = {}
    for name in IN_TIME:
        table = _courses([record.get(name, "") for record in records], 3, MOST_TIMES)
        table = table.reshape(*map(len, axes.values()), MOST_TIMES, 3)
        variables["t"] = (
            dims,
            table[..., 0],
            {"long_name": "time at which the sup error peaks in each stretch"},
        )
        variables[name] = (*dims, "norm"), table[..., 1:], {"long_name": QUANTITIES[name].meaning}
    axes["norm"] = _coordinate("norm", NORMS[:2], "norm of the error")
    return xr.Dataset(variables, axes, _attributes(study, "Errors against time in the convergence study"))


def build_courses(study: Study, cells: list[Run | NoRun], stored: dict[str, Record]) -> xr.Dataset:
    """observables_in_time.nc: the course of each observable. Each run has times of its own."""
    axes = axes_of(study)
    dims = (*axes, _free_name("moment", axes, "course_"))
    readings = [_readings(cell, stored) for cell in cells]
    packed = {
        name: [cell.get(name, {}).get("course", "") for cell in readings] for name in _components(study)
    }
    longest = max(len(unpack(text, 2)) for text in chain(*packed.values())) or 1
    variables: dict[str, Any] = {}
    for name, texts in packed.items():
        table = _courses(texts, 2, longest).reshape(*map(len, axes.values()), longest, 2)
        label = _free_name(name, [*dims, *variables], "observable_", ("", "_t"))
        variables[label] = dims, table[..., 1], {"long_name": f"{name} in time", "observable": name}
        variables[f"{label}_t"] = dims, table[..., 0], {"long_name": f"the times of {name}"}
    return xr.Dataset(variables, axes, _attributes(study, "Observables against time in the study"))


def has_errors(dataset: xr.Dataset) -> bool:
    """Whether errors.nc is of a study that measured them."""
    return bool(dataset.attrs.get("errors_measured", 1))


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


def normed(dataset: xr.Dataset) -> list[str]:
    """The variables that are given in every norm. A file from an earlier release has fewer."""
    return [name for name in NORMED if name in dataset]


def read_dataset(path: Path) -> xr.Dataset:
    """errors.nc in memory. With populations, the normed variables get that dimension, led by "all"."""
    dataset = xr.load_dataset(path, engine="netcdf4")
    if "population" not in dataset.dims:
        return dataset
    joined = {
        name: xr.concat(
            [dataset[name].expand_dims(population=["all"]), dataset[name + _BY_POPULATION]], "population"
        )
        for name in normed(dataset)
    }
    return dataset.drop_dims("population").assign(joined)
