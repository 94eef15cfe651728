"""Whether stability, and not accuracy, limits the steps of a run."""

import math

import numpy as np

from nfsolve.errors import Diagnosis
from nfsolve.model.problem import Problem
from nfsolve.solver.cost import accurate_step
from nfsolve.solver.settings import Settings
from nfsolve.stepping.fixed import FixedStep
from nfsolve.stepping.steppers import STEPPERS

#: The warning of stiffness is given only if stability demands more steps than this. Empirical.
_MANY_STEPS = 1000
#: Stability must also demand this many times the steps that accuracy does. Empirical.
_HELD_BACK = 3
#: A step is unstable for waves if it magnifies one by this factor over the run, which leaves no correct digit.
_MAGNIFIED = 10
#: bdf is cheaper than an explicit pair that a Laplacian forces to take this many steps in a time constant. Empirical.
STIFF_STEPS = 15


def is_stiff(problem: Problem, settings: Settings) -> bool:
    """Whether a Laplacian allows the explicit stepper of these settings only so short a step that bdf is cheaper."""
    equation = problem.equation
    return equation.has_laplacian and STIFF_STEPS * settings.stable_step(problem) < equation.time_scale


def _growth(problem: Problem, settings: Settings) -> float:
    """The natural logarithm of the factor by which a fixed step magnifies some wave over the run, beyond the truth.

    A wave has imaginary rates, for which a step may be unstable however short it is.
    """
    stepper = STEPPERS[settings.stepper]
    if not (settings.dt and isinstance(stepper, FixedStep)):
        return 0.0
    eigenvalues = settings.largest_eigenvalue(problem) * np.linspace(0, 1, 17) ** 2
    z = settings.dt * np.linalg.eigvals(np.moveaxis(problem.equation.on_modes(eigenvalues), -1, 0))
    per_step = np.log(np.maximum(np.abs(stepper.amplification(z)), 1)) - np.maximum(z.real, 0)
    return float(per_step.max()) * (problem.time[1] - problem.time[0]) / settings.dt


def instability(problem: Problem, settings: Settings) -> list[Diagnosis]:
    """A warning if stability, and not accuracy, limits the steps of an explicit stepper."""
    equation = problem.equation
    if equation.size == 1 and not equation.has_laplacian:  # one time scale alone is not stiff
        return []
    limit = settings.stable_step(problem)
    cause = "the fastest field"
    if equation.has_laplacian:
        cause = f"the Laplacian at n = {settings.n}"
    stable = f"{cause} keeps {settings.stepper} stable only for steps below about {limit:.2g}"
    explicit_only = equation.has_delay or problem.noise  # no stiff stepper takes these
    if settings.dt and settings.dt > limit:
        remedy = "Lower dt" if explicit_only else "Use the stepper etdrk4 or bdf, or lower dt"
        return [
            Diagnosis(
                ("unstable", settings.stepper), f"dt = {settings.dt:g} is unstable: {stable}. {remedy}."
            )
        ]
    if (growth := _growth(problem, settings)) > math.log(_MAGNIFIED):
        remedy = "Lower dt" if problem.noise else "Use the stepper rk4, or lower dt"
        text = (
            f"dt = {settings.dt:g} is unstable for waves: over the run, {settings.stepper} magnifies the fastest by a "
            f"factor of about 1e{growth / math.log(10):.0f}. {remedy}."
        )
        return [Diagnosis(("unstable", settings.stepper), text)]
    if explicit_only or settings.dt:
        return []
    steps = (problem.time[1] - problem.time[0]) / limit
    accurate = accurate_step(settings, equation.tau.max())
    if steps < _MANY_STEPS or _HELD_BACK * limit > accurate:
        return []
    text = f"the run is held back by stability: {stable}, and so it needs {steps:,.0f}. Use the stepper bdf or etdrk4."
    return [Diagnosis(("stiff", settings.stepper), text)]
