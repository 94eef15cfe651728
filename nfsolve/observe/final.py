"""The observables that are taken at the final time. Earlier states give their course and their drift."""

from dataclasses import replace

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.keys.observables import Observable
from nfsolve.observe.base import COURSE_TIMES, Observed, Subject, shortest
from nfsolve.observe.kinds import KINDS
from nfsolve.observe.paths import Centroid
from nfsolve.observe.space import Found
from nfsolve.observe.tracking import Tracker
from nfsolve.stepping.base import Stepping

#: A course has only this many times on a sheet or a surface, where each costs far more.
_FEWER_TIMES = 11
#: One more time lies at this fraction of the run, so that no period of an oscillation divides all the gaps.
_OFF_BEAT = 1 - 0.1 * (np.sqrt(5) - 1) / 2 / 3
#: A drift is the largest change in the last tenth of the run.
#: This is just below 0.9, so that rounding cannot drop that time.
_LATE = 0.899
#: A drift within this fraction of `Subject.jitter` is taken to be the stepper's error, and is not reported.
_TYPICAL_JITTER = 1 / 6
#: However loose the tolerance, a drift above this fraction of the observable is reported.
_MOST_EXCUSED = 0.01


def course_times(subject: Subject) -> Array:
    """The times at which the observables of the final time are measured, from t0 to the end."""
    count = COURSE_TIMES if subject.domain.dimension == 1 else _FEWER_TIMES
    problem = subject.problem
    if problem.noise and not any(observable.is_position for observable in problem.observables.values()):
        count = _FEWER_TIMES  # each sample pays for them, and only a position's paths are worth it
    times = np.linspace(subject.problem.t0, subject.end, count)
    return subject.on_steps(np.insert(times, -1, times[0] + _OFF_BEAT * (times[-1] - times[0])))


def measure(subject: Subject, observable: Observable, states: Array, times: Array, exact: Array) -> Found:
    """An observable of the final time on given states, laid out by (time, sample).

    Args:
        subject: The run.
        observable: What to measure.
        states: Of shape (time, sample, field, node).
        times: Their times.
        exact: For each time, whether all digits are needed.
    """
    of_states = KINDS[observable.kind].measure
    assert of_states
    return of_states(subject, observable, states, times, exact).by_time(states.shape[1])


def conclude(subject: Subject, observable: Observable, times: Array, found: list[Found]) -> Observed:
    """The final value and its drift, from what `measure` found at all the `course_times`."""
    course, reasons = map(np.concatenate, zip(*found, strict=True))
    late = times >= times[0] + _LATE * (times[-1] - times[0])
    late[-2:] = True
    changes = course[-1] - course[late]
    scale = np.fmax.reduce(np.abs(course[len(course) // 2 :]))
    if observable.is_position:
        changes = subject.domain.offset(course[-1], course[late])
        scale = np.full(scale.shape, subject.domain.extent)
    elif KINDS[observable.kind].is_size:  # a region that has only just appeared has grown from nothing
        changes = course[-1] - np.nan_to_num(course[late])
    else:  # one that has decayed to nothing is compared with what it was, or with what the stepper can tell
        scale = np.fmax(scale, np.fmax.reduce(np.abs(course)) / 100)
    drift = np.fmax.reduce(np.abs(changes))
    drift[drift <= np.minimum(_TYPICAL_JITTER * subject.jitter(scale), _MOST_EXCUSED * scale)] = 0
    return Observed(course[-1], reasons[-1], drift, scale, times, course)


class Laps:
    """The `Meter` of a position whose laps of a ring or a torus count, as they do in a mean over samples.

    Args:
        subject: The run.
        observable: What to measure.
        size: That of a flat state.
    """

    def __init__(self, subject: Subject, observable: Observable, size: int) -> None:
        self.tracker = Tracker(
            subject, observable, Centroid(subject, observable), course_times(subject), size
        )

    def __call__(self, stepping: Stepping) -> None:
        self.tracker(stepping)

    def result(self) -> Observed:
        tracker = self.tracker
        tracker.catch_up()
        found = Found(*map(np.array, zip(*tracker.seen, strict=True)))
        observed = conclude(tracker.subject, tracker.observable, tracker.marks, [found])
        if tracker.failure:
            nothing = np.full_like(found.values, np.nan)
            reasons = np.full(len(observed.reasons), tracker.failure, object)
            return replace(observed, values=nothing[-1], reasons=reasons, unwrapped=nothing)
        travelled = np.array(tracker.travelled)
        first = (found.reasons == "").argmax(axis=0)[None, :, None]
        domain = tracker.subject.domain
        starts = np.take_along_axis(found.values, first, axis=0)
        # Regions that form on either side of the seam are counted from the same side.
        anchor = starts[0, np.isfinite(starts[0, :, 0]).argmax()]
        starts = anchor + shortest(domain, starts - anchor)
        path = travelled + starts - np.take_along_axis(travelled, first, axis=0)
        path += shortest(domain, found.values - path)  # NaN wherever the position is
        return replace(observed, unwrapped=path)
