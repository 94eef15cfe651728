"""An ensemble against a plain vectorised NumPy script, and a sweep's memory against its number of samples.

    python -m benchmarks.noise [speed | memory]

Both take Euler-Maruyama steps on a ring, convolve by FFT and keep the same outputs. The script draws fresh noise at
each step, which no other grid or step could share. Set NFSOLVE_FAST=0 to do without the compiled path.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import nfsolve

N = 256
SAMPLES = 1000
DT = 0.01
STEPS = 300
AMPLITUDE = 0.1
KEYS = {
    "domain": {"ring": ["-pi", "pi"]},
    "time": STEPS * DT,
    "kernel": "exp(-r)",
    "firing_rate": "sigmoid(8 * (u - 0.5))",
    "initial": "cos(x)",
}
COVARIANCES = {"smooth": "exp(3 * (cos(d) - 1))", "white": "white"}


def script(covariance: str, outputs: int) -> np.ndarray:
    h = 2 * np.pi / N
    x = -np.pi + h * np.arange(N)
    distance = np.pi - np.abs(x)
    weights = h * np.fft.rfft(np.exp(-distance))
    colour = np.sqrt(np.fft.rfft(np.exp(3 * (np.cos(distance) - 1))).real.clip(min=0))
    random = np.random.default_rng(0)
    u = np.tile(np.cos(x), (SAMPLES, 1))
    kept = [u]
    due = set(np.linspace(0, STEPS, outputs).round())
    for step in range(1, STEPS + 1):
        noise = random.standard_normal(u.shape)
        if covariance == "white":
            noise *= AMPLITUDE * np.sqrt(DT / h)
        else:
            noise = np.fft.irfft(AMPLITUDE * np.sqrt(DT) * colour * np.fft.rfft(noise))
        rate = 1 / (1 + np.exp(-8 * (u - 0.5)))
        u = u + DT * (np.fft.irfft(weights * np.fft.rfft(rate)) - u) + noise
        if step in due:
            kept.append(u)
    return np.array(kept)


def solved(covariance: str, outputs: int) -> np.ndarray:
    problem = nfsolve.Problem(**KEYS, noise={"amplitude": AMPLITUDE, "covariance": COVARIANCES[covariance]})
    chosen = {"n": N, "stepper": "euler", "dt": DT, "samples": SAMPLES, "outputs": outputs}
    return nfsolve.solve(problem, scheme="fourier-collocation", **chosen).values.swapaxes(0, 1)


def timed(solve: Callable[[], np.ndarray]) -> tuple[float, float]:
    """CPU seconds, and the variance at the end, which shows that both solve one problem."""
    started = time.process_time()
    values = solve()
    return time.process_time() - started, float(values[-1].var(axis=0).mean())


def speed() -> None:
    warnings.simplefilter("ignore", nfsolve.AccuracyWarning)  # that white noise washes the rate out
    print("noise   outputs          script  nfsolve  ratio  variances")
    for covariance, outputs in (("smooth", 61), ("white", 61), ("white", 62)):
        rounds = [
            [timed(partial(solve, covariance, outputs)) for solve in (script, solved)] for _ in range(2)
        ]
        plain, own = map(min, zip(*rounds, strict=True))
        where = "between steps" if STEPS % (outputs - 1) else "on steps"
        print(
            f"{covariance:7} {where:15} {plain[0]:5.2f} s  {own[0]:5.2f} s  {own[0] / plain[0]:5.2f}  "
            f"{plain[1]:.4f} {own[1]:.4f}",
            flush=True,
        )


def peak_megabytes(samples: int) -> float:
    """Of the largest process of a sweep, up to its errors.nc."""
    problem = KEYS | {"time": 0.1, "noise": {"amplitude": AMPLITUDE, "covariance": COVARIANCES["smooth"]}}
    study = {"problem": "p", "scheme": "fourier-collocation", "n": N, "stepper": "euler", "dt": DT}
    study |= {"samples": samples, "outputs": 11, "reference": False}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(
            json.dumps({"problems": {"p": problem}, "studies": {"s": study}})
        )
        command = [
            sys.executable,
            "-m",
            "nfsolve",
            "sweep",
            "config.yaml",
            "results/s/errors.nc",
            "--cores",
            "1",
        ]
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the sweep failed")
    return usage.ru_maxrss / 1000


def memory() -> None:
    for samples in (1000, 10_000):
        print(f"{samples:6,} samples: {peak_megabytes(samples):.0f} MB", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["memory", "speed"]:  # a child starts with its parent's peak
        {"speed": speed, "memory": memory}[name]()
