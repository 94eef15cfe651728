"""The methods of reference solutions, for each kind of domain. They differ from the schemes that they judge."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nfsolve.arrays import Array
from nfsolve.estimate.integrals.fronts import averaged, has_fronts
from nfsolve.estimate.reference.data import data_jumps, data_size
from nfsolve.formulas.given import interpolants
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Sphere, Surface
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel
from nfsolve.operators.delayed.product import has_harmonics
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.product.globe import Globe
from nfsolve.operators.product.kinks import kernel_layout
from nfsolve.operators.product.knots import refined_edges
from nfsolve.operators.product.moments import legendre_rule
from nfsolve.operators.product.multipliers import MOST_DEGREE, has_multipliers
from nfsolve.operators.product.panels import Panels
from nfsolve.operators.registry import ByFourierSeries, ByHarmonics, ByInterpolatedKernel, ByProduct, OnPanels
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.base import Nodal, Space
from nfsolve.spaces.cells import subdivide
from nfsolve.spaces.elements import Piecewise
from nfsolve.spaces.quadrature import PRODUCT, chebyshev_points
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.spaces.spectral import Fourier
from nfsolve.spaces.tensor import Tensor, product_space
from nfsolve.spaces.triangle_rules import Triangles, collapsed
from nfsolve.spaces.triangles import SurfaceElements


class Method(NamedTuple):
    """A sequence of finer and finer discretisations for a reference solution.

    Attributes:
        name: How it is described to users.
        discretisations: One for each level, the coarsest first.
        finest_tolerance: The least tolerance in time that is worth using, since the error in space then dominates.
        tightening: The largest factor by which that tolerance is worth lowering from one level to the next.
    """

    name: str
    discretisations: Iterator[Discretisation[Nodal]]
    finest_tolerance: float = 1e-13
    tightening: float = math.inf


def _doubling(first: int) -> Iterator[int]:
    return (first * 2**k for k in itertools.count())


def _growing(first: float) -> Iterator[int]:
    """Counts for an axis of a sheet or surface. Doubling them would make each level cost four to eight times more."""
    return (round(first * 1.5**k) for k in itertools.count())


def _is_separable(kernel: Kernel) -> bool:
    return bool(structure_of(kernel).separable_products)


def _first_edges(problem: Problem, box: Box, count: int) -> list[Array]:
    """Equal panels, for the FFT. On a line, they are also cut where the data jumps."""
    edges = [np.linspace(axis.low, axis.high, count + 1) for axis in box.axes]
    for jump in data_jumps(problem):
        if np.abs(edges[0] - jump).min() > 1e-12 * box.length:
            edges[0] = np.union1d(edges[0], [jump])
    return edges


def on_panels(space: Space, panels: Panels, galerkin: bool) -> Discretisation[Nodal]:
    """A discretisation with the rule of Gauss panels. With one node on each, fronts are averaged over the panel."""
    sampler = partial(averaged, tuple(panels.shape)) if panels.count == 1 else None
    return Discretisation(space, panels.rule(), galerkin, OnPanels(panels), sampler)


def _on_edges(
    problem: Problem, box: Box, edges: list[Array], local: Array, rule: Panels
) -> Discretisation[Nodal]:
    """Piecewise polynomials on these edges. With a Laplacian they are continuous, and Galerkin's method is used."""
    galerkin = problem.equation.has_laplacian
    if galerkin:
        local = chebyshev_points(len(local))
    axes = [Piecewise(axis, side, local) for axis, side in zip(box.axes, edges, strict=True)]
    return on_panels(product_space(box, axes), rule, galerkin)


