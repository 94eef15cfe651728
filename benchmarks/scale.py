"""A sweep of many small runs on two cores: python -m benchmarks.scale [RUNS]

The baseline for the solving stage is a bare pool of two processes that makes the same runs, with their
errors, and stores nothing.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

from tabulate import tabulate

import nfsolve
from nfsolve.model.builtin import builtin
from nfsolve.sweep.layout import SOLVED

PROBLEMS, SCHEMES = ["P1", "P2", "P3", "P4", "P5"], ["fe-collocation", "chebyshev-collocation"]
SIZES, TOLERANCES = list(range(4, 44, 4)), [1e-6, 1e-8]


def steepnesses(runs):
    count = runs // (len(PROBLEMS) * len(SCHEMES) * len(SIZES) * len(TOLERANCES))
    return [round(3 + 4 * i / count, 6) for i in range(count)]


def bare_runs(task):
    warnings.simplefilter("ignore")
    problem = builtin(task[0]).replace(parameters={"k": task[1]})
    return [
        nfsolve.solve(problem, scheme=scheme, n=n, tolerance=tolerance).error("sup")
        for scheme, n, tolerance in product(SCHEMES, SIZES, TOLERANCES)
    ]


def bare_pool(runs):
    started = time.perf_counter()
    with multiprocessing.Pool(2) as pool:
        done = pool.map(bare_runs, list(product(PROBLEMS, steepnesses(runs))), chunksize=1)
    assert sum(map(len, done)) == runs
    return time.perf_counter() - started


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", nfsolve.SNAKEFILE, "--cores", "2"]
    started = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - started


def sweep(runs):
    """Seconds for each stage, and the files left."""
    study = {"problem": PROBLEMS, "scheme": SCHEMES, "n": SIZES, "tolerance": TOLERANCES, "split": False}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = {"studies": {"many": study | {"parameters": {"k": steepnesses(runs)}}}}
        (folder / "config.yaml").write_text(json.dumps(config))
        found = {"plan": snakemake(folder, "--dry-run"), "solve": snakemake(folder, str(SOLVED / "many"))}
        found |= {"rest": snakemake(folder), "again": snakemake(folder)}
        found["jobs"] = len(list(folder.rglob("*.journal")))
        return found | {"files": sum(path.is_file() for path in folder.rglob("*"))}


def main(runs=20_000):
    small, large = sweep(runs // 10), sweep(runs)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    bare = bare_pool(runs)
    # Each invocation plans, so a whole sweep is the two stages less one plan.
    few, many = (found["solve"] + found["rest"] - found["plan"] for found in (small, large))
    rows = [
        ("plan", f"{large['plan']:.1f} s", "under 10 s"),
        ("rerun with nothing to do", f"{large['again']:.1f} s", "under 10 s"),
        (
            "solving, plan included",
            f"{large['solve'] / bare:.2f} x the pool ({large['solve']:.0f} s, {bare:.0f} s)",
            "1.3 x",
        ),
        ("tables, figures and report", f"{large['rest'] - large['plan']:.0f} s", ""),
        ("largest process", f"{peak:.2f} GB", "under 2 GB"),
        ("files", f"{large['files']} ({large['jobs']} solving jobs)", f"far fewer than {runs:,}"),
        (
            f"whole sweep, against {runs // 10:,} runs",
            f"{many / few:.1f} x ({many:.0f} s, {few:.0f} s)",
            "12 x",
        ),
    ]
    print(tabulate(rows, [f"{runs:,} runs", "measured", "target"], "github"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
