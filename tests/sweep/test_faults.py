"""Faults in a sweep. No finished run is lost, and the next invocation gives the undisturbed numbers."""

import os
import re
import resource
import signal
import subprocess
from functools import partial

import netCDF4
import psutil
import pytest
import xarray as xr

from tests.support import errors, snakemake, snakemake_command, tally, wait_for

pytestmark = pytest.mark.slow

# The firing rate misbehaves at n = 12 in the way that a file named `fault` says, if there is one.
MODEL = """
import os, pathlib, signal, time
import numpy as np
import nfsolve

def rate(u):
    fault = pathlib.Path("fault")
    if u.shape == (13,) and fault.exists():
        with open("reached", "a") as file:
            print(os.getpid(), time.time(), file=file)
        hoard = []
        while (kind := fault.read_text() if fault.exists() else "") in ("hang", "hoard"):
            hoard.append(np.ones(5_000_000 if kind == "hoard" else 0))
            time.sleep(0.02)
        if kind == "die":
            os.kill(os.getpid(), signal.SIGKILL)
    return np.tanh(u)

p = nfsolve.Problem(domain={"interval": [0, 1]}, time=1, kernel="cos(r)", firing_rate=rate, exact="cos(x + t)")
"""
CONFIG = """
problems: {m: {python: "model.py:p"}}
studies:
  s: {problem: m, scheme: fe-collocation, n: [4, 8, 12, 16, 20], split: false}
"""
TARGET = "results/s/errors.nc"


def prepare(folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "config.yaml").write_text(CONFIG)
    return folder


def numbers(folder):
    return errors(folder, "s").drop_vars("seconds")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = prepare(tmp_path_factory.mktemp("undisturbed"))
    snakemake(folder, TARGET)
    return numbers(folder)


@pytest.fixture
def folder(tmp_path):
    return prepare(tmp_path)


@pytest.fixture
def hanging(folder):
    """A sweep that has finished two runs and is inside the third."""
    (folder / "fault").write_text("hang")
    with (folder / "log").open("w") as log:
        # Tests started in the background inherit an ignored SIGINT, and would pass that on.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        sweep = subprocess.Popen(
            snakemake_command(TARGET), cwd=folder, stdout=log, stderr=log, preexec_fn=heed
        )
    family = [psutil.Process(sweep.pid)]
    try:
        wait_for((folder / "reached").exists)
        family += family[0].children(recursive=True)
        yield sweep, family
    finally:
        for process in [*(family[0].children(recursive=True) if sweep.poll() is None else ()), *family]:
            if process.is_running():
                process.kill()
        sweep.wait()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(folder, hanging, undisturbed, number):
    sweep, family = hanging
    assert "another sweep is running" in snakemake(folder, TARGET, ok=False)
    for process in family:
        try:
            process.send_signal(number)
        except psutil.NoSuchProcess:
            continue
    sweep.wait(60)
    (folder / "fault").unlink()
    assert not (folder / TARGET).exists()
    assert tally(snakemake(folder, TARGET)) == (3, 2)
    xr.testing.assert_equal(numbers(folder), undisturbed)


def test_a_job_that_is_cancelled_is_retried_and_an_edited_config_does_not_reach_it(
    folder, hanging, undisturbed
):
    sweep, family = hanging
    (folder / "config.yaml").write_text(CONFIG.replace("split: false", "split: false, tolerance: 1e-3"))
    for process in family[1:]:
        process.terminate()
    (folder / "fault").unlink()
    assert sweep.wait(120) == 0
    assert re.search("Error in rule solve|job was cancelled", (folder / "log").read_text())
    xr.testing.assert_equal(numbers(folder), undisturbed)
    assert tally(snakemake(folder, TARGET)) == (5, 0)
    assert errors(folder, "s").tolerance == 1e-3


def test_a_model_edited_in_mid_sweep_is_not_stored_under_its_old_name(folder, hanging):
    sweep, _ = hanging
    (folder / "model.py").write_text(MODEL.replace("cos(r)", "cos(2 * r)"))
    (folder / "fault").unlink()
    assert sweep.wait(120) != 0
    assert "changed after the sweep was planned" in (folder / "log").read_text()
    assert not (folder / TARGET).exists()


