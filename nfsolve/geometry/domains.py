"""Where a neural field lives. Points have shape (...) in one dimension and (..., d) in more."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsolve.arrays import Array, scattered
from nfsolve.errors import InputError
from nfsolve.formulas.parser import constant
from nfsolve.geometry.geodesics import Sample
from nfsolve.text import is_list, show

#: Offsets this close to half a period, as a fraction of it, count as half: rounding cannot then flip their sign. It is
#: some fifty EPS.
HALF_PERIOD_SLACK = 1e-14
#: A point outside a box by this fraction of its side is so only by rounding.
_EDGE_SLACK = 1e-12


class Domain(ABC):
    """A compact set with a distance, on which a field lives. `DOMAINS` in `kinds.py` lists those that users can name.

    Attributes:
        kind: What users call it, such as "ring".
        dimension: The number of coordinates of a point: 3 on a surface.
        measure: Its length or area.
        bounds: The least and the greatest value of each coordinate.
        periodic: Whether its coordinates wrap round, as on a ring or a torus.
        has_boundary: Whether it may have one.
        is_faceted: Whether it is made of flat faces, so that a formula has a kink at each of their edges.
    """

    bounds: tuple[tuple[float, float], ...]
    periodic: bool
    is_faceted = False

    @property
    @abstractmethod
    def has_boundary(self) -> bool: ...

    @property
    def intrinsic_dimension(self) -> int:
        """1 on a line, and 2 on a sheet or a surface."""
        return min(self.dimension, 2)

    @property
    def extent(self) -> float:
        """A length that is typical of the domain."""
        return float(self.measure ** (1 / self.intrinsic_dimension))

    @property
    def widest_extent(self) -> float:
        """The `extent` that it would have if a grid's nodes were everywhere as far apart as they are at most."""
        return self.extent

    @property
    def tabulated(self) -> int:
        """The number of points whose distances from each other must be kept in a table; 0 if a formula gives them."""
        return 0

    @property
    def sides(self) -> list[float]:
        """For each coordinate, the length against which a feature's width is compared."""
        return [self.extent] * self.dimension

    def as_box(self) -> "Box":
        """This domain, for a method that exists only on boxes. The caller must know that it is one."""
        raise TypeError(f"the {self.kind} is not a box")

    def distance_samples(self) -> list[Sample]:
        """Checks of an approximate `distance` against the exact one. Empty if it is exact."""
        return []

    def file_indices(self, nodes: int) -> Array | None:
        """The index of each of a grid's nodes in the domain's file, or -1 if refining added it. None with no file."""
        return None

    def landmarks(self, count: int) -> Array:
        """Points that most grids have among their nodes: on a box, `count` along its diagonal."""
        return self.probes(1)[:0]

    @property
    @abstractmethod
    def kind(self) -> str: ...

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def measure(self) -> float: ...

    @abstractmethod
    def distance(self, x: Array, y: Array) -> Array:
        """The distance r between arrays of points that broadcast."""

    @abstractmethod
    def probes(self, count: int) -> Array:
        """Points spread over the domain, for checks on the data."""

    @abstractmethod
    def admit(self, x: Array) -> Array:
        """A user's points, brought onto the domain; points that are off it are refused."""

    @abstractmethod
    def identity(self) -> Any:
        """Plain data that differs between any two different domains."""

    def offset(self, x: Array, y: Array) -> Array:
        """x - y, the short way round if the domain is periodic."""
        return x - y

    def displacement(self, x: Array, y: Array) -> Array:
        """The short move from y to x, along the last axis: a vector on a box, and only its length on a surface."""
        return np.linalg.norm(x - y, axis=-1, keepdims=True)

    def averaged_coordinates(self, x: Array) -> list[Array]:
        """The functions of a point whose means over a region give its `centroid`."""
        return list(self.coordinates("x", x).values())

    def centroid(self, means: Array) -> tuple[Array, Array]:
        """The centroids of regions, from rows of those means; and their mean resultant lengths.

        That length is 0 for a region that is spread evenly round the domain. Where no directions are averaged, it is 1.
        """
        return means, np.ones(len(means))

    def names(self, letter: str) -> list[str]:
        """What formulas call the coordinates of a point."""
        if self.dimension == 1:
            return [letter]
        return [f"{letter}{i + 1}" for i in range(self.dimension)]

    def coordinates(self, letter: str, points: Array) -> dict[str, Array]:
        """The coordinates of points, by those names."""
        if self.dimension == 1:
            return {letter: points}
        return {name: points[..., i] for i, name in enumerate(self.names(letter))}

    def shape(self, points: Array) -> tuple[int, ...]:
        """The shape of an array with one value per point."""
        return points.shape if self.dimension == 1 else points.shape[:-1]

    def pair_variables(self, x: Array, y: Array, wanted: Collection[str]) -> dict[str, Array]:
        """The variables of a kernel; `r` and `d` are computed only if wanted."""
        values = self.coordinates("x", x) | self.coordinates("y", y)
        if any(name in wanted for name in self.names("d")):
            values |= self.coordinates("d", self.offset(x, y))
        if "r" in wanted:
            values["r"] = self.distance(x, y)
        return values


