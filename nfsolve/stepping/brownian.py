"""Brownian paths that a seed fixes, whatever the step, the number of terms or the batch of samples.

The time span lies in one interval, whose length is dt times a power of two. That is halved again and again, as in
Lévy's construction. Each interval has its increment W and its area H, the mean of its Brownian bridge; the rule that
halves both is Foster's (2020). Every draw is made by a generator whose state is a hash of what is drawn.

That is the path of a run from t = 0. A run that starts at any other time has noise of its own: see `path_from`.
"""

import hashlib
import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nfsolve.arrays import EPS, Array

#: Pairs (first term, samples that share a generator from that term on). A draw is then neither short nor mostly
#: wasted. They are part of what a seed means: changing them changes every path.
_TIERS = ((0, 64), (32, 8), (256, 1))
#: A time between two steps is found by halving, until intervals are this many halvings below the whole. Within those,
#: the path is straight.
_DEEPEST = 20
#: Octaves this many halvings shorter than a step are lost in the rounding of a time near 0.
_SHORTEST_OCTAVE = 52


class Normals:
    """Standard normal numbers of shape (sample, term), which depend only on the seed and on what they are drawn for.

    Args:
        seed: The run's seed.
        field: The number of the noisy field.
        samples: The numbers of the paths.
        terms: The number of Brownian motions in each.
        label: Other labels give independent numbers.
    """

    def __init__(self, seed: int, field: int, samples: range, terms: int, label: str = "") -> None:
        self.seed = seed
        self.field = field
        self.name = f"{seed} {field}{label}".encode()
        self.samples = samples
        self.terms = terms
        self._bits = np.random.SFC64(0)
        self._generator = np.random.Generator(self._bits)
        self._state = self._bits.state

    def labelled(self, label: str) -> "Normals":
        return Normals(self.seed, self.field, self.samples, self.terms, f" {label}")

    def _blocks(self) -> Iterator[tuple[int, int, int, int]]:
        """The first and last term, and the first sample and their number, of each draw."""
        ends = [first for first, _ in _TIERS[1:]]
        for (first, together), end in zip(_TIERS, [*ends, self.terms], strict=True):
            if first < self.terms:
                for sample in range(self.samples.start // together * together, self.samples.stop, together):
                    yield first, min(end, self.terms), sample, together

    def __call__(self, depth: int, index: int, kind: int) -> Array:
        start = self.samples.start
        found = np.empty((len(self.samples), self.terms))
        for first, last, sample, together in self._blocks():
            key = self.name + struct.pack("<5q", depth, index, kind, first, sample)
            self._state["state"]["state"] = np.frombuffer(hashlib.sha256(key).digest(), "<u8")
            self._bits.state = self._state
            drawn = self._generator.standard_normal((last - first, together))
            low = max(start, sample)
            high = min(self.samples.stop, sample + together)
            found[low - start : high - start, first:last] = drawn[:, low - sample : high - sample].T
        return found


class _Interval:
    """The `index`-th dyadic interval at a `depth`. Its area and its halves are drawn when first needed."""

    def __init__(
        self, normals: Normals, length: float, depth: int, index: int, parent: "_Interval | None"
    ) -> None:
        self.normals = normals
        self.length = length
        self.depth = depth
        self.index = index
        self.parent = parent
        self.sign = 1 - 2 * (index % 2)

    def _draw(self, kind: int, variance: float) -> Array:
        drawn = self.normals(self.depth, self.index, kind)
        drawn *= math.sqrt(variance * self.length)
        return drawn

    @cached_property
    def increment(self) -> Array:
        if self.parent is None:
            return self._draw(2, 1)
        if self.sign > 0:
            return self.parent.first_half
        return self.parent.increment - self.parent.first_half

    @cached_property
    def area(self) -> Array:
        if self.parent is None:
            return self._draw(3, 1 / 12)
        mean, difference = self.parent.areas_of_halves
        return mean + difference if self.sign > 0 else mean - difference

    @cached_property
    def _free(self) -> Array:
        """The part of the path's middle that the increment and the area leave open."""
        return self._draw(0, 1 / 16)

    @cached_property
    def first_half(self) -> Array:
        found = 3 * self.area
        found += self.increment
        found *= 0.5
        found += self._free
        return found

    @cached_property
    def areas_of_halves(self) -> tuple[Array, Array]:
        mean = 0.5 * self.area
        mean -= self._free
        mean *= 0.5
        return mean, self._draw(1, 1 / 48)

    def half(self, which: int) -> "_Interval":
        return _Interval(self.normals, self.length / 2, self.depth + 1, 2 * self.index + which, self)


class Motions(ABC):
    """The Brownian motions of one field's terms. Times count from the start of the run."""

    normals: Normals

    @abstractmethod
    def parts(self, start: float, end: float) -> Iterator[tuple[_Interval, float]]:
        """The fewest intervals that make up a stretch, each with the share of it that does."""

    def increment(self, start: float, end: float) -> Array:
        """W(end) - W(start). It must not be written to."""
        parts = [
            part.increment if share == 1 else share * part.increment for part, share in self.parts(start, end)
        ]
        if not parts:
            return np.zeros((len(self.normals.samples), self.normals.terms))
        return sum(parts[1:], parts[0])

    def with_mean(self, start: float, end: float) -> tuple[Array, Array]:
        """The increment, and the mean of W - W(start) from `start` to `end`."""
        parts = list(self.parts(start, end))
        if len(parts) == 1 and parts[0][1] == 1:  # as for every whole step
            whole = parts[0][0]
            return whole.increment, whole.increment / 2 + whole.area
        rise = total = np.zeros((len(self.normals.samples), self.normals.terms))
        for part, share in parts:
            own = share * part.increment
            mean = own / 2 + part.area if share == 1 else own / 2
            total = total + share * part.length * (rise + mean)
            rise = rise + own
        return rise, total / (end - start)


class Path(Motions):
    """Motions on one interval, which holds the time span.

    Args:
        normals: Their random numbers.
        span: The last time.
        dt: The step size. Each whole step is one dyadic interval.
    """

    def __init__(self, normals: Normals, span: float, dt: float) -> None:
        self.normals = normals
        self.depth = math.ceil(math.log2(span / dt) - 1e-9)  # below 0 if dt is longer than the span
        self.length = dt * 2.0**self.depth
        self._chain = [_Interval(normals, self.length, 0, 0, None)]

    def _interval(self, depth: int, index: int) -> _Interval:
        """The last one found and those around it are kept, since the next is nearly always beside it."""
        chain = self._chain
        for level in range(1, depth + 1):
            own = index >> (depth - level)
            if level == len(chain) or chain[level].index != own:
                chain[level:] = [chain[level - 1].half(own % 2)]
        return chain[depth]

    def parts(self, start: float, end: float) -> Iterator[tuple[_Interval, float]]:
        deepest = max(self.depth, _DEEPEST)
        first, last = (time / self.length * 2**deepest for time in (start, end))
        first, last = (round(place) if abs(place - round(place)) < 1e-5 else place for place in (first, last))
        while first < last:
            index = math.floor(first)
            if first > index or last - first < 1:
                share = min(index + 1, last) - first
                yield self._interval(deepest, index), share
                first = min(index + 1, last)
                continue
            doublings = min(
                (index & -index).bit_length() - 1 if index else deepest, int(last - first).bit_length() - 1
            )
            yield self._interval(deepest - doublings, index >> doublings), 1.0
            first += 2**doublings


class _AbsolutePath(Motions):
    """Motions on the whole time axis, which depend on neither end of a run.

    Each octave, from dt 2^k to dt 2^(k + 1) on either side of 0, is an independent `Path`.
    """

    def __init__(self, normals: Normals, t0: float, dt: float) -> None:
        self.normals = normals
        self.t0 = t0
        self.dt = dt
        self._octaves: dict[float, Path] = {}

    def _octave(self, low: float, length: float) -> Path:
        """Only the last one is kept."""
        if low not in self._octaves:
            self._octaves = {low: Path(self.normals.labelled(f"octave {low:.9e}"), length, self.dt)}
        return self._octaves[low]

    def _lengths(self, near: float, far: float) -> list[float]:
        """Those of the octaves between two distances from 0, going outwards."""
        near = max(near / self.dt, 2.0**-_SHORTEST_OCTAVE)
        far /= self.dt
        if far <= near:
            return []
        rounding = 16 * EPS
        first, last = math.frexp(near * (1 + rounding))[1], math.frexp(far * (1 - rounding))[1]
        return [self.dt * 2.0**k for k in range(first - 1, last)]

    def parts(self, start: float, end: float) -> Iterator[tuple[_Interval, float]]:
        start += self.t0
        end += self.t0
        octaves = [(-2 * length, length) for length in reversed(self._lengths(-end, -start))]
        octaves += [(length, length) for length in self._lengths(start, end)]
        for low, length in octaves:
            yield from self._octave(low, length).parts(max(start - low, 0), min(end - low, length))


def path_from(normals: Normals, t0: float, end: float, dt: float) -> Motions:
    """The motions of a run. Runs over times that do not overlap have independent increments.

    The path from 0 is stretched to the length of the run, so no later leg can take it up. Other runs share one path in
    absolute time, if halving dt puts a step on both 0 and t0. If it does not, every step would cut through many
    intervals, so the run has a path of its own.
    """
    if t0 == 0:
        return Path(normals, end, dt)
    place = math.frexp(t0 / dt)[0] * 2**_DEEPEST
    if math.isclose(place, round(place), rel_tol=4 * EPS):
        return _AbsolutePath(normals, t0, dt)
    return Path(normals.labelled(f"from {float(t0)!r}"), end - t0, dt)
