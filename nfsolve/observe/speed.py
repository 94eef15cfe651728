"""A speed: the distance that a crossing or a centroid covers from the time `from` to the end, over that time."""

from collections.abc import Callable

import numpy as np

from nfsolve.arrays import Array
from nfsolve.model.keys.observables import Observable
from nfsolve.observe.base import Observed, Subject
from nfsolve.observe.paths import Centroid, CentroidOnSurface, Crossing, Target
from nfsolve.observe.tracking import Tracker
from nfsolve.stepping.base import Stepping

#: The course and the drift come from the path at this many evenly spaced times.
_MARKS = 33
#: An edge may advance by jumps, as a pattern does that spreads, if each is under this fraction of its whole way.
_STRIDE = 0.1
#: A drift is compared with at least the speed that covers this fraction of the domain in the whole stretch.
_STANDING = 1e-2
#: What is followed, by the number of a point's coordinates.
_TARGETS: dict[int, Callable[[Subject, Observable], Target]] = {
    1: Crossing,
    2: Centroid,
    3: CentroidOnSurface,
}


class Speed:
    """The `Meter` of a speed.

    On a line the speed has a sign. On a sheet it is that of the net displacement, and on a surface that along the path.

    Args:
        subject: The run.
        observable: What to measure.
        size: That of a flat state.
    """

    def __init__(self, subject: Subject, observable: Observable, size: int) -> None:
        self.subject = subject
        marks = subject.on_steps(np.linspace(observable.since, subject.end, _MARKS))
        target = _TARGETS[subject.domain.dimension](subject, observable)
        self.tracker = Tracker(subject, observable, target, marks, size)

    def __call__(self, stepping: Stepping) -> None:
        self.tracker(stepping)

    def _reasons(self, way: Array) -> Array:
        """For each sample, why it has no speed, given the length of its whole way; empty if it has one."""
        tracker = self.tracker
        dimension = self.subject.domain.dimension
        jump = tracker.target.jump
        if dimension == 3 and self.subject.problem.noise:
            jump = "the centroid's path is rough down to a single step, so its length has not converged"
        reasons = np.full(len(way), tracker.failure, object)
        if not tracker.failure:
            for sample in np.flatnonzero(tracker.jumps > (_STRIDE * way if dimension == 1 else 0)):
                reasons[sample] = f"at t = {tracker.jump_times[sample]:.4g}, {jump}"
        return np.where(tracker.faults != "", tracker.faults, reasons)

    def result(self) -> Observed:
        self.tracker.catch_up()
        marks = self.tracker.marks
        path = np.array(self.tracker.travelled)
        reasons = self._reasons(np.linalg.norm(path[-1], axis=-1))
        path[:, reasons != ""] = np.nan
        duration = marks[-1] - marks[0]
        values = _size(path[-1] / duration)
        course = _size(np.diff(path, axis=0) / np.diff(marks)[:, None, None])
        scale = np.maximum(np.abs(values), _STANDING * self.subject.domain.extent / duration)
        return Observed(values, reasons, _drift(marks, path), scale, (marks[1:] + marks[:-1]) / 2, course)


def _size(velocity: Array) -> Array:
    if velocity.shape[-1] == 1:
        return velocity
    return np.linalg.norm(velocity, axis=-1, keepdims=True)


def _drift(times: Array, path: Array) -> Array:
    """How much the velocity differs between the halves of the stretch.

    Lines are fitted to the halves, since a front on a grid moves in ripples, which two positions would alias.
    """
    if len(times) < 3:
        return np.zeros((path.shape[1], 1))
    middle = len(times) // 2
    slopes = []
    for half in (slice(middle + 1), slice(middle, None)):
        centred = times[half] - times[half].mean()
        slopes.append(np.tensordot(centred, path[half], 1) / (centred @ centred))
    return np.linalg.norm(slopes[1] - slopes[0], axis=-1, keepdims=True)
