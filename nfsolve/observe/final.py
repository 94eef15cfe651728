"""The observables that are taken at the final time. Earlier states give their course and their drift."""

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import space
from nfsolve.observe.base import Observed, Subject, shortest
from nfsolve.observe.sampling import Rows
from nfsolve.observe.space import Found

#: The evenly spaced times of a course on a line, and on a sheet or surface, where each costs far more.
_TIMES_ON_LINE = 31
_TIMES_ELSEWHERE = 11
#: One more lies at this fraction of the run, so that no period of an oscillation divides all the gaps.
_OFF_BEAT = 1 - 0.1 * (np.sqrt(5) - 1) / 2 / 3
#: A drift is the largest change from this fraction of the run on.
_LATE = 0.899
#: One within this fraction of what the stepper alone may cause is put down to the stepper.
_TYPICAL_JITTER = 1 / 6
#: However loose the tolerance, that excuses no more than this fraction of the observable.
_MOST_EXCUSED = 0.01


def course_times(subject: Subject) -> Array:
    count = _TIMES_ON_LINE if subject.domain.dimension == 1 else _TIMES_ELSEWHERE
    problem = subject.problem
    if problem.noise and all(observable.kind != "position" for observable in problem.observables.values()):
        count = _TIMES_ELSEWHERE  # each sample pays for them, and only a position has to be followed closely
    times = np.linspace(subject.problem.t0, subject.end, count)
    return subject.on_steps(np.insert(times, -1, times[0] + _OFF_BEAT * (times[-1] - times[0])))


def _of_rows(rows: Rows, observable: Observable, effort: space.Effort) -> Found:
    formula = observable.formula
    if observable.kind == "max":
        return space.maximum(rows, formula, effort)
    if observable.kind == "min":
        return space.minimum(rows, formula, effort)
    if observable.kind == "integral":
        return space.integral(rows, formula, effort)
    if observable.kind == "width":
        return space.width(rows, formula, observable.level, effort)
    return space.position(rows, formula, observable.level, effort)


def measure(subject: Subject, observable: Observable, states: Array, times: Array, exact: Array) -> Found:
    """The observable of each state, laid out by (time, sample). `exact` marks the times that need all its digits."""
    samples = states.shape[1]
    states, times = subject.rows(observable, states, times)
    if observable.kind == "value":
        at_point, formula = subject.probe(observable)
        found = [space.explained(formula(at_point(states), times))]
    else:
        blocks = space.with_effort(subject.cover, states, times, np.repeat(exact, samples))
        found = [_of_rows(rows, observable, effort) for rows, effort in blocks]
    values, reasons = map(np.concatenate, zip(*found, strict=True))
    return Found(values.reshape(-1, samples, values.shape[1]), reasons.reshape(-1, samples))


def conclude(subject: Subject, observable: Observable, times: Array, found: list[Found]) -> Observed:
    """From the measurements at all the times of the course."""
    course, reasons = map(np.concatenate, zip(*found, strict=True))
    late = times >= times[0] + _LATE * (times[-1] - times[0])
    late[-2:] = True
    changes = course[-1] - course[late]
    scale = np.fmax.reduce(np.abs(course[len(course) // 2 :]))
    if observable.kind == "position":
        changes = shortest(subject.domain, changes)
        scale = np.full(scale.shape, subject.extent)
    elif observable.kind == "width":  # a region that has only just appeared has grown from nothing
        changes = course[-1] - np.nan_to_num(course[late])
    else:  # one that has decayed to nothing is compared with what it was, or with what the stepper can tell
        scale = np.fmax(scale, np.fmax.reduce(np.abs(course)) / 100)
    drift = np.fmax.reduce(np.abs(changes))
    drift[drift <= np.minimum(_TYPICAL_JITTER * subject.jitter(scale), _MOST_EXCUSED * scale)] = 0
    return Observed(course[-1], reasons[-1], drift, scale, times, course)
