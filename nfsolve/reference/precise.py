"""Solves with negligible time error and a cap on their work, for references and companions.

The cap counts estimated work, not the clock, so the same problem always gives the same numbers.
"""

from nfsolve.arrays import Array
from nfsolve.cost import Cost, system_cost
from nfsolve.discretise.operators.convolution import regular_axes
from nfsolve.discretise.system import System
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.problem import Problem
from nfsolve.reference.integrals.multipliers import on_sphere, on_torus
from nfsolve.reference.levels import Level
from nfsolve.stepping.base import Control
from nfsolve.stepping.driver import integrate
from nfsolve.stepping.steppers import STEPPERS

#: Differences below this fraction of a solution's size are rounding.
ROUNDING = 1e-14


def has_jumps(problem: Problem) -> bool:
    return any(find_jump(rate) is not None for rate in problem.equation.firing_rates)


def has_kinks(problem: Problem) -> bool:
    """Whether a firing rate is pieced together, as max(u, 0) is. Each node that crosses a joint costs steps."""
    return any(rate.expression and switches(rate.expression) for rate in problem.equation.firing_rates)


def level_cost(problem: Problem, level: Level, calls: float) -> Cost:
    domain, sources = problem.domain, level.rule.points
    regular = isinstance(domain, Box) and bool(regular_axes(domain, level.targets, sources))
    regular |= level.integrator is on_torus
    harmonic = level.integrator is on_sphere  # it keeps a number for each harmonic, half as many as the nodes
    sizes = len(level.space.nodes), len(level.targets), len(sources) // (1 + harmonic)
    seconds, megabytes = system_cost(problem, *sizes, "dense" if harmonic else "auto", calls, regular)
    return Cost(seconds + level.extra.building + calls * level.extra.each, megabytes + level.extra.megabytes)


def solve_precisely(system: System, times: Array, tolerance: float, calls: float, variant: int) -> Array:
    """Solves of different `variant` take different steps, so that they cannot share an error."""
    control = Control(tolerance, least_steps=29 + 6 * (variant % 3))
    return integrate(system, STEPPERS["dop853"], control, times, most_evaluations=calls)[:, 0]
