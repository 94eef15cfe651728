"""The past of a signal, as a piecewise polynomial in time. A piece is one interval with its polynomial."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nfsolve.arrays import Array

#: A full store grows by this factor: a small one, since the past may fill most of the memory.
_GROWTH = 1.2


def powers(s: Array, count: int) -> Array:
    """1, s, s², ... along a new last axis. NumPy's `vander` takes ten times as long."""
    found = np.empty((count, len(s)))
    found[0] = 1
    for k in range(1, count):
        np.multiply(found[k - 1], s, out=found[k])
    return found.T


class Pieces(NamedTuple):
    """A piecewise polynomial: on each piece, Σ_k coefficients[piece, k] s^k, with s = (t - middle) / half.

    Attributes:
        edges: The times between the pieces, and at both ends.
        middles: The middle of each piece.
        halves: Half its length.
        coefficients: Of shape (piece, power, ...).
        from_above: Whether a time on an edge is read as the limit from above, and not from below.
    """

    edges: Array
    middles: Array
    halves: Array
    coefficients: Array
    from_above: bool = False

    def sliced(self, start: int, stop: int) -> "Pieces":
        kept = slice(start, stop)
        return Pieces(
            self.edges[start : stop + 1],
            self.middles[kept],
            self.halves[kept],
            self.coefficients[kept],
            self.from_above,
        )

    def powers(self, times: Array) -> tuple[Array, Array]:
        """The piece of each time, and the powers of its s along a new last axis."""
        piece = self.edges[1:-1].searchsorted(times)
        s = (times - self.middles[piece]) / self.halves[piece]
        return piece, powers(s, self.coefficients.shape[1])


@cache
def _nodes(count: int) -> tuple[Array, Array, Array]:
    """Chebyshev points on [0, 1]; and the maps from values there to powers of s, and to the last coefficient."""
    s = chebyshev.chebpts2(count)
    last = np.linalg.inv(chebyshev.chebvander(s, count - 1))[-1]
    return (1 + s) / 2, np.linalg.inv(np.vander(s, increasing=True)), last


def sample_times(starts: Array, ends: Array, count: int) -> Array:
    """The Chebyshev points of each piece, of shape (piece, node). The end points are exact."""
    shares = _nodes(count)[0]
    return np.where(shares == 1, ends[:, None], starts[:, None] + (ends - starts)[:, None] * shares)


def in_powers(values: Array) -> Array:
    """The coefficients of the polynomial through values at the `sample_times`, which lie along the first axis."""
    return (_nodes(len(values))[1] @ values.reshape(len(values), -1)).reshape(values.shape)


def fitted(
    sample: Callable[[Array], Array],
    start: float,
    end: float,
    values: Array,
    allowed: float,
) -> Iterator[tuple[float, Array]]:
    """Fit a signal by polynomial pieces, and yield the end of each with its values at the `sample_times`.

    Args:
        sample: The signal, as a function of times.
        start: The first time.
        end: The last time.
        values: The signal at the `sample_times` of the whole interval.
        allowed: An interval is halved while its last Chebyshev coefficient exceeds this. It doubles at each halving,
            since a shorter piece contributes less to an integral; so the halving ends even at a jump.
    """
    last = _nodes(len(values))[2] @ values.reshape(len(values), -1)
    is_at_rounding = end - start < 1000 * math.ulp(max(-start, end))
    if is_at_rounding or not np.sqrt(np.mean(last**2)) > allowed:
        yield end, values
        return
    edges = np.array([start, (start + end) / 2, end])
    for low, high, times in zip(
        edges, edges[1:], sample_times(edges[:-1], edges[1:], len(values)), strict=False
    ):
        yield from fitted(sample, low, high, sample(times), 2 * allowed)


class Past:
    """A growing piecewise polynomial. Pieces that are forgotten make room for new ones, so its memory is bounded.

    Args:
        start: Where the first piece begins.
        expected: The number of pieces to make room for at first.
    """

    def __init__(self, start: float, expected: int) -> None:
        self._edges = np.full(expected + 1, start)
        self._coefficients = np.empty(0)
        self._first = self._last = 0

    def append(self, end: float, coefficients: Array) -> None:
        if not self._coefficients.size:
            self._coefficients = np.empty((len(self._edges) - 1, *coefficients.shape), coefficients.dtype)
        if self._last == len(self._coefficients):
            self._make_room()
        self._coefficients[self._last] = coefficients
        self._last += 1
        self._edges[self._last] = end

    def _make_room(self) -> None:
        old = self._coefficients
        kept = self._last - self._first
        size = max(len(old), int(_GROWTH * kept) + 2)
        if self._first < (size - kept) / 2 or not self._first:
            self._coefficients = np.empty((size, *old.shape[1:]), old.dtype)
        # Moved in blocks that do not overlap, or NumPy would make a copy of it all.
        for start in range(0, kept, self._first or kept):
            stop = min(start + (self._first or kept), kept)
            self._coefficients[start:stop] = old[self._first + start : self._first + stop]
        edges = self._edges[self._first : self._last + 1]
        self._edges = np.append(edges, np.zeros(len(self._coefficients) - kept))
        self._first = 0
        self._last = kept

    def forget_before(self, time: float) -> None:
        while self._first + 1 < self._last and self._edges[self._first + 1] < time:
            self._first += 1

    def edges_after(self, times: Array, count: int) -> Array:
        """The edge that lies `count` pieces after each time; infinity where there are not so many."""
        edges = self._edges[self._first : self._last + 1]
        places = edges.searchsorted(times, side="right") + count - 1
        return np.where(places < len(edges), edges[places.clip(max=len(edges) - 1)], np.inf)

    def between(self, start: float, end: float) -> Pieces:
        """The pieces that hold any time from `start` to `end`."""
        edges = self._edges[self._first : self._last + 1]
        first = max(int(edges.searchsorted(start)) - 1, 0)
        last = max(min(int(edges.searchsorted(end)), len(edges) - 1), first)
        edges = edges[first : last + 1]
        halves = (edges[1:] - edges[:-1]) / 2
        return Pieces(
            edges, edges[:-1] + halves, halves, self._coefficients[self._first + first : self._first + last]
        )
