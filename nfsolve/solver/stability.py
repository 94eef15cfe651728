"""Whether stability, and not accuracy, limits the steps of a run."""

from nfsolve.errors import Diagnosis
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.stepping.steppers import STEPPERS

#: Stability holds a run back if it demands more steps than this, and this many times those that accuracy does.
_MANY_STEPS = 1000
_HELD_BACK = 3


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
    if explicit_only and settings.dt and settings.dt > limit:
        return [
            Diagnosis(
                ("unstable", settings.stepper), f"dt = {settings.dt:g} is unstable: {stable}. Lower dt."
            )
        ]
    if explicit_only:
        return []
    if settings.dt:
        if settings.dt <= limit:
            return []
        text = f"dt = {settings.dt:g} is unstable: {stable}. Use the stepper etdrk4 or bdf, or lower dt."
        return [Diagnosis(("unstable", settings.stepper), text)]
    steps = (problem.time[1] - problem.time[0]) / limit
    accurate = 2.5 * equation.tau.max() * settings.control.value ** (1 / STEPPERS[settings.stepper].order)
    if steps < _MANY_STEPS or _HELD_BACK * limit > accurate:
        return []
    text = f"the run is held back by stability: {stable}, and so it needs {steps:,.0f}. Use the stepper bdf or etdrk4."
    return [Diagnosis(("stiff", settings.stepper), text)]
