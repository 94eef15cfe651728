"""One run: assemble a problem's system of ODEs, and integrate it."""

from collections.abc import Sequence

import numpy as np
import psutil

from nfsolve.compiled.switch import clock
from nfsolve.errors import BlowUpError, IncompatibleError, InputError
from nfsolve.model.problem import Problem
from nfsolve.operators.noise.nodal import NodalNoise
from nfsolve.solver.cost import evaluations, run_cost
from nfsolve.solver.settings import Settings
from nfsolve.solver.stability import instability
from nfsolve.solver.system import Forcing, System, no_forcing
from nfsolve.solver.trajectory import Trajectory
from nfsolve.spaces.base import Space
from nfsolve.stepping.base import Stepping
from nfsolve.stepping.driver import StepObserver, integrate
from nfsolve.stepping.steppers import STEPPERS


def require_memory(problem: Problem, settings: Settings) -> None:
    """Refuse a run that cannot fit into this machine's memory."""
    needed = run_cost(problem, settings, measured=False).megabytes
    if needed > 2000 and needed > (installed := psutil.virtual_memory().total / 1e6):
        raise InputError(
            f"the run needs about {needed / 1000:,.0f} GB of memory, and this machine has {installed / 1000:.0f}. "
            "Lower `n`, `outputs` or `samples`, or choose another `operator`."
        )


def assemble(
    problem: Problem, settings: Settings, forcing: Forcing = no_forcing, first_sample: int = 0
) -> System:
    """The problem as a system of ODEs.

    Args:
        problem: What to solve.
        settings: How to solve it.
        forcing: An input beside the problem's own, such as a manufactured one.
        first_sample: With noise, the number of the first path.
    """
    started = clock()
    discretisation = settings.discretisation(problem)
    try:
        noise = None
        if problem.noise:
            samples = range(first_sample, first_sample + (settings.samples or 1))
            noise = NodalNoise(problem, discretisation.space, settings.seed, samples)
        system = System(problem, discretisation, forcing, noise, evaluations(problem, settings))
    except IncompatibleError as error:
        raise IncompatibleError(f"{settings.scheme} with {settings.quadrature}: {error}") from None
    system.assembly_seconds = clock() - started
    return system


class _Uncounted:
    """Shows each step to some observers, and keeps their time and evaluations out of the run's cost."""

    def __init__(self, system: System, observers: Sequence[StepObserver]) -> None:
        self.system = system
        self.observers = observers
        self.seconds = 0.0

    def __call__(self, stepping: Stepping) -> None:
        started = clock()
        evaluations = self.system.evaluations
        for observer in self.observers:
            observer(stepping)
        self.system.evaluations = evaluations
        self.seconds += clock() - started


def run(
    system: System,
    settings: Settings,
    observers: Sequence[StepObserver] = (),
    to_end: bool = False,
    staggered: bool = False,
) -> Trajectory:
    """Integrate a system that `assemble` made from these settings.

    Args:
        system: The ODEs.
        settings: They give the stepper and the output times.
        observers: Each is shown the integration after every step.
        to_end: Whether to go on to the end of the problem's time, if the last output is earlier.
        staggered: As in `Control`.
    """
    started = clock()
    problem = system.problem
    times = settings.times(problem)
    reached = np.union1d(times, problem.time[1]) if to_end else times
    uncounted = _Uncounted(system, observers)
    try:
        states = integrate(
            system,
            STEPPERS[settings.stepper],
            settings.control._replace(staggered=staggered),
            reached,
            [uncounted] if observers else [],
        )
    except BlowUpError as error:
        if settings.dt and (unstable := instability(problem, settings)):
            raise BlowUpError(f"the solution blew up, since {unstable[0].text}") from error
        raise
    seconds = system.assembly_seconds + clock() - started - uncounted.seconds
    assert isinstance(system.space, Space)
    return Trajectory(
        problem,
        settings,
        system.space,
        times,
        states[: len(times)],
        system.operator,
        system.evaluations,
        seconds,
    )
