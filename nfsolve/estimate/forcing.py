"""The inputs that are added to a problem's own: a manufactured one, and a perturbation at the level of rounding.

Where rounding decides the outcome, two runs that differ by that perturbation disagree.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.manufactured import manufactured_input
from nfsolve.model.problem import Problem
from nfsolve.solver.system import Forcing
from nfsolve.spaces.points import Points


def asymmetric(problem: Problem, x: Array) -> Array:
    """For each field, a function of size about 1 with no symmetry, made of waves from 1 to 100 across the domain."""
    x = x.reshape(len(x), -1)
    across = np.ptp(problem.domain.probes(64), axis=0).max()
    found = np.zeros((problem.size, len(x)))
    for field, total in enumerate(found):
        random = np.random.default_rng(field)
        for waves in np.geomspace(0.5, 100, 16):
            direction = random.standard_normal(x.shape[1])
            total += np.cos(
                2 * np.pi * (waves * x @ direction / np.linalg.norm(direction) / across + random.random())
            )
    return found / 3


def _perturbed(at: Callable[[float], Array], offset: Array, t: float) -> Array:
    return at(t) + offset


def _constant(value: Array, t: float) -> Array:
    return value


def _inputs(problem: Problem, perturbation: float, points: Points) -> list[Callable[[float], Array]]:
    inputs = manufactured_input(problem, points)
    if not perturbation:
        return inputs
    offsets = perturbation * asymmetric(problem, points.array)
    if inputs:
        return [partial(_perturbed, *pair) for pair in zip(inputs, offsets, strict=True)]
    return [partial(_constant, offset) for offset in offsets]


def forcing_of(problem: Problem, perturbation: float = 0.0) -> Forcing:
    """The problem's manufactured input, if it has one, plus a constant input of the size `perturbation`."""
    return partial(_inputs, problem, perturbation)
