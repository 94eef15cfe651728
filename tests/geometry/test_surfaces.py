"""The sphere and meshes, against closed forms; and meshes as files really hold them."""

import gzip
import math
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.integrate import quad

import nfsolve
from nfsolve.discretise.norms import distance
from nfsolve.discretise.points import Points
from nfsolve.discretise.spaces.triangles import SurfaceElements
from nfsolve.errors import IncompatibleError
from nfsolve.geometry.paths import ChainedPaths
from nfsolve.geometry.surfaces import Sphere
from nfsolve.geometry.triangulation import Triangulation
from nfsolve.reference.integrals.surfaces import distance_error
from nfsolve.reference.manufactured import manufactured_input
from nfsolve.report.figures.pictures import draw_solution
from nfsolve.report.paraview import write_paraview
from nfsolve.settings import Settings
from nfsolve.solver import discretise, run
from tests.studies import run_study

meshio, nibabel = pytest.importorskip("meshio"), pytest.importorskip("nibabel")
pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")
FIELD = {"time": [0, 0.5], "kernel": "exp(-r^2)", "firing_rate": "tanh(u)", "initial": "x1"}
CORNERS = np.array([[x, y, z] for x in (0.0, 1) for y in (0.0, 1) for z in (0.0, 1)])
SIDES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
HALVES = SIDES[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def obj(folder, points, faces, name="mesh.obj"):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(points, dtype=float).tolist()]
    (folder / name).write_text(
        "\n".join(lines + ["f " + " ".join(str(i + 1) for i in face) for face in faces])
    )
    return {"mesh": str(folder / name)}


def square(parts, bend=lambda s, t: (s, t, 0 * s)):
    s, t = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-1, 1, parts + 1)] * 2, indexing="ij"))
    index = np.arange((parts + 1) ** 2).reshape(parts + 1, -1)[:-1, :-1].reshape(-1, 1)
    return np.stack(bend(s, t), axis=1), index + np.array([0, parts + 1, parts + 2, 1])


def on(domain, **keys):
    return nfsolve.Problem(domain=domain, **FIELD | keys)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 6), st.integers(1, 4), st.floats(0.1, 50))
def test_elements_on_the_sphere_interpolate_and_their_rules_give_its_area(n, degree, radius):
    space = SurfaceElements(Sphere(radius, True), n, degree)
    assert len(space.nodes) == 10 * (n * degree) ** 2 + 2
    values = np.cos(np.arange(len(space.nodes)))
    np.testing.assert_allclose(space.basis(space.nodes.array) @ values, values, atol=1e-9)
    np.testing.assert_allclose(space.basis(space.domain.probes(50)).sum(axis=1), 1)
    for name in ("trapezium", "midpoint", "gauss"):
        assert space.rule(name, 2).weights.sum() == pytest.approx(4 * np.pi * radius**2)


def test_norms_on_the_sphere():
    space = SurfaceElements(Sphere(2.0, True), 2)
    found = distance(
        space, np.zeros((1, 1, 42)), lambda at: lambda _: (at.array @ [0.6, 0.48, 0.64])[None, None]
    )
    assert found[0, :2] == pytest.approx([2, math.sqrt(16 * np.pi * 4 / 3)], rel=0.002)


@pytest.mark.parametrize(
    ("distance_", "r"), [("geodesic", lambda a: 2 * a), ("euclidean", lambda a: 4 * np.sin(a / 2))]
)
def test_a_manufactured_input_on_the_sphere_obeys_funk_and_hecke(distance_, r):
    problem = on(
        {"sphere": 2}, kernel="exp(-r)", firing_rate="u", initial=None, exact="x1 * x3", distance=distance_
    )
    eigenvalue = (
        8 * np.pi * quad(lambda a: np.exp(-r(a)) * (1.5 * np.cos(a) ** 2 - 0.5) * np.sin(a), 0, np.pi)[0]
    )
    x = problem.domain.probes(9)
    np.testing.assert_allclose(
        manufactured_input(problem, Points(x))[0](0.3), (1 - eigenvalue) * x[:, 0] * x[:, 2], atol=1e-11
    )


