"""`python vtk_script.py MESH RESULT` writes the points and faces of a VTK file, and counts of its other cells, as JSON.

It exits with 1 and a line on the cause if VTK has any complaint, since VTK goes on with part of a damaged file.
It imports nothing of nfsolve, and so starts quickly.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

_POLYGONS = (model.VTK_TRIANGLE, model.VTK_QUAD, model.VTK_POLYGON)
_BEZIER = (model.VTK_BEZIER_TRIANGLE, model.VTK_BEZIER_QUADRILATERAL)


def _stop_on(complaints: Any) -> None:
    """Each complaint has a line on its place in VTK's source, and then one with the cause among addresses."""
    if lines := complaints.GetOutput().strip().splitlines():
        sys.exit(re.sub(r"^vtk\w+ \(\w+\): | \(0x\w+\)| for file:.*", "", lines[:2][-1]))


def _read(path: Path, complaints: Any) -> Any:
    """Any kind of data set, as an unstructured grid with the same points."""
    raw = path.read_bytes().lstrip()
    reader: Any = vtkDataSetReader()
    if raw.startswith(b"<"):
        reader = vtkXMLGenericDataObjectReader()
        if b"</VTKFile>" not in raw:  # VTK does not miss the end of appended data
            sys.exit("it ends before its closing tag")
    reader.SetFileName(str(path))
    reader.Update()
    _stop_on(complaints)
    if not isinstance(reader.GetOutput(), model.vtkDataSet):
        sys.exit("it holds no single data set")
    types = re.search(rb"(?i)\sCELL_TYPES\s+(\d+)", raw)
    if types and int(types[1]) != reader.GetOutput().GetNumberOfCells():  # VTK would read past the last
        sys.exit("it has a different number of cells than of cell types")
    to_grid = vtkAppendFilter()
    to_grid.SetOutputPointsPrecision(to_grid.DOUBLE_PRECISION)
    to_grid.AddInputData(reader.GetOutput())
    to_grid.Update()
    return to_grid.GetOutput()


def _ids(listed: Any) -> list[int]:
    return [listed.GetId(i) for i in range(listed.GetNumberOfIds())]


def _faces(cell: Any) -> list[list[int]]:
    """A cell of two dimensions as flat polygons."""
    corners = _ids(cell.GetPointIds())
    if cell.GetCellType() in _POLYGONS:
        return [corners]
    if cell.GetCellType() == model.VTK_PIXEL:  # its corners go row by row
        return [[corners[i] for i in (0, 1, 3, 2)]]
    listed = core.vtkIdList()
    cell.Triangulate(0, listed, core.vtkPoints())
    nodes = _ids(listed)
    if not cell.IsLinear() and set(nodes) != set(corners):
        sys.exit("a curved cell has the wrong number of nodes")
    triangles = [nodes[i : i + 3] for i in range(0, len(nodes), 3)]
    return [triangle for triangle in triangles if len(set(triangle)) == 3]  # a strip repeats a vertex to turn


def main(given: Path, result: Path) -> None:
    complaints = core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(complaints)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    grid = _read(given, complaints)
    points = [grid.GetPoint(i) for i in range(grid.GetNumberOfPoints())]
    found: dict[str, Any] = {"points": points, "faces": [], "volumes": 0, "curved": 0, "bezier": 0}
    for i in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(i)
        if cell.GetCellDimension() == 3:
            found["volumes"] += 1
        elif cell.GetCellType() in _BEZIER:  # their inner nodes lie off the surface
            found["bezier"] += 1
        elif cell.GetCellDimension() == 2:
            found["faces"] += _faces(cell)
            if not cell.IsLinear():
                found["curved"] += 1
    _stop_on(complaints)
    result.write_text(json.dumps(found))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
