"""Fields on surfaces and sheets, as pictures and as files for ParaView."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import nfsolve
from nfsolve.report.figures.pictures import draw_solution
from nfsolve.report.paraview import write_paraview
from tests.geometry.shapes import on

meshio = pytest.importorskip("meshio")
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")


@pytest.mark.parametrize("domain", [{"sphere": 1}, {"torus": [[0, 1], [0, 2]]}])
def test_paraview_files_hold_the_field(tmp_path, domain):
    solution = nfsolve.solve(on(domain), scheme="fe-collocation", n=3, outputs=3)
    series = ElementTree.parse(write_paraview(solution._trajectory, tmp_path / "a & b.nc")).findall(
        ".//DataSet"
    )
    assert [float(entry.get("timestep")) for entry in series] == [0, 0.25, 0.5]
    mesh = meshio.read(tmp_path / series[1].get("file"))
    np.testing.assert_array_equal(mesh.point_data["u"], solution.values[1])
    np.testing.assert_array_equal(mesh.points[:, :2], solution.nodes[:, :2])
    assert len(mesh.cells[0]) == (180 if "sphere" in domain else 4)


@pytest.mark.parametrize("domain", [{"sphere": 1}, {"rectangle": [[0, 1], [0, 2]]}, {"ring": [0, 1]}])
def test_pictures_and_animations(tmp_path, domain):
    problem = on(domain, initial="cos(2 * pi * x)" if "ring" in domain else "x1")
    solution = nfsolve.solve(problem.replace(name="$a_b"), scheme="fe-collocation", n=4, outputs=3)
    for name, frames in (("u.png", 1), ("u.gif", 3)):
        draw_solution(solution._trajectory, tmp_path / name)
        with Image.open(tmp_path / name) as picture:
            assert getattr(picture, "n_frames", 1) == frames
            assert "ring" in domain or len(picture.convert("RGB").getcolors(1 << 20)) > 100
