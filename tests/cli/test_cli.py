"""The `nfsolve` command, from a checkout and from an installed wheel."""

import json
import os
import pty
import site
import subprocess
import sys
import zipfile

import pytest
import xarray as xr

from nfsolve.cli.configs import init
from nfsolve.config.reader import read_config
from nfsolve.errors import InputError
from nfsolve.spaces.schemes import SCHEMES
from tests.support import ROOT, finish, nfsolve, rates, tally

PROBLEM = "domain: {interval: [0, 1]}\ntime: 1\nparameters: {a: 1}\nkernel: a\nfiring_rate: u\ninitial: x^2\n"


def test_run_prints_json_and_saves_the_field_and_a_picture(tmp_path):
    command = ["run", "p1", "--scheme", "FE_collocation", "-n", "32", "--tolerance", "1E-11", "--json"]
    result = json.loads(nfsolve(tmp_path, *command, "-o", "new folder/u.nc", "--plot", "u.png"))
    assert result["error"] == pytest.approx(
        {"sup": 2.7321e-03, "l2": 2.9293e-03, "nodal": 2.499382e-03}, rel=1e-4
    )
    assert (result["problem"], result["scheme"], result["quadrature"], result["n"]) == (
        "P1",
        "fe-collocation",
        "trapezium",
        32,
    )
    assert xr.load_dataset(tmp_path / "new folder/u.nc").u.shape == (61, 33)
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_run_measures_a_file_of_one_problem_against_a_reference(tmp_path):
    (tmp_path / "p.yaml").write_text(PROBLEM)
    result = json.loads(
        nfsolve(
            tmp_path, "run", "p.yaml", "--scheme", "fe-collocation", "-n", "4", "--parameter", "a=0", "--json"
        )
    )
    assert result["measured_against"] == "reference"
    assert result["error"]["sup"] == pytest.approx(1 / 4**2 / 4, rel=1e-4)  # the chord of x^2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "P11", "--scheme", "fe-galerkin", "-n", "8"], "Did you mean 'P1'"),
        (["run", "gone.yaml", "--scheme", "fe-galerkin", "-n", "8"], "cannot read gone.yaml"),
        (["run", "p.yaml", "--scheme", "fe-galerkin", "-n", "8", "-o", "p.yaml"], "Choose another name"),
        (["run", "P1", "--scheme", "fe-galerkin", "-n", "8", "--plot", "u.doc"], ".png"),
        (["sweep", "p.yaml"], "p.yaml, line 1: domain: unknown key"),
        (["init", "p.yaml"], "exists already"),
    ],
)
def test_mistakes_get_a_message_and_cost_no_file(tmp_path, arguments, words):
    (tmp_path / "p.yaml").write_text(PROBLEM)
    assert words in nfsolve(tmp_path, *arguments, ok=False)
    assert (tmp_path / "p.yaml").read_text() == PROBLEM
    assert not (tmp_path / "results").exists()


def test_list_and_check_write_nothing(tmp_path):
    listing = nfsolve(tmp_path, "list")
    assert all(
        name in listing for name in (*SCHEMES, "P10p", "clenshaw-curtis", "dop853", "besselk", "period")
    )
    assert "measured against nothing" in nfsolve(tmp_path, "check", ROOT / "examples/front_speed.yaml")
    assert "study forward-euler: 64 runs" in nfsolve(tmp_path, "check", ROOT / "config.yaml")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_small_sweep_prints_under_25_lines_and_logs_the_rest(tmp_path):
    (tmp_path / "c.yaml").write_text("studies: {s: {problem: P1, scheme: fe-collocation, n: [16, 32, 64]}}")
    output = nfsolve(tmp_path, "sweep", "c.yaml")
    assert len(output.splitlines()) < 25
    assert "confirmed" in output
    assert output.endswith("3 runs solved, 0 reused. The report is results/report.html\n")
    (log,) = tmp_path.glob(".snakemake/log/*")
    for words in ("Select jobs", "localrule solve:"):
        assert words in log.read_text()
        assert words not in output


