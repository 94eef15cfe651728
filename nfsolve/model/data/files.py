"""From a file to its numbers, by the reader that its first bytes call for. Nothing is unpickled."""

import gzip
import io
import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import cause_of, optional
from nfsolve.geometry.meshfiles.libraries import parse_gifti
from nfsolve.model.data.tables import read_table
from nfsolve.text import choose, fold, show

#: What a file may call each coordinate of a point.
_AXES = (("x", "x1"), ("y", "x2"), ("z", "x3"))
#: With its nodes and values, these attributes of a saved run fix its function of x.
_RUN_ATTRIBUTES = ("scheme", "degree", "domain")
#: Zip archives such as .xlsx, old spreadsheets, and pickles.
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


class Ending(NamedTuple):
    """The last output time of an earlier run, and the seed of its noise if it had any."""

    time: float
    seed: int | None


class Samples(NamedTuple):
    """The numbers of one function, not yet placed on a domain.

    Attributes:
        values: An array, which may also hold columns of coordinates.
        coordinates: Those that the file names: each with an entry for every value, or for every row or column.
        lines: In a text file, the line of each row.
        run: For the field of an earlier run, its attributes.
        oriented: Whether the file says that its rows go with the first coordinate.
        ending: For the field of an earlier run, how that ended.
    """

    values: Array
    coordinates: Sequence[Array] = ()
    lines: Sequence[int] = ()
    run: Mapping[str, Any] = MappingProxyType({})
    oriented: bool = False
    ending: Ending | None = None