@dataclass(frozen=True)
class Box(Domain):
    """An interval or a rectangle; with its opposite ends joined, a ring or a torus.

    `low`, `high` and `length` are floats in one dimension, and arrays in two.

    Attributes:
        bounds: The ends of each axis.
        periodic: Whether opposite ends are joined.
    """

    bounds: tuple[tuple[float, float], ...]
    periodic: bool

    @property
    def kind(self) -> str:
        return next(kind for kind, form in BOXES.items() if form == (self.dimension, self.periodic))

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @property
    def measure(self) -> float:
        return math.prod(high - low for low, high in self.bounds)

    @property
    def has_boundary(self) -> bool:
        return not self.periodic

    @property
    def sides(self) -> list[float]:
        return [high - low for low, high in self.bounds]

    def as_box(self) -> "Box":
        return self

    def landmarks(self, count: int) -> Array:
        return np.linspace(self.low, self.high, count)

    def _corner(self, end: int) -> Any:
        if self.dimension == 1:
            return self.bounds[0][end]
        return np.array(self.bounds)[:, end]

    @property
    def low(self) -> Any:
        return self._corner(0)

    @property
    def high(self) -> Any:
        return self._corner(1)

    @property
    def length(self) -> Any:
        return self.high - self.low

    @property
    def axes(self) -> tuple["Box", ...]:
        return tuple(Box((bounds,), self.periodic) for bounds in self.bounds)

    def offset(self, x: Array, y: Array) -> Array:
        """x - y, the short way round. Opposite points get -length / 2, whichever way they were rounded."""
        d = x - y
        if not self.periodic:
            return d
        return d - self.length * np.floor(d / self.length + (0.5 + HALF_PERIOD_SLACK))

    def displacement(self, x: Array, y: Array) -> Array:
        return self.offset(x, y)

    def averaged_coordinates(self, x: Array) -> list[Array]:
        coordinates = super().averaged_coordinates(x)
        if not self.periodic:
            return coordinates
        angles = [
            2 * np.pi * (x - axis.low) / axis.length for x, axis in zip(coordinates, self.axes, strict=True)
        ]
        return [*map(np.cos, angles), *map(np.sin, angles)]

    def centroid(self, means: Array) -> tuple[Array, Array]:
        if not self.periodic:
            return super().centroid(means)
        cosines, sines = np.split(means, 2, axis=1)
        turns = np.arctan2(sines, cosines) / (2 * np.pi) % 1
        return self.low + self.length * turns, np.hypot(cosines, sines).min(axis=1)

    def distance(self, x: Array, y: Array) -> Array:
        if self.dimension == 1:
            return np.abs(self.offset(x, y))
        return np.sqrt(sum(axis.offset(x[..., i], y[..., i]) ** 2 for i, axis in enumerate(self.axes)))

    def probes(self, count: int) -> Array:
        return self.low + self.length * scattered(count, self.dimension).reshape(count, *np.shape(self.low))

    def admit(self, x: Array) -> Array:
        if self.periodic:
            inside = (x >= self.low) & (x <= self.high)
            return np.where(inside, x, self.low + (x - self.low) % self.length)
        slack = _EDGE_SLACK * self.length
        if np.any((x < self.low - slack) | (x > self.high + slack)):
            raise InputError(f"some points lie outside the {self}. Give points inside it.")
        return np.clip(x, self.low, self.high)

    def identity(self) -> Any:
        return [self.kind, self.bounds]

    def __str__(self) -> str:
        return f"{self.kind} " + " × ".join(f"[{low:g}, {high:g}]" for low, high in self.bounds)


#: The dimension of each kind of box, and whether it is periodic.
BOXES = {"interval": (1, False), "ring": (1, True), "rectangle": (2, False), "torus": (2, True)}


def read_span(value: Any, parameters: Mapping[str, float]) -> tuple[float, float]:
    """Two increasing numbers."""
    if not is_list(value) or len(value) != 2:
        raise InputError(f"expected two numbers in brackets, such as [0, 1], not {show(value)}.")
    low, high = (constant(end, parameters) for end in value)
    if not low < high:
        raise InputError(f"[{low:g}, {high:g}] is empty. Put the smaller number first.")
    return low, high


def read_box(kind: str, value: Any, parameters: Mapping[str, float], geodesic: bool = True) -> Box:
    dimension, periodic = BOXES[kind]
    if dimension == 1:
        value = [value]
    elif not (is_list(value) and len(value) == dimension and all(map(is_list, value))):
        raise InputError(f"expected two sides, such as [[0, 1], [0, 2]], not {show(value)}.")
    return Box(tuple(read_span(side, parameters) for side in value), periodic)
