"""The stiff steppers against rk45 on examples/diffusion.yaml, at n = 8,192: python -m benchmarks.diffusion [END]

rk45 takes as many steps in each unit of time, and the others fewer as the bump settles. So the default END, 5 in
place of the example's 100, is the harder test for them. Each is refined until it is as accurate in time as rk45.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from tabulate import tabulate

import nfsolve
from nfsolve.config.reader import read_config

EXAMPLE = Path(__file__).parents[1] / "examples" / "diffusion.yaml"
LADDERS = {
    "bdf": [{"tolerance": 10.0**-digits} for digits in range(6, 13)],
    "etdrk4": [{"dt": 0.5**halvings} for halvings in range(1, 9)],
}


def main(end):
    warnings.simplefilter("ignore", nfsolve.AccuracyWarning)
    problem = read_config([EXAMPLE]).problems["diffusion"].problem.replace(time=end)

    def solve(**keys):
        started = time.process_time()
        solution = nfsolve.solve(problem, scheme="fourier-collocation", n=8192, outputs=6, **keys)
        return solution, time.process_time() - started

    truth = solve(stepper="bdf", tolerance=1e-13)[0].values
    explicit, baseline = solve(stepper="rk45")
    goal = np.abs(explicit.values - truth).max()
    rows = [("rk45", "tolerance 1e-08", goal, explicit.rhs_evaluations, baseline, 1, "")]
    for stepper, ladder in LADDERS.items():
        for keys in ladder:
            solution, seconds = solve(stepper=stepper, **keys)
            if (error := np.abs(solution.values - truth).max()) <= goal:
                break
        control = " ".join(f"{key} {value:g}" for key, value in keys.items())
        rows.append((stepper, control, error, solution.rhs_evaluations, seconds, baseline / seconds, "20"))
    headers = ["stepper", "with", "error in time", "evaluations", "CPU seconds", "times faster", "target"]
    print(tabulate(rows, headers, "github", floatfmt=".3g"))


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 5)
