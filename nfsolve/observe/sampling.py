"""A formula in the fields as a function of x, for many states at once: on cells that all share, or point by point."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.formulas.evaluation import evaluate
from nfsolve.formulas.expression import Node
from nfsolve.geometry.domains import Box, Domain
from nfsolve.geometry.surfaces import Surface
from nfsolve.geometry.triangulation import lattice
from nfsolve.model.equation import field_symbol
from nfsolve.observe.simplices import Function, Simplices
from nfsolve.spaces.base import LineSpace, Space
from nfsolve.spaces.cells import Boxes, Cells, subdivide
from nfsolve.spaces.elements import Piecewise
from nfsolve.spaces.linear import identity
from nfsolve.spaces.quadrature import chebyshev_points
from nfsolve.spaces.tensor import product_space
from nfsolve.spaces.triangle_rules import QUARTIC, Triangles
from nfsolve.spaces.triangles import SurfaceElements

#: A spectral approximation is copied onto panels of two gaps between its nodes, with polynomials of this degree.
#: That changes its highest mode by 3e-4 of itself, and one of a quarter of that frequency by 1e-9.
_DEGREE = 8
#: A coarse one is copied onto at least this many panels.
_LEAST_PANELS = 32
#: This many samples, or 2 MB, are held at once.
_ENTRIES = 1 << 18
#: The simplices of a unit box, by its dimension.
_OF_BOX = {1: np.array([[[0], [1]]]), 2: np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])}


def fields_in(formula: Node, count: int) -> list[int]:
    return [field for field in range(count) if field_symbol(field) in formula.symbols]


def values_of(formula: Node, domain: Domain, fields: dict[int, Array], x: Array, t: Array) -> Array:
    """A formula where the fields have these values. They, the points and the times broadcast."""
    known = {field_symbol(field): values for field, values in fields.items()}
    found = evaluate(formula, known | domain.coordinates("x", x) | {"t": t})
    shape = np.broadcast_shapes(domain.shape(x), t.shape, *(values.shape for values in fields.values()))
    return np.broadcast_to(np.asarray(found, dtype=float), shape)


def lifted(domain: Domain, flat: Array) -> Array:
    """Flat points, with their coordinates along the last axis, as points of the domain."""
    if isinstance(domain, Surface):
        return domain.lift(flat)
    if domain.dimension == 1:
        return flat[..., 0]
    return flat


def features(domain: Domain, x: Array) -> Array:
    """What is integrated over a region, along a new first axis: 1, and then what gives its centroid."""
    return np.array([np.ones(domain.shape(x)), *domain.averaged_coordinates(x)])


def _piecewise(line: LineSpace) -> LineSpace:
    if isinstance(line, Piecewise):
        return line
    edges = np.append(line.breaks[:-1:2], line.breaks[-1])
    edges = subdivide(edges, math.ceil(_LEAST_PANELS / (len(edges) - 1)))
    local = chebyshev_points(_DEGREE + 1).copy()
    local[[0, -1]] = 0, 1
    return Piecewise(line.domain, edges, local)


class Cover:
    """A space's cells, each with the same pattern of samples.

    Args:
        space: That of the solution.
        cells: Its own, or finer ones. None if those that a formula needs are too many.

    Attributes:
        resolves: Whether it has the cells that are needed.
        points: The samples of all cells.
        weights: Those of a quadrature rule on them, of shape (cell, sample).
    """

    def __init__(self, space: Space, cells: Cells | None) -> None:
        self.space = space
        self.domain = space.domain
        self.resolves = cells is not None
        self.cells = cells = cells or space.cells
        if isinstance(cells, Triangles):
            nodes = np.vstack([QUARTIC[0], lattice(2) / 2])
            rule = cells.rule((nodes, np.pad(QUARTIC[1], (0, len(lattice(2))))))
            self.points = rule.points
            self.weights = rule.weights.reshape(-1, len(nodes))
            self._unit = nodes[:, 1:]
        else:
            dimension = self.domain.dimension
            self.points = cells.points
            self.weights = np.outer(cells.sizes, cells.weights)
            self._unit = Boxes(np.zeros((1, dimension)), np.ones((1, dimension))).points.array.reshape(
                -1, dimension
            )
        self.evaluate = space.evaluator(self.points)

    @cached_property
    def beyond_cubics(self) -> Array:
        """The matrix that takes a cell's samples to the part of them that no cubic explains."""
        powers = [p for p in product(range(4), repeat=self._unit.shape[1]) if sum(p) <= 3]
        return linalg.null_space((self._unit[:, None] ** np.array(powers)).prod(axis=-1).T)

    @cached_property
    def moments(self) -> Array:
        """The integral of each of the `features` over each cell."""
        return (self.cells.arrange(features(self.domain, self.points.array)) * self.weights).sum(axis=-1)

    def simplices(self, chosen: Array) -> Simplices:
        """Those of the cells that a mask of shape (row, cell) picks."""
        rows, cell = np.nonzero(chosen)
        if isinstance(self.cells, Triangles):
            return Simplices(rows, self.cells.corners[cell])
        assert isinstance(self.cells, Boxes)
        unit = _OF_BOX[self.domain.dimension]
        corners = self.cells.low[cell, None, None] + self.cells.width[cell, None, None] * unit
        return Simplices(np.repeat(rows, len(unit)), corners.reshape(-1, *unit.shape[1:]))

    @cached_property
    def local(self) -> tuple[tuple[LineSpace | SurfaceElements, ...], Linear]:
        """The factors of a space whose basis functions are local, and the map that copies into it."""
        if isinstance(self.space, SurfaceElements):
            return (self.space,), identity
        assert isinstance(self.domain, Box)
        axes = tuple(map(_piecewise, self.space.axes))
        if axes == self.space.axes:
            return axes, identity
        return axes, self.space.evaluator(product_space(self.domain, axes).nodes)

    def stencils(self, x: Array) -> tuple[Array, Array]:
        """For each point, the nodes of the local space that its value depends on, and their factors."""
        factors, _ = self.local
        coordinates = [x] if len(factors) == 1 else list(x.T)
        nodes = np.zeros((len(x), 1), int)
        entries = np.ones((len(x), 1))
        for factor, along in zip(factors, coordinates, strict=True):
            basis = factor.basis(along)
            nodes = nodes[..., None] * len(factor.nodes) + basis.indices.reshape(len(x), 1, -1)
            entries = entries[..., None] * basis.data.reshape(len(x), 1, -1)
            nodes = nodes.reshape(len(x), -1)
            entries = entries.reshape(len(x), -1)
        return nodes, entries

    def in_blocks(self, states: Array, times: Array) -> Iterator["Rows"]:
        for part in blocks(len(states), len(self.points), _ENTRIES):
            yield Rows(self, states[part], times[part])


