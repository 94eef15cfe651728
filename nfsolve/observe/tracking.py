"""Follows a crossing or a centroid along a run, so closely that it cannot be taken for another, or lap unseen.

Measuring a position is costly, and a formula at the nodes is cheap. So the formula is watched at every step, and that
chooses the first looks. More are put between any two whose `Path` is in doubt.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.observables import Observable
from nfsolve.observe.base import HELD, Subject
from nfsolve.observe.detail import CHANGE, INSTANT, TOO_DETAILED, resolving_times
from nfsolve.observe.paths import CentroidOnSurface, Path, Target
from nfsolve.observe.recent import DEGREE, Recent, Steps
from nfsolve.observe.sampling import values_of
from nfsolve.observe.space import Found
from nfsolve.stepping.base import Stepping

#: If the steps that are held need more looks between the first ones than this, the path is given up.
_MOST_LOOKS = 50_000
#: Multiples of the golden ratio place the looks in between unevenly, so that no period divides all the gaps.
_GOLDEN = (np.sqrt(5) - 1) / 2


def _between(early: Array, late: Array) -> Array:
    """A time in the middle third of each gap."""
    return early + (late - early) * (1 + np.arange(1, len(early) + 1) * _GOLDEN % 1) / 3


class Tracker:
    """Follows a position from the first of some marks to the last. It is called after every step forward.

    Args:
        subject: The run.
        observable: Gives the formula and the level.
        target: What is followed.
        marks: The times at which the path is wanted.
        size: That of a flat state.

    Attributes:
        seen: What the target saw at each mark so far.
        travelled: At each of those, the sum of the moves since the first, of shape (sample, component). Where the
            position is missing for a while, it goes the short way to where it returns.
        faults: For each sample, when and why its position was first missing; or "".
        jumps: For each sample, the length of its longest jump, other than within a ragged edge.
        jump_times: When that was.
        failure: Why the path was given up; or "".
    """

    def __init__(
        self, subject: Subject, observable: Observable, target: Target, marks: Array, size: int
    ) -> None:
        self.subject = subject
        self.observable = observable
        self.target = target
        self.marks = marks
        self.size = size
        samples = size // (subject.problem.size * len(subject.space.nodes))
        self.seen: list[Found] = []
        self.travelled: list[Array] = []
        self.faults = np.full(samples, "", object)
        self.jumps, self.jump_times = np.zeros((2, samples))
        self.failure = ""
        self._curved = isinstance(target, CentroidOnSurface)
        self._recent = Recent(subject, size)
        self._waiting = marks.tolist()[::-1]
        self._at_marks: dict[float, Array] = {}
        self._looks: dict[float, Found] = {}
        self._position: Array | None = None
        self._sum = np.zeros(())

    def __call__(self, stepping: Stepping) -> None:
        if stepping.t < self.marks[0]:
            return
        self._recent.add(stepping)
        while self._waiting and self._waiting[-1] <= stepping.t:
            mark = self._waiting.pop()
            self._at_marks[mark] = self.subject.states(stepping, [mark], self.size)[0]
        if self._recent.is_full:
            self.catch_up()

    @np.errstate(all="ignore")
    def catch_up(self) -> None:
        """Follow the position through the steps that are held."""
        steps = self._recent.take()
        fixed = np.array([*self._looks, *self._at_marks])
        times = np.union1d(fixed, steps.knots[steps.knots > fixed[0]])
        if len(times) == 1 and not self._at_marks:
            return
        watched = resolving_times(self.observable.formula, partial(self._variables, steps), times, self.size)
        if watched is None:
            self.failure = TOO_DETAILED
            watched = times
        self._look(steps, np.union1d([*fixed, times[-1]], self._eventful(steps, watched)))
        self._record(*self._refined(steps, watched))

    def _fields(self, steps: Steps, times: Array) -> dict[int, Array]:
        """Each of shape (time, sample, node)."""
        states, _ = self.subject.rows(self.observable, steps(times), times)
        return dict(enumerate(np.moveaxis(states.reshape(len(times), -1, *states.shape[1:]), 2, 0)))

    def _variables(self, steps: Steps, times: Array) -> dict[str, Array]:
        fields = {field_symbol(i): values for i, values in self._fields(steps, times).items()}
        x = self.subject.domain.coordinates("x", self.subject.space.nodes.array)
        return fields | x | {"t": times[:, None, None]}

    def _excesses(self, steps: Steps, times: Array) -> Iterator[Array]:
        """At each time, how far the formula exceeds the level, of shape (sample, node)."""
        formula = self.observable.formula
        x = self.subject.space.nodes.array
        for part in blocks(len(times), self.size, HELD // 8):
            fields = self._fields(steps, times[part])
            values = values_of(formula, self.subject.domain, fields, x, times[part, None, None])
            yield from values - self.observable.level

    def _eventful(self, steps: Steps, times: Array) -> list[float]:
        """Times between which the formula changes little, and no node passes the level and comes back.

        The first test suits a narrow crest, and the second a faint wave beside a large one. Noise sends nodes back and
        forth all the time, so there the second is that under half of the region's nodes change sides.
        """
        swing = np.inf
        if self._curved:  # however small a loop is, it adds to the length
            low, high = np.array(np.inf), np.array(-np.inf)
            for excess in self._excesses(steps, times):
                low, high = np.minimum(low, excess), np.maximum(high, excess)
            swing = (high - low).max(axis=1, keepdims=True)
        found = []
        excesses = self._excesses(steps, times)
        last = next(excesses)
        above = last > 0
        crossed = np.zeros_like(above)
        allowed = None
        for before, t, excess in zip(times.tolist(), times[1:].tolist(), excesses, strict=False):
            if allowed is None:
                jitter = self.subject.jitter(np.abs(last + self.observable.level).max(axis=1, keepdims=True))
                allowed = CHANGE * np.minimum(np.ptp(last, axis=1, keepdims=True), swing) + jitter
                count = np.count_nonzero(last > 0, axis=1)
                half = np.maximum(np.minimum(count, last.shape[1] - count) / 2, 2)
            changed = (np.abs(excess - last) > allowed).any()
            if self.subject.problem.noise:
                changed = changed or (((excess > 0) != (last > 0)).sum(axis=1) > half).any()
            elif (passing := np.where(above, -excess, excess) > jitter).any():
                if (passing & crossed).any():
                    found.append(before)
                    crossed[:] = False
                crossed |= passing
                above ^= passing
            if changed:
                found.append(t)
                last, allowed = excess, None
                crossed[:] = False
        return found

    def _look(self, steps: Steps, times: Array) -> None:
        times = np.setdiff1d(times, list(self._looks))
        # A speed needs all digits at both ends, and a position at the last.
        exact = np.isin(times, self.marks[-1:] if self.observable.is_final else self.marks[[0, -1]])
        for part in blocks(len(times), self.size, HELD):
            own = times[part].tolist()
            states = steps(times[part])
            for i, t in enumerate(own):
                if t in self._at_marks:
                    states[i] = self._at_marks[t]
            self._looks.update(zip(own, self.target.look(states, times[part], exact[part]), strict=True))

    def _inside(self, early: Array, late: Array, watched: Array) -> Array:
        """A time in each gap that is long enough to have one. A noisy run is known at the `watched` times only."""
        if not self.subject.problem.noise:
            long = late - early > INSTANT * np.abs(self.marks).max()
            return _between(early[long], late[long])
        first, last = np.searchsorted(watched, [early, late])
        return watched[(first + last)[last > first + 1] // 2]

    def _refined(self, steps: Steps, watched: Array) -> tuple[Array, Path]:
        """The times of the looks and the path through them, once no further look can settle a doubt."""
        most = len(self._looks) + _MOST_LOOKS
        unchecked = self._curved  # evenly spaced looks may make a fast loop seem a slow one
        while True:
            times = np.array(sorted(self._looks))
            path = self.target.path(times, [self._looks[t] for t in times.tolist()], self._position)
            doubtful = path.doubtful
            if not self.observable.is_final:  # a speed ends with its first fault
                doubtful = doubtful & ~np.logical_or.accumulate(path.faults != "")[1:] & (self.faults == "")
            gaps = doubtful.any(axis=1) | unchecked | (self._curved and len(times) <= DEGREE + 1)
            unchecked = False
            more = self._inside(times[:-1][gaps], times[1:][gaps], watched)
            if len(times) + len(more) > most:
                self.failure = f"the position could not be followed with {_MOST_LOOKS:,} further looks at it"
            if self.failure or not len(more):
                return times, path
            self._look(steps, more)

    def _record(self, times: Array, path: Path) -> None:
        missing = path.faults != ""
        for sample in np.flatnonzero(missing.any(axis=0) & (self.faults == "")):
            first = missing[:, sample].argmax()
            self.faults[sample] = f"at t = {times[first]:.4g}, {path.faults[first, sample]}"
        jumps = np.where(path.doubtful & ~path.ragged, np.linalg.norm(path.moves, axis=-1), 0)
        if len(jumps):
            longest = jumps.max(axis=0)
            self.jump_times = np.where(longest > self.jumps, times[1:][jumps.argmax(axis=0)], self.jump_times)
            self.jumps = np.fmax(self.jumps, longest)
        known = path.positions.copy()
        moves = path.moves
        if missing.any():
            if self._position is not None:
                known[0] = self._position
            for i in np.flatnonzero(missing[1:].any(axis=1)) + 1:
                known[i, missing[i]] = known[i - 1, missing[i]]
            bridges = self.subject.domain.displacement(known[1:], known[:-1])
            moves = np.where(np.isnan(moves), np.nan_to_num(bridges), moves)
        sums = self._sum + np.cumsum(np.insert(moves, 0, 0, axis=0), axis=0)
        for mark in self._at_marks:
            self.seen.append(self._looks[mark])
            self.travelled.append(sums[np.searchsorted(times, mark)])
        self._at_marks = {}
        self._looks = {float(times[-1]): self._looks[times[-1]]}
        self._position = known[-1]
        self._sum = sums[-1]
