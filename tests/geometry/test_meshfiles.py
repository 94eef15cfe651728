"""Meshes as files really hold them."""

import contextlib
import gzip
import math
import sys

import numpy as np
import pytest

import nfsolve
from tests.geometry.shapes import CORNERS, HALVES, SIDES, obj, on
from tests.support import ROOT

meshio = pytest.importorskip("meshio")
nibabel = pytest.importorskip("nibabel")
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
SAMPLES = ROOT / "tests" / "data" / "meshes"


def write(folder, name):
    path = folder / name
    if "gii" in name:
        parts = ((CORNERS.astype("f4"), "POINTSET"), (HALVES.astype("i4"), "TRIANGLE"))
        arrays = [nibabel.gifti.GiftiDataArray(data, f"NIFTI_INTENT_{intent}") for data, intent in parts]
        raw = nibabel.GiftiImage(darrays=arrays).to_bytes()
        path.write_bytes(gzip.compress(raw) if name.endswith(".gz") else raw)
    elif name == "lh.pial":
        nibabel.freesurfer.write_geometry(path, CORNERS, HALVES)
    elif name.startswith("polydata"):
        head = "# vtk DataFile Version 3.0\ncube\n{}\nDATASET POLYDATA\nPOINTS 8 double\n"
        cells = np.insert(SIDES, 0, 4, axis=1)
        if "binary" in name:
            body = CORNERS.astype(">f8").tobytes() + b"\nPOLYGONS 6 30\n" + cells.astype(">i4").tobytes()
        else:
            body = "{}\nPOLYGONS 6 30\n{}".format(
                *(" ".join(map(str, a.ravel())) for a in (CORNERS, cells))
            ).encode()
        path.write_bytes(
            head.format("BINARY" if "binary" in name else "ASCII").encode() + body + b"\nPOINT_DATA 8\n"
        )
    elif name == "quads.off":
        rows = [" ".join(map(str, row)) for row in (*CORNERS, *np.insert(SIDES, 0, 4, axis=1))]
        path.write_bytes("\r\n".join(["OFF 8 6 0", "# a cube", *rows]).encode("utf-8-sig"))
    elif name == "textured.OBJ":
        rows = [f"v {x} {y} {z} 1 0 0" for x, y, z in CORNERS] + ["vt 0 0", "vn 0 0 1", "usemtl grün"]
        path.write_text(
            "\n".join(rows + ["f " + " ".join(f"{i - 8}/1/1" for i in face) for face in SIDES]), "utf-16"
        )
    else:
        options = {"binary": "binary" in name} if name.endswith(("ply", "stl", "vtk")) else {}
        meshio.write_points_cells(path, CORNERS, [("triangle", HALVES.astype("i4"))], **options)
    return {"mesh": path}


@pytest.mark.parametrize(
    "name",
    [
        "a.obj", "textured.OBJ", "a.off", "quads.off", "a.ply", "binary.ply", "a.stl", "binary.stl", "a.vtk",
        "binary.vtk", "polydata.vtk", "polydata-binary.vtk", "a.vtu", "a.surf.gii", "a.gii.gz", "lh.pial",
    ],
)  # fmt: skip
def test_every_format_gives_the_same_cube_and_a_cut_file_a_message(tmp_path, name):
    domain = write(tmp_path, name)
    problem = on(domain, kernel=1, firing_rate="u", initial=1)
    solution = nfsolve.solve(problem, scheme="fe-galerkin", n=1, tolerance=1e-11)
    np.testing.assert_array_equal(
        np.unique(solution.nodes, axis=0) if "stl" in name else solution.nodes, CORNERS
    )
    np.testing.assert_allclose(solution.values[-1], math.exp((6 - 1) / 2), rtol=1e-9)
    domain["mesh"].write_bytes(domain["mesh"].read_bytes()[:90])
    with pytest.raises(nfsolve.InputError, match=f"domain.mesh: {name}: "):
        on(domain)