@pytest.mark.parametrize(
    ("kernel", "k", "reach"),
    [
        ("x2 * exp(-40 * r) * y1", lambda a: np.exp(-80 * a), np.pi),
        ("x2 * (r < 0.7) * y1", np.ones_like, 0.35),
        (
            "x2 * exp(-r * (1 + 0 * x1 * y2)) * y1",
            lambda a: np.exp(-2 * a),
            np.pi,
        ),  # not seen to be a product
    ],
)
def test_a_manufactured_input_on_the_sphere_with_narrow_kernels_jumps_and_factors(kernel, k, reach):
    problem = on({"sphere": 2}, kernel=kernel, firing_rate="u", initial=None, exact="x3")
    eigenvalue = quad(lambda a: k(a) * (1.5 * np.cos(a) ** 2 - 0.5) * np.sin(a), 0, reach, epsabs=1e-14)[0]
    x = np.vstack([problem.domain.probes(9), [0, 0, 2]])
    np.testing.assert_allclose(
        manufactured_input(problem, Points(x))[0](0.3),
        x[:, 2] - 8 * np.pi * eigenvalue * x.prod(axis=1),
        atol=1e-11,
    )


@pytest.mark.parametrize("domain", [{"sphere": 1}, {"rectangle": [[0, 1], [0, 2]]}])
def test_a_matrix_that_absorbs_the_projector_gives_the_same_run(monkeypatch, domain):
    kernels = {"e": {"e": "exp(-r + x1 * y2)", "i": "x2 - y1"}, "i": {"e": "cos(x1 - 2 * y1) * r"}}
    problem = on(domain, populations=["e", "i"], kernel=kernels, tau={"i": 2}, input={"e": "t * x2"})
    settings = Settings.read(scheme="fe-galerkin", n=3, stepper="rk4", dt=0.1)
    assert discretise(problem, settings).operators["W[0, 0]"].projected
    absorbed = run(problem, settings).values
    monkeypatch.setattr("nfsolve.discretise.system.worth_projecting", lambda *_: False)
    np.testing.assert_allclose(absorbed, run(problem, settings).values, rtol=0, atol=1e-13)


def test_the_sphere_has_splits_bounds_and_a_reference():
    keys = {"domain": {"sphere": 1}, "time": 0.5, "kernel": "cos(r) / 4", "firing_rate": "u"}
    known = keys | {"exact": "exp((pi / 3 - 1) * t) * x3", "input": 0}
    problems = {
        "known": known,
        "unknown": keys | {"initial": "x3"},
        "bounded": keys | {"firing_rate": "tanh(u)", "exact": "x3"},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nfsolve.reference.solution.LEVEL_SECONDS", 10)
        errors = (
            run_study(problems, problem=list(problems), scheme="fe-collocation", n=3)
            .errors.sel(norm="sup")
            .squeeze()
        )
    one, two, three = (errors.sel(problem=name) for name in problems)
    assert abs(one.error - two.error) < two.reference_error < one.error / 30
    assert two.error_quadrature == pytest.approx(float(one.error_quadrature), rel=1e-6)
    assert (three.resolved_scheme, three.bound_holds) == (1, 1)
    assert three.norm_pw == pytest.approx(np.pi / 2, rel=0.03)  # ∫ |cos r| / 4


@pytest.mark.parametrize(
    ("scheme", "quadrature", "order"),
    [("fe-collocation", "trapezium", 2), ("fe-collocation", "midpoint", 2), ("fe-galerkin", "gauss", 4)],
)
def test_a_folded_sheet_converges_to_the_flat_closed_form(tmp_path, scheme, quadrature, order):
    # The solution is constant in space, so the order is the rule's own.
    # Folded at right angles along x1 = 0, so that the flat coordinate is x1 + x3.
    domain = obj(tmp_path, *square(2, lambda s, t: (np.minimum(s, 0), t, np.maximum(s, 0))))
    across = "(erf(1 - ({0})) + erf(1 + {0}))"
    forcing = f"-tanh(exp(-t)) * pi / 4 * {across.format('x1 + x3')} * {across.format('x2')}"
    problem = on(domain, initial=None, exact="exp(-t)", input=forcing)
    coarse, fine = (
        nfsolve.solve(problem, scheme=scheme, quadrature=quadrature, n=n, outputs=3).error() for n in (5, 10)
    )
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)
    assert distance_error(problem.equation.kernels[0]) == (0, 0)


