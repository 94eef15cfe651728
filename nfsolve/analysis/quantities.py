"""The one table of quantities: all that is measured for a run. Records, errors.nc and the tables follow it."""

import base64
from collections.abc import Callable
from enum import Enum, IntEnum, auto
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.bounds import BOUNDS, Bounds
from nfsolve.analysis.splits import PARTS, REFERENCE_MARGIN, Case, Known
from nfsolve.arrays import Array, largest
from nfsolve.estimate.ensemble.errors import StrongError
from nfsolve.estimate.measuring import measure_error
from nfsolve.estimate.reference.solution import NoReferenceError, References
from nfsolve.estimate.simulation import Simulation
from nfsolve.solver.settings import Settings

#: The course of an error in time is kept at this many times.
MOST_TIMES = 61


class Gauge:
    """Measures the runs of one case. Companions and bounds are computed once, when first needed."""

    def __init__(self, settings: Settings, references: References) -> None:
        self.settings = settings
        self.references = references

    @cached_property
    def case(self) -> Case:
        return Case(self.references.problem, self.settings, self.references)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.case)


class Measured:
    """A run, and what several of its quantities share. `failure` says why it has no error, if it has none."""

    def __init__(self, simulation: Simulation, gauge: Gauge, failure: str = "") -> None:
        self.trajectory = simulation.trajectory
        self.gauge = gauge
        self.failure = failure
        self.known = Needs.RUN
        if failure:
            return
        try:
            self.measurement = measure_error(simulation, gauge.references, REFERENCE_MARGIN)
        except NoReferenceError as error:
            self.failure = str(error)
            return
        self.reference = self.measurement.reference
        self.error = self.measurement.error
        self.failure = self.measurement.failure
        self.known = Needs.REFERENCE if self.failure else Needs.ERROR

    @cached_property
    def parts(self) -> dict[str, Known]:
        return self.gauge.case.parts(self.measurement.values)

    @cached_property
    def bounds(self) -> dict[str, float]:
        return self.gauge.bounds.of_run(self.trajectory.settings, self.error, self.parts)

    def record(self, split: bool) -> dict[str, Any]:
        """Each quantity that the run has, as plain data."""
        known = Needs.SPLIT if split and self.known is Needs.ERROR else self.known
        record = {}
        for name, quantity in QUANTITIES.items():
            if quantity.needs <= known and (value := quantity.measure(self)) is not None:
                record[name] = np.asarray(value).tolist()
        return record


class Needs(IntEnum):
    """What must be had for a quantity to be measured. Each includes those before it."""

    RUN = auto()
    REFERENCE = auto()  # perhaps one that is trusted only for a time
    ERROR = auto()
    SPLIT = auto()


class Shape(Enum):
    """What a quantity holds for each run."""

    NORMS = auto()  # a number for each population and norm, laid out as `distance` lays them out
    OWN_NORM = auto()  # a number that holds in the scheme's own norm only
    NUMBER = auto()
    TEXT = auto()
    IN_TIME = auto()  # times, each with a number for sup and l2; packed, since it outweighs all the others


class Quantity(NamedTuple):
    """`measure` gives None where a run has no value."""

    meaning: str
    shape: Shape
    measure: Callable[[Measured], Any]
    needs: Needs = Needs.ERROR


def _of_part(part: str, attribute: str, run: Measured) -> Array | None:
    return getattr(run.parts.get(part), attribute, None)


def _error_in_time(run: Measured) -> str:
    """For each of at most MOST_TIMES stretches: when its sup error peaks, and its largest sup and l2 errors.

    An error that does not exceed the reference's uncertainty at its time is NaN.
    """
    times = run.reference.times
    errors = run.measurement.in_time[:, 0, :2]
    errors = np.where(errors > run.reference.uncertainties[times.rows, 0, :2], errors, np.nan)
    return _packed_in_time(times.every[times.rows], errors)


def _packed_in_time(times: Array, errors: Array) -> str:
    order = np.argsort(times)
    count = min(len(order), MOST_TIMES)
    edges = np.linspace(0, len(order), count + 1).astype(int)
    stretches = order[np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1)]
    peaks = stretches[np.arange(count), np.nan_to_num(errors[stretches, 0]).argmax(axis=1)]
    highest = np.fmax.reduce(errors[stretches], axis=1).clip(max=np.finfo(np.float32).max)
    table = np.column_stack([times[peaks], highest])
    return base64.b64encode(table.astype("<f4").tobytes()).decode()


