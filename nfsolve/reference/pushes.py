"""A force at the level of rounding. Where rounding decides the outcome, two solves that differ by it disagree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.problem import Problem


def _push(problem: Problem, x: Array, field: int) -> Array:
    """A smooth function of size about 1, with no symmetry, and with waves from 1 to 100 across the domain."""
    random = np.random.default_rng(field)
    x = x.reshape(len(x), -1)
    across = np.ptp(problem.domain.probes(64), axis=0).max()
    push = np.zeros(len(x))
    for waves in np.geomspace(0.5, 100, 16):
        direction = random.standard_normal(x.shape[1])
        push += np.cos(
            2 * np.pi * (waves * x @ direction / np.linalg.norm(direction) / across + random.random())
        )
    return push / 3


def _constant(value: Array, t: float) -> Array:
    return value


def pushes(problem: Problem, x: Array, size: float) -> list[Callable[[float], Array]]:
    """A forcing of this size for each field."""
    return [partial(_constant, size * _push(problem, x, field)) for field in range(problem.size)]