def test_only_a_convex_flat_mesh_has_straight_geodesics(tmp_path):
    points, faces = square(2, lambda s, t: (s, 0.6 * t, 0.8 * t))
    assert not on(obj(tmp_path, points, faces)).domain.tabulated
    notched = on(obj(tmp_path, points, faces[:3], "notched.obj")).domain
    assert notched.distance(points[5], points[7]) == pytest.approx(2)  # round the inner corner


def test_every_layout_of_points_gives_the_same_distances(tmp_path):
    domain = on(obj(tmp_path, *square(3, lambda s, t: (s, t, s * t)))).domain
    x, y = np.split(domain.probes(307), [7])
    pairwise = domain.distance(np.repeat(x, len(y), axis=0), np.tile(y, (len(x), 1))).reshape(len(x), -1)
    for found in (domain.distance(x[:, None], y), domain.distance(y[None], x[:, None])):
        np.testing.assert_allclose(found, pairwise, atol=1e-10)


def test_geodesics_on_a_cube_and_the_warning_that_measures_them(tmp_path):
    problem = on(obj(tmp_path, CORNERS, SIDES))
    assert problem.domain.distance(CORNERS[0], CORNERS[[1, 3, 7]]) == pytest.approx(
        [1, math.sqrt(2), math.sqrt(5)]
    )
    worst, change = distance_error(problem.equation.kernels[0])
    # Where two shortest paths meet, the distance has a kink, and interpolation misses up to half an edge.
    assert 0 < change < worst < math.sqrt(2) / problem.domain.geodesics.table.n / 2
    with pytest.warns(nfsolve.AccuracyWarning, match="approximate geodesic distance: off by up to"):
        nfsolve.solve(problem, scheme="fe-collocation", n=2)
    straight = problem.replace(distance="euclidean")
    assert straight.domain.distance(CORNERS[0], CORNERS[7]) == pytest.approx(math.sqrt(3))


def test_distances_on_a_large_mesh_are_exact_nearby_and_as_good_as_measured_beyond(tmp_path):
    # A bent strip of facets unrolls into a rectangle, where the distance is known.
    points, faces = square(44, lambda s, t: (np.sin(s), t, np.cos(s)))
    problem, flat = on(obj(tmp_path, points, faces)), square(44)[0] * [44 * np.sin(1 / 44), 1, 0]
    found = problem.domain.distance(points[:, None], points[None])
    true = np.linalg.norm(flat[:, None] - flat, axis=-1)
    miss = found - true
    assert np.abs(miss[true < 0.3]).max() < 1e-7  # the table is in single precision
    assert miss.min() > -1e-6
    assert (miss <= 0.002 * true + 1e-7).all()
    assert miss.max() / 4 < distance_error(problem.equation.kernels[0])[0] < 1.1 * miss.max()


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 1000), st.floats(1, 4), st.floats(0.1, 1), st.sampled_from([1e-6, 1, 1e6]))
def test_chained_paths_on_graded_stretched_and_mixed_up_meshes(seed, grading, height, scale):
    generator = np.random.default_rng(seed)
    points, quads = square(27, lambda s, t: (np.sign(s) * np.abs(s) ** grading, height * t, 0 * s))
    faces = generator.permuted(quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), axis=1)
    sources = generator.integers(len(points), size=5)
    found = ChainedPaths(Triangulation(scale * points, faces)).rows(sources) / scale
    true = np.linalg.norm(points[sources, None] - points, axis=-1)
    assert (found >= true * (1 - 1e-6)).all()
    assert (found <= 1.02 * true).all()


def test_closed_surfaces_that_touch_in_a_point_are_joined_there(tmp_path):
    spike = np.array([(0, 0, 0), (1, 0, 9), (0, 1, 9), (-1, -1, 9)])
    faces = np.array([(0, 1, 2), (0, 2, 3), (0, 3, 1), (1, 3, 2)])
    points = np.vstack([spike, -spike[1:]])
    problem = on(obj(tmp_path, points, np.vstack([faces, np.where(faces, faces + 3, 0)])))
    assert "at 1 of its vertices" in problem.domain.source.notes[0]
    assert problem.domain.distance(points[1], points[5]) == pytest.approx(2 * math.sqrt(82))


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


