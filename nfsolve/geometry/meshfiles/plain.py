"""OBJ, OFF and STL, which are plain lists of vertices and faces.

They are read here because the libraries change them. VTK renumbers an OBJ that has textures, and rounds STL to
single precision. trimesh cuts polygons from their first corner, which is wrong for a dart, and refuses an STL
whose name holds a keyword.
"""

import re

import numpy as np

from nfsolve.errors import InputError
from nfsolve.geometry.meshfiles.base import BYTE_ORDER_MARKS, SURPLUS, Polygons, decode, rows
from nfsolve.text import counted, show

#: The statements of OBJ that give textures, normals, names, lines and points, and so hold no face.
_NOT_FACES = {"vt", "vn", "vp", "g", "o", "s", "l", "p", "usemtl", "mtllib", "usemap", "maplib"}

#: A binary STL has a title of 80 bytes, the number of its triangles, and then those.
_STL_HEADER = np.dtype([("title", "S80"), ("count", "<u4")])
_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def _point(words: list[str]) -> list[float]:
    """The first three numbers of a line. Any others are colours or normals."""
    return [float(word) for word in words[:3]]


def read_obj(raw: bytes) -> Polygons:
    """Indices count from 1, or backwards from the latest vertex. A backslash continues a line of numbers."""
    lines = rows(re.sub(r"(?m)^([^#\n]*)\\[ \t]*\n(?=[ \t]*[-+.\d])", r"\1 ", decode(raw)))
    points: list[list[float]] = []
    faces = []
    unread = []
    for kind, *words in lines:
        if kind == "v":
            points.append(_point(words))
        elif kind == "f":
            corners = [int(word.partition("/")[0]) for word in words]
            faces.append([len(points) + i if i < 0 else i - 1 for i in corners])
        elif kind not in _NOT_FACES:
            unread.append(kind)
    if faces and len(faces[-1]) < 3:
        raise ValueError("its last face is cut short")
    if not unread:
        return Polygons(points, faces)
    note = f"the mesh file has {counted(len(unread), 'line')} of a kind that is not read, such as {show(unread[0])}."
    return Polygons(points, faces, (note,))


def read_off(raw: bytes) -> Polygons:
    """The counts may follow the keyword on its line, even with no space between."""
    text = re.sub("#.*", "", decode(raw))
    if not (keyword := re.match(r"\s*[A-Z]*OFF", text)):
        raise ValueError("it does not start with OFF")
    counts, *body = rows(text[keyword.end() :])
    if counts[0] == "BINARY":
        raise InputError("binary OFF is not supported. Export it as text, or as PLY.")
    vertices = int(counts[0])
    end = vertices + int(counts[1])
    if len(body) < end or any(len(corners) < int(size) for size, *corners in body[vertices:end]):
        raise ValueError("it holds less than its header counts")
    points = [_point(words) for words in body[:vertices]]
    faces = [list(map(int, corners[: int(size)])) for size, *corners in body[vertices:end]]
    return Polygons(points, faces, (SURPLUS,) if body[end:] else ())


def _stl_corners(raw: bytes) -> list[list[float]]:
    """The corners of all triangles. A binary file is told by its zero bytes, as it may start with "solid" too."""
    if b"\0" in raw[: _STL_HEADER.itemsize] and not raw.startswith(BYTE_ORDER_MARKS):
        count = np.frombuffer(raw, _STL_HEADER, 1)["count"][0]
        held = (len(raw) - _STL_HEADER.itemsize) // _STL_TRIANGLE.itemsize
        if held != count:
            raise ValueError(f"its header counts {count:,} triangles, and it holds {held:,}")
        return (
            np.frombuffer(raw, _STL_TRIANGLE, held, _STL_HEADER.itemsize)["corners"].reshape(-1, 3).tolist()
        )
    lines = rows(decode(raw).lower())
    if not "".join(lines[-1]).startswith("endsolid"):
        raise ValueError("its last line is not 'endsolid'")
    corners = [_point(words) for kind, *words in lines if kind == "vertex"]
    if len(corners) != 3 * [kind for kind, *_ in lines].count("facet"):
        raise ValueError("a facet does not have three vertices")
    return corners


def read_stl(raw: bytes) -> Polygons:
    """The format repeats the corners of each triangle. Vertices are numbered as they first appear."""
    index: dict[tuple[float, ...], int] = {}
    corners = [index.setdefault(tuple(corner), len(index)) for corner in _stl_corners(raw)]
    return Polygons(list(index), np.reshape(corners, (-1, 3)))
