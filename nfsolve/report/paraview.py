"""A solution as a ParaView time series: NAME.pvd, and a VTK file for each time in the folder NAME_vtu."""

import base64
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.moments import Moments
from nfsolve.solver.trajectory import Trajectory
from nfsolve.spaces.triangles import SurfaceElements
from nfsolve.sweep.files import replacing

#: VTK's types of cell, by their number of corners.
_CELL_TYPES = {3: 5, 4: 9}
_NUMBER_TYPES = {"i": ("Int64", "<i8"), "u": ("Int64", "<i8"), "f": ("Float64", "<f8")}


def _cells(trajectory: Trajectory) -> Array:
    space = trajectory.space
    if isinstance(space, SurfaceElements):
        return space.mesh.faces
    index = np.arange(len(space.nodes)).reshape([len(axis) for axis in space.nodes.axes])
    return np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)


def _array(parent: Element, values: Array, **attributes: str) -> None:
    name, dtype = _NUMBER_TYPES[values.dtype.kind]
    data = values.astype(dtype).tobytes()
    element = SubElement(parent, "DataArray", attributes, type=name, format="binary")
    element.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()


def _file(kind: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return root, SubElement(root, kind)


def _fields(trajectory: Trajectory, step: int) -> dict[str, Array]:
    """At one output time, by name. An ensemble has its mean, its spread and its first path."""
    names = trajectory.problem.fields
    if not trajectory.settings.samples:
        return dict(zip(names, trajectory.values[step], strict=True))
    values = trajectory.states[step]
    moments = Moments.of(values)
    kinds = {"mean": moments.mean, "deviation": np.sqrt(moments.variance), "sample_0": values[0]}
    return {f"{name}_{kind}": each[i] for kind, each in kinds.items() for i, name in enumerate(names)}


def write_paraview(trajectory: Trajectory, beside: Path) -> Path:
    """Write next to a file, under its name, and return the path to open."""
    cells = _cells(trajectory)
    count, corners = cells.shape
    nodes = np.pad(trajectory.space.nodes.array, ((0, 0), (0, 3 - trajectory.space.nodes.array.shape[1])))
    root, grid = _file("UnstructuredGrid")
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(nodes)), NumberOfCells=str(count))
    _array(SubElement(piece, "Points"), nodes, NumberOfComponents="3")
    topology = SubElement(piece, "Cells")
    _array(topology, cells, Name="connectivity")
    _array(topology, corners * np.arange(1, count + 1), Name="offsets")
    _array(topology, np.full(count, _CELL_TYPES[corners]), Name="types")
    fields = SubElement(piece, "PointData")

    folder = beside.with_name(f"{beside.stem}_vtu")
    index, series = _file("Collection")
    for step, t in enumerate(trajectory.t.tolist()):
        named = _fields(trajectory, step)
        fields.clear()
        fields.set("Scalars", next(iter(named)))
        for name, field in named.items():
            _array(fields, field, Name=name)
        with replacing(folder / f"{step:04d}.vtu") as aside:
            ElementTree.ElementTree(root).write(aside, "utf-8", True)
        SubElement(series, "DataSet", timestep=repr(t), file=f"{folder.name}/{step:04d}.vtu")
    with replacing(beside.with_suffix(".pvd")) as aside:
        ElementTree.ElementTree(index).write(aside, "utf-8", True)
    return beside.with_suffix(".pvd")