@pytest.mark.parametrize("name", ["a.obj", "a.off", "a.ply", "a.stl", "a.vtk", "polydata.vtk"])
@pytest.mark.parametrize(("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_text_mesh_as_an_editor_saves_it(tmp_path, name, encoding, end):
    domain = write(tmp_path, name)
    clean = on(domain).domain.identity()
    text = domain["mesh"].read_text().replace("meshio", "Zoë").replace("cube", "")
    domain["mesh"].write_bytes((text + "\n  \n").replace("\n", end).encode(encoding))
    assert on(domain).domain.identity() == clean


def mesh_at(path):
    return on({"mesh": path}, kernel=1).domain


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_octahedra_as_other_programs_write_them(path, capfd):
    mesh = mesh_at(path)
    faces = 2 if path.name == "vtk_strips.vtk" else 8
    assert len(mesh.base.faces) == faces
    assert mesh.measure == pytest.approx(faces * math.sqrt(3) / 2)
    in_file = np.kron(np.eye(3), [[1], [-1]])
    np.testing.assert_array_equal(mesh.base.vertices, in_file[mesh.source.origin % 6])
    assert capfd.readouterr() == ("", "")


def write_with_vtk(path, compressor):
    """The cube as one strip round its side, and two quads."""
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    legacy = pytest.importorskip("vtkmodules.vtkIOLegacy").vtkDataSetReader()
    strip = "10 0 1 2 3 6 7 4 5 0 1"
    quads = "4 0 2 6 4 4 1 5 7 3"
    if path.suffix == ".vtp":
        writer = xml.vtkXMLPolyDataWriter()
        text = vtk_text(CORNERS, "POLYDATA", f"POLYGONS 2 10 {quads} TRIANGLE_STRIPS 1 11 {strip}")
    else:
        writer = xml.vtkXMLUnstructuredGridWriter()
        text = vtk_text(CORNERS, "UNSTRUCTURED_GRID", f"CELLS 3 21 {strip} {quads} CELL_TYPES 3 6 9 9")
    legacy.ReadFromInputStringOn()
    legacy.SetInputString(text)
    writer.SetInputConnection(legacy.GetOutputPort())
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.EncodeAppendedDataOff()
    writer.SetFileName(str(path))
    writer.Write()


def vtk_text(points, kind, cells):
    numbers = " ".join(map(str, np.ravel(points)))
    return f"# vtk DataFile Version 3.0\n\nASCII\nDATASET {kind}\nPOINTS {len(points)} double\n{numbers}\n{cells}\n"


def vtk_grid(folder, points, *cells):
    """Each cell is its type, and then its nodes."""
    listed = [number for _, *nodes in cells for number in (len(nodes), *nodes)]
    text = f"CELLS {len(cells)} {len(listed)} {' '.join(map(str, listed))}\n"
    text += f"CELL_TYPES {len(cells)} {' '.join(str(cell[0]) for cell in cells)}"
    (folder / "grid.vtk").write_text(vtk_text(points, "UNSTRUCTURED_GRID", text))
    return folder / "grid.vtk"


@pytest.mark.parametrize(("name", "compressor"), [("a.vtp", "ZLib"), ("a.vtu", "LZ4"), ("a.vtu", "None")])
def test_xml_files_with_appended_data_are_read_whole_or_not_at_all(tmp_path, capfd, name, compressor):
    path = tmp_path / name
    write_with_vtk(path, compressor)
    mesh = mesh_at(path)
    np.testing.assert_array_equal(mesh.base.vertices, CORNERS)
    assert (mesh.measure, mesh.source.notes) == (pytest.approx(6), ())
    raw = path.read_bytes()
    path.write_bytes(raw[: raw.index(b"\n  </AppendedData") - 1])
    with pytest.raises(nfsolve.InputError, match="cannot be read"):
        mesh_at(path)
    assert capfd.readouterr() == ("", "")


def test_pixels_and_curved_cells_are_faces_and_volumes_are_named(tmp_path):
    pixel = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)]
    quadratic = [(0, 0, 1), (2, 0, 1), (0, 2, 1), (1, -0.5, 1), (1, 1, 1), (0, 1, 1)]
    cells = [(8, 0, 1, 2, 3), (22, 4, 5, 6, 7, 8, 9), (10, 0, 1, 2, 4), (3, 0, 4)]
    mesh = mesh_at(vtk_grid(tmp_path, pixel + quadratic, *cells))
    assert mesh.measure == pytest.approx(1 + 2 + 0.5)  # the side that bulges adds a triangle
    assert "volume cells (1) are not read" in mesh.source.notes[0]
    assert "curved cells (1) became flat" in mesh.source.notes[1]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([(10, 0, 1, 2, 4)], "volume cells, and no faces"),
        ([(5, 0, 1, 2), (76, 1, 2, 3)], "Bézier"),
        ([(5, 0, 1, 2), (99, 1, 2, 3)], "cannot be read"),
        ([(5, 0, 1, 2), (22, 1, 2, 3)], "cannot be read"),
        ([(5, 0, 1, 2_000_000_000)], "cannot be read|not among its 8"),
    ],
)
def test_cells_that_give_no_surface_are_refused(tmp_path, capfd, cells, words):
    with pytest.raises(nfsolve.InputError, match=words):
        mesh_at(vtk_grid(tmp_path, CORNERS, *cells))
    assert capfd.readouterr() == ("", "")


