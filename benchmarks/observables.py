"""How often the error bars of observables hold the true value, over seeded grid sequences.

    python -m benchmarks.observables [SEED]

The true values are closed forms, or come from solvers other than nfsolve.
`extrapolate` was tuned on the seeds 1, 2, 3 and 2026.
"""

import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import nfsolve
from tests.answers import models

#: Each case is solved on this many grids, four to each doubling. Its sequences are drawn from them.
GRIDS = 17
SEQUENCES = 4
FOURIER = {"scheme": "fourier-collocation"}
ELEMENTS = {"scheme": "fe-collocation"}


class Case(NamedTuple):
    name: str
    problem: nfsolve.Problem
    truths: dict[str, float]
    finest: int
    settings: dict[str, Any]


def smooth_bump(gain: float, level: float) -> tuple[nfsolve.Problem, dict[str, float]]:
    """It settles at A cos x, where A = ∫ cos y f(A cos y) dy."""
    y = np.cos(np.linspace(-np.pi, np.pi, 20_000, endpoint=False))
    height = optimize.brentq(
        lambda a: 2 * np.pi * np.mean(y * special.expit(gain * (a * y - level))) - a, 1.4, 2.1, xtol=1e-15
    )
    observables = {"w": {"width": "u", "level": level}, "top": {"max": "u"}}
    problem = models.bump(firing_rate=f"sigmoid({gain} * (u - {level}))", observables=observables, time=60)
    return problem, {"w": 2 * math.acos(level / height), "top": height}


def cases(random: np.random.Generator) -> Iterator[Case]:
    for settings, finest in ((FOURIER, 128), (ELEMENTS, 512), ({"scheme": "fe-galerkin"}, 256)):
        problem, truths = smooth_bump(random.uniform(6, 20), random.uniform(0.3, 0.6))
        yield Case(f"bump, {settings['scheme']}", problem, truths, finest, settings | {"tolerance": 1e-12})
    for settings in (FOURIER, ELEMENTS, ELEMENTS):
        level = random.uniform(0.3, 0.7)
        observables = {"w": {"width": "u", "level": level}}
        problem = models.bump(firing_rate=f"heaviside(u - {level})", observables=observables)
        truths = {"w": math.pi - math.asin(level)}
        yield Case("Heaviside bump", problem, truths, 1024, settings | {"stepper": "rk4", "dt": 0.1})
    for _ in range(2):
        level = random.uniform(0.15, 0.4)
        truths = {"c": (1 - 2 * level) / (2 * level)}
        settings = ELEMENTS | {"stepper": "heun", "dt": 0.002}
        yield Case("Heaviside front", models.heaviside_front(level), truths, 1024, settings)
    truths = {"peak": 45.01829864, "mean": 9.476715654, "w": 2 * 0.5049023135}
    for settings in (FOURIER, ELEMENTS):
        yield Case("rectified ring", models.orientation(), truths, 512, settings | {"tolerance": 1e-9})
    for settings in (FOURIER, ELEMENTS):
        yield Case("front", models.front(), {"c": 0.80428078}, 4096, settings)
    yield Case("Wilson-Cowan bump", models.persistent(), {"w": 143.80353}, 4096, ELEMENTS)
    yield Case(
        "Wilson-Cowan cycle", models.oscillating(), {"T": 45.7545199}, 2048, ELEMENTS | {"tolerance": 1e-7}
    )
    truths = {"c": 1.221060202, "w": 13.8047405, "peak": 0.5951318}
    yield Case("depression", models.depression(), truths, 4096, FOURIER)
    settings = FOURIER | {"stepper": "etdrk4", "dt": 0.1}
    yield Case("diffusion", models.diffusion(), {"w": 2.609381420, "peak": 3.362110301}, 3000, settings)


def solved(seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """For each case and observable: the case's name, its grids, the values on them and the true value."""
    random = np.random.default_rng(seed)
    for case in cases(random):
        n = np.round(case.finest * 2 ** (random.uniform(-0.25, 0) - np.arange(GRIDS)[::-1] / 4)).astype(int)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nfsolve.AccuracyWarning)
            solutions = [nfsolve.solve(case.problem, n=size, outputs=2, **case.settings) for size in n]
            found = {
                name: np.array([solution.observe(name) for solution in solutions]) for name in case.truths
            }
        for name, truth in case.truths.items():
            yield case.name, n, found[name], truth


def sequence(random: np.random.Generator, count: int) -> np.ndarray:
    """The indices of grids that are refined by a factor from 1.4 to 2."""
    step = random.integers(2, min(4, (GRIDS - 1) // (count - 1)) + 1)
    last = random.integers(max(step * (count - 1), GRIDS - 7), GRIDS)
    return last - step * np.arange(count)[::-1]


def bars(series: Any, seed: int, sequences: int = SEQUENCES) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    rows = []
    for name, n, values, truth in series:
        for count in (3, 4, 5, 6):
            for chosen in {tuple(sequence(random, count)) for _ in range(sequences)}:
                picked = list(chosen)
                if np.isfinite(values[picked]).all():
                    bar = nfsolve.extrapolate(n[picked], values[picked]).uncertainty
                    error = max(abs(values[picked[-1]] - truth), 1e-16)
                    rows.append({"model": name, "grids": count, "held": bar >= error, "ratio": bar / error})
    return pd.DataFrame(rows)


def summary(table: pd.DataFrame, by: str) -> str:
    columns = {
        "sequences": ("held", "size"),
        "held": ("held", "sum"),
        "median bar / error": ("ratio", "median"),
    }
    return table.groupby(by).agg(**columns).round(1).to_string()


def main(seed: int) -> None:
    table = bars(solved(seed), seed)
    many = table[table["grids"] > 3]
    print(summary(table, "grids"), summary(many, "model"), sep="\n\n")
    print(
        f"\nFour grids or more: {many['held'].sum()} of {len(many)} held, median {many['ratio'].median():.1f}."
    )
    print(f"All: {table['held'].sum()} of {len(table)} held, median {table['ratio'].median():.1f}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 7)