def unpack_in_time(packed: str) -> Array:
    """A quantity of the shape IN_TIME, as an array (time, 3)."""
    return np.frombuffer(base64.b64decode(packed), "<f4").reshape(-1, 3)


def _bound(name: str, run: Measured) -> float | None:
    return run.bounds.get(name)


QUANTITIES = {
    "error": Quantity("norm of u - U", Shape.NORMS, lambda run: run.error),
    "relative_error": Quantity(
        "error over the same norm of u", Shape.NORMS, lambda run: run.measurement.relative_error
    ),
    "reference_error": Quantity(
        "how far off the exact or reference solution may be",
        Shape.NORMS,
        lambda run: run.reference.uncertainty,
    ),
    **{
        f"error_{part}": Quantity(
            f"norm of {difference}", Shape.NORMS, partial(_of_part, part, "value"), Needs.SPLIT
        )
        for part, (difference, _) in PARTS.items()
    },
    **{
        f"resolution_{part}": Quantity(
            f"how far off error_{part} may be",
            Shape.NORMS,
            partial(_of_part, part, "resolution"),
            Needs.SPLIT,
        )
        for part in PARTS
    },
    "seconds": Quantity(
        "time to assemble and solve", Shape.NUMBER, lambda run: run.trajectory.seconds, Needs.RUN
    ),
    "rhs_evaluations": Quantity(
        "evaluations of the right-hand side",
        Shape.NUMBER,
        lambda run: run.trajectory.rhs_evaluations,
        Needs.RUN,
    ),
    "unknowns": Quantity(
        "size of the ODE", Shape.NUMBER, lambda run: run.trajectory.values[0].size, Needs.RUN
    ),
    "amplitude": Quantity(
        "largest size of the solution", Shape.NUMBER, lambda run: largest(run.trajectory.values), Needs.RUN
    ),
    **{
        name: Quantity(meaning, Shape.OWN_NORM, partial(_bound, name), Needs.SPLIT)
        for name, meaning in BOUNDS.items()
    },
    "operator": Quantity(
        "the integral operator that was used", Shape.TEXT, lambda run: run.trajectory.operator, Needs.RUN
    ),
    "reference_method": Quantity(
        "how the solution that errors are measured against was found",
        Shape.TEXT,
        lambda run: run.reference.method,
        Needs.REFERENCE,
    ),
    "trusted_until": Quantity(
        "time until which that solution can be trusted",
        Shape.NUMBER,
        lambda run: run.reference.trusted_until,
        Needs.REFERENCE,
    ),
    "error_in_time": Quantity(
        "largest error in each stretch of time", Shape.IN_TIME, _error_in_time, Needs.REFERENCE
    ),
    "bound_note": Quantity(
        "why there are no bounds, where there are none",
        Shape.TEXT,
        lambda run: run.gauge.bounds.note,
        Needs.SPLIT,
    ),
}

#: What only runs with noise have, each in every norm.
SAMPLED = {
    f"standard_error{ending}": f"standard error of error{ending}, from sampling"
    for ending in ("", "_time", "_space")
}


def sampled_record(strong: StrongError) -> dict[str, Any]:
    """The quantities of an ensemble's error, as plain data. Its parts are those in time and in space."""
    found: dict[str, Any] = {
        "reference_method": strong.method,
        "bound_note": "The bounds are for equations without noise.",
    }
    for part, figure in strong.figures.items():
        names = f"error_{part}", f"standard_error_{part}", f"resolution_{part}"
        if part == "error":
            names = "error", "standard_error", "reference_error"
            course = strong.in_time("error")[:, 0, :2]
            found["error_in_time"] = _packed_in_time(strong.times, np.where(course > 0, course, np.nan))
            found["relative_error"] = strong.relative
        found |= dict(zip(names, figure, strict=True))
    return {name: np.asarray(value).tolist() for name, value in found.items()}


#: The quantities that have a value in each norm.
NORMED = [name for name, quantity in QUANTITIES.items() if quantity.shape is Shape.NORMS]
#: Those that have a course in time, and a file of their own.
IN_TIME = [name for name, quantity in QUANTITIES.items() if quantity.shape is Shape.IN_TIME]