def _gauss_panels(problem: Problem, box: Box) -> Iterator[Discretisation[Nodal]]:
    """Nyström's method on Gauss panels, which follow a kernel's features unless it may suit the FFT."""
    kernels = problem.equation.kernels
    if box.dimension == 1:
        nodes = 8
        first = _first_edges(problem, box, 16)
        parts = _doubling(1)
    else:
        nodes = 12 if all(map(_is_separable, kernels)) else 6
        first = _first_edges(problem, box, 12 // nodes)
        parts = _growing(2)
    for kernel in kernels:
        if not structure_of(kernel).may_be_convolution and (layout := kernel_layout(kernel)).is_resolved:
            first = [np.union1d(*pair) for pair in zip(first, layout.edges, strict=True)]
    data = interpolants(
        term.expression for term in [*problem.initial, *problem.equation.distinct_inputs, *kernels]
    )
    counts = itertools.tee(parts, box.dimension)
    axes = [refined_edges(side, counts[index], data, box, index) for index, side in enumerate(first)]
    for edges in zip(*axes, strict=True):
        yield _on_edges(problem, box, list(edges), legendre_rule(nodes)[0], Panels(edges, nodes))


def _cells(problem: Problem, box: Box) -> Iterator[Discretisation[Nodal]]:
    """The midpoint rule. Between the centres of the cells, the solution is the cubic through each four."""
    centres = (np.arange(4) + 0.5) / 4
    line = box.dimension == 1
    first = _first_edges(problem, box, 64 if line else 1)
    for count in _doubling(1) if line else _growing(12):
        edges = [subdivide(side, count) for side in first]
        cells = Panels(tuple(subdivide(side, len(centres)) for side in edges), 1)
        yield _on_edges(problem, box, edges, centres, cells)


def _fourier(problem: Problem, torus: Box) -> Iterator[Discretisation[Nodal]]:
    for side in _growing(32):
        count = fft.next_fast_len(side, real=True)
        space = Tensor(torus, [Fourier(axis, count) for axis in torus.axes])
        sampler = partial(averaged, (count, count))
        yield Discretisation(space, space.rule("trapezium", 1), False, ByFourierSeries(), sampler)


def _globes(problem: Problem, sphere: Sphere) -> Iterator[Discretisation[Nodal]]:
    for degree in _growing(16):
        if degree > MOST_DEGREE:
            return
        globe = Globe(sphere, degree)
        sampler = partial(averaged, (globe.circles, 2 * globe.circles))
        yield Discretisation(globe, globe.rule, False, ByHarmonics(globe), sampler)


def _high_order_triangles(problem: Problem, mesh: Surface) -> Iterator[Discretisation[Nodal]]:
    """First the degree rises, which a large mesh can afford once, and then the triangles shrink."""
    first = math.ceil(math.sqrt(60 / len(mesh.base.faces)))
    sizes = [(first, degree) for degree in (1, 2, 3, 4)]
    sizes += [(n, 4) for n in sorted({math.ceil(1.2 * first * 1.5**k) for k in range(8)})]
    if problem.equation.has_laplacian:
        # The solution is singular at corners, so levels must halve the mesh for their gaps to show the error.
        sizes = [(first, 1), *((first * 2**k, 2) for k in range(8))]
    for n, degree in sizes:
        space = SurfaceElements(mesh, n, degree)
        rule = Triangles.of(mesh, n).rule(collapsed(degree + 2))
        yield Discretisation(space, rule, False, ByInterpolatedKernel(space))


def _by_product(problem: Problem, box: Box) -> Iterator[Discretisation[Nodal]]:
    """Product integration. Elements of degree 4 tolerate the kinks that a delay carries in from a boundary."""
    line = box.dimension == 1
    scheme = SCHEMES["fourier-collocation" if box.periodic else "fe-collocation"]
    first = {"ring": 27, "torus": 15, "interval": 5, "rectangle": 2}[box.kind]
    for n in _doubling(first) if line else _growing(first):
        if box.periodic:
            n = fft.next_fast_len(n, real=True)
        grid = scheme.grid(box, n, 4)
        space = grid.space()
        yield Discretisation(space, space.rule(grid.node_rule(PRODUCT), 1), False, ByProduct(1, False))


def _quadratic_triangles(problem: Problem, surface: Surface) -> Iterator[Discretisation[Nodal]]:
    for n in _growing(max(math.sqrt(60 / len(surface.base.faces)), 1.4)):
        space = SurfaceElements(surface, n, 2)
        yield Discretisation(space, Triangles.of(surface, n).rule(collapsed(3)), False)


def _for_box(problem: Problem, box: Box) -> Method:
    if problem.equation.has_varying_delay:
        return Method("product integration on ever finer grids", _by_product(problem, box), 1e-12)
    if box.dimension > 1 and box.periodic and all(map(has_multipliers, problem.equation.kernels)):
        return Method("Fourier modes, with the kernel's exact coefficients", _fourier(problem, box))
    if has_fronts(problem, data_size(problem)):
        return Method("the midpoint rule, with fronts averaged over their cells", _cells(problem, box), 1e-11)
    if problem.equation.has_laplacian:
        return Method("spectral elements on Gauss panels", _gauss_panels(problem, box))
    return Method("Nyström's method on Gauss panels", _gauss_panels(problem, box))


def _for_surface(problem: Problem, surface: Surface) -> Method:
    if problem.equation.has_varying_delay:
        return Method(
            "quadratic finite elements", _quadratic_triangles(problem, surface), 1e-7, tightening=10
        )
    name = (
        "quadratic finite elements" if problem.equation.has_laplacian else "finite elements of rising degree"
    )
    return Method(name, _high_order_triangles(problem, surface), 1e-7, tightening=10)


def _for_sphere(problem: Problem, sphere: Sphere) -> Method:
    if problem.equation.has_varying_delay and not has_harmonics(problem.equation.kernels):
        return _for_surface(problem, sphere)
    return Method("Nyström's method on a latitude-longitude grid", _globes(problem, sphere), 1e-11)


#: A domain takes the entry of the nearest class that it derives from.
_METHODS: dict[type, Callable[[Problem, Any], Method]] = {
    Box: _for_box,
    Surface: _for_surface,
    Sphere: _for_sphere,
}


def reference_method(problem: Problem) -> Method:
    kind = next(kind for kind in type(problem.domain).__mro__ if kind in _METHODS)
    return _METHODS[kind](problem, problem.domain)
