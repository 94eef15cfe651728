"""Meshes as files really hold them."""

import gzip
import math
import sys

import numpy as np
import pytest

import nfsolve
from tests.geometry.shapes import CORNERS, HALVES, SIDES, obj, on

meshio = pytest.importorskip("meshio")
nibabel = pytest.importorskip("nibabel")
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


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


def test_a_missing_extra_is_named_and_the_sphere_needs_none(tmp_path, monkeypatch):
    for name in ("meshio", "pygeodesic"):
        monkeypatch.setitem(sys.modules, name, None)
    assert nfsolve.solve(on({"sphere": 1}), scheme="fe-galerkin", n=1).values.shape == (61, 12)
    with pytest.raises(nfsolve.InputError, match="`surfaces` extra"):
        on(obj(tmp_path, CORNERS * 1.2345, SIDES))
