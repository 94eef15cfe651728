"""What writing a model as `equations` costs: python -m benchmarks.equations

Both sides use RK45 at tolerance 1e-8 with 61 outputs on one thread. Times are CPU times, each the best of a few.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import time
import warnings
from functools import partial

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp
from tabulate import tabulate

import nfsolve
from nfsolve.config.reader import read_config
from nfsolve.locations import EXAMPLES
from nfsolve.model.builtin import BUILTIN

warnings.simplefilter("ignore", nfsolve.AccuracyWarning)
N = 4096
END = 30  # as in the example


def plain_depression():
    """The script that a competent user writes."""
    h = 100 / N
    x = -50 + h * np.arange(N)
    multipliers = h * fft.rfft(np.exp(-h * np.minimum(np.arange(N), N - np.arange(N))) / 2).real

    def slopes(t, y):
        u, q = y.reshape(2, N)
        release = q / (1 + np.exp(-40 * (u - 0.2)))
        return np.concatenate([fft.irfft(multipliers * fft.rfft(release)) - u, (1 - q - 4 * release) / 20])

    start = np.concatenate([np.exp(-((x / 2) ** 2)), 1 - 0.9 * np.exp(-(((x + 6) / 4) ** 2))])
    found = solve_ivp(slopes, (0, END), start, rtol=1e-8, atol=1e-8, t_eval=np.linspace(0, END, 61))
    return found.y.T.reshape(61, 2, N)


def depression(keys):
    """Reading the equations counts too."""
    return nfsolve.solve(nfsolve.Problem(**keys), scheme="fe-collocation", n=N).values


def p1_as_equations():
    keys = dict(BUILTIN["P1"])
    kernels = {"W": keys.pop("kernel")}
    equations = {"f(u)": keys.pop("firing_rate"), "xi": keys.pop("input"), "u'": "-u + W(f(u)) + xi"}
    return nfsolve.Problem(**keys, kernels=kernels, equations=equations)


def values(problem, scheme, n):
    return nfsolve.solve(problem, scheme=scheme, n=n).values


def compare(case, own, baseline, repeats, target):
    assert np.abs(own() - baseline()).max() < 1e-6, f"{case}: the two sides solve different problems"
    best = [np.inf, np.inf]
    for _ in range(repeats):
        for side, run in enumerate([own, baseline]):
            started = time.process_time()
            run()
            best[side] = min(best[side], time.process_time() - started)
    return (
        case,
        *(f"{1000 * seconds:.1f} ms" for seconds in best),
        f"{best[0] / best[1]:.2f}",
        f"at most {target}",
    )


def main():
    keys = read_config([EXAMPLES / "synaptic_depression.yaml"]).problems["depression"].keys
    rows = [compare(f"depression, n = {N:,}", partial(depression, keys), plain_depression, 9, 1)]
    problems = p1_as_equations(), "P1"
    for scheme, n in [("fe-collocation", 64), ("fe-galerkin", 1024), ("chebyshev-collocation", 32)]:
        sides = [partial(values, problem, scheme, n) for problem in problems]
        rows.append(compare(f"P1, {scheme}, n = {n:,}", *sides, 30, 1.1))
    print(
        tabulate(
            rows, ["case", "as equations", "baseline", "ratio", "target"], "github", disable_numparse=True
        )
    )


if __name__ == "__main__":
    main()
