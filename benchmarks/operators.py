"""nfsolve against the script that a competent user writes: python -m benchmarks.operators [CASE ...]

Both sides use RK45 at tolerance 1e-8 with 61 outputs on one thread, and set-up counts. Times are CPU
times, each the best of a few.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import multiprocessing
import resource
import sys
import time
import warnings
from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from tabulate import tabulate

import nfsolve
from nfsolve.spaces.quadrature import clenshaw_curtis
from nfsolve.spaces.schemes import SCHEMES

warnings.simplefilter("ignore", nfsolve.AccuracyWarning)
KERNELS = {
    "smooth": (
        "exp(-20 * (x - y)^2) * (1 + cos(7 * x * y) / 2)",
        lambda x, y: np.exp(-20 * (x - y) ** 2) * (1 + np.cos(7 * x * y) / 2),
    ),
    "kinked": (
        "exp(-5 * abs(x - y)) * (1 + cos(7 * x * y) / 2)",
        lambda x, y: np.exp(-5 * np.abs(x - y)) * (1 + np.cos(7 * x * y) / 2),
    ),
}
FORMS = ("formula", "callable")
FIELD = {"time": [0, 10], "firing_rate": "1 / (1 + exp(-10 * (u - 0.3)))", "initial": "exp(-10 * x^2)"}


def rate(u):
    return 1 / (1 + np.exp(-10 * (u - 0.3)))


def march(rhs, start):
    return solve_ivp(rhs, (0, 10), start, rtol=1e-8, atol=1e-8, t_eval=np.linspace(0, 10, 61))


def plain(kernel, scheme, n):
    """The scheme with a dense matrix. Each of these has its quadrature nodes at its own nodes, but one."""
    if scheme == "fe-galerkin":
        s = np.tile(0.5 + np.array([-1, 1]) / np.sqrt(12), n)
        element, h = np.repeat(np.arange(n), 2), 2 / n
        y, rows = -1 + h * (element + s), np.tile(np.arange(2 * n), 2)
        basis = sparse.csr_array((np.r_[1 - s, s], (rows, np.r_[element, element + 1])))
        load, matrix = (basis.T * (h / 2)).tocsr(), kernel(y[:, None], y) * (h / 2)
        mass = linalg.cholesky_banded([np.full(n + 1, h / 6), np.r_[h / 3, np.full(n - 1, 2 * h / 3), h / 3]])

        def project(v):
            return linalg.cho_solve_banded((mass, False), load @ v, check_finite=False)

        return march(lambda t, a: project(matrix @ rate(basis @ a)) - a, project(np.exp(-10 * y**2)))
    if scheme == "fe-collocation":
        x, w = np.linspace(-1, 1, n + 1), np.r_[1, np.full(n - 1, 2), 1] / n
    elif scheme == "chebyshev-collocation":
        x, w = -np.cos(np.pi * np.arange(n + 1) / n), 2 * clenshaw_curtis(n + 1)[1]
    elif scheme == "legendre-galerkin":
        x, w = np.polynomial.legendre.leggauss(n + 1)
    else:
        count = SCHEMES[scheme].nodes(n)
        x, w = -1 + 2 * np.arange(count) / count, 2 / count
    matrix = kernel(x[:, None], x) * w
    return march(lambda t, a: matrix @ rate(a) - a, np.exp(-10 * x**2))


def ours(formula, scheme, n):
    kind = "interval" if "interval" in SCHEMES[scheme].domains else "ring"
    return nfsolve.solve(nfsolve.Problem(domain={kind: [-1, 1]}, kernel=formula, **FIELD), scheme=scheme, n=n)


def race(repeats, *functions):
    """The best time of each function, taken in turn, and what each returned."""
    best, results = [np.inf] * len(functions), [None] * len(functions)
    for _ in range(repeats):
        for i, function in enumerate(functions):
            results[i] = None
            started = time.process_time()
            results[i] = function()
            best[i] = min(best[i], time.process_time() - started)
    return best, results


def against_dense(name, scheme, n, repeats, form="formula"):
    formula, kernel = KERNELS[name][FORMS.index(form)], KERNELS[name][1]
    times, (solution, baseline) = race(
        repeats, lambda: ours(formula, scheme, n), lambda: plain(kernel, scheme, n)
    )
    assert np.abs(solution.values - baseline.y.T).max() < 1e-8
    return times


def small():
    for scheme in SCHEMES:
        ratios = [np.divide(*against_dense(name, scheme, n, 7)) for name in KERNELS for n in (16, 64, 256)]
        yield (
            f"{scheme}, n = 16, 64, 256",
            f"{min(ratios):.2f} to {max(ratios):.2f} x the baseline",
            "at most 1.25 x",
        )


def medium():
    for name, form in product(KERNELS, FORMS):
        own, dense = against_dense(name, "fe-collocation", 8192, 2, form)
        yield f"{name} {form}, n = 8,192", f"{dense / own:.0f} x faster ({own:.2f} s, {dense:.1f} s)", "15 x"


def _in_new_process(function, argument):
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, (argument,))


def _alone(case):
    formula = KERNELS[case[0]][FORMS.index(case[1])]
    times, _ = race(2, *(lambda n=n: ours(formula, "fe-collocation", n).operator for n in (13_107, 131_072)))
    return *times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def large():
    for name, form in product(KERNELS, FORMS):
        tenth, whole, peak = _in_new_process(_alone, (name, form))
        yield f"{name} {form}, n = 131,072: memory", f"{peak:.2f} GB", "under 3 GB"
        yield (
            f"{name} {form}, n = 131,072 against 13,107",
            f"{whole / tenth:.1f} x ({whole:.1f} s, {tenth:.2f} s)",
            "at most 15 x",
        )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (large, small, medium)}
    rows = [row for name in sys.argv[1:] or cases for row in cases[name]()]
    print(tabulate(rows, ["case", "measured", "target"], "github"))