def real(values: Any) -> Array:
    """A copy, in double precision."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "iuf":
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("its rows differ in length. Give a rectangular array.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {array.dtype}. Give real numbers.")
    return np.array(array, float, order="C")


def _axes_among(names: Collection[str]) -> list[str]:
    """The names of the first coordinate, of the second if there is one, and so on."""
    found = []
    for spellings in _AXES:
        matching = [name for name in names if fold(name) in spellings]
        if not matching:
            break
        found.append(matching[0])
    return found


def _pick(names: Sequence[str], name: str, part: str | None, what: str) -> str:
    """The part that was asked for, or else the one that is called like the data, or the only one."""
    if part is not None:
        return choose(part, names, what)
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"it has no {what} of values. Add one.")
    if fold(name) in map(fold, names):
        return choose(name, names, what)
    raise InputError(
        f"it has more than one {what}: {show(list(names))}. Choose after a colon, as in file:{names[-1]}."
    )


def _named(arrays: Mapping[str, Any], name: str, part: str | None, dimension: int, what: str) -> Samples:
    axes = _axes_among([key for key in arrays if key != part])[:dimension]
    chosen = _pick([key for key in arrays if key not in axes], name, part, what)
    return Samples(real(arrays[chosen]), [real(arrays[axis]) for axis in axes])


def _from_text(raw: bytes, name: str, part: str | None, dimension: int) -> Samples:
    numbers, names, lines = read_table(raw)
    if part is not None and not names:
        raise InputError(f"it has no header, so no column is called {show(part)}. Add one.")
    columns = dict(zip(names, numbers.T, strict=False))
    if _axes_among(names):
        columns = {
            key: column for key, column in columns.items() if not np.isnan(column).all()
        }  # not remarks
        return _named(columns, name, part, dimension, "column")._replace(lines=lines)
    if part is not None or fold(name) in map(fold, names):
        chosen = _pick(names, name, part, "column")
        before = names[: names.index(chosen)]
        axes = before[:dimension] if dimension <= len(before) and dimension < 3 else []
        return Samples(columns[chosen], [columns[axis] for axis in axes], lines)
    return Samples(numbers, lines=lines)


def _from_matlab(raw: bytes, name: str, part: str | None, dimension: int) -> Samples:
    from scipy.io import loadmat

    if raw.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not read. Save it with the option -v7.")
    arrays = {key: array for key, array in loadmat(io.BytesIO(raw)).items() if not key.startswith("__")}
    return _named(_without_scalars(arrays), name, part, dimension, "variable")


def _without_scalars(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {key: array for key, array in arrays.items() if np.size(array) > 1}


def _from_netcdf(raw: bytes, name: str, part: str | None, dimension: int) -> dict[str, Samples]:
    import netCDF4

    with netCDF4.Dataset("data", memory=raw) as file:
        variables = file.variables
        if "nfsolve_version" not in file.ncattrs():
            axes = _axes_among(variables)[:dimension]
            others = [key for key in _without_scalars(variables) if key not in (*axes, *file.dimensions)]
            chosen = variables[_pick(others, name, part, "variable")]
            values = real(chosen[:])
            if len(axes) == 2 and chosen.dimensions == (axes[1], axes[0]):
                values = values.T
            if not axes and set(chosen.dimensions).intersection(variables):
                raise InputError(f"its coordinates are {show(chosen.dimensions)}. Call them x, or x1 and x2.")
            return {"": Samples(values, [real(variables[axis][:]) for axis in axes], oriented=True)}
        if "u" not in variables or variables["u"].dimensions[0] != "t":
            raise InputError("it holds no single run's field. Use a file that `nfsolve run --output` wrote.")
        last = real(variables["u"][int(np.argmax(variables["t"][:]))])
        nodes = [real(variables[axis][:]) for axis in _axes_among(variables)]
        run = {key: file.getncattr(key) for key in file.ncattrs() if key in _RUN_ATTRIBUTES}
        seed = int(file.getncattr("seed")) if "seed" in file.ncattrs() else None
        ending = Ending(float(np.max(variables["t"][:])), seed)
        fields = {"u": last}
        if "population" in variables:
            fields = dict(zip(variables["population"][:], last, strict=True))
    if part is not None or len(fields) == 1:
        fields = {"": fields[_pick(list(fields), name, part, "population")]}
    return {
        population: Samples(values, nodes, run=run, ending=ending) for population, values in fields.items()
    }


def _from_gifti(raw: bytes, path: Path, name: str, part: str | None) -> Samples:
    arrays = [array.data for array in parse_gifti(raw, path).darrays if array.data.squeeze().ndim == 1]
    numbered = {str(number): array for number, array in enumerate(arrays, 1)}
    return Samples(real(numbered[_pick(list(numbered), name, part, "array")]))


def _from_freesurfer(raw: bytes) -> Samples:
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "values"
        copy.write_bytes(raw)
        return Samples(real(optional("nibabel.freesurfer").read_morph_data(copy)))


def _one_function(raw: bytes, suffix: str, name: str, part: str | None, dimension: int) -> Samples:
    if raw.startswith(b"MATLAB") or (suffix == "mat" and b"\0" in raw[:4]):
        return _from_matlab(raw, name, part, dimension)
    if raw.startswith(b"PK") and suffix == "npz":
        arrays = _without_scalars(np.load(io.BytesIO(raw), allow_pickle=False))
        return _named(arrays, name, part, dimension, "array")
    if raw.startswith(_OTHER_FORMATS):
        raise InputError("spreadsheets, archives and pickles are not read. Save the numbers as CSV or .npy.")
    if raw.startswith(b"# Created by Octave"):
        raise InputError("Octave's text format is not read. Save it with the option -v7.")
    if raw.startswith(b"\x93NUMPY") or suffix == "npy":
        samples = Samples(real(np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)))
    elif raw.startswith(b"\xff\xff\xff"):
        samples = _from_freesurfer(raw)
    elif suffix in ("mgh", "mgz"):
        samples = Samples(real(optional("nibabel").MGHImage.from_bytes(raw).get_fdata()))
    else:
        return _from_text(raw, name, part, dimension)
    if part is not None:
        raise InputError(f"it holds one array, which has no name. Remove {show(':' + part)}.")
    return samples


@lru_cache(maxsize=8)
def _parse(raw: bytes, suffix: str, name: str, part: str | None, dimension: int) -> dict[str, Samples]:
    """Kept, since every parameter set of a problem reads its data."""
    if raw.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return _from_netcdf(raw, name, part, dimension)
    return {"": _one_function(raw, suffix, name, part, dimension)}


def split_source(source: str, folder: Path = Path()) -> tuple[str, str | None]:
    """The file, and the part of it that is named after a colon. The name of a file in `folder` may have one too."""
    found = re.fullmatch(r"(.{2,}):([^/\\]+)", source)
    if found and not os.path.isfile(folder / source):  # noqa: PTH113, since Path's raises for a name that is too long
        return found[1].strip(), found[2].strip()
    return source, None


def read_samples(path: Path, name: str, part: str | None, dimension: int) -> dict[str, Samples]:
    """The function in a file, under "". A run with several populations has one under the name of each."""
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. In a config, the path is relative to it."
        ) from None
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
        with warnings.catch_warnings(action="ignore"):
            if suffix == "gii":  # not kept, since its data may be in another file
                return {"": _from_gifti(raw, path, name, part)}
            return _parse(raw, suffix, name, part, dimension)
    except InputError:
        raise
    except Exception as error:  # the readers raise whatever a damaged file leads them to
        raise InputError(f"it cannot be read: {cause_of(error)}. Save it again, as plain numbers.") from None
