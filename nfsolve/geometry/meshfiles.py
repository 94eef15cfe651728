"""Reading surface meshes: OBJ, PLY, OFF, STL and VTK with meshio, and GIFTI and FreeSurfer with nibabel."""

import codecs
import contextlib
import gzip
import importlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError

#: Vertices, and groups of polygons that have the same number of corners.
Polygons = tuple[Array, list[Array]]

_FORMATS = "OBJ, PLY, OFF, STL, VTK, VTU, GIFTI or FreeSurfer"
_WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def optional(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'meshes need {name}, from the `surfaces` extra. In a checkout: pip install ".[surfaces]"'
        ) from None


def _is_text(raw: bytes, kind: str) -> bool:
    if kind in ("obj", "off") or raw.startswith((codecs.BOM_UTF8, *_WIDE)):
        return True
    if kind == "stl":  # a binary one may start with "solid" too
        return b"\0" not in raw[:1000]
    return bool(re.search(rb"(?i)[\r\n]\s*(format\s+ascii\s|ascii\s*[\r\n])", raw[:1000]))


def _lines(raw: bytes) -> list[str]:
    """Whatever the encoding and the line ends. A legacy code page can only be in comments, which are dropped."""
    text = raw.decode("utf-16" if raw.startswith(_WIDE) else "utf-8-sig", errors="replace")
    return re.split(r"\r*\n|\r", text.replace("\u2212", "-").rstrip("\x1a\0"))


def _words(lines: list[str]) -> list[list[str]]:
    return [words for line in lines if (words := line.partition("#")[0].split())]


def _plain_obj(lines: list[list[str]]) -> list[list[str]]:
    """Only vertices and faces: meshio refuses textures that are not one per vertex, and relative indices."""
    kept, count = [], 0
    for kind, *words in lines:
        if kind == "v":
            kept.append(["v", *words[:3]])
            count += 1
        elif kind == "f":
            corners = (int(word.partition("/")[0]) for word in words)
            kept.append(["f", *(str(i + count + 1 if i < 0 else i) for i in corners)])
    return kept


def _off_as_obj(lines: list[list[str]]) -> list[list[str]]:
    """meshio reads only triangles from OFF."""
    if not lines[0][0].endswith("OFF"):
        raise ValueError("it does not start with OFF")
    (points, faces, *_), *body = [lines[0][1:], *lines[1:]] if lines[0][1:] else lines[1:]
    if len(body) < int(points) + int(faces):
        raise ValueError("it is cut short")
    polygons = [
        ["f", *(str(int(w) + 1) for w in words[1 : 1 + int(words[0])])]
        for words in body[int(points) :][: int(faces)]
    ]
    return [["v", *words[:3]] for words in body[: int(points)]] + polygons


def _polydata_as_grid(raw: bytes) -> bytes:
    """Legacy VTK surfaces are mostly POLYDATA, which meshio reads only as an unstructured grid."""
    head, found, rest = raw.replace(b"DATASET POLYDATA", b"DATASET UNSTRUCTURED_GRID", 1).partition(
        b"POLYGONS"
    )
    if not found:
        raise ValueError("it has no POLYGONS")
    count = int(rest.split(None, 1)[0]) - (b"OFFSETS" in rest[:100])
    for section in (b"\nPOINT_DATA", b"\nCELL_DATA"):
        rest = rest.partition(section)[0]
    types = np.full(count, 7, ">i4").tobytes() if b"BINARY" in head[:400] else b"7\n" * count
    return head + b"CELLS" + rest + b"\nCELL_TYPES %d\n" % count + types + b"\n"


def _with_meshio(raw: bytes, kind: str, copy: Path) -> Polygons:
    if kind != "vtu" and _is_text(raw, kind):
        lines = _lines(raw)
        head = [lines[0].split(), ["untitled"]] if kind == "vtk" else []
        body = head + {"obj": _plain_obj, "off": _off_as_obj}.get(kind, list)(_words(lines[len(head) :]))
        raw, kind = "".join(" ".join(words) + "\n" for words in body).encode(), kind.replace("off", "obj")
    if kind == "vtk" and b"DATASET POLYDATA" in raw[:1000]:
        raw = _polydata_as_grid(raw)
    if kind == "ply":
        header, end, data = raw.partition(b"end_header")
        if not end:
            raise ValueError("its header has no end")  # meshio would look for it for ever
        raw = re.sub(rb"(?m)^(comment|obj_info).*\n", b"", header) + end + data
    copy.write_bytes(raw)
    mesh = getattr(optional("meshio"), kind).read(str(copy))
    groups = [np.asarray(block.data) for block in mesh.cells if block.type in ("triangle", "quad", "polygon")]
    if not groups and mesh.cells:
        kinds = ", ".join(sorted({block.type for block in mesh.cells}))
        raise InputError(f"it holds {kinds} cells, and no triangles, quads or polygons. Export the surface.")
    return mesh.points, groups


def _read(raw: bytes, name: str, copy: Path) -> Polygons:
    raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    if not raw.strip():
        raise InputError("it is empty. Export it again.")
    kind = name.lower().removesuffix(".gz").rpartition(".")[2]
    if kind == "gii":
        image = optional("nibabel").GiftiImage.from_bytes(raw)
        points, faces = (
            image.get_arrays_from_intent(f"NIFTI_INTENT_{what}") for what in ("POINTSET", "TRIANGLE")
        )
        if not (points and faces):
            raise InputError("it holds values on a surface, but no surface. Use a .surf.gii file.")
        return points[0].data, [faces[0].data]
    if kind in ("obj", "ply", "off", "stl", "vtk", "vtu"):
        return _with_meshio(raw, kind, copy)
    if raw[:3] not in (b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd"):
        raise InputError(f"its format is not known from its name. Use {_FORMATS}.")
    copy.write_bytes(raw)
    points, faces = optional("nibabel.freesurfer").read_geometry(copy)
    return points, [faces]


def read_polygons(raw: bytes, name: str) -> Polygons:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                points, groups = _read(raw, name, Path(folder) / "mesh")
            return np.asarray(points, dtype=float), [np.asarray(group, dtype=np.int64) for group in groups]
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # the readers raise whatever a damaged file leads them to
            detail = f" ({error})" if str(error) else ""
            raise InputError(
                f"it cannot be read{detail}. Check that it is a whole {_FORMATS} file."
            ) from None
