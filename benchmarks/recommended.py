"""Time to a sup error of 1e-8: python -m benchmarks.recommended

The run that the report recommends, from a sweep, against dense trapezium collocation as a user writes it.
The baseline gets the n that the sweep's own errors predict for it.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from tabulate import tabulate

import nfsolve
from nfsolve.report.cheapest import cheapest_runs
from nfsolve.sweep.results.dataset import read_dataset
from nfsolve.sweep.results.frames import run_table

GOAL = 1e-8
ZETA = {
    "P1": (lambda y: np.exp(y) * np.cos(y), math.sin(1) * math.cosh(1) + math.cos(1) * math.sinh(1)),
    "P3": (lambda y: 1 / (1 + 16 * y**2), math.atan(4) / 2),
}


def recommendations():
    study = {
        "problem": list(ZETA),
        "scheme": ["fe-collocation", "chebyshev-collocation", "legendre-galerkin"],
    }
    study |= {"n": [16, 24, 32, 40, 48, 64, 128], "tolerance": [1e-9, 1e-10, 1e-11], "split": False}
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "config.yaml").write_text(json.dumps({"studies": {"s": study}}))
        command = [sys.executable, "-m", "nfsolve", "sweep", "config.yaml", "results/s/errors.nc"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        runs = run_table(read_dataset(Path(folder) / "results/s/errors.nc"))
    return {name: choices[0].run for (name,), choices in cheapest_runs(runs, accuracies=[GOAL]).items()}


def dense_trapezium(name, n):
    """Its CPU time, and its error at the nodes and halfway between them."""
    zeta, integral = ZETA[name]

    def exact(x, t):
        return 0.3 - np.log(1 / (0.8 * np.exp(-t / 2 - x**2)) - 1) / 5

    def rhs(t, a):
        g = 0.8 * np.exp(-t / 2 - x**2)
        return matrix @ (1 / (1 + np.exp(-5 * (a - 0.3)))) - a + exact(x, t) - 0.1 / (1 - g) - integral * g

    started = time.process_time()
    x = np.linspace(-1, 1, n + 1)
    matrix = np.outer(np.exp(-(x**2)), np.exp(x**2) * zeta(x) * np.r_[1, np.full(n - 1, 2), 1] / n)
    done = solve_ivp(rhs, (0, 3), exact(x, 0), rtol=1e-10, atol=1e-10, t_eval=np.linspace(0, 3, 61))
    seconds, middle = time.process_time() - started, (x[1:] + x[:-1]) / 2
    between = (done.y[1:] + done.y[:-1]) / 2 - exact(middle[:, None], done.t)
    return seconds, max(np.abs(done.y - exact(x[:, None], done.t)).max(), np.abs(between).max())


def main():
    rows = []
    for name, run in recommendations().items():
        keys = {key: run[key] for key in ("scheme", "quadrature", "n", "tolerance")}
        own = math.inf
        for _ in range(5):
            started = time.process_time()
            solution = nfsolve.solve(name, **keys)
            own = min(own, time.process_time() - started)
        assert solution.error("sup") <= GOAL
        n = math.ceil(512 * math.sqrt(dense_trapezium(name, 512)[1] / GOAL))
        seconds, error = dense_trapezium(name, n)
        measured = f"{seconds / own:,.0f} x faster ({own * 1000:.0f} ms; {seconds:.0f} s for {error:.1e} at n = {n:,})"
        rows.append((f"{name}: {keys['scheme']}, n = {keys['n']}", measured, "100 x"))
    print(tabulate(rows, ["time to 1e-8", "measured", "target"], "github"))


if __name__ == "__main__":
    main()
