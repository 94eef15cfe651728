"""`data`: files and arrays as functions of x."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import io

from nfsolve import InputError, Problem, solve
from nfsolve.config.reader import read_config
from nfsolve.errors import NfsolveError
from nfsolve.estimate.diagnostics import diagnose
from nfsolve.formulas.derivatives import derivative
from nfsolve.formulas.evaluation import evaluate
from nfsolve.identity import content
from nfsolve.model.roughness import roughness
from nfsolve.sweep.batches import Batch, runs_of
from nfsolve.sweep.runs import expand
from tests.geometry.shapes import CORNERS, SIDES, obj

pytestmark = pytest.mark.filterwarnings("ignore::nfsolve.AccuracyWarning")

LINE = {"interval": [0, 2]}
RING = {"ring": [0, 2]}
RECTANGLE = {"rectangle": [[0, 2], [1, 4]]}
TORUS = {"torus": [[0, 2], [1, 4]]}
SPHERE = {"sphere": 2}
X = np.linspace(0, 2, 5)
CUBIC = X**3 - 0.5


def problem(source, domain=LINE, **keys):
    keys = {"time": 1, "kernel": "exp(-r^2)", "firing_rate": "tanh(u)", "initial": "h"} | keys
    return Problem(domain=domain, data={"h": source}, **keys)


def misfit(case, function):
    x = case.domain.probes(50)
    return np.abs(case.start(x)[0] - function(*x.reshape(50, -1).T)).max()


def cubic(x):
    return x**3 - 0.5


def bicubic(a, b):
    return a**3 + a * b**2


def wave(a, b=0):
    return np.sin(np.pi * a + 1) + np.cos(2 * np.pi * b / 3)


def test_the_grids_of_bare_arrays():
    assert misfit(problem(CUBIC), cubic) < 1e-14
    assert misfit(problem([1, 5]), lambda x: 1 + 2 * x) < 1e-14
    assert misfit(problem(wave(np.arange(64) / 32), RING), wave) < 1e-6
    assert misfit(problem(bicubic(X[:, None], np.linspace(1, 4, 7)), RECTANGLE), bicubic) < 1e-13
    assert misfit(problem(wave(np.arange(64)[:, None] / 32, 1 + np.arange(48) / 16), TORUS), wave) < 2e-6
    polar = np.linspace(0, np.pi, 41)[:, None]
    values = 2 * np.cos(polar) + 2 * np.sin(polar) * np.sin(np.arange(80) * np.pi / 40)
    assert misfit(problem(values, SPHERE), lambda a, b, c: c + b) < 1e-5


def test_a_table_on_a_ring_may_give_its_end_or_not_or_be_wider():
    for x in (np.arange(64) / 32, np.arange(65) / 32, (np.arange(64) + 0.5) / 32, np.arange(-9, 80) / 32):
        assert misfit(problem(np.column_stack([x, wave(x)]), RING), wave) < 1e-6
    assert misfit(problem(np.column_stack([X, CUBIC]), RING), cubic) < 1e-14


def test_tables_may_be_uneven_and_in_any_order():
    random = np.random.default_rng(0)
    x = random.permutation([0, 2.5, *random.uniform(0, 2, 9)])
    assert misfit(problem(np.column_stack([x, cubic(x)])), cubic) < 1e-12
    assert misfit(problem([x, cubic(x)]), cubic) < 1e-12
    rows = random.permutation([(a, b, bicubic(a, b)) for a in x for b in (1, 1.5, 3, 4)])
    assert misfit(problem(rows, RECTANGLE), bicubic) < 1e-11


def test_a_mask_is_joined_by_straight_lines_and_so_keeps_its_range():
    x = np.linspace(0, 2, 21)
    mask = x > 1
    assert misfit(problem(mask), lambda at: np.interp(at, x, mask)) < 1e-14


CLEAN = "0,-0.5\n0.5,-0.375\n1,0.5\n1.5,2.875\n2,7.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TABLES = {
    "clean": CLEAN.encode(),
    "header": f"x,value\n{CLEAN}".encode(),
    "title and units": f"Slice 3, day 2\n\nposition (mm),gain [a.u.]\n{CLEAN}\n,\n".encode(),
    "semicolons": f"sep=;\nx;Stärke\n{GERMAN}".encode("cp1252"),
    "spreadsheet's Unicode": ("x\tvalue\n" + GERMAN.replace(";", "\t"))
    .replace("\n", "\r\n")
    .encode("utf-16"),
    "no byte-order mark": CLEAN.encode("utf-16-le"),
    "byte-order mark": CLEAN.replace("-", "−").encode("utf-8-sig"),
    "quoted": "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').split()).encode(),
    "spaces": ("# x h\n" + CLEAN.replace(",", "   ").replace("\n", " % note\n")).encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "one column": b"-0,5\n-0,375\n0,5\n2,875\n7,5\n",
    "row numbers": (",x,v\n" + "".join(f"{i},{row}\n" for i, row in enumerate(CLEAN.split()))).encode(),
    "more columns": ("x,h,note\n" + CLEAN.replace("\n", ",fine\n")).encode(),
    "x last": ("v,x\n" + "".join(f"{v},{x}\n" for x, v in zip(X, CUBIC, strict=True))).encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(tmp_path, name):
    (tmp_path / "h.csv").write_bytes(TABLES[name])
    assert misfit(problem(tmp_path / "h.csv"), cubic) < 1e-14


def test_binary_formats_and_their_named_parts(tmp_path):
    np.save(tmp_path / "a.npy", CUBIC.astype(">f4"))
    np.savez(tmp_path / "a.npz", x=X, v=CUBIC)
    io.savemat(tmp_path / "a.mat", {"x": X, "other": X, "h": CUBIC, "dx": 0.5})
    xr.Dataset({"v": ("x", CUBIC[::-1])}, {"x": X[::-1]}).to_netcdf(tmp_path / "a.nc")
    for name in ("a.npy", "a.npz", "a.mat", "a.nc"):
        assert misfit(problem(tmp_path / name), cubic) < 1e-14
    assert misfit(problem(f"{tmp_path}/a.mat:other"), lambda x: x) < 1e-14


def test_a_sheet_with_named_axes_is_never_transposed(tmp_path):
    y = np.linspace(1, 4, 5)
    a, b = np.meshgrid(X, y)
    io.savemat(tmp_path / "a.mat", {"X": a, "Y": b, "v": bicubic(a, b)})
    xr.Dataset({"v": (("y", "x"), bicubic(a, b))}, {"x": X, "y": y}).to_netcdf(tmp_path / "a.nc")
    for name in ("a.mat", "a.nc"):
        assert misfit(problem(tmp_path / name, RECTANGLE), bicubic) < 1e-13
    io.savemat(tmp_path / "a.mat", {"x": X, "y": y, "v": bicubic(a, b)})
    with pytest.raises(InputError, match="either axis"):
        problem(tmp_path / "a.mat", RECTANGLE)


def test_values_on_a_mesh_follow_the_vertices_of_its_file(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    corners = np.array([(9, 9, 9), *CORNERS], float)  # the first is unused, and is dropped
    mesh = obj(tmp_path, corners, SIDES + 1)
    values = (corners @ [1, 2, 4]).astype("f4")
    nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(values)]).to_filename(tmp_path / "a.shape.gii")
    nibabel.freesurfer.write_morph_data(tmp_path / "lh.thickness", values)
    nibabel.MGHImage(values.reshape(-1, 1, 1), np.eye(4)).to_filename(tmp_path / "a.mgz")
    np.savetxt(tmp_path / "a.txt", values)
    for name in ("a.shape.gii", "lh.thickness", "a.mgz", "a.txt"):
        case = problem(tmp_path / name, mesh, distance="euclidean")
        assert misfit(case, lambda a, b, c: a + 2 * b + 4 * c) < 1e-12
    assert min(each.exponent for each in roughness(case.replace(initial="h > 3"))) == 0
    with pytest.raises(InputError, match="each of its file's 9 vertices"):
        problem(values[:5], mesh)


@pytest.mark.parametrize(
    ("domain", "scheme", "n", "degree"),
    [
        (LINE, "fe-collocation", 7, 1),
        (LINE, "chebyshev-collocation", 9, 1),
        (RING, "fe-galerkin", 5, 3),
        (RING, "fourier-collocation", 8, 1),
        (RECTANGLE, "legendre-galerkin", 5, 1),
        (RECTANGLE, "fe-collocation", 3, 2),
        (TORUS, "fourier-galerkin", 3, 1),
        (TORUS, "fe-collocation", 4, 1),
        (SPHERE, "fe-collocation", 3, 1),
    ],
)
def test_an_earlier_run_is_the_very_function_that_it_ended_with(tmp_path, domain, scheme, n, degree):
    first = Problem(domain=domain, time=1, kernel="exp(-r^2)", firing_rate="u", initial="random(0.3, 1)")
    earlier = solve(first, scheme=scheme, n=n, degree=degree, outputs=3)
    earlier.to_xarray().to_netcdf(tmp_path / "u.nc")
    later = problem(tmp_path / "u.nc", domain)
    x = later.domain.probes(200)
    assert later.start(x)[0] == pytest.approx(earlier(x, 1), abs=1e-12)
    assert any(each.of == "solution" and not each.seam for each in roughness(later))


def test_two_halves_of_a_run_with_populations_make_the_whole(tmp_path):
    kernel = {"e": {"i": "-cos(pi * d)"}, "i": {"e": "2"}}
    whole = problem([0, 1], RING, time=2, populations=["e", "i"], kernel=kernel, initial={"e": "h", "i": 0.3})
    settings = {"scheme": "fourier-collocation", "n": 16, "tolerance": 1e-11}
    solve(whole.replace(time=1), **settings).to_xarray().to_netcdf(tmp_path / "u.nc")
    expected = solve(whole, **settings).values[-1]
    rest = whole.replace(time=[1, 2], data={"last": tmp_path / "u.nc"}, initial="last")
    assert solve(rest, **settings).values[-1] == pytest.approx(expected, abs=1e-9)
    named = rest.replace(
        data={"a": f"{tmp_path}/u.nc:e", "b": f"{tmp_path}/u.nc:i"}, initial={"e": "a", "i": "b"}
    )
    assert content(named) == content(rest)
    equations = {"e'": "-e", "i'": "-i"}
    general = Problem(domain=RING, time=1, data=rest.keys["data"], equations=equations, initial="last")
    assert content(general.initial) == content(rest.initial)
    with pytest.raises(InputError, match="holds the populations e, i"):
        problem(tmp_path / "u.nc", RING)


def test_a_kernel_takes_values_at_both_points_and_keeps_its_fft():
    values = wave(np.arange(32) / 16)
    case = problem(values, RING, kernel="(2 + h) * exp(-r) * h(y) * random(0.4, 1, y)")
    x = case.domain.probes(7)
    h = case.start(x)[0]
    random = case.replace(initial="random(0.4, 1)").start(x)[0]
    expected = (2 + h[:, None]) * np.exp(-case.domain.distance(x[:, None], x)) * h * random
    assert case.equation.kernels[0](x[:, None], x) == pytest.approx(expected)
    fast = solve(case, scheme="fe-collocation", n=1024, outputs=2)
    dense = solve(case, scheme="fe-collocation", n=1024, outputs=2, operator="dense")
    assert fast.operator == "fft"
    assert fast.values == pytest.approx(dense.values, abs=1e-10)


@pytest.mark.parametrize("domain", [LINE, TORUS])
def test_data_in_any_formula_acts_as_the_formula_that_it_samples(domain):
    values = 0.5 * np.ones((4, 4)) if domain is TORUS else CUBIC / 8
    formula = "0.5" if domain is TORUS else "(x^3 - 0.5) / 8"
    keys = {"kernel": "exp(-r^2) * h(y)", "firing_rate": "tanh(u - h)", "input": "t * h(x)"}
    general = {"kernels": {"W": keys["kernel"]}, "equations": {"u'": "-u + W(tanh(u - h)) + t * h(x)"}}
    spelt = {
        "kernels": {"W": "exp(-r^2)"},
        "equations": {"h": formula, "u'": "-u + W(h * tanh(u - h)) + t * h"},
    }
    common = {"domain": domain, "time": 1, "initial": "h + random(1, 5)"}
    cases = [Problem(**common, **keys, data={"h": values}), Problem(**common, **general, data={"h": values})]
    expected = solve(Problem(**common, **spelt), scheme="fe-galerkin", n=6, tolerance=1e-11).values
    for case in cases:
        assert solve(case, scheme="fe-galerkin", n=6, tolerance=1e-11).values == pytest.approx(
            expected, abs=1e-9
        )


def test_derivatives_go_as_far_as_the_interpolant_has_them():
    slope = derivative(problem(CUBIC).initial[0].expression, "x")
    assert evaluate(derivative(slope, "x"), {"x": X}) == pytest.approx(6 * X)
    slope = derivative(problem([0, 0, 0, 1, 1, 1]).initial[0].expression, "x")
    with pytest.raises(InputError, match="derivative in x that its data lacks"):
        derivative(slope, "x")


def test_an_interpolant_is_not_taken_for_analytic():
    smooth = np.exp(np.linspace(0, 2, 2000))
    assert {(each.of, each.exponent) for each in roughness(problem(smooth))} == {("solution", 3)}
    in_kernel = problem([0, 0, 0, 1, 1, 1], initial=1, kernel="h(y)")
    assert {(each.of, each.exponent) for each in roughness(in_kernel)} == {("integrand", 1)}


def test_slips_get_a_warning_and_sound_data_none():
    def warnings(values, **keys):
        return " ".join(
            text for _, text in diagnose(problem(values, RING, **{"kernel": "cos(pi * d)"} | keys))
        )

    assert "drop the last" in warnings(wave(np.linspace(0, 2, 33)))
    assert "name(y)" in warnings([0, 1], kernel="h")
    assert "jumps by 8" in warnings(np.column_stack([X, CUBIC]))
    assert not warnings(wave(np.arange(32) / 16), input="random(0.01, 1)")
    assert not warnings([0, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("count", [2, 3, 4, 5])
@pytest.mark.parametrize("domain", [RECTANGLE, TORUS])
def test_the_function_passes_through_even_a_few_values(domain, count):
    values = np.random.default_rng(count).random((count, count + 1))
    axes = [np.linspace(0, 2, count, domain is RECTANGLE), np.linspace(1, 4, count + 1, domain is RECTANGLE)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    assert problem(values, domain).start(points)[0] == pytest.approx(values.ravel())


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap(), Trap()]))
    np.savez(tmp_path / "a.npz", h=np.array([Trap(), Trap()]))
    for name in ("b.npy", "b.pkl"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=path.name):
            problem(path)


@pytest.mark.parametrize(
    ("source", "domain", "message"),
    [
        (np.ones((5, 5)), LINE, r"shape is \(5, 5\)"),
        (np.ones(25), TORUS, r"shape is \(25,\)"),
        (np.ones((25, 2)), TORUS, r"shape is \(25, 2\)"),
        (np.ones(25), SPHERE, r"shape is \(25,\)"),
        (np.eye(5), SPHERE, "poles"),
        ([3], LINE, "at least two"),
        ([1, np.nan, 2], LINE, r"entry \[1\]"),
        ([1j, 2], LINE, "real numbers"),
        ([[1], [2, 3]], LINE, "differ in length"),
        (np.column_stack([X / 2, X]), LINE, "from 0 to 1, which does not cover"),
        (np.column_stack([X / 2, X]), RING, "does not cover"),
        (np.column_stack([X + 1, X]), RING, "does not cover"),
        (np.random.default_rng(0).random((30, 3)), RECTANGLE, "not a full grid"),
        (3, LINE, "path of a file"),
        ("absent.csv", LINE, "relative"),
        (b"", LINE, "no rows"),
        (b"x,h\n0,1\n1,\n2,3\n", LINE, "line 3 has a cell"),
        (b"1\n#N/A\n2\n", LINE, "line 2 has a cell"),
        (b"NA\n1\n2\n", LINE, "line 1 has a cell"),
        (b'""\n1\n2\n', LINE, "line 1 is neither"),
        (b"about 0.5\n1\n2\n", LINE, "line 1 is neither"),
        (b"x,h\n,1\n0,2\n2,3\n", LINE, "line 2 has a cell"),
        (b"x,h\n0,\n2,\n", LINE, "column 'h' is empty"),
        (b"x\n0\n2\n", LINE, "no column of values"),
        (b"x,h\n0,1\n0,2\n2,3\n", LINE, "none twice"),
        (b"1.O\n1\n2\n", LINE, "line 1 has a cell"),
        (b"0,1.5\n1\n2,3\n", LINE, "line 2 has 1 column"),
        (b"0,1.5\n0,2\n2,3\n", LINE, "none twice"),
        (b"0;1,250\n2;900\n", LINE, "decimals or thousands"),
        (b"x,a,b\n0,1,2\n2,3,4\n", LINE, "more than one column"),
        (b"\x93NUMPY\x01", LINE, "cannot be read"),
        (b"MATLAB 7.3 MAT-file", LINE, "-v7"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(tmp_path, source, domain, message):
    if isinstance(source, bytes):
        (tmp_path / "file").write_bytes(source)
        source = tmp_path / "file"
    with pytest.raises(InputError, match=f"data.h: .*{message}"):
        problem(source, domain)


def test_a_job_finds_the_file_and_refuses_it_once_changed(tmp_path):
    (tmp_path / "h.csv").write_text(f"x,v\n{CLEAN}")
    (tmp_path / "config.yaml").write_text(
        "problems: {p: {domain: {interval: [0, 2]}, time: 1, data: {h: 'h.csv:v'}, kernel: 1, firing_rate: u, "
        "initial: h}}\nstudies: {s: {problem: p, scheme: fe-collocation, n: 4}}"
    )
    config = read_config([tmp_path / "config.yaml"])
    planned = expand(config.studies["s"])
    specification = Batch(planned).specification(config.limits)
    (tmp_path / "h.csv").write_text(f"x;v\n{GERMAN}")
    assert runs_of(specification)[0].id == planned[0].id
    (tmp_path / "h.csv").write_text(f"x,v\n{CLEAN}".replace("7.5", "7.6"))
    with pytest.raises(NfsolveError, match="data file"):
        runs_of(specification)
