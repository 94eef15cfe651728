"""Solves with negligible time error and a cap on their work, for references and companions.

The cap counts estimated work, not the clock, so the same problem always gives the same numbers.
"""

from dataclasses import dataclass
from typing import Any

from nfsolve.arrays import Array
from nfsolve.cost import Cost, system_cost
from nfsolve.discretise.operators.convolution import regular_axes
from nfsolve.discretise.system import System
from nfsolve.errors import BlowUpError
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.problem import Problem
from nfsolve.reference.integrals.multipliers import on_sphere, on_torus
from nfsolve.reference.levels import Rung
from nfsolve.stepping.adaptive import Adaptive
from nfsolve.stepping.base import Rhs

#: Differences below this fraction of a solution's size are rounding.
ROUNDING = 1e-14


class TooCostlyError(BlowUpError):
    """The solve would pass its cap."""


@dataclass(frozen=True)
class _Capped(Adaptive):
    calls: float = 0

    def march(self, rhs: Rhs, *rest: Any) -> Any:
        left = self.calls

        def counted(t: float, y: Array, out: Array) -> Array:
            nonlocal left
            if (left := left - 1) < 0:
                raise TooCostlyError(f"it needs more than {self.calls:,.0f} evaluations")
            return rhs(t, y, out)

        return super().march(counted, *rest)


def has_jumps(problem: Problem) -> bool:
    return any(find_jump(rate) is not None for rate in problem.firing_rates)


def has_kinks(problem: Problem) -> bool:
    """Whether a firing rate is pieced together, as max(u, 0) is. Each node that crosses a joint costs steps."""
    return any(rate.expression and switches(rate.expression) for rate in problem.firing_rates)


def rung_cost(problem: Problem, rung: Rung, calls: float) -> Cost:
    domain, sources = problem.domain, rung.rule.points
    regular = isinstance(domain, Box) and bool(regular_axes(domain, rung.targets, sources))
    regular |= rung.integrator is on_torus
    harmonic = rung.integrator is on_sphere  # it keeps a number for each harmonic, half as many as the nodes
    sizes = len(rung.space.nodes), len(rung.targets), len(sources) // (1 + harmonic)
    seconds, megabytes = system_cost(problem, *sizes, "dense" if harmonic else "auto", calls, regular)
    return Cost(seconds + rung.extra.building + calls * rung.extra.each, megabytes + rung.extra.megabytes)


def solve_precisely(system: System, times: Array, tolerance: float, calls: float, variant: int) -> Array:
    """Solves of different `variant` take different steps, so that they cannot share an error."""
    stepper = _Capped("DOP853", 8, 12, least_steps=29 + 6 * (variant % 3), calls=calls)
    return system.solve(stepper, tolerance, times)
