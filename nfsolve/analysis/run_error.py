"""`RunError`: the error of a run, in one form whether it was measured against a solution or against finer runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nfsolve.analysis.bounds import Bounds
from nfsolve.analysis.splits import Known
from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.errors import StrongError
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.solution import ROUGH, NoReferenceError, References
from nfsolve.estimate.simulation import Simulation
from nfsolve.spaces.norms import NORMS

#: The name under which the whole error stands beside its parts.
TOTAL = "error"


@dataclass(frozen=True, eq=False)
class RunError:
    """All that is known of a run's error. What was not measured is None or empty.

    Attributes:
        norms: The whole error, under `TOTAL`, and its parts. Each has the shape (1 + population, norm).
        relative: The whole error over the same norm of the true solution.
        in_time: A row for each time: the time, and the sup and l2 errors, NaN where too small to tell.
        against: "exact", "reference" or "finer runs".
        method: How the solution that it is measured against was found.
        trusted_until: The time until which that solution can be trusted.
        bounds: The a-priori bounds, by name.
        bound_note: Why there are none, if there are none.
        failure: Why the error could not be measured.
        warning: Why a measured error is rough or incomplete.
    """

    norms: Mapping[str, Known] = field(default_factory=dict)
    relative: Array | None = None
    in_time: Array | None = None
    against: str | None = None
    method: str | None = None
    trusted_until: float | None = None
    bounds: Mapping[str, float] = field(default_factory=dict)
    bound_note: str | None = None
    failure: str = ""
    warning: str = ""


def against_reference(
    simulation: Simulation,
    references: References,
    margin: float = ROUGH,
    split: Callable[[], Bounds] | None = None,
) -> RunError:
    """The error of a run without noise.

    Args:
        simulation: The run.
        references: Those of its problem and outputs.
        margin: How many times smaller than the error the reference's own uncertainty should be.
        split: Gives the bounds of the run's case, if the error is to be split. It is called only if there is an error.
    """
    try:
        measurement = measure_error(simulation, references, margin)
    except NoReferenceError as error:
        return RunError(failure=str(error))
    reference = measurement.reference
    times = reference.times
    errors = measurement.in_time[:, 0, :2]
    errors = np.where(errors > reference.uncertainties[times.rows, 0, :2], errors, np.nan)
    found = RunError(
        in_time=np.column_stack([times.every[times.rows], errors]),
        method=reference.method,
        trusted_until=reference.trusted_until,
        failure=measurement.failure,
    )
    if found.failure:
        return found
    found = replace(
        found,
        norms={TOTAL: Known(measurement.error, reference.uncertainty)},
        relative=measurement.relative_error,
        against="exact" if references.problem.exact else "reference",
        warning=measurement.roughness(0, NORMS.index("sup")),
    )
    if split is None:
        return found
    bounds = split()
    parts = bounds.case.parts(measurement.values)
    return replace(
        found,
        norms={**found.norms, **parts},
        bounds=bounds.of_run(simulation.trajectory.settings, measurement.error, parts),
        bound_note=bounds.note,
    )


def against_finer_runs(strong: StrongError) -> RunError:
    """The error of a run with noise. Its parts are those in time and in space."""
    found = RunError(
        norms={part: Known(**norms._asdict()) for part, norms in strong.figures.items()},
        against="finer runs",
        method=strong.method,
        bound_note="The bounds are for equations without noise.",
    )
    if TOTAL not in found.norms:
        return replace(found, warning=strong.incomplete)
    errors = strong.in_time(TOTAL)[:, 0, :2]
    return replace(
        found,
        relative=strong.relative,
        in_time=np.column_stack([strong.times, np.where(errors > 0, errors, np.nan)]),
        warning=strong.roughness(0, NORMS.index("l2")),
    )
