"""Small cells that cover a domain, on which norms are sampled."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Protocol

import numpy as np

from nfsolve.arrays import Array
from nfsolve.spaces.points import Points

#: The fewest cells along an axis of a box, by dimension, to resolve the data on a coarse grid. Empirical.
LEAST_CELLS = {1: 256, 2: 32}
#: The five Gauss-Lobatto nodes on [0, 1]: exact to degree 7, and they include a cell's ends and centre.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
#: The weights of those nodes.
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


class Cells(Protocol):
    """Cells that cover a domain, each with the same pattern of samples.

    Attributes:
        points: The samples of all cells.
        sizes: The length or area of each cell.
        weights: The weight of each sample within a cell. They sum to 1.
    """

    @property
    def points(self) -> Points: ...

    @property
    def sizes(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    def arrange(self, values: Array) -> Array:
        """Values at `points`, with the last axis turned into (cell, sample)."""
        ...

    def split(self, chosen: Array) -> "Cells":
        """The parts of the chosen cells."""
        ...


def _tensor(unit: Array, dimension: int) -> Array:
    """The grid with these coordinates along each axis, of shape (point, dimension)."""
    return np.array(list(product(unit, repeat=dimension)))


@dataclass(frozen=True, eq=False)
class Boxes:
    """Scattered boxes: `low` and `width` have shape (cell, dimension)."""

    low: Array
    width: Array

    @cached_property
    def points(self) -> Points:
        dimension = self.low.shape[1]
        x = self.low[:, None] + self.width[:, None] * _tensor(_NODES, dimension)
        if dimension == 1:
            return Points(x.ravel())
        return Points(x.reshape(-1, dimension))

    @property
    def sizes(self) -> Array:
        return self.width.prod(axis=1)

    @property
    def weights(self) -> Array:
        return reduce(np.multiply.outer, [_WEIGHTS] * self.low.shape[1]).ravel()

    def arrange(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], len(self.low), -1)

    def split(self, chosen: Array) -> "Boxes":
        dimension = self.low.shape[1]
        parts = 4 // dimension  # along each axis, which makes quarters of a line's cell and of a sheet's
        width = self.width[chosen] / parts
        low = self.low[chosen, None] + width[:, None] * _tensor(np.arange(parts), dimension)
        return Boxes(low.reshape(-1, dimension), np.repeat(width, parts**dimension, axis=0))


@dataclass(frozen=True, eq=False)
class GridBoxes(Boxes):
    """The boxes of a grid. Its samples are a grid too, so spaces evaluate there axis by axis."""

    edges: tuple[Array, ...]

    @staticmethod
    def between(*edges: Array) -> "GridBoxes":
        low = Points.product([Points(e[:-1]) for e in edges]).array.reshape(-1, len(edges))
        width = Points.product([Points(np.diff(e)) for e in edges]).array.reshape(-1, len(edges))
        return GridBoxes(low, width, edges)

    @cached_property
    def points(self) -> Points:
        return Points.product([Boxes(e[:-1, None], np.diff(e)[:, None]).points for e in self.edges])

    def arrange(self, values: Array) -> Array:
        if len(self.edges) == 2:
            grid = values.reshape(*values.shape[:-1], len(self.edges[0]) - 1, len(_NODES), -1, len(_NODES))
            values = np.swapaxes(grid, -3, -2).reshape(values.shape)
        return super().arrange(values)


def subdivide(edges: Array, parts: int) -> Array:
    """Cut every gap into equal parts."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges[-1])
