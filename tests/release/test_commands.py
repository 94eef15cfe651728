"""The commands of 0.1.0, run in this process."""

import json
from pathlib import Path

import pytest
import xarray as xr

import nfsolve
from tests.release.recorded import ERRORS, ESTIMATES, VALUES, assert_names_kept, assert_recorded

STUDIES = Path(__file__).with_name("studies.yaml")
NORMS = ("sup", "l2", "nodal")
SHEET = """
domain: {rectangle: [[0, 1], [0, 2]]}
time: 1
kernel: exp(−r²)
firing rate: tanh(u)
initial: x1 × x2
"""


def test_version_and_help(command):
    assert nfsolve.__version__ in command("--version")
    assert "sweep" in command("-h")
    assert "--profile" in command("sweep --help")


def test_list(command):
    listing = command("list")
    for name in ("P1", "P10p", "legendre-galerkin", "clenshaw-curtis", "dop853", "separable", "besselk"):
        assert name in listing


def test_init_and_check(command):
    command("init")
    command("init other.yaml")
    assert Path("other.yaml").read_text() == Path("config.yaml").read_text()
    command("init", ok=False)
    command("check config.yaml")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("line", "ok"),
    [
        ("format_version: 1", True),
        ("format_version: 999", False),
        ("limits: {runs: 2}", True),
        ("limits: {runs: 1}", False),
        ("limit: {runs: 2}", False),
    ],
)
def test_check_validates(command, line, ok):
    Path("c.yaml").write_text(line + "\nstudies: {s: {problem: P1, scheme: fe-galerkin, n: [4, 8]}}")
    command("check c.yaml", ok=ok)


def test_run_with_every_setting(command):
    line = (
        "run P1 --scheme fe-galerkin --n 6 --quadrature simpson --degree 2 --oversample 2 --stepper heun --dt 0.1"
        " --operator dense --outputs [0.5,1,2] --parameter k=4 --parameter theta=0.25 --parameter D=0.7"
        " --parameter gamma=0.4 --output u.nc --plot u.png --json"
    )
    result = json.loads(command(line))
    assert_names_kept("keys of --json", result)
    expected = {
        "problem": "P1",
        "scheme": "fe-galerkin",
        "n": 6,
        "quadrature": "simpson",
        "degree": 2,
        "oversample": 2,
        "stepper": "heun",
        "dt": 0.1,
        "tolerance": None,
        "operator": "dense",
        "outputs": [0.5, 1, 2],
        "unknowns": 13,
        "measured_against": "exact",
        "files": ["u.nc", "u.png"],
    }
    assert {key: result[key] for key in expected} == expected
    assert result["parameters"]["k"] == 4
    assert_recorded("errors of run", [result["error"][norm] for norm in NORMS], ERRORS)
    saved = xr.load_dataset("u.nc")
    assert_names_kept("attributes of u.nc", saved.attrs)
    assert_recorded("values of run", saved.u.sel(t=2).values[::4], VALUES)
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


def test_run_against_a_reference_solution(command):
    line = "run --problem mine --scheme fe-collocation -n 8 --tolerance 1e-10 --outputs 5 --reference --json"
    result = json.loads(command(line, STUDIES))
    assert result["measured_against"] == "reference"
    assert result["tolerance"] == 1e-10
    for norm in NORMS:
        assert result["reference_error"][norm] <= result["error"][norm] / 10
    assert_recorded("errors against a reference", [result["error"][norm] for norm in NORMS], ESTIMATES)


def test_run_a_python_problem(command):
    result = json.loads(command("run --problem pair --scheme fe-galerkin -n 8 --outputs 3 --json", STUDIES))
    errors = [result["error_by_population"][name]["l2"] for name in ("e", "i")]
    assert_recorded("errors of a python problem", errors, ERRORS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
def test_run_a_file_with_one_problem(command, encoding):
    Path("sheet.yaml").write_text(SHEET, encoding=encoding)
    line = "run sheet.yaml --scheme fe-collocation -n 2 --tolerance 1e-11 --outputs 2 --no-reference -o u.nc --json"
    assert json.loads(command(line))["error"] is None
    assert_recorded("values on a sheet", xr.load_dataset("u.nc").u.values[-1], VALUES)
    assert "u_vtu/" in Path("u.pvd").read_text()
    assert len(list(Path("u_vtu").glob("*.vtu"))) == 2


def test_animation(command):
    command("run P1 --scheme fe-collocation -n 4 --outputs 2 --plot u.gif")
    assert Path("u.gif").read_bytes().startswith(b"GIF")
