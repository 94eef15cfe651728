"""A run together with what was recorded along it: observables, and the states between its outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.forcing import forcing_of
from nfsolve.estimate.manufactured import check_exact
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.base import Observed, Subject
from nfsolve.observe.observer import Observer
from nfsolve.solver.run import assemble, require_memory, run
from nfsolve.solver.settings import Settings
from nfsolve.solver.trajectory import Trajectory
from nfsolve.stepping.driver import StepObserver, Watch


@dataclass(frozen=True, eq=False)
class Recording:
    """What to record along a run, beside its outputs.

    Attributes:
        observables: Those to measure.
        between: Sorted times at which to keep the state, so that an error can be measured between the outputs.
        snapshots: Whether to keep the states from which other observables of the final time can be measured.
        observers: Each is shown the integration after every step.
    """

    observables: Sequence[Observable] = ()
    between: Array = field(default_factory=lambda: np.empty(0))
    snapshots: bool = False
    observers: Sequence[StepObserver] = ()


@dataclass(frozen=True, eq=False)
class Simulation:
    """A trajectory, and what its `Recording` asked for.

    Attributes:
        trajectory: The values at the output times.
        between: The values at the further times, of shape (time, field, node).
        observed: The result for each of the observables.
        snapshots: The states for `from_snapshots`.
    """

    trajectory: Trajectory
    between: Array
    observed: Sequence[Observed] = ()
    snapshots: Sequence[Array] = ()


def simulate(
    problem: Problem,
    settings: Settings,
    recording: Recording | None = None,
    perturbation: float = 0.0,
    first_sample: int = 0,
) -> Simulation:
    """Solve a problem, with its manufactured input if it has one.

    Args:
        problem: What to solve.
        settings: How to solve it.
        recording: What to record; by default the problem's observables.
        perturbation: The size of a constant input that tests the sensitivity to rounding.
        first_sample: With noise, the number of the first path.
    """
    recording = recording or Recording(list(problem.observables.values()))
    require_memory(problem, settings)
    check_exact(problem)
    system = assemble(problem, settings, forcing_of(problem, perturbation), first_sample)
    observers = list(recording.observers)
    watch = Watch(system, recording.between)
    if len(recording.between):
        observers.append(watch)
    observer = None
    if recording.observables or recording.snapshots:
        observer = Observer(Subject(problem, settings), system, recording.observables, recording.snapshots)
        observers.append(observer)
    trajectory = run(system, settings, observers, to_end=observer is not None)
    between = watch.states.reshape(-1, *system.initial.shape[1:])
    if observer is None:
        return Simulation(trajectory, between)
    return Simulation(trajectory, between, observer.results(), observer.snapshots)
