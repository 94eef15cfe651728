"""Functions of a point that no formula states, such as the interpolant of a file, as operations of a graph."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas.functions import Function
from nfsolve.formulas.parser import parse

#: Values at up to this many points are remembered, since a kernel asks for the same sources in every block of rows. A
#: limit on memory.
_MOST_REMEMBERED = 1 << 18
#: A smooth formula with a given range, which stands in for data that has no values off its surface.
_WAVE = parse("low + (high - low) * sin(a + b + c)^2")


class Shape(ABC):
    """A function of a point.

    Attributes:
        description: How it was made, for users.
        warning: A likely slip in the data, if there is one.
        exponent: The m of its worst singularities |s|^m, infinity if it has none, or -1 if that is not known.
        strength: Their size, as a `Singularity` states it.
        derivatives: How often it can be differentiated.
        narrowest: Along each coordinate, the width of its narrowest feature.
        nodes: On a box, the knots of each axis, if it is made of pieces.
        span: On a surface, its least and largest value. It then has none off the surface.
    """

    description: str
    warning = ""
    exponent: float
    strength: float = np.inf
    derivatives: float = np.inf
    narrowest: tuple[float, ...]
    nodes: Sequence[Array] = ()
    span: tuple[float, float] | None = None

    @abstractmethod
    def __call__(self, points: Array, orders: tuple[int, ...]) -> Array:
        """A derivative, of the given order along each axis, at points of shape (point, axis)."""


def narrowest_in(values: Array, spacings: Sequence[float]) -> tuple[float, ...]:
    """Along each axis of a table, twice the longest step at which its values are smooth.

    For smooth values, fourth differences grow sixteenfold as the step doubles; for a spike, a jump or noise they do
    not. Differences below 1e-8 of the values' range are taken for the rounding of a file.
    """
    found = []
    for axis, spacing in enumerate(spacings):
        step = 1
        while 8 * step < values.shape[axis]:
            short, long = (_fourth_difference(values.swapaxes(0, axis), each) for each in (step, 2 * step))
            if short > max(long / 6, 1e-8 * np.ptp(values)):
                break
            step *= 2
        found.append(2 * step * spacing)
    return tuple(found)


def _fourth_difference(values: Array, step: int) -> float:
    for _ in range(4):
        values = values[step:] - values[:-step]
    return float(np.abs(values).max())


@dataclass(frozen=True)
class Given:
    """A `Shape` or one of its derivatives, as an operation of a graph.

    Attributes:
        digest: A digest of all that the shape was made from. With `orders`, it decides equality and identity.
        orders: The order of the derivative along each axis.
        shape: The function.
    """

    digest: str
    orders: tuple[int, ...]
    shape: Shape = field(compare=False, repr=False)

    def __call__(self, *coordinates: Any) -> Array:
        stacked = np.stack(np.broadcast_arrays(*coordinates), axis=-1, dtype=float)
        points = stacked.reshape(-1, len(coordinates))
        if not 0 < len(points) <= _MOST_REMEMBERED:
            return self.shape(points, self.orders).reshape(stacked.shape[:-1])
        return _remembered(self, points.tobytes()).reshape(stacked.shape[:-1]).copy()

    def at(self, *coordinates: ex.Node) -> ex.Node:
        return ex.apply(Function(self, (None,) * len(coordinates)), *coordinates)

    def slope(self, axis: int) -> "Given":
        if sum(self.orders) >= self.shape.derivatives:
            raise InputError(
                f"this needs a derivative in x that its data lacks ({self.shape.description}). "
                "Use a formula or `random` here, or replace `exact` by `initial`."
            )
        orders = list(self.orders)
        orders[axis] += 1
        return replace(self, orders=tuple(orders))


@lru_cache(maxsize=16)
def _remembered(given: Given, points: bytes) -> Array:
    return given.shape(np.frombuffer(points).reshape(-1, len(given.orders)), given.orders)


def given_in(node: ex.Node) -> Given | None:
    """The node's own operation, if that is a `Given`."""
    if isinstance(node.operation, Function) and isinstance(node.operation.apply, Given):
        return node.operation.apply
    return None


def interpolants(roots: Iterable[ex.Node | None]) -> list[Given]:
    """The interpolants of data that these formulas use. Random functions are smooth, and are left out."""
    used = dict.fromkeys(given_in(node) for root in roots if root for node in root.walk())
    return [given for given in used if given and np.isfinite(given.shape.exponent)]


def without_surface_data(root: ex.Node) -> ex.Node:
    """The formula with a wave of the same range in place of each shape that has no values off its surface."""
    waves = {}
    for node in root.walk():
        if (given := given_in(node)) and given.shape.span:
            values = [*map(ex.number, given.shape.span), *node.arguments]
            waves[node] = ex.substitute(_WAVE, dict(zip(("low", "high", "a", "b", "c"), values, strict=True)))
    return ex.replace(root, waves)
