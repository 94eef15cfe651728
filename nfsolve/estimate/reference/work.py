"""Solves with a small time error, and the seconds that the cost model may allow them."""

import math
from collections.abc import Sequence

from nfsolve.arrays import Array
from nfsolve.model.problem import Problem
from nfsolve.operators.discretisation import Discretisation
from nfsolve.solver.cost import Cost, system_cost
from nfsolve.solver.stability import STIFF_STEPS
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.stepping.base import Control
from nfsolve.stepping.driver import StepObserver, integrate
from nfsolve.stepping.steppers import STEPPERS

#: A level of no more seconds than this is solved whether or not it is needed: it costs less than starting a job.
CHEAP = 0.2
#: The most seconds for a level that improves on a usable figure.
BUDGET = 3.0
#: The most megabytes that a level may take.
MOST_MEGABYTES = 2700

#: Above this tolerance the fifth-order pair is the cheaper, and the surer where the right-hand side is rough.
_HIGH_ORDER_BELOW = 1e-9
#: Below this one, short steps keep the interpolant between them as accurate as they are.
_NEAR_ROUNDING = 1e-11
#: Successive levels take their least count of steps from these in turn, so that they share no step times.
_LEAST_STEPS = 7, 8, 9
_LEAST_STEPS_NEAR_ROUNDING = 29, 35, 41


def precise_cost(problem: Problem, discretisation: Discretisation[Nodal], evaluations: float) -> Cost:
    """That of `solve_precisely`, if it takes so many evaluations."""
    stepper = "bdf" if problem.equation.has_laplacian and problem.domain.is_faceted else "rk45"
    return system_cost(problem, discretisation.integrator, discretisation.layout, evaluations, stepper)


def affordable_evaluations(problem: Problem, discretisation: Discretisation[Nodal], seconds: float) -> float:
    """How many evaluations `solve_precisely` can make in this time, if its set-up is spread over a thousand."""
    return 1000 * seconds / precise_cost(problem, discretisation, 1000).seconds


def solve_precisely(
    system: System,
    times: Array,
    tolerance: float,
    size: float,
    most_evaluations: float = math.inf,
    variant: int = 0,
    observers: Sequence[StepObserver] = (),
    least_steps: int = 0,
) -> Array:
    """Nodal values of shape (time, field, node), to a tolerance relative to `size`.

    Solves of different `variant` take different steps, so that they cannot share an error. `least_steps` is added
    to the few that any solve takes.
    """
    stepper = STEPPERS["rk45"]
    if tolerance < _HIGH_ORDER_BELOW:
        stepper = STEPPERS["dop853"]
    if system.laplacian and not system.delayed:
        rate = system.equation.fastest_rate(system.laplacian.largest_eigenvalue(len(system.space.nodes)))
        if rate * system.equation.time_scale > STIFF_STEPS * stepper.stability:
            stepper = STEPPERS["bdf"]
    least_steps += (_LEAST_STEPS_NEAR_ROUNDING if tolerance < _NEAR_ROUNDING else _LEAST_STEPS)[variant % 3]
    control = Control(tolerance, tolerance * size, least_steps, staggered=variant % 2 == 0)
    return integrate(system, stepper, control, times, observers, most_evaluations)[:, 0]
