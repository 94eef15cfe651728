"""Running the real workflow and command line from tests."""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import xarray as xr

ROOT = Path(__file__).resolve().parents[1]


def copy_checkout(target):
    """The files that a sweep needs, for tests that change the source."""
    target.mkdir(parents=True, exist_ok=True)
    for name in ("nfsolve", "workflow", "profiles"):
        shutil.copytree(ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / name, target)
    return target


def finish(command, folder, ok=True, **options):
    """All that a command prints. It must succeed, or fail, as told, and never with a traceback."""
    done = subprocess.run(
        list(map(str, command)), cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        timeout=900, **options,
    )  # fmt: skip
    assert (done.returncode == 0) == ok, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


def snakemake_command(*arguments, root=ROOT):
    return [sys.executable, "-m", "snakemake", *arguments, "-s", str(root / "Snakefile"), "--cores", "2"]


def snakemake(folder, *arguments, root=ROOT, **options):
    return finish(snakemake_command(*arguments, root=root), folder, **options)


def nfsolve(folder, *arguments, **options):
    return finish([sys.executable, "-m", "nfsolve", *arguments], folder, **options)


def tally(output):
    """(solved, reused), from the end of a sweep."""
    solved, reused = re.findall(r"([\d,]+) runs? solved, ([\d,]+) reused", output)[-1]
    return int(solved.replace(",", "")), int(reused.replace(",", ""))


def errors(folder, study):
    return xr.load_dataset(folder / "results" / study / "errors.nc")


def rates(folder, study):
    return pd.read_csv(folder / "results" / study / "rates.csv")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found
