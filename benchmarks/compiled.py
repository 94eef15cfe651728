"""The compiled path against JAX with diffrax: python -m benchmarks.compiled [CASE ...]

It needs the extras `fast` and `bench`. Every side solves the same problem by Dormand and Prince's pair of orders
5 and 4, at tolerance 1e-8 with 61 outputs, in double precision on one core. Times are CPU times, each the best of
a few. A run of nfsolve starts from the formulas; one of JAX starts from the kernel's spectrum and the initial state.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_X64"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
if hasattr(os, "sched_setaffinity"):  # XLA sizes its pool of threads by this
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import numpy as np
from scipy import fft
from tabulate import tabulate

import nfsolve
from benchmarks.operators import FIELD, march, race, rate
from nfsolve.operators import discretisation

TIMES = np.linspace(0, 10, 61)
#: Every tenth output is compared, and the rest freed: those of the largest case take 0.5 GB.
COMPARED = slice(None, None, 10)


class Case(NamedTuple):
    """The kernel is height · exp(-5 r). `target` is the greatest share of JAX's time."""

    dimension: int
    n: int
    height: float
    repeats: int
    target: float | None = None

    @property
    def lighter(self):
        """A quick case that needs the same loops."""
        if self.dimension == 1 or self.n < 1000:
            return self
        return self._replace(n=self.n // 16)

    def grid(self):
        """The kernel's spectrum, and the initial state."""
        side = np.linspace(-1, 1, self.n, endpoint=False)
        radius = np.abs(side) if self.dimension == 1 else np.hypot(side[:, None], side)
        kernel = self.height * np.exp(-5 * np.fft.ifftshift(radius))
        # The kernel is even, so its spectrum is real.
        return fft.rfftn(kernel).real * 2**self.dimension / radius.size, np.exp(-10 * radius**2)


CASES = {
    "ring-4096": Case(1, 4096, 2, repeats=60, target=1),
    "torus-256": Case(2, 256, 5, repeats=7, target=0.7),
    "torus-1024": Case(2, 1024, 5, repeats=3, target=0.7),
    "ring-4000": Case(1, 4000, 2, repeats=30),
    "torus-250": Case(2, 250, 5, repeats=7),
}


def ours(case, path):
    """`path` is the value of NFSOLVE_FAST."""
    os.environ["NFSOLVE_FAST"] = path
    discretisation._store.operators.clear()  # building the operator is part of each run
    keys = FIELD | {"domain": {"ring": [-1, 1]}, "kernel": f"{case.height} * exp(-5 * r)"}
    if case.dimension == 2:
        keys |= {"domain": {"torus": [[-1, 1], [-1, 1]]}, "initial": "exp(-10 * (x1^2 + x2^2))"}
    solution = nfsolve.solve(nfsolve.Problem(**keys), scheme="fourier-collocation", n=case.n)
    return solution.values, solution.rhs_evaluations


def script(case):
    spectrum, start = case.grid()

    def slope(t, u):
        return fft.irfftn(spectrum * fft.rfftn(rate(u).reshape(start.shape)), start.shape).ravel() - u

    solution = march(slope, start.ravel())
    return solution.y.T, solution.nfev


def compile_jax(case):
    """The whole solve as one compiled function, and the time that compiling it took."""
    import diffrax
    import jax
    import jax.numpy as jnp

    def slope(t, u, spectrum):
        return jnp.fft.irfftn(spectrum * jnp.fft.rfftn(1 / (1 + jnp.exp(-10 * (u - 0.3)))), u.shape) - u

    def solve(spectrum, start):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slope),
            diffrax.Dopri5(),
            t0=0.0,
            t1=10.0,
            dt0=None,
            y0=start,
            args=spectrum,
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-8),
            adjoint=diffrax.ForwardMode(),  # plain loops, with nothing kept for gradients
            throw=False,
        )
        return solution.ys, solution.stats["num_steps"]

    arguments = [jnp.asarray(array) for array in case.grid()]
    started = time.process_time()
    compiled = jax.jit(solve).lower(*arguments).compile()
    seconds = time.process_time() - started

    def run():
        values, steps = compiled(*arguments)
        return np.asarray(values).reshape(len(TIMES), -1), 6 * int(steps) + 2

    return run, seconds


def _in_new_process(cache, name, lighter, *paths):
    """The times of one run on each of the `paths` in turn, with this cache folder."""
    code = (
        "from benchmarks.compiled import CASES, ours, race\n"
        f"case = CASES[{name!r}]{'.lighter' if lighter else ''}\n"
        f"print(*race(1, *[lambda path=path: ours(case, path) and None for path in {paths}])[0])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"XDG_CACHE_HOME": cache}
    )
    return [float(word) for word in printed.split()]


def start_up(name):
    """What a new process spends on compiling; on loading that from the cache; and then on a run, left to itself."""
    with tempfile.TemporaryDirectory() as cache:
        _, compiling, warm = _in_new_process(cache, name, True, "0", "1", "1")
        _, loading, warm_again = _in_new_process(cache, name, True, "0", "1", "1")
        (unforced,) = _in_new_process(cache, name, False, "")
    return compiling - warm, loading - warm_again, unforced


def _thinned(function):
    def run():
        values, evaluations = function()
        return values[COMPARED, ::7].copy(), evaluations

    return run


def _duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def compare(name):
    case = CASES[name]
    jax_run, jax_compiling = compile_jax(case)
    compiling, loading, unforced = start_up(name)
    ours(case.lighter, "1")
    (fast, jax), results = race(case.repeats, _thinned(lambda: ours(case, "1")), _thinned(jax_run))
    (plain, scipy), others = race(
        case.repeats // 3, _thinned(lambda: ours(case, "0")), _thinned(lambda: script(case))
    )
    values, evaluations = results[0]
    assert np.abs(values - others[0][0]).max() < 1e-11
    assert np.abs(values - others[1][0]).max() < 1e-8
    assert np.abs(values - results[1][0]).max() < 1e-6  # diffrax has its own error estimate and interpolant
    return {
        "case": name,
        "fast": _duration(fast),
        "JAX": _duration(jax),
        "ratio": f"{fast / jax:.2f}",
        "target": case.target,
        "new process": _duration(unforced),
        "without fast": _duration(plain),
        "SciPy script": _duration(scipy),
        "evaluations: ours, JAX": f"{evaluations}, {results[1][1]}",
        "compiling: ours, cached, JAX": f"{compiling:.1f} s, {loading:.2f} s, {jax_compiling:.1f} s",
    }


if __name__ == "__main__":
    print(tabulate([compare(name) for name in sys.argv[1:] or CASES], "keys", "github"))
