"""Both cluster profiles on a real Slurm, against a local run."""

import subprocess
import sys

import pytest
import xarray as xr

from nfsolve.sweep.layout import SOLVED
from tests.cluster.conftest import say
from tests.support import ROOT, errors, finish, nfsolve, snakemake, tally, wait_for

CONFIG = """
problems:
  own:
    domain: {interval: [-1, 1]}
    time: [0, 1]
    kernel: exp(-r)
    firing_rate: tanh(u)
    initial: cos(2 * x)
studies:
  small:
    problem: [P1, own]
    scheme: [fe-collocation, chebyshev-collocation]
    n: [8, 12, 16]
"""
QUICK = ["--seconds-between-status-checks", "1", "--latency-wait", "3"]
OPTIONS = {
    "slurm": [*QUICK, "--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1"],
    "cluster-generic": QUICK,
}


def jobs():
    """The state, memory and time limit of every job that Slurm has seen, by its number."""
    rows = (line.split() for line in say("squeue", "-h", "-t", "all", "-o", "%i %T %m %l").splitlines())
    return {row[0]: row[1:] for row in rows}


def numbers(folder):
    return errors(folder, "small").drop_vars("seconds")


def checkout_command(profile):
    return [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--profile",
        ROOT / "profiles" / profile,
    ]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    (folder / "config.yaml").write_text(CONFIG)
    snakemake(folder, "results/small/errors.nc")
    return numbers(folder)


@pytest.mark.parametrize("profile", OPTIONS)
@pytest.mark.parametrize("route", ["snakemake", "nfsolve"])
def test_a_sweep_on_slurm_gives_the_local_numbers(tmp_path, local, profile, route):
    (tmp_path / "config.yaml").write_text(CONFIG)
    before = jobs()
    if route == "snakemake":
        output = finish([*checkout_command(profile), *OPTIONS[profile]], tmp_path)
    else:
        output = nfsolve(tmp_path, "sweep", "config.yaml", "--profile", profile, *OPTIONS[profile])
    assert tally(output) == (12, 0)
    xr.testing.assert_equal(numbers(tmp_path), local)
    assert (tmp_path / "results/report.html").exists()
    marks = [
        path
        for kind in ("batches", "references")
        for path in (tmp_path / "results/.store/work" / kind).iterdir()
    ]
    submitted = [row for number, row in jobs().items() if number not in before]
    assert len(submitted) == len(marks)  # the cheap steps stayed local
    assert len({memory for _, memory, _ in submitted}) > 1  # a reference asks for more than a batch


@pytest.mark.parametrize("profile", OPTIONS)
def test_a_queued_job_ignores_an_edit_and_a_cancelled_one_is_retried_with_more(tmp_path, local, profile):
    config = tmp_path / "config.yaml"
    config.write_text(CONFIG)
    before = jobs()
    blocker = say("sbatch", "--parsable", "-c", "2", "-o", "/dev/null", "--wrap", "sleep 300").strip()
    command = [*checkout_command(profile), "results/small/errors.nc", *OPTIONS[profile]]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log) as sweep,
    ):
        try:
            first = wait_for(lambda: sorted(set(jobs()) - {blocker, *before}))[0]
            config.write_text(CONFIG.replace("exp(-r)", "exp(-2 * r)"))
            say("scancel", first)
            say("scancel", blocker)
            assert sweep.wait(600) == 0, (tmp_path / "log").read_text()
        finally:
            sweep.kill()
    xr.testing.assert_equal(numbers(tmp_path), local)
    seen = {number: row for number, row in jobs().items() if number not in (blocker, *before)}
    assert seen[first][0] == "CANCELLED"
    asked = int(seen[first][1].removesuffix("M"))
    assert any(abs(int(row[1].removesuffix("M")) - 2 * asked) <= 2 for row in seen.values())
    assert tally(snakemake(tmp_path, "results/small/errors.nc")) == (6, 6)  # the edit is solved now


@pytest.mark.parametrize(("submit", "ok"), [("sbatch", True), ("echo 999999", False)])
def test_a_submit_command_of_the_users_own(tmp_path, submit, ok):
    """The second is a job that the scheduler has never heard of."""
    (tmp_path / "config.yaml").write_text("studies: {s: {problem: P1, scheme: fe-galerkin, n: 4}}")
    options = ["--profile=cluster-generic", "--cluster-generic-submit-cmd", submit, *QUICK]
    output = nfsolve(tmp_path, "sweep", "config.yaml", SOLVED / "s", *options, ok=ok)
    assert tally(output) == (int(ok), 0)
    assert (tmp_path / SOLVED / "s").exists() == ok
