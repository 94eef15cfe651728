"""The tables of all that is measured: `QUANTITIES` for each run, and `OBSERVABLE_QUANTITIES` for each observable.

The store's records, errors.nc, the CSV tables and `nfsolve run --json` follow them, with noise and without.
"""

import base64
import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.bounds import BOUNDS
from nfsolve.analysis.run_error import TOTAL, RunError
from nfsolve.analysis.splits import PARTS
from nfsolve.arrays import Array, largest
from nfsolve.estimate.ensemble.means import Summary
from nfsolve.estimate.simulation import Simulation

#: The course of an error in time is kept at this many times, as many as the default outputs.
MOST_TIMES = 61


class Shape(Enum):
    """What a quantity holds for each run."""

    NORMS = auto()  # a number for each population and norm, laid out as `distance` lays them out
    OWN_NORM = auto()  # a number that holds in the scheme's own norm only
    NUMBER = auto()
    TEXT = auto()
    IN_TIME = auto()  # a packed table of times, each with a number for sup and l2


class Needs(Enum):
    """What a study must have for its files to hold a quantity."""

    NOTHING = auto()
    NOISE = auto()
    WEAK_ERRORS = auto()  # noise, observables and `reference: true`


class Quantity(NamedTuple):
    """Something that is measured for each run.

    Attributes:
        meaning: Its `long_name` in errors.nc.
        shape: What it holds.
        measure: Its value, or None where a run has none.
        of: What `measure` is given: the run's `Simulation`, or its `RunError`.
        join: For a quantity of the `Simulation`, its value for an ensemble from those for the chunks of samples.
        needs: Which studies have it.
        in_json: Whether `nfsolve run --json` shows it.
    """

    meaning: str
    shape: Shape
    measure: Callable[[Any], Any]
    of: type[Simulation | RunError] = Simulation
    join: Callable[[list[Any]], Any] = itemgetter(0)
    needs: Needs = Needs.NOTHING
    in_json: bool = True


class ObservableQuantity(NamedTuple):
    """Something that is measured for each observable of each run.

    Attributes:
        meaning: Its `long_name` in errors.nc, in which {name}, {kind} and {formula} are the observable's.
        measure: Its value for each component of the observable, or None where a run has none.
        needs: Which studies have it.
        json_key: The key under which `nfsolve run --json` shows it, if it does.
        shape: A number, or text.
    """

    meaning: str
    measure: Callable[[Summary], Any]
    needs: Needs = Needs.NOTHING
    json_key: str = ""
    shape: Shape = Shape.NUMBER


def pack(table: Array) -> str:
    """A course in time as text, in single precision: it is only drawn, and would outweigh the rest of a record."""
    limit = np.finfo(np.float32).max
    return base64.b64encode(table.clip(-limit, limit).astype("<f4").tobytes()).decode()


def unpack(packed: str, columns: int) -> Array:
    return np.frombuffer(base64.b64decode(packed), "<f4").reshape(-1, columns)


def _error_in_time(error: RunError) -> str | None:
    """For each of at most MOST_TIMES stretches: when its sup error peaks, and its largest sup and l2 errors."""
    if error.in_time is None:
        return None
    times = error.in_time[:, 0]
    errors = error.in_time[:, 1:]
    order = np.argsort(times)
    count = min(len(order), MOST_TIMES)
    edges = np.linspace(0, len(order), count + 1).astype(int)
    stretches = order[np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1)]
    peaks = stretches[np.arange(count), np.nan_to_num(errors[stretches, 0]).argmax(axis=1)]
    return pack(np.column_stack([times[peaks], np.fmax.reduce(errors[stretches], axis=1)]))


def _norms(meaning: str, part: str, attribute: str, **options: Any) -> Quantity:
    """An attribute of the `Known` that holds the error or one of its parts."""
    return Quantity(
        meaning,
        Shape.NORMS,
        lambda error: getattr(error.norms.get(part), attribute, None),
        RunError,
        **options,
    )


def _bound(name: str, error: RunError) -> float | None:
    return error.bounds.get(name)


#: The parts that an error with noise has, with the endings of their quantities' names.
SAMPLED_PARTS = {TOTAL: "", "time": "_time", "space": "_space"}

