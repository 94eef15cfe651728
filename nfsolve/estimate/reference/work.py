"""Solves with a small time error, and the work that they may take.

Work is a count of the numbers that a solve reads. It is never a time, so figures are the same on any machine.
"""

import math
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Box
from nfsolve.model.problem import Problem
from nfsolve.operators.convolution import regular_axes
from nfsolve.operators.delayed.product import product_sizes
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.select import stored_entries
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.stepping.base import Control
from nfsolve.stepping.driver import integrate
from nfsolve.stepping.steppers import STEPPERS

#: A level of no more work than this is solved whether or not it is needed: it costs less than starting a job.
CHEAP = 3e8
#: The most work for a level that improves on a usable figure. It takes a few seconds.
BUDGET = 4e9
#: The most numbers that a level may keep, which take 2.4 GB.
MOST_NUMBERS = 3e8
#: Differences below this fraction of a solution's size are rounding.
ROUNDING = 1e-14

#: The work of Python in a right-hand side, of the arithmetic at a point, and of computing a kernel's entry.
_CALL = 5e4
_POINT = 30
_ENTRY = 30
#: Above this tolerance the fifth-order pair is the cheaper, and the surer where the right-hand side is rough.
_HIGH_ORDER_BELOW = 1e-9
#: Below this one, short steps keep the interpolant between them as accurate as they are.
_NEAR_ROUNDING = 1e-11
#: Where a Laplacian allows an explicit pair no fewer steps than this for each time constant, bdf is the cheaper.
_STIFF_STEPS = 15
#: A Laplacian, and the implicit solve with it, make each evaluation this many times the work.
_WITH_LAPLACIAN = 2
#: Likewise for keeping and reading a past. With a rule's own nodes, each pair of points takes the second figure.
_WITH_DELAY = 10
_PER_DELAYED_PAIR = 10


class Plan(NamedTuple):
    """A discretisation not yet assembled, and the numbers that its operators will keep and read at each call."""

    discretisation: Discretisation[Nodal]
    entries: float
    samples: float = 0.0  # of the kernel, beyond one for each entry

    @staticmethod
    def of(problem: Problem, discretisation: Discretisation[Nodal]) -> "Plan":
        """With operators that are chosen as for a run."""
        targets = discretisation.targets
        sources = discretisation.rule.points
        regular = isinstance(problem.domain, Box) and bool(regular_axes(problem.domain, targets, sources))
        kernels = [kernel for kernel in problem.equation.kernels if not kernel.is_zero]
        entries = sum(
            stored_entries(kernel, len(targets), len(sources), regular=regular) for kernel in kernels
        )
        for kernel in kernels:
            if kernel.has_varying_delay:
                entries += _PER_DELAYED_PAIR * len(targets) * len(sources)
        return Plan(discretisation, entries)

    @staticmethod
    def by_product(problem: Problem, discretisation: Discretisation[Nodal]) -> "Plan":
        targets = discretisation.targets
        sources = discretisation.rule.points
        regular = isinstance(problem.domain, Box) and bool(regular_axes(problem.domain, targets, sources))
        sizes = [
            product_sizes(kernel, len(targets), len(sources), regular) for kernel in problem.equation.kernels
        ]
        return Plan(discretisation, *np.sum(sizes, axis=0))

    def work(self, problem: Problem, evaluations: float) -> float:
        points = len(self.discretisation.targets) + len(self.discretisation.rule.points)
        local = problem.size * (_CALL + _POINT * points)
        if problem.equation.has_laplacian:
            local *= _WITH_LAPLACIAN
        if problem.equation.has_delay:
            local *= _WITH_DELAY
        return _ENTRY * (self.entries + self.samples) + evaluations * (self.entries + local)


def solve_precisely(
    system: System,
    times: Array,
    tolerance: float,
    size: float,
    most_evaluations: float = math.inf,
    variant: int = 0,
) -> Array:
    """Nodal values of shape (time, field, node), to a tolerance relative to `size`.

    Solves of different `variant` take different steps, so that they cannot share an error.
    """
    stepper = STEPPERS["rk45"]
    if tolerance < _HIGH_ORDER_BELOW:
        stepper = STEPPERS["dop853"]
    if system.laplacian and not system.delayed:
        rate = system.equation.fastest_rate(system.laplacian.largest_eigenvalue(len(system.space.nodes)))
        if rate * system.equation.time_scale > _STIFF_STEPS * stepper.stability:
            stepper = STEPPERS["bdf"]
    least_steps = 7 + variant % 3
    if tolerance < _NEAR_ROUNDING:
        least_steps = 29 + 6 * (variant % 3)
    control = Control(tolerance, tolerance * size, least_steps)
    return integrate(system, stepper, control, times, most_evaluations=most_evaluations)[:, 0]
