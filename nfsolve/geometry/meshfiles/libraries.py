"""PLY with plyfile, GIFTI and FreeSurfer with nibabel, and VTK's formats with VTK."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import (
    BYTE_ORDER_MARKS,
    SURPLUS,
    Polygons,
    decode,
    is_text,
    optional,
    rows,
)

_VTK_SCRIPT = Path(__file__).with_name("vtk_script.py")


def _ply_header(text: str) -> str:
    """The header in ASCII. meshio writes 64-bit labels, which PLY lacks; they are unused, so read as doubles."""
    text = re.sub(r"(?m)^property u?int64(?! [xyz]\s)", "property double", text)
    return text.encode("ascii", "replace").decode()


def _ply_stream(raw: bytes) -> io.StringIO | io.BytesIO:
    if is_text(raw):
        return io.StringIO(_ply_header("".join(" ".join(words) + "\n" for words in rows(decode(raw)))))
    header, end, data = raw.partition(b"end_header")
    return io.BytesIO(_ply_header(header.decode("latin-1")).encode() + end + data)


def _strip_triangles(strip: Array) -> list[list[int]]:
    """An index of -1 starts a new strip, and a repeated one turns a corner."""
    triples = np.column_stack([strip[:-2], strip[1:-1], strip[2:]]).tolist()
    return [triple for triple in triples if -1 not in triple and len(set(triple)) == 3]


def read_ply(raw: bytes) -> Polygons:
    stream = _ply_stream(raw)
    ply = optional("plyfile").PlyData.read(stream, mmap=False)
    points = np.column_stack([ply["vertex"][axis] for axis in "xyz" if axis in ply["vertex"]])
    faces = []
    for element in ply:
        for name in {"vertex_indices", "vertex_index"}.intersection(element.data.dtype.names):
            if element.name == "face":
                faces += list(element[name])
            elif element.name == "tristrips":
                faces += [triangle for strip in element[name] for triangle in _strip_triangles(strip)]
    return Polygons(points, faces, (SURPLUS,) if stream.read().strip() else ())


def parse_gifti(raw: bytes, path: Path) -> Any:
    """External data is looked for beside `path`."""
    stream = io.BytesIO(raw)
    stream.name = str(path)
    parser = optional("nibabel").GiftiImage.parser(mmap=False)
    parser.parse(fptr=stream)
    return parser.img


def read_gifti(raw: bytes, path: Path) -> Polygons:
    image = parse_gifti(raw, path)
    points = image.get_arrays_from_intent("NIFTI_INTENT_POINTSET")
    faces = image.get_arrays_from_intent("NIFTI_INTENT_TRIANGLE")
    if not (points and faces):
        raise InputError("it holds values on a surface, but no surface. Use a .surf.gii file.")
    if len(points) > 1 or len(faces) > 1:
        return Polygons(
            points[0].data, faces[0].data, ("the mesh file holds several surfaces. The first is read.",)
        )
    return Polygons(points[0].data, faces[0].data)


def read_freesurfer(raw: bytes) -> Polygons:
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "surface"
        copy.write_bytes(raw)
        return Polygons(*optional("nibabel.freesurfer").read_geometry(copy))


def _for_vtk(raw: bytes) -> bytes:
    """Text as VTK takes it: in ASCII, with no comments. A legacy file ends before its values, which are not used."""
    if raw.startswith(BYTE_ORDER_MARKS) or (is_text(raw) and not raw.lstrip().startswith(b"<")):
        text = re.sub(r"^<\?xml.*?\?>", "", decode(raw).lstrip())
        text = re.sub(r"(?m)^[^\S\n]+|[^\S\n]+$", "", text)
        if not text.lstrip().startswith("<"):
            version, _, body = text.split("\n", 2)
            text = f"{version}\nuntitled\n" + re.sub(r"(?m)^#.*\n?|\s#.*", "", body) + "\n"
        raw = re.sub(r"[^\S\n]", " ", text).encode("ascii", "replace")
    if raw.lstrip().startswith(b"<"):
        return raw
    return re.split(rb"(?i)(?<=\n)(?:POINT|CELL)_DATA\s", raw)[0]


def read_vtk(raw: bytes) -> Polygons:
    """Read a VTK file in a subprocess, since a damaged file can crash VTK, which also prints its complaints."""
    optional("vtkmodules")
    with TemporaryDirectory() as folder:
        given = Path(folder) / "mesh"
        result = Path(folder) / "polygons.json"
        given.write_bytes(_for_vtk(raw))
        done = subprocess.run(
            [sys.executable, "-P", _VTK_SCRIPT, given, result], capture_output=True, check=False
        )
        if done.returncode == 1:
            raise ValueError(done.stderr.decode(errors="replace").splitlines()[-1])
        if done.returncode:
            raise ValueError("the reader crashed")
        found = json.loads(result.read_text())
    if found["volumes"] and not found["faces"]:
        raise InputError("it holds volume cells, and no faces. Export the surface.")
    if found["bezier"]:
        raise InputError("its Bézier cells are not supported. Export it with flat cells.")
    notes = []
    if found["volumes"]:
        notes.append(f"the mesh file's volume cells ({found['volumes']:,}) are not read: only its faces are.")
    if found["curved"]:
        notes.append(
            f"the mesh's curved cells ({found['curved']:,}) became flat triangles through their nodes."
        )
    return Polygons(found["points"], found["faces"], tuple(notes))