def test_defects_are_mended_and_the_order_is_kept(tmp_path):
    # Vertex 1 is unused and 6 repeats 0. Vertex 5 lies on a diagonal, closed by a flat triangle.
    points = [(0, 0, 0), (9, 9, 9), (2, 0, 0), (2, 2, 0), (0, 2, 0), (1, 1, 0), (0, 0, 0)]
    faces = [(0, 2, 3), (3, 2, 0), (6, 5, 4), (5, 3, 4), (0, 3, 5), (2, 2, 3)]
    problem = on(obj(tmp_path, points, faces))
    with pytest.warns(nfsolve.AccuracyWarning, match="7 vertices became 5"):
        solution = nfsolve.solve(problem, scheme="fe-galerkin", n=1)
    assert list(solution.to_xarray().vertex) == [0, 2, 3, 4, 5]
    assert problem.domain.measure == pytest.approx(4)
    assert problem.domain.distance(solution.nodes[1], solution.nodes[3]) == pytest.approx(
        math.sqrt(8)
    )  # no slit


def test_a_dart_is_cut_along_its_inner_diagonal(tmp_path):
    assert on(
        obj(tmp_path, [(0, 0, 0), (1, 9, 0), (2, 0, 0), (1, 1, 0)], [(0, 1, 2, 3)])
    ).domain.measure == pytest.approx(8)


def test_separate_pieces_do_not_interact(tmp_path):
    points, faces = square(2)
    both = obj(
        tmp_path,
        np.vstack([points, points + np.array([0, 0, 0.1])]),
        np.vstack([faces, faces + 9]),
        "two.obj",
    )
    with pytest.warns(nfsolve.AccuracyWarning, match="2 separate pieces"):
        pair = nfsolve.solve(on(both, kernel="(1 - r) * exp(-r)"), scheme="fe-collocation", n=1)
    alone = nfsolve.solve(
        on(obj(tmp_path, points, faces), kernel="(1 - r) * exp(-r)"), scheme="fe-collocation", n=1
    )
    np.testing.assert_allclose(pair.values[:, :9], alone.values, atol=1e-7)


def test_a_mesh_that_is_no_manifold_is_named_and_solved(tmp_path):
    fins = obj(
        tmp_path, [(0, 0, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0), (-1, 0, 0)], [(0, 1, 2), (0, 1, 3), (0, 1, 4)]
    )
    with pytest.warns(nfsolve.AccuracyWarning, match="no manifold"):
        solution = nfsolve.solve(on(fins), scheme="fe-collocation", n=2)
    assert solution.problem.domain.distance(solution.nodes[2], solution.nodes[3]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("points", "faces", "words"),
    [
        (CORNERS, [], "no faces"),
        (CORNERS, [(0, 1, 8)], "not among its 8"),
        (CORNERS * np.nan, HALVES, "vertex 0 is not finite"),
        (CORNERS * [1, 0, 0], HALVES, "zero area"),
    ],
)
def test_what_cannot_be_mended_is_named(tmp_path, points, faces, words):
    with pytest.raises(nfsolve.InputError, match=words):
        on(obj(tmp_path, points, faces))


def test_a_missing_extra_is_named_and_the_sphere_needs_none(tmp_path, monkeypatch):
    for name in ("meshio", "pygeodesic"):
        monkeypatch.setitem(sys.modules, name, None)
    assert nfsolve.solve(on({"sphere": 1}), scheme="fe-galerkin", n=1).values.shape == (61, 12)
    with pytest.raises(nfsolve.InputError, match="`surfaces` extra"):
        on(obj(tmp_path, CORNERS * 1.2345, SIDES))


@pytest.mark.parametrize("keys", [{"quadrature": "simpson"}, {"degree": 2}, {"quadrature": "midpoint"}])
def test_rules_that_triangles_lack_are_refused(keys):
    with pytest.raises(IncompatibleError, match=r"linear elements only|singular"):
        nfsolve.solve(on({"sphere": 1}), scheme="fe-galerkin", n=2, **keys)


@pytest.mark.parametrize("domain", [{"sphere": 1}, {"torus": [[0, 1], [0, 2]]}])
def test_paraview_files_hold_the_field(tmp_path, domain):
    solution = nfsolve.solve(on(domain), scheme="fe-collocation", n=3, outputs=3)
    series = ElementTree.parse(write_paraview(solution, tmp_path / "a & b.nc")).findall(".//DataSet")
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
        draw_solution(solution, tmp_path / name)
        with Image.open(tmp_path / name) as picture:
            assert getattr(picture, "n_frames", 1) == frames
            assert "ring" in domain or len(picture.convert("RGB").getcolors(1 << 20)) > 100
