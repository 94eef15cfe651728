"""The statistics of an ensemble's fields and observables."""

from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.estimate.ensemble.moments import KEPT, Moments, Statistics
from nfsolve.geometry.domains import Box
from nfsolve.model.keys.observables import Observable
from nfsolve.model.problem import Problem
from nfsolve.observe.base import Observed, shortest

#: On a line, the field's statistics are kept at this many times at most. Elsewhere they are kept at the last.
_MOST_TIMES = 129
#: A mean drifts if it moves by this many standard errors in the last tenth of the run.
_DRIFTING = 5


def followed(problem: Problem, observable: Observable, observed: Observed) -> tuple[Array, Array]:
    """The values and the course, by sample. A position is followed across a seam, or its mean would mean nothing."""
    values = observed.values
    course = observed.course.swapaxes(0, 1)
    domain = problem.domain
    if not (observable.kind == "position" and isinstance(domain, Box) and domain.periodic):
        return values, course
    course = course.copy()
    last = course[:, 0].copy()
    for now in course.swapaxes(0, 1):
        now[:] = np.where(np.isnan(last), now, last + shortest(domain, now - last))
        last = np.where(np.isnan(now), last, now)
    return last + shortest(domain, values - last), course


def of_observable(problem: Problem, observable: Observable, observed: Observed) -> Statistics:
    """Names end in the observable's place among the problem's."""
    number = list(problem.observables).index(observable.name)
    values, course = followed(problem, observable, observed)
    times = observed.times
    if not observable.is_final:  # its course has times that depend on the samples
        times = np.array([problem.time[1]])
        course = values[:, None]
    found = Statistics(facts={f"times {number}": times})
    for name, array in (("value", values), ("course", course), ("scale", observed.scale)):
        found.moments[f"{name} {number}"] = Moments.of(array)
    found.keep(f"values {number}", values)
    found.keep(f"paths {number}", course)
    if reason := next(filter(None, observed.reasons), ""):
        found.facts[f"reason {number}"] = reason
    return found


def of_fields(problem: Problem, times: Array, values: Array) -> Statistics:
    """`values` has the shape (time, sample, field, node)."""
    rows = np.array([len(times) - 1])
    if problem.domain.dimension == 1:
        rows = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
    each = [Moments.of(values[row]) for row in rows]
    found = Statistics({"field": Moments(*np.stack(each, axis=1))}, facts={"times": times[rows]})
    found.keep("paths", values[:, : KEPT["paths"]][rows].swapaxes(0, 1))
    return found


class Mean(NamedTuple):
    """An observable over an ensemble. `reason` says in how many samples it does not exist, and why."""

    moments: Moments
    drift: Array
    reason: str


def mean_of(statistics: Statistics, number: int, samples: int) -> Mean:
    moments = statistics.moments[f"value {number}"]
    reason = str(statistics.facts.get(f"reason {number}", ""))
    existing = int(moments.samples.min())
    if reason and existing:
        left_out = f"{samples - existing:,} of {samples:,} samples"
        reason = f"the mean leaves out {left_out}, in which it does not exist: {reason}"
    course = statistics.moments[f"course {number}"].mean
    change = np.abs(course[-1] - course[int(0.9 * (len(course) - 1))])
    return Mean(moments, np.where(change > _DRIFTING * moments.standard_error, change, 0), reason)
