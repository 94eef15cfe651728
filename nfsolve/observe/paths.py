"""The path of a crossing or a centroid through some looks at it, and the gaps in which it is in doubt.

A look is a time at which the position is measured.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas.derivatives import switches
from nfsolve.model.keys.observables import Observable
from nfsolve.observe import space
from nfsolve.observe.base import Subject
from nfsolve.observe.detail import TOO_DETAILED
from nfsolve.observe.recent import DEGREE, around, interpolate

#: Between two looks a position may move by this fraction of the way to the next that could be mistaken for it.
_SMALL = 0.25
#: Crossings within this fraction of the domain are one ragged edge, if no other lies within as much again.
_SAME_EDGE = 0.02
#: Each point of a curved path must follow from its neighbours to this fraction of a chord. On a circle, the length
#: is then right to a twentieth of that.
_PREDICTED = 1e-3
#: A centroid on a surface is known to this fraction of the domain; or to the second, if its formula jumps.
_LOCATED = 1e-6
_LOCATED_AT_JUMP = 1e-4
#: The polynomial in a gap is measured by this many chords, and twice as many. Its turn there is under half a radian.
_CHORDS = 8


class Path(NamedTuple):
    """Arrays have a first axis for the looks or the gaps between them, and a second for the samples.

    Attributes:
        positions: At each look, with a last axis for the components.
        faults: At each look, why there is no position; or "".
        moves: Across each gap: a vector on a box, and a length on a surface.
        doubtful: The gaps that need a look in between. One that is too short for that holds a jump.
        ragged: The gaps in which a jump would stay within one ragged edge.
    """

    positions: Array
    faults: Array
    moves: Array
    doubtful: Array
    ragged: Array


class Target(Protocol):
    """What is followed. `jump` says in words that it has jumped."""

    jump: str

    def look(self, states: Array, times: Array, exact: Array) -> list[space.Found]:
        """What is seen at each time. The arguments are those of a `space.Measure`."""

    def path(self, times: Array, seen: list[space.Found], start: Array | None) -> Path:
        """The path through successive looks. `start` is the position at the first, if it was followed to there."""


@dataclass
class Centroid:
    """The centroid of the region above the level."""

    subject: Subject
    observable: Observable
    jump: str = "the centroid jumps"

    def look(self, states: Array, times: Array, exact: Array) -> list[space.Found]:
        found = space.on_cells(space.position)(self.subject, self.observable, states, times, exact)
        return list(map(space.Found, *found.by_time(states.shape[1])))

    def path(self, times: Array, seen: list[space.Found], start: Array | None) -> Path:
        domain = self.subject.domain
        positions, faults = map(np.array, zip(*seen, strict=True))
        moves = domain.displacement(positions[1:], positions[:-1])
        sides = np.ptp(domain.bounds, axis=1) if moves.shape[-1] == domain.dimension else domain.extent
        doubtful = np.count_nonzero(np.abs(moves) > _SMALL * sides, axis=-1) > 0
        return Path(positions, faults, moves, doubtful, np.zeros_like(doubtful))


class CentroidOnSurface(Centroid):
    """Its moves are lengths along its path, which is a polynomial through the nearest looks in each gap."""

    def path(self, times: Array, seen: list[space.Found], start: Array | None) -> Path:
        path = super().path(times, seen, start)
        if len(times) < 3:
            return path
        looks = np.arange(1, len(times) - 1)
        others = around(looks - 1, DEGREE + 1, len(times) - 1)
        others += others >= looks[:, None]
        misses = interpolate(times, path.positions, others, times[looks]) - path.positions[looks]
        located = _LOCATED_AT_JUMP if switches(self.observable.formula) else _LOCATED
        chords = path.moves[..., 0]
        allowed = _PREDICTED * (chords[1:] + chords[:-1]) / 2 + located * self.subject.domain.extent
        missed = np.linalg.norm(misses, axis=-1) > allowed
        path.doubtful[1:] |= missed
        path.doubtful[:-1] |= missed
        coarse, fine = (self._lengths(times, path.positions, count) for count in (_CHORDS, 2 * _CHORDS))
        return path._replace(moves=fine + (fine - coarse) / 3)  # chords are of order 2

    def _lengths(self, times: Array, positions: Array, chords: int) -> Array:
        stencils = around(np.arange(len(times) - 1), DEGREE + 1, len(times))
        between = np.linspace(times[:-1], times[1:], chords + 1)
        points = np.array([interpolate(times, positions, stencils, each) for each in between])
        return self.subject.domain.displacement(points[1:], points[:-1]).sum(axis=0)


class Crossing:
    """The right-hand edge of the region above the level, on a line.

    Of several, it is the rightmost on an interval; on a ring, the one that is rightmost at the start. A lone front on
    an interval that has its high side on the right is followed too.
    """

    def __init__(self, subject: Subject, observable: Observable) -> None:
        self.subject = subject
        self.observable = observable
        self.falling: Array | None = None
        self.jump = (
            f"the crossing of the level {observable.level:g} that was followed has vanished, "
            "or another has taken its place"
        )

    def look(self, states: Array, times: Array, exact: Array) -> list[space.Found]:
        """The values are all the crossings of the kind that a sample follows, filled up with NaN."""
        level = self.observable.level
        samples = states.shape[1]
        parts = []
        resolved: list[bool] = []
        for rows, effort in space.in_blocks(self.subject, self.observable, states, times, exact):
            part = space.crossings(rows, self.observable.formula, level, effort)
            parts.append(part._replace(rows=part.rows + len(resolved)))
            resolved += [rows.cover.resolves] * len(rows)
        row, x, falling, ends_above, broken = map(np.concatenate, zip(*parts, strict=True))
        if self.falling is None:
            first = row < samples
            self.falling = (
                np.bincount(row[first], falling[first], samples) > 0
            ) | self.subject.domain.periodic
        kept = falling == self.falling[row % samples]
        row = row[kept]
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        table = np.full((len(broken), rank.max(initial=0) + 1), np.nan)
        table[row, rank] = x[kept]
        none = np.isnan(table[:, 0])
        _, reasons = space.explained(
            table[:, 0],
            (~np.array(resolved), TOO_DETAILED),
            (broken, space.NOT_FINITE),
            (none & ~ends_above, f"nothing lies above the level {level:g}"),
            (none, f"the region above the level {level:g} has no right-hand edge left"),
        )
        return list(map(space.Found, *space.Found(table, reasons).by_time(samples)))

    def path(self, times: Array, seen: list[space.Found], start: Array | None) -> Path:
        line = self.subject.domain
        samples = np.arange(len(seen[0].values))
        table = np.full((len(seen), len(samples), max(each.values.shape[1] for each in seen)), np.nan)
        for crossings, each in zip(table, seen, strict=True):
            crossings[:, : each.values.shape[1]] = each.values
        x = np.fmax.reduce(table, axis=-1, keepdims=True)
        if line.periodic and table.shape[-1] > 1:
            x[0] = x[0] if start is None else start
            for i in range(1, len(x)):
                nearest = np.fmin(line.distance(table[i], x[i - 1]), np.inf).argmin(axis=1)
                x[i, :, 0] = table[i, samples, nearest]
        apart = line.distance(table, x)
        spacing = apart.min(axis=-1, where=apart > 0, initial=line.measure)
        edge = _SAME_EDGE * line.measure
        alone = np.count_nonzero((apart > edge) & (apart <= 2 * edge), axis=-1) == 0
        moves = line.displacement(x[1:], x[:-1])
        distances = np.abs(moves[..., 0])
        ragged = alone[1:] & alone[:-1] & (distances <= edge)
        doubtful = distances > _SMALL * np.minimum(spacing[1:], spacing[:-1])
        if self.subject.problem.noise:  # the crossings of a ragged edge come and go at every step
            doubtful &= ~ragged
        return Path(x, np.array([each.reasons for each in seen]), moves, doubtful, ragged)