@pytest.mark.parametrize(
    ("fault", "limits", "status", "words"),
    [
        ("hang", "{seconds: 4}", "timeout", "raise `seconds`"),
        ("hoard", "{memory_gb: 0.6}", "out-of-memory", "raise `memory_gb`"),
        ("die", "{}", "killed", "next sweep tries it again"),
    ],
)
def test_one_bad_run_does_not_take_its_batch_with_it(folder, undisturbed, fault, limits, status, words):
    (folder / "fault").write_text(fault)
    (folder / "config.yaml").write_text(f"{CONFIG}limits: {limits}")
    snakemake(folder, TARGET)
    dataset = errors(folder, "s")
    assert list(dataset.status.values.flat) == ["ok", "ok", status, "ok", "ok"]
    assert words in dataset.reason.values.flat[2]
    (folder / "fault").unlink()
    (folder / "config.yaml").write_text(CONFIG)
    assert tally(snakemake(folder, TARGET)) == (1, 4)
    xr.testing.assert_equal(numbers(folder), undisturbed)


def test_a_full_disk_loses_nothing(folder, hanging, undisturbed):
    sweep, _ = hanging
    (journal,) = folder.rglob("*.journal")
    worker = int((folder / "reached").read_text().split()[0])
    size = journal.stat().st_size + 50  # the next record is torn
    resource.prlimit(worker, resource.RLIMIT_FSIZE, (size, size))
    (folder / "fault").unlink()
    assert sweep.wait(120) == 0  # the retry finds room again
    assert "The disk or quota is full: free some space" in (folder / "log").read_text()
    assert journal.stat().st_size == size
    xr.testing.assert_equal(numbers(folder), undisturbed)


def test_a_disk_too_full_for_the_dataset_leaves_none(undisturbed, tmp_path):
    from nfsolve.errors import NfsolveError
    from nfsolve.sweep.files import explaining_disk_faults
    from nfsolve.sweep.results.dataset import write_dataset

    (tmp_path / "errors.nc").write_text("the old one")
    if (child := os.fork()) == 0:  # the limit must not outlive the test
        code = 1
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
            with explaining_disk_faults():
                write_dataset(undisturbed, tmp_path / "errors.nc")
        except NfsolveError as error:
            code = int("disk or quota is full" not in str(error))
        finally:
            os._exit(code)
    assert os.waitpid(child, 0)[1] == 0
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the old one"]


def test_damaged_files_are_made_again_and_an_open_one_is_left_whole(folder, undisturbed):
    snakemake(folder, TARGET)
    (journal,) = folder.rglob("*.journal")
    os.truncate(journal, journal.stat().st_size - 30)
    with netCDF4.Dataset(folder / TARGET) as notebook:
        assert tally(snakemake(folder, TARGET)) == (1, 4)
        assert notebook["error"][:].ravel().tolist() == undisturbed.error.values.ravel().tolist()
    os.truncate(folder / TARGET, 1000)
    assert tally(snakemake(folder, TARGET)) == (0, 5)
    xr.testing.assert_equal(numbers(folder), undisturbed)


def test_jobs_that_do_not_fit_in_memory_together_take_turns(folder):
    heavy = "{problem: P1, scheme: fe-collocation, n: [9000, 9001], operator: dense}"
    (folder / "config.yaml").write_text(f"studies: {{s: {heavy}}}")
    script = (
        "import psutil, runpy; real = psutil.virtual_memory()\n"
        "psutil.virtual_memory = lambda: real._replace(available=2_500_000_000)\n"
        "runpy.run_module('snakemake', run_name='__main__')"
    )
    command = snakemake_command(TARGET, "--verbose")
    with (folder / "log").open("w") as log:
        sweep = subprocess.Popen([command[0], "-c", script, *command[3:]], cwd=folder, stdout=log, stderr=log)
    try:
        specified = re.compile(r"(?s)(.*?\(Rule: specify\)){3}.*?Waiting for")
        log = wait_for(lambda: specified.match((folder / "log").read_text()))[0]
        assert sum(map(int, re.findall(r"Execute (\d+) jobs", log))) == 3 + 1
        assert "to solve, in 2 jobs" in log
    finally:
        parent = psutil.Process(sweep.pid)
        parent.suspend()
        for process in [*parent.children(recursive=True), parent]:
            process.kill()
        sweep.wait()


def test_steps_run_by_themselves_if_the_process_that_preloads_them_dies(folder, hanging, undisturbed):
    sweep, family = hanging
    (preloader,) = [child for child in family[0].children() if child.cmdline() == family[0].cmdline()]
    preloader.kill()
    (folder / "fault").unlink()
    assert sweep.wait(120) == 0
    xr.testing.assert_equal(numbers(folder), undisturbed)
