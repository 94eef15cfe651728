"""Is a claimed accuracy truly met, and what does the search for it cost? python -m benchmarks.accuracy

The problems and their truths are those of `benchmarks.ordinary`. The exit status is 1 if a target is missed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from random import Random
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import nfsolve
from benchmarks.ordinary import plain
from benchmarks.ordinary.problems import KINDS, Case, generate
from benchmarks.ordinary.truth import Truth, dense_times, evaluator, find_truth, true_error


class Outcome(NamedTuple):
    """`error` and `uncertainty` are the plain solver's, and NaN if nothing was claimed."""

    kind: str
    accuracy: float
    estimate: float
    error: float
    uncertainty: float
    seconds: float
    ratio: float

    @property
    def claimed(self) -> bool:
        return self.estimate <= self.accuracy

    @property
    def false(self) -> bool:
        return self.error - self.uncertainty > self.accuracy

    @property
    def undecided(self) -> bool:
        return self.error + self.uncertainty > self.accuracy and not self.false


def timed(case: Case, **settings) -> tuple[nfsolve.Solution, float]:
    problem = nfsolve.Problem(**case.problem)
    started = time.process_time()
    solution = nfsolve.solve(problem, **settings)
    return solution, time.process_time() - started


def sup_error(case: Case, truth: Truth, solution: nfsolve.Solution) -> tuple[float, float]:
    """It is taken at the plain solver's own points where the run has too many to look between them all."""
    if case.dimension == 1 and len(solution.nodes) < 2000:
        errors, uncertainties = true_error(case, truth, solution)
        return errors[0], uncertainties[0]
    axes = [plain.gauss(edges, plain.ORDER)[0] for edges in truth.grid.edges]
    computed = evaluator(solution, truth.grid, axes)
    true = truth.grid.sampler(axes)
    pairs = zip(solution._trajectory.values, truth.values, strict=True)
    return max(np.abs(computed(ours) - true(theirs)).max() for ours, theirs in pairs), truth.uncertainty[0]


def examine(case: Case) -> Outcome:
    warnings.simplefilter("ignore", nfsolve.AccuracyWarning)
    accuracy = 10.0 ** -Random(case.name).randint(3, 9)
    solution, seconds = timed(case, accuracy=accuracy)
    settings = asdict(solution.settings)
    ratio = seconds / timed(case, **settings)[1]
    error = uncertainty = np.nan
    if solution.estimated_error <= accuracy:
        times = dense_times(case)
        truth = find_truth(case, times, lambda *_: accuracy / 3)
        dense = timed(case, **settings | {"outputs": times.tolist()})[0]
        error, uncertainty = sup_error(case, truth, dense)
    print(
        f"{case.name} {case.kind}, {case.shape}: accuracy {accuracy:g}, estimate {solution.estimated_error:.1e}, "
        f"error {error:.1e} ± {uncertainty:.0e}; n = {settings['n']}, {seconds:.2f} s, {ratio:.1f} x",
        flush=True,
    )
    return Outcome(case.kind, accuracy, solution.estimated_error, error, uncertainty, seconds, ratio)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1, help="how many problems run at once")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        outcomes = list(pool.map(examine, [generate(options.seed, index) for index in range(options.count)]))
    groups = {kind: [each for each in outcomes if each.kind == kind] for kind in KINDS} | {"all": outcomes}
    rows = []
    for name, group in groups.items():
        if group:
            counts = [sum(getattr(each, key) for each in group) for key in ("claimed", "false", "undecided")]
            medians = [
                statistics.median(getattr(each, key) for each in group) for key in ("seconds", "ratio")
            ]
            rows.append([name, len(group), *counts, *medians])
    headers = [
        "kind",
        "problems",
        "claimed",
        "false (target 0)",
        "undecided",
        "median s",
        "search / run (target 5)",
    ]
    print(tabulate(rows, headers, "github", floatfmt=".2f"))
    claimed = [each.ratio for each in outcomes if each.claimed]
    print(f"search / run where the accuracy was reached: {statistics.median(claimed):.2f}")
    return int(any(each.false for each in outcomes) or statistics.median(claimed) > 5)


if __name__ == "__main__":
    sys.exit(main())