def test_no_spelling_of_an_option_drops_the_config(tmp_path):
    """In one process, since each would spend seconds on imports."""
    (tmp_path / "mine.yaml").write_text("studies: {s: {problem: P1, scheme: fe-galerkin, n: [4, 5, 6]}}")
    (tmp_path / "more.yaml").write_text("studies: {t: {problem: P2, scheme: fe-galerkin, n: 4}}")
    more = "studies={t: {problem: P2, scheme: fe-galerkin, n: 4}}"
    spellings = [
        ["--config", more],
        [f"--config={more}"],
        ["-C", more, "limits={seconds: 9}", "-c2"],
        [f"-C{more}"],
        [f"-nC{more}"],
        ["--", "-C", "limits={seconds: 9}", "--config", more],
        ["--config", "nfsolve_config=more.yaml"],
        ["--configfile", "more.yaml"],
        ["--configfiles=more.yaml", "--replace-workflow-config", "--directory", "elsewhere"],
    ]
    script = (
        "import contextlib, sys, nfsolve.cli\n"
        f"for words in {spellings}:\n"
        "    sys.argv[1:] = ['sweep', 'mine.yaml', *words, '-n']\n"
        "    with contextlib.suppress(SystemExit): nfsolve.cli.main()"
    )
    output = finish([sys.executable, "-c", script], tmp_path)
    assert output.count("nfsolve: 4 of 4 runs to solve") == len(spellings), output


@pytest.mark.slow
def test_a_sweep_on_a_terminal_shows_a_bar_and_reads_utf16(tmp_path):
    (tmp_path / "a b.yaml").write_text(
        "studies: {s: {problem: P1, scheme: fe-galerkin, n: [16, 32, 64]}}", "utf-16"
    )
    master, terminal = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "nfsolve",
        "sweep",
        "a b.yaml",
        "verify",
        "--config",
        "limits={seconds: 99}",
    ]
    shown = b""
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as sweep:
        os.close(terminal)
        with pytest.raises(OSError):  # a terminal ends with an error
            while True:
                shown += os.read(master, 65536)
    assert sweep.returncode == 0
    assert "━" in shown.decode()
    assert "0 of 3 runs" in shown.decode()
    assert tally(shown.decode()) == (3, 0)


@pytest.mark.parametrize("name", sorted({path.stem for path in (ROOT / "examples").glob("[a-z]*")}))
def test_init_starts_from_any_example(name, tmp_path):
    init(tmp_path / "mine.yaml", name.replace("_", "-"))
    written = list(tmp_path.iterdir())
    assert written
    assert not any(f"examples/{name}" in path.read_text("utf-8") for path in written)
    if name != "cortex":  # a script
        assert read_config([tmp_path / "mine.yaml"]).studies
    with pytest.raises(InputError, match="exists already"):
        init(tmp_path / "mine.yaml", name)


@pytest.mark.slow
def test_the_installed_wheel_goes_from_init_to_a_report(tmp_path):
    finish([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert "nfsolve/_workflow/profiles/slurm/config.yaml" in zipfile.ZipFile(wheel).namelist()
    # The new environment borrows the dependencies, but not this checkout: .pth files there are not read.
    finish([sys.executable, "-m", "venv", "--without-pip", "env"], tmp_path)
    python = tmp_path / "env/bin/python"
    finish(
        [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel],
        tmp_path,
    )
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert os.access(packages / "nfsolve/_workflow/workflow/bin/nfsolve-scheduler", os.X_OK)

    folder = tmp_path / "mon modèle"
    folder.mkdir()
    command, environment = (
        tmp_path / "env/bin/nfsolve",
        {k: v for k, v in os.environ.items() if k != "PYTHONPATH"},
    )
    assert str(packages) in finish([command, "list"], folder, env=environment)
    finish([command, "init", "other.yaml", "--example", "python_model"], folder, env=environment)
    assert "problem series" in finish([command, "check", "other.yaml"], folder, env=environment)
    finish([command, "init"], folder, env=environment)
    finish([command, "sweep", "config.yaml", "--cores", "2"], folder, env=environment)
    assert list(rates(folder, "first").query("norm == 'sup'").verdict) == ["confirmed", "confirmed"]
    assert "cos(d)" in (folder / "results/report.html").read_text()
