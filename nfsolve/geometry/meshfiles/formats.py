"""From a file to polygons, by the reader that its name or its first bytes call for."""

import gzip
import warnings
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np

from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import Polygons, cause_of
from nfsolve.geometry.meshfiles.libraries import read_freesurfer, read_gifti, read_ply, read_vtk
from nfsolve.geometry.meshfiles.plain import read_obj, read_off, read_stl

_READERS = {"obj": read_obj, "off": read_off, "stl": read_stl, "ply": read_ply}
_READERS |= dict.fromkeys(("vtk", "vtu", "vtp"), read_vtk)

_GZIP_MARK = b"\x1f\x8b"
#: FreeSurfer's surfaces have names such as lh.pial, and start with one of these.
_FREESURFER_MARKS = (b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd")


def _as_arrays(polygons: Polygons) -> Polygons:
    """The faces become a list of arrays, one for each run of polygons with the same number of corners."""
    if len(set(map(len, polygons.points))) > 1:
        raise ValueError("a vertex lacks a coordinate")
    groups = [np.array(list(run), np.int64) for _, run in groupby(polygons.faces, len)]
    return Polygons(np.asarray(polygons.points, float), groups, polygons.notes)


@lru_cache(maxsize=4)
def _parse(raw: bytes, kind: str) -> Polygons:
    """Read a file's content. It is cached, since every parameter set of a problem reads its mesh."""
    if kind in _READERS:
        return _as_arrays(_READERS[kind](raw))
    if raw.startswith(_FREESURFER_MARKS):
        return _as_arrays(read_freesurfer(raw))
    raise InputError(
        "its format is not known from its name. Use OBJ, PLY, OFF, STL, VTK, VTU, VTP, GIFTI or FreeSurfer."
    )


def read_polygons(raw: bytes, path: Path) -> Polygons:
    """The content `raw` of the file at `path`, with its faces as a list of arrays."""
    kind = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    try:
        if raw.startswith(_GZIP_MARK):
            raw = gzip.decompress(raw)
        if not raw.strip():
            raise InputError("it is empty. Export it again.")
        with warnings.catch_warnings(action="ignore"):
            if kind == "gii":  # not kept, since its data may be in another file
                return _as_arrays(read_gifti(raw, path))
            return _parse(raw, kind)
    except InputError:
        raise
    except Exception as error:  # the readers raise whatever a damaged file leads them to
        raise InputError(f"it cannot be read: {cause_of(error)}. Copy or export it again.") from None
