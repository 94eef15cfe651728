"""Fields and observables over the samples of a run: their statistics, and the `Summary` of an observable."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.moments import KEPT, Moments, Statistics
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.base import Observed

#: On a line, the field's statistics are kept at this many times at most. Elsewhere they are kept at the last.
_MOST_TIMES = 129
#: A mean drifts if it moves by this many standard errors in the last tenth of the run.
_DRIFTING = 5


def of_observable(problem: Problem, observable: Observable, observed: Observed) -> Statistics:
    """The statistics of one observable. Their names end in its number among the problem's observables."""
    number = list(problem.observables).index(observable.name)
    values, course = observed.values, observed.course.swapaxes(0, 1)
    if observed.unwrapped is not None:  # only with its laps counted does a position have a mean
        values, course = observed.unwrapped[-1], observed.unwrapped.swapaxes(0, 1)
    times = observed.times
    if not observable.is_final:  # its course has times that depend on the samples
        times = np.array([problem.time[1]])
        course = values[:, None]
    found = Statistics(facts={f"times {number}": times})
    if observed.unwrapped is not None and len(known := course[np.isfinite(course[..., 0])]):
        found.facts[f"anchor {number}"] = np.array([known[0], problem.domain.sides])
    for name, array in (("value", values), ("course", course), ("scale", observed.scale)):
        found.moments[f"{name} {number}"] = Moments.of(array)
    found.keep(f"values {number}", values)
    found.keep(f"paths {number}", course)
    if reason := next(filter(None, observed.reasons), ""):
        found.facts[f"reason {number}"] = reason
    return found


def of_fields(problem: Problem, times: Array, values: Array) -> Statistics:
    """The statistics of the fields, from `values` of shape (time, sample, field, node)."""
    rows = np.array([len(times) - 1])
    if problem.domain.dimension == 1:
        rows = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
    each = [Moments.of(values[row]) for row in rows]
    found = Statistics({"field": Moments(*np.stack(each, axis=1))}, facts={"times": times[rows]})
    found.keep("paths", values[:, : KEPT["paths"]][rows].swapaxes(0, 1))
    return found


class Summary(NamedTuple):
    """An observable of one run: its value on a single path, or its mean over an ensemble.

    Attributes:
        value: Of shape (component,). NaN if it does not exist.
        drift: How much the value still changes in time.
        scale: The size beside which a drift is large or small.
        reason: Why it does not exist, or how many samples the mean leaves out; otherwise empty.
        times: Those of the course.
        course: The value in time, of shape (time, component).
        moments: For an ensemble, those of the value over the samples.
        weak_errors: The moments of its differences from finer runs: in "time", in "space", and the whole "error".
        variance_standard_error: For an ensemble, that of the variance.
        variance_errors: In "time" and in "space", the variance's distance from that of the finest run, plus the
            distance between the two finer runs.
    """

    value: Array
    drift: Array
    scale: Array
    reason: str
    times: Array
    course: Array
    moments: Moments | None
    weak_errors: dict[str, Moments]
    variance_standard_error: Array | None = None
    variance_errors: Mapping[str, Array] = MappingProxyType({})

    @staticmethod
    def of_path(observed: Observed) -> "Summary":
        """That of the first sample."""
        return Summary(
            value=observed.values[0],
            drift=observed.drift[0],
            scale=observed.scale[0],
            reason=observed.reasons[0],
            times=observed.times,
            course=observed.course[:, 0],
            moments=None,
            weak_errors={},
        )

    @staticmethod
    def of_ensemble(statistics: Statistics, number: int, samples: int, compared: bool = False) -> "Summary":
        """That of the observable with this number. `compared` says whether all the samples have finer runs."""
        moments = statistics.moments[f"value {number}"]
        reason = str(statistics.facts.get(f"reason {number}", ""))
        existing = int(moments.samples.min())
        if reason and existing:
            left_out = f"{samples - existing:,} of {samples:,} samples"
            reason = f"the mean leaves out {left_out}, in which it does not exist: {reason}"
        course = statistics.moments[f"course {number}"].mean
        change = np.abs(course[-1] - course[int(0.9 * (len(course) - 1))])
        weak_errors = {}
        variance_errors = {}
        for part in ("error", "time", "space"):
            if compared and (differences := statistics.moments.get(f"weak {part} {number}")):
                weak_errors[part] = differences
            if compared and (finer := statistics.moments.get(f"finer {part} {number}")):
                base, half, full = finer.variance
                variance_errors[part] = np.abs(base - full) + np.abs(half - full)
        return Summary(
            value=moments.mean,
            drift=np.where(change > _DRIFTING * moments.standard_error, change, 0),
            scale=statistics.moments[f"scale {number}"].mean,
            reason=reason,
            times=statistics.facts[f"times {number}"],
            course=course,
            moments=moments,
            weak_errors=weak_errors,
            variance_errors=variance_errors,
            variance_standard_error=moments.variance_standard_error(statistics.firsts[f"values {number}"]),
        )