QUANTITIES = {
    "error": _norms("norm of u - U", TOTAL, "value"),
    "relative_error": Quantity(
        "error over the same norm of u", Shape.NORMS, lambda error: error.relative, RunError
    ),
    "reference_error": _norms("how far off the exact or reference solution may be", TOTAL, "resolution"),
    **{
        f"error_{part}": _norms(f"norm of {difference}", part, "value")
        for part, (difference, _) in PARTS.items()
    },
    **{
        f"resolution_{part}": _norms(f"how far off error_{part} may be", part, "resolution", in_json=False)
        for part in PARTS
    },
    "seconds": Quantity(
        "time to assemble and solve", Shape.NUMBER, lambda run: run.trajectory.seconds, join=math.fsum
    ),
    "rhs_evaluations": Quantity(
        "evaluations of the right-hand side", Shape.NUMBER, lambda run: run.trajectory.rhs_evaluations
    ),
    "unknowns": Quantity("size of the ODE", Shape.NUMBER, lambda run: run.trajectory.values[0].size),
    "amplitude": Quantity(
        "largest size of the solution",
        Shape.NUMBER,
        lambda run: largest(run.trajectory.states),
        join=max,
        in_json=False,
    ),
    **{
        name: Quantity(meaning, Shape.OWN_NORM, partial(_bound, name), RunError)
        for name, meaning in BOUNDS.items()
    },
    "operator": Quantity(
        "the integral operator that was used", Shape.TEXT, lambda run: run.trajectory.operator
    ),
    "reference_method": Quantity(
        "how the solution that errors are measured against was found",
        Shape.TEXT,
        lambda error: error.method,
        RunError,
    ),
    "trusted_until": Quantity(
        "time until which that solution can be trusted",
        Shape.NUMBER,
        lambda error: error.trusted_until,
        RunError,
    ),
    "error_in_time": Quantity(
        "largest error in each stretch of time", Shape.IN_TIME, _error_in_time, RunError, in_json=False
    ),
    "bound_note": Quantity(
        "why there are no bounds, where there are none",
        Shape.TEXT,
        lambda error: error.bound_note,
        RunError,
        in_json=False,
    ),
    **{
        f"standard_error{ending}": _norms(
            f"standard error of error{ending}, from sampling", part, "standard_error", needs=Needs.NOISE
        )
        for part, ending in SAMPLED_PARTS.items()
    },
}

#: The quantities that have a value in each norm.
NORMED = [name for name, quantity in QUANTITIES.items() if quantity.shape is Shape.NORMS]
#: Those that have a course in time, and a file of their own.
IN_TIME = [name for name, quantity in QUANTITIES.items() if quantity.shape is Shape.IN_TIME]


def _weak_quantities() -> dict[str, ObservableQuantity]:
    def measure(part: str, attribute: str, summary: Summary) -> Array | None:
        return getattr(summary.weak_errors.get(part), attribute, None)

    def of_variance(part: str, summary: Summary) -> Array | None:
        return summary.variance_errors.get(part)

    found = {}
    for part, ending in SAMPLED_PARTS.items():
        which = f", its part in {part}" if ending else ""
        found[f"weak_error{ending}"] = ObservableQuantity(
            "mean of {name} less its true mean" + which, partial(measure, part, "mean"), Needs.WEAK_ERRORS
        )
        found[f"weak_standard_error{ending}"] = ObservableQuantity(
            "standard error of the weak error of {name}" + which,
            partial(measure, part, "standard_error"),
            Needs.WEAK_ERRORS,
        )
        if ending:
            found[f"variance_error{ending}"] = ObservableQuantity(
                "how far the variance of {name} is from that of finer runs" + which,
                partial(of_variance, part),
                Needs.WEAK_ERRORS,
            )
    return found


#: In errors.nc, `value` has the observable's own name, and each other one is added to that: `width_drift`.
OBSERVABLE_QUANTITIES = {
    "value": ObservableQuantity("{kind} of {formula}", lambda seen: seen.value, json_key="observables"),
    "drift": ObservableQuantity("how much {name} still changes in time", lambda seen: seen.drift),
    "reason": ObservableQuantity(
        "why {name} is NaN", lambda seen: [seen.reason] * len(seen.value), shape=Shape.TEXT
    ),
    "samples": ObservableQuantity(
        "number of samples in which {name} exists",
        lambda seen: seen.moments and seen.moments.samples,
        Needs.NOISE,
    ),
    "variance": ObservableQuantity(
        "variance of {name} over the samples",
        lambda seen: seen.moments and seen.moments.variance,
        Needs.NOISE,
        "observable_variances",
    ),
    "standard_error": ObservableQuantity(
        "standard error of the mean of {name}",
        lambda seen: seen.moments and seen.moments.standard_error,
        Needs.NOISE,
        "observable_standard_errors",
    ),
    "variance_standard_error": ObservableQuantity(
        "standard error of the variance of {name}",
        lambda seen: seen.variance_standard_error,
        Needs.NOISE,
        "observable_variance_standard_errors",
    ),
    **_weak_quantities(),
}


def _measured(table: Mapping[str, Quantity | ObservableQuantity], subject: Any) -> dict[str, Any]:
    values = {name: quantity.measure(subject) for name, quantity in table.items()}
    return {name: np.asarray(value).tolist() for name, value in values.items() if value is not None}


def run_record(subject: Simulation | RunError) -> dict[str, Any]:
    """The quantities of a run, or those of its error, as plain data."""
    return _measured(
        {name: each for name, each in QUANTITIES.items() if isinstance(subject, each.of)}, subject
    )


def joined_record(chunks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The quantities of an ensemble, from the records of its chunks of samples."""
    return {
        name: quantity.join([chunk[name] for chunk in chunks])
        for name, quantity in QUANTITIES.items()
        if all(name in chunk for chunk in chunks)
    }


def observable_record(summary: Summary) -> dict[str, list[Any]]:
    """An observable's quantities, its `scale` and its packed `course`, as plain data: each a list by component."""
    courses = [pack(np.column_stack([summary.times, values])) for values in summary.course.T]
    return _measured(OBSERVABLE_QUANTITIES, summary) | {"scale": summary.scale.tolist(), "course": courses}