def test_every_kind_of_curved_cell_covers_its_area(tmp_path):
    corners = [(0, 0), (2, 0), (2, 2), (0, 2)]
    points = [(x, y, 0) for x, y in [*corners, (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)]]
    quads = {23: range(8), 28: range(9), 30: (0, 1, 2, 3, 4, 6), 36: range(8), 70: range(9)}
    kinds = {**quads, 69: (0, 1, 3, 4, 8, 7)}
    layers = np.vstack([np.add(points, [0, 0, layer]) for layer in range(len(kinds))])
    cells = [(kind, *np.add(nodes, 9 * layer)) for layer, (kind, nodes) in enumerate(kinds.items())]
    assert mesh_at(vtk_grid(tmp_path, layers, *cells)).measure == pytest.approx(4 * len(quads) + 2)


def test_a_cell_with_no_type_is_refused(tmp_path):
    cells = "CELLS 2 8 3 0 1 2 3 1 2 3 CELL_TYPES 1 5"
    (tmp_path / "a.vtk").write_text(vtk_text(CORNERS, "UNSTRUCTURED_GRID", cells))
    with pytest.raises(nfsolve.InputError, match="cell types"):
        mesh_at(tmp_path / "a.vtk")


def test_a_structured_grid_is_a_surface(tmp_path):
    (tmp_path / "a.vtk").write_text(vtk_text(CORNERS[:6], "STRUCTURED_GRID\nDIMENSIONS 2 3 1", ""))
    assert mesh_at(tmp_path / "a.vtk").measure == pytest.approx(1 + math.sqrt(2))


@pytest.mark.parametrize("binary", [False, True])
def test_a_ply_keeps_double_precision_and_mixed_polygons(tmp_path, binary):
    cells = [("quad", SIDES[:2].astype("i4")), ("triangle", HALVES[4:].astype("i4"))]
    labels = {"label": np.arange(8, dtype=np.int64)}
    meshio.write_points_cells(tmp_path / "a.ply", CORNERS / 3, cells, labels, binary=binary)
    mesh = mesh_at(tmp_path / "a.ply")
    np.testing.assert_array_equal(mesh.base.vertices, CORNERS / 3)
    assert mesh.measure == pytest.approx(6 / 9)


SQUARE = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n"
OBJ = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\n"
PLY = "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
PLY += "element {} 1\nproperty list int int vertex_indices\nend_header\n" + SQUARE
FACET = "facet normal 0 0 1\nouter loop\nvertex {0} {0} 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n"


