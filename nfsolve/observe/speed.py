"""A speed: the distance that a crossing or a centroid covers from the time `from` to the end, over that time."""

import math

import numpy as np

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Domain
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import space
from nfsolve.observe.base import HELD, Observed, Subject
from nfsolve.stepping.base import Stepping

#: The position is found at this many evenly spaced times, which give the course and the drift.
_MARKS = 33
#: It is also found whenever a field has changed by this fraction of its range. A wave has then moved by far less
#: than half its length, so no lap of a ring can be missed.
_CHANGE = 0.3
#: That adds at most this many positions within one adaptive step.
_MOST_PER_STEP = 8
#: Where the crossing that is followed vanishes, one within this fraction of the domain takes its place: a ragged
#: edge has several.
_SAME_EDGE = 0.02
#: A centroid that moves by this fraction of the domain between two measurements has jumped.
_JUMP = 0.25
#: A drift is compared with at least the speed that covers this fraction of the domain in the whole stretch.
_STANDING = 1e-2


class _Crossing:
    """Follows the right-hand crossing of each sample on a line.

    That is the right-hand edge of the region above the level; where there are several, the rightmost at the start.
    A lone front on an interval that has its high side on the right is followed too.
    """

    def __init__(self, line: Domain, level: float, samples: int) -> None:
        self.line = line
        self.level = level
        self.falling = np.ones(samples, bool)
        self.x = np.zeros(samples)
        self.before: Array | None = None

    def _candidates(self, sample: Array, x: Array, falling: Array) -> Array:
        """The crossings of the kind that each sample follows, of shape (sample, crossing), filled up with NaN."""
        kept = falling == self.falling[sample]
        sample = sample[kept]
        rank = np.arange(len(sample)) - np.searchsorted(sample, sample)
        table = np.full((len(self.x), rank.max(initial=0) + 1), np.nan)
        table[sample, rank] = x[kept]
        return table

    def _nearest(self, table: Array, x: Array) -> Array:
        gaps = np.nan_to_num(self.line.distance(table, x[:, None]), nan=np.inf)
        return table[np.arange(len(x)), gaps.argmin(axis=1)]

    def advance(self, found: space.Crossings) -> space.Found:
        """The next position, from the crossings at one time."""
        line = self.line
        if self.before is None and not line.periodic:
            self.falling = np.bincount(found.rows, found.falling, len(self.x)) > 0
        table = self._candidates(found.rows, found.x, found.falling)
        x = np.fmax.reduce(table, axis=1)
        lost = np.zeros(len(x), bool)
        if self.before is not None:
            if line.periodic:
                x = self._nearest(table, self.x)
            lost = (self._nearest(self.before, x) != self.x) & (
                line.distance(x, self.x) > _SAME_EDGE * line.measure
            )
        self.before = table
        self.x = x
        return space.explained(
            x,
            (found.broken, space.NOT_FINITE),
            (np.isnan(x) & ~found.ends_above, f"nothing lies above the level {self.level:g}"),
            (np.isnan(x), f"the region above the level {self.level:g} has no right-hand edge left"),
            (lost, f"the crossing of the level {self.level:g} that was followed has vanished"),
        )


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
        self.observable = observable
        self.size = size
        self.marks = subject.on_steps(np.linspace(observable.since, subject.end, _MARKS))
        self.waiting = self.marks.tolist()[::-1]
        self.last: Array | None = None
        self.allowed = np.zeros(())
        self.held: list[Array] = []
        self.times: list[float] = []
        self.found: list[space.Found] = []
        self.crossing: _Crossing | None = None

    def __call__(self, stepping: Stepping) -> None:
        if stepping.t < self.observable.since:
            return
        times = set()
        while self.waiting and self.waiting[-1] <= stepping.t:
            times.add(self.waiting.pop())
        state = self.subject.states(stepping, [stepping.t], self.size)
        change = math.inf
        if self.last is not None:
            change = float((np.abs(state - self.last).max(axis=-1) / self.allowed).max())
        if change > 1:
            parts = 1 if self.subject.settings.dt else int(min(change, _MOST_PER_STEP))
            start = max(stepping.t_old, self.observable.since)
            times.update(np.linspace(start, stepping.t, parts + 1)[1:].tolist())
            self.last = state
            self.allowed = (
                _CHANGE * np.ptp(state, axis=-1) + self.subject.jitter(np.abs(state).max(axis=-1)) + 1e-300
            )
        if not times:
            return
        ordered = sorted(times)
        self.times += ordered
        self.held += list(self.subject.states(stepping, ordered, self.size))
        if len(self.held) * self.size >= HELD:
            self._locate()

    def _locate(self) -> None:
        if not self.held:
            return
        subject = self.subject
        observable = self.observable
        states = np.array(self.held)
        times = np.array(self.times[-len(states) :])
        self.held = []
        exact = np.isin(times, self.marks[[0, -1]])
        samples = states.shape[1]
        if subject.domain.dimension > 1:
            centroids = space.on_cells(space.position)(subject, observable, states, times, exact)
            self.found += map(space.Found, *centroids.by_time(samples))
            return
        self.crossing = self.crossing or _Crossing(subject.domain, observable.level, samples)
        parts = []
        first = 0
        for rows, effort in space.in_blocks(subject, observable, states, times, exact):
            part = space.crossings(rows, observable.formula, observable.level, effort)
            parts.append(part._replace(rows=part.rows + first))
            first += len(rows)
        row, x, falling, ends_above, broken = map(np.concatenate, zip(*parts, strict=True))
        for first in range(0, len(broken), samples):
            now = slice(first, first + samples)
            own = slice(*np.searchsorted(row, [now.start, now.stop]))
            found = space.Crossings(row[own] - first, x[own], falling[own], ends_above[now], broken[now])
            self.found.append(self.crossing.advance(found))

    def result(self) -> Observed:
        self._locate()
        subject = self.subject
        times = np.array(self.times)
        positions, faults = map(np.array, zip(*self.found, strict=True))
        moves = subject.domain.displacement(positions[1:], positions[:-1])
        if subject.domain.dimension > 1:
            jumped = np.linalg.norm(moves, axis=-1) > _JUMP * subject.domain.extent
            faults[1:][jumped] = "the centroid jumps"
        reasons = np.full(faults.shape[1], "", object)
        for sample in np.flatnonzero((faults != "").any(axis=0)):
            first = (faults[:, sample] != "").argmax()
            reasons[sample] = f"at t = {times[first]:.4g}, {faults[first, sample]}"
        moves[faults[1:] != ""] = np.nan
        path = np.concatenate([np.zeros_like(moves[:1]), np.cumsum(moves, axis=0)])
        marks = self.marks
        path = path[np.searchsorted(times, marks)]
        duration = marks[-1] - marks[0]
        values = _size(path[-1] / duration)
        course = _size(np.diff(path, axis=0) / np.diff(marks)[:, None, None])
        scale = np.maximum(np.abs(values), _STANDING * subject.domain.extent / duration)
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
