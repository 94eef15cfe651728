"""Panels that end where the pieces of an interpolant meet, so that Gauss rules keep their order."""

from collections.abc import Iterable, Iterator

import numpy as np

from nfsolve.arrays import Array
from nfsolve.formulas.given import Given
from nfsolve.geometry.domains import Box
from nfsolve.spaces.cells import subdivide

#: Knots closer than this fraction of a side are one. An allowance for rounding.
_SAME = 1e-9
#: Knots this close to an even grid, as a fraction of its step, are that grid as a file rounds it. Empirical.
_ROUNDED = 1e-3
#: A level ends its panels at the knots once that takes at most this many times its own panels. Empirical.
_MORE_PANELS = 1.2


def knot_edges(interpolants: Iterable[Given], box: Box, index: int) -> Array:
    """The ends of an axis, and the knots between them."""
    axis = box.axes[index]
    knots = np.concatenate([[], *(given.shape.nodes[index] for given in interpolants if given.shape.nodes)])
    if axis.periodic:
        knots = axis.admit(knots)
    same = _SAME * axis.length
    knots = np.sort(knots[(knots > axis.low + same) & (knots < axis.high - same)])
    return np.array([axis.low, *knots[np.diff(knots, prepend=-np.inf) > same], axis.high])


def _evened(edges: Array) -> Array | None:
    """Equal panels that end at each of these edges, as the FFT needs, if there are such."""
    places = (edges - edges[0]) / np.ptp(edges)
    for count in (len(edges) - 1, 2 * (len(edges) - 2)):  # values at the ends of cells, or at their centres
        if np.abs(count * places - np.round(count * places)).max() < _ROUNDED:
            return np.linspace(edges[0], edges[-1], count + 1)
    return None


def refined_edges(
    first: Array, parts: Iterable[int], interpolants: list[Given], box: Box, index: int
) -> Iterator[Array]:
    """The `first` panels of an axis, cut into ever more parts; or about as many panels that end at the knots.

    A spline's kinks are too slight to give up the FFT for.
    """
    knots = knot_edges(interpolants, box, index)
    aligned = _evened(knots)
    if aligned is None and any(given.shape.exponent == 1 for given in interpolants):
        aligned = knots
    if aligned is not None and np.ptp(np.diff(first)) > _SAME * np.ptp(first):
        apart = np.abs(first[:, None] - aligned).min(axis=1) > _SAME * np.ptp(first)
        aligned = np.union1d(aligned, first[apart])
    cuts = 0
    for count in parts:
        panels = count * (len(first) - 1)
        if aligned is None or len(knots) == 2 or len(aligned) - 1 > _MORE_PANELS * panels:
            yield subdivide(first, count)
        else:
            cuts = max(cuts + 1, round(panels / (len(aligned) - 1)))
            yield subdivide(aligned, cuts)