@pytest.mark.parametrize(
    ("name", "text", "area", "note"),
    [
        (
            "groups.obj",
            OBJ + "vt 0 0\no a\nusemtl C:\\\nf 1/1 2/1 3/1\ng b\nusemtl b\nf 2 \\\n4 \\\n3\n",
            1,
            "",
        ),
        ("spline.obj", OBJ + "f 1 2 4 3\nsurf 0 1 0 1 1 2 3 4\n", 1, "not read, such as 'surf'"),
        ("twice.obj", OBJ + "f 1 2\nf 1 2 4 3\nf 3 4 2 1\n", 1, "have no area (2) were dropped"),
        ("colours.off", "COFF\n4 2 0\n" + SQUARE + "3 0 1 2 255 0 0\n3 1 3 2 0.5 0.5 0.5\n", 1, ""),
        ("surplus.off", "OFF\n4 1 0\n" + SQUARE + "3 0 1 2\n3 1 3 2\n", 0.5, "The rest is not read"),
        ("strips.ply", PLY.format("tristrips") + "8 0 1 2 -1 1 1 3 2\n", 1, ""),
        ("surplus.ply", PLY.format("face") + "3 0 1 2\n3 1 3 2\n", 0.5, "The rest is not read"),
        ("two.stl", "".join(f"SOLID vertex\n{FACET.format(i)}ENDSOLID\n" for i in (0, 1)), 1, ""),
    ],
    ids=lambda value: str(value)[:12],
)
def test_no_face_is_dropped_without_a_word(tmp_path, name, text, area, note):
    (tmp_path / name).write_text(text)
    mesh = mesh_at(tmp_path / name)
    assert mesh.measure == pytest.approx(area)
    assert note in " ".join(mesh.source.notes)
    assert bool(note) == bool(mesh.source.notes)


@pytest.mark.parametrize(
    "name", ["a.off", "a.ply", "binary.ply", "a.stl", "binary.stl", "a.gii.gz", "lh.pial"]
)
def test_a_file_cut_anywhere_is_refused_or_still_whole(tmp_path, name):
    path = write(tmp_path, name)["mesh"]
    whole = mesh_at(path).identity()
    raw = path.read_bytes()
    for length in range(len(raw) - 1, 0, -7):
        path.write_bytes(raw[:length])
        with contextlib.suppress(nfsolve.InputError):
            assert mesh_at(path).identity() == whole


def test_gifti_with_external_data_follows_that_file(tmp_path):
    array = (
        '<DataArray Intent="NIFTI_INTENT_{}" DataType="NIFTI_TYPE_{}" ArrayIndexingOrder="RowMajorOrder" '
        'Dimensionality="2" Dim0="{}" Dim1="3" Encoding="ExternalFileBinary" Endian="LittleEndian" '
        'ExternalFileName="cube.dat" ExternalFileOffset="{}"><Data/></DataArray>'
    )
    arrays = array.format("POINTSET", "FLOAT32", 8, 0) + array.format("TRIANGLE", "INT32", 12, 96)
    path = tmp_path / "a.surf.gii"
    path.write_text(f'<GIFTI Version="1.0" NumberOfDataArrays="2">{arrays}</GIFTI>')
    with pytest.raises(nfsolve.InputError, match=r"external file .*cube\.dat"):
        mesh_at(path)
    for side in (1, 2):
        data = (side * CORNERS).astype("<f4").tobytes() + HALVES.astype("<i4").tobytes()
        (tmp_path / "cube.dat").write_bytes(data)
        assert mesh_at(path).measure == pytest.approx(6 * side**2)


def test_only_geodesic_distance_on_a_mesh_needs_its_library(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygeodesic.geodesic", None)
    cube = on(obj(tmp_path, CORNERS * 1.2345, SIDES))
    for problem in (on({"sphere": 1}), cube.replace(distance="euclidean")):
        assert np.isfinite(nfsolve.solve(problem, scheme="fe-galerkin", n=1).values).all()
    with pytest.raises(nfsolve.InputError, match=r"pip install pygeodesic.*distance: euclidean"):
        nfsolve.solve(cube, scheme="fe-galerkin", n=1)


@pytest.mark.parametrize(
    ("name", "library"), [("a.ply", "plyfile"), ("a.vtu", "vtkmodules"), ("a.gii", "nibabel")]
)
def test_a_missing_reader_is_named(tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_text("a mesh")
    with pytest.raises(nfsolve.InputError, match=f"{library}, from the `surfaces` extra"):
        mesh_at(tmp_path / name)