class Rows:
    """States as functions of x. A row is the state of one sample at one time.

    Args:
        cover: The cells of their space.
        states: Of shape (row, field, node).
        times: The time of each row.
    """

    def __init__(self, cover: Cover, states: Array, times: Array) -> None:
        self.cover = cover
        self.domain = cover.domain
        self.states = states
        self.times = times

    def __len__(self) -> int:
        return len(self.states)

    def on_cells(self, formula: Node) -> Array:
        """The formula at the cover's points, of shape (sample, row, cell): short axes are slow to reduce if last."""
        cover = self.cover
        fields = {i: cover.evaluate(self.states[:, i]) for i in fields_in(formula, self.states.shape[1])}
        values = values_of(formula, self.domain, fields, cover.points.array, self.times[:, None])
        return np.ascontiguousarray(np.moveaxis(cover.cells.arrange(values), -1, 0))

    def function(self, formula: Node) -> Function:
        """The formula as a function of a row and of points anywhere in the domain."""
        _, copy = self.cover.local
        copies = {i: copy(self.states[:, i]) for i in fields_in(formula, self.states.shape[1])}

        def at(rows: Array, flat: Array) -> Array:
            found = np.empty(flat.shape[:2])
            for part in blocks(len(rows), flat.shape[1], _ENTRIES // 16):
                x = lifted(self.domain, flat[part].reshape(-1, flat.shape[2]))
                row = np.repeat(rows[part], flat.shape[1])
                nodes, entries = self.cover.stencils(x)
                fields = {
                    i: np.einsum("ps,ps->p", u[row[:, None], nodes], entries) for i, u in copies.items()
                }
                found[part] = values_of(formula, self.domain, fields, x, self.times[row]).reshape(
                    -1, flat.shape[1]
                )
            return found

        return at
