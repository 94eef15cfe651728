"""workflow/bin/nfsolve-scheduler, against mock scheduler commands. tests/cluster runs it on a real Slurm."""

import os
import subprocess
import time

import pytest

from tests.support import ROOT

SUBMITTED = {
    "slurm": "17;cluster",
    "pbs": "17.server",
    "sge": "17",
    "lsf": "Job <17> is submitted to default queue <normal>.",
}
FORGOTTEN = {
    "slurm": "slurm_load_jobs error: Invalid job id specified",
    "pbs": "qstat: Unknown Job Id 17.server",
    "sge": "Following jobs do not exist: \n17",
    "lsf": "Job <17> is not found",
}


class Cluster:
    """Each mock command records its arguments, and prints what it is told to."""

    def __init__(self, folder, scheduler):
        self.folder = folder
        self.files = folder / "results/.store/work/cluster"
        self.environment = os.environ | {"NFSOLVE_SCHEDULER": scheduler, "PATH": f"{folder}:{os.defpath}"}
        kinds = {"submit": "sbatch qsub bsub", "query": "squeue qstat bjobs", "cancel": "scancel qdel bkill"}
        for kind, names in kinds.items():
            self.answer("", kind)
            for name in names.split():
                (folder / name).write_text(f'#!/bin/sh\necho "$@" >>{kind}.calls\ncat {kind}.answer\n')
                (folder / name).chmod(0o755)
        self.answer(SUBMITTED[scheduler], "submit")

    def answer(self, text, kind="query"):
        (self.folder / f"{kind}.answer").write_text(text + "\n")

    def calls(self, kind):
        path = self.folder / f"{kind}.calls"
        return path.read_text().strip() if path.exists() else ""

    def __call__(self, *arguments):
        command = [ROOT / "workflow/bin/nfsolve-scheduler", *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, env=self.environment, capture_output=True, text=True)
        self.stderr = done.stderr
        done.check_returncode()
        return done.stdout.strip()

    def submit(self, code=0, threads=1):
        (self.folder / "job.sh").write_text(f"exit {code}")
        return self("submit", threads, 1001, 90, "job.sh")

    def run(self, job):
        return subprocess.run([self.files / job.partition("@")[2]]).returncode


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "it's here").mkdir()
    return tmp_path / "it's here"


@pytest.mark.parametrize("scheduler", SUBMITTED)
@pytest.mark.parametrize(("code", "outcome"), [(0, "success"), (3, "failed")])
def test_an_exit_file_that_appears_late_decides(folder, scheduler, code, outcome):
    cluster = Cluster(folder, scheduler)
    job = cluster.submit(code)
    assert cluster("status", job) == "running"
    cluster.answer(FORGOTTEN[scheduler])
    assert cluster("status", job) == "running"
    (ended,) = cluster.files.glob("*.ended")
    ended.write_text(f"{time.time() - 60:.0f}")
    assert cluster("status", job) == "running"
    assert cluster.run(job) == code
    assert cluster("status", job) == outcome


@pytest.mark.parametrize("scheduler", SUBMITTED)
def test_a_job_that_vanishes_fails_in_the_end(folder, scheduler):
    cluster = Cluster(folder, scheduler)
    job = cluster.submit()
    cluster.answer(FORGOTTEN[scheduler])
    cluster.environment["NFSOLVE_LATENCY"] = "0"
    assert cluster("status", job) == "failed"


@pytest.mark.parametrize(
    ("scheduler", "answer", "outcome", "removed"),
    [
        ("slurm", "PENDING", "running", ""),
        (
            "slurm",
            "slurm_load_jobs error: Unable to contact slurm controller (connect failure)",
            "running",
            "",
        ),
        ("slurm", "CANCELLED", "failed", ""),
        ("slurm", "OUT_OF_MEMORY", "failed", ""),
        ("lsf", "EXIT", "failed", ""),
        ("sge", "job_number: 17\nscheduling info: queue is full", "running", ""),
        ("sge", "job_number: 17\nerror reason    1:      can't chdir", "failed", "17"),
        ("pbs", "    job_state = Q", "running", ""),
        ("pbs", "    job_state = C\n    exit_status = 271", "failed", ""),
        (
            "pbs",
            "    job_state = H\n    Hold_Types = s\n    comment = job held, can't start",
            "failed",
            "17.server",
        ),
        ("pbs", "    job_state = H\n    Hold_Types = u", "running", ""),
        ("pbs", "    job_state = H\n    Hold_Types = s\n    depend = afterok:16", "running", ""),
    ],
)
def test_what_the_scheduler_says(folder, scheduler, answer, outcome, removed):
    cluster = Cluster(folder, scheduler)
    job = cluster.submit()
    cluster.answer(answer)
    assert cluster("status", job) == outcome
    assert cluster.calls("cancel") == removed
    assert ("can't" in cluster.stderr) == bool(removed)


def test_sge_gets_a_shell_and_the_memory_of_one_slot(folder):
    cluster = Cluster(folder, "sge")
    cluster.submit(threads=4)
    for words in ("-S /bin/sh", "-pe smp 4", "h_rt=1:30:00,mem_free=251M"):
        assert words in cluster.calls("submit")


@pytest.mark.parametrize(
    ("scheduler", "job", "number", "failure"),
    [
        ("slurm", "Submitted batch job 17", "17", "TIMEOUT"),
        ("slurm", "17", "17", "CANCELLED"),
        ("sge", 'Your job 17 ("job.3.sh") has been submitted', "17", "error reason 1: no shell"),
        ("lsf", SUBMITTED["lsf"], "17", "EXIT"),
        ("pbs", "17.pbs-2", "17.pbs-2", "job_state = H"),
    ],
)
def test_a_job_from_another_submit_command_is_found_by_its_number(folder, scheduler, job, number, failure):
    cluster = Cluster(folder, scheduler)
    assert cluster("status", job) == "running"
    assert number in cluster.calls("query").split()
    cluster("cancel", job)
    assert cluster.calls("cancel") == number
    cluster.answer(failure)
    assert cluster("status", job) == "failed"


def test_no_job_number_is_a_failure(folder):
    cluster = Cluster(folder, "lsf")
    assert cluster("status", "None") == "failed"
    cluster.answer("Request aborted by esub.", "submit")
    with pytest.raises(subprocess.CalledProcessError):
        cluster.submit()
    assert "aborted by esub" in cluster.stderr
