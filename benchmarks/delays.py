"""Delays on a torus, against a plain script of Hutt and Rougier's rings with Euler: python -m benchmarks.delays

An error is the largest over the nodes and nine times, against a fine run that is itself held to the known answers.
Each side takes the first of a list of ever dearer settings that is within the accuracy.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
from scipy import fft, signal
from tabulate import tabulate

import nfsolve

TORUS = {
    "domain": {"torus": [["-2 * pi", "2 * pi"]] * 2},
    "time": 4,
    "kernel": "2 * exp(-2 * r^2) - 1.25 * exp(-r^2)",
    "delay": "r / 2",
    "firing_rate": "sigmoid(4 * (u - 0.3))",
    "history": "exp(cos(x1 / 2) + cos(x2) / 2 - 1.5)",
}
#: u(0, 0) and the mean at t = 4, from two separate solvers.
ANSWER = np.array([-0.11709909485, -0.12087276650])
LONGEST_DELAY = np.pi * np.sqrt(2)


def rings(n, steps):
    """The kernel is cut into rings of one delay each, in whole steps, and the past is kept as transforms."""
    dt = 4 / steps
    x = np.linspace(-2 * np.pi, 2 * np.pi, n, endpoint=False)
    d = fft.ifftshift(x)
    r = np.hypot(d[:, None], d)
    kernel = (2 * np.exp(-2 * r**2) - 1.25 * np.exp(-(r**2))) * (4 * np.pi / n) ** 2
    lags = np.round(r / 2 / dt).astype(int)
    used = np.unique(lags[np.abs(kernel) > 1e-7 * np.abs(kernel).max()])
    spectra = fft.rfft2(kernel * (lags == used[:, None, None]))
    u = np.exp(np.cos(x[:, None] / 2) + np.cos(x) / 2 - 1.5)
    past = np.repeat(fft.rfft2(1 / (1 + np.exp(-4 * (u - 0.3))))[None], used[-1] + 1, axis=0)
    outputs = [u]
    for step in range(steps):
        past[step % len(past)] = fft.rfft2(1 / (1 + np.exp(-4 * (u - 0.3))))
        integral = np.einsum("kij,kij->ij", spectra, past[(step - used) % len(past)])
        u = u + dt * (fft.irfft2(integral, u.shape) - u)
        if (step + 1) % (steps // 8) == 0:
            outputs.append(u)
    return np.array(outputs)


def ours(n, steps, quadrature="trapezium", end=4):
    problem = nfsolve.Problem(**TORUS | {"time": end})
    settings = {"scheme": "fourier-collocation", "quadrature": quadrature, "stepper": "rk4", "outputs": 9}
    return nfsolve.solve(problem, n=n, dt=end / steps, **settings).values.reshape(9, n, n)


@cache
def truth():
    fine = ours(48, 320, "product")
    assert np.abs([fine[-1, 24, 24], fine[-1].mean()] - ANSWER).max() < 1e-9
    return fine


def error(u):
    n = u.shape[-1]
    on_common_grid = signal.resample(signal.resample(truth(), 4 * n, axis=1), 4 * n, axis=2)
    return np.abs(u - on_common_grid[:, ::4, ::4]).max()


def seconds(method, *arguments):
    times = []
    for _ in range(2):
        started = time.process_time()
        method(*arguments)
        times.append(time.process_time() - started)
    return min(times)


def first_within(accuracy, method, ladder):
    """The time, n, steps and error of the first of these settings that is accurate enough."""
    for n, steps in ladder:
        if (off := error(method(n, steps))) < accuracy:
            return seconds(method, n, steps), n, steps, off
    raise SystemExit(f"{method} does not reach {accuracy}")


def peak_memory(*arguments):
    started = time.process_time()
    ours(*arguments)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, time.process_time() - started


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(peak_memory, *arguments).result()


def main():
    plain = first_within(
        1e-3, rings, [(48, 2048), (64, 1024), (56, 2048), (64, 2048), (72, 2048), (80, 3072)]
    )
    own = first_within(1e-3, partial(ours, quadrature="product"), [(16, 8), (16, 12), (20, 12), (20, 16)])
    rows = [
        [name, f"n = {n}, {steps} steps: error {off:.1e} in {1000 * taken:.1f} ms", ""]
        for name, (taken, n, steps, off) in (
            ("rings and Euler, to 1e-3", plain),
            ("product and rk4, to 1e-3", own),
        )
    ]
    rows.append(["the ratio", f"{plain[0] / own[0]:.1f} x", "20 x"])
    started = time.process_time()
    tight = error(ours(36, 160, "product"))
    rows.append(
        ["product, n = 36, 160 steps", f"error {tight:.1e} in {time.process_time() - started:.2f} s", "1e-8"]
    )
    print(tabulate(rows, ["case", "measured", "target"], "github"), flush=True)
    rows = []
    if "--quick" not in sys.argv:
        steps = round(4 / (LONGEST_DELAY / 100))
        for quadrature in ("trapezium", "product"):
            gigabytes, taken = in_new_process(256, steps, quadrature)
            rows.append(
                [f"256², 100 steps of past, {quadrature}", f"{gigabytes:.2f} GB, {taken:.0f} s", "1 GB"]
            )
        short, long = (in_new_process(64, steps * k, "trapezium", 4 * k)[0] for k in (2, 20))
        rows.append(["64², to t = 8 and to t = 80", f"{short:.3f} and {long:.3f} GB", "no more"])
    print(tabulate(rows, ["case", "measured", "target"], "github"))


if __name__ == "__main__":
    main()
