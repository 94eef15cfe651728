"""The error of a run without noise, against the exact solution or a reference solution."""

from functools import partial

import numpy as np

from nfsolve.arrays import largest
from nfsolve.estimate.forcing import forcing_of
from nfsolve.estimate.reference.peaks import TOLERANCES, with_peaks
from nfsolve.estimate.reference.solution import ROUGH, Measurement, References
from nfsolve.estimate.reference.times import EXCESS
from nfsolve.estimate.reference.work import BUDGET, precise_cost
from nfsolve.estimate.simulation import Recording, Simulation, simulate
from nfsolve.solver.run import assemble
from nfsolve.solver.settings import DEFAULT_OUTPUTS
from nfsolve.solver.trajectory import Trajectory
from nfsolve.stepping.steppers import STEPPERS


def _may_hide_peaks(trajectory: Trajectory, found: Measurement) -> bool:
    """Whether the error over all time is wanted, and an adaptive stepper may be its main cause."""
    settings = trajectory.settings
    tolerance = settings.tolerance
    if tolerance is None or settings.outputs != DEFAULT_OUTPUTS:
        return False
    allowed = (settings.absolute_tolerance or tolerance) + tolerance * largest(trajectory.values)
    return bool(found.error[1:, 0].min() < TOLERANCES * allowed)


def measure_error(simulation: Simulation, references: References, margin: float = ROUGH) -> Measurement:
    """Measure a run at all the times that count towards its error.

    Args:
        simulation: The run. If it did not record the times between its outputs, it is repeated.
        references: Those of its problem and outputs.
        margin: How many times smaller than the error the reference's own uncertainty should be.

    Raises:
        NoReferenceError: If no two levels of a reference solution could be compared.
    """
    trajectory = simulation.trajectory
    problem = trajectory.problem
    settings = trajectory.settings
    times = references.times
    between = simulation.between
    if len(between) < len(times.between):
        between = simulate(problem, settings, Recording(between=times.every[times.between])).between
    # The budget grows with the run, so that a fine run too can have a finer reference.
    work = precise_cost(problem, settings.discretisation(problem), trajectory.rhs_evaluations).seconds
    measure = partial(references.measure, trajectory.space, margin=margin, budget=max(BUDGET, 10 * work))
    found = measure(np.concatenate([trajectory.values, between]))
    if not _may_hide_peaks(trajectory, found):
        return found
    system = assemble(problem, settings, forcing_of(problem))
    stepper = STEPPERS[settings.stepper]
    peaked = measure(with_peaks(system, stepper, settings.control, times.every[times.rows], found.values))
    return peaked if (peaked.error > EXCESS * found.error).any() else found
