"""Discretisations of a run's own space with more and more accurate integrals, and rules for operator norms."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from nfsolve.arrays import Array
from nfsolve.estimate.integrals.boxes import resolve_field
from nfsolve.estimate.integrals.fronts import has_fronts
from nfsolve.estimate.reference.data import data_at, data_size
from nfsolve.estimate.reference.methods import on_panels
from nfsolve.formulas import expression as ex
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.model.terms import Kernel
from nfsolve.operators.delayed.product import has_harmonics
from nfsolve.operators.discretisation import Discretisation
from nfsolve.operators.product.kinks import is_kinked, kernel_layout
from nfsolve.operators.product.moments import GAUSS_NODES
from nfsolve.operators.product.multipliers import has_multipliers
from nfsolve.operators.product.panels import Panels, merged_edges, with_cuts
from nfsolve.operators.registry import ByFourierSeries, ByProduct
from nfsolve.spaces.base import Nodal, Space
from nfsolve.spaces.cells import subdivide
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.quadrature import PRODUCT
from nfsolve.spaces.schemes import Scheme
from nfsolve.spaces.spectral import Fourier
from nfsolve.spaces.tensor import Tensor
from nfsolve.spaces.triangle_rules import QUARTIC, TRIANGLE_RULES, Triangles, collapsed
from nfsolve.spaces.triangles import SurfaceElements

#: Panels that fit the data with a larger relative error have met a moving kink, and are not used. Empirical.
_FITTED = 1e-8
#: The first panels are cut at the survey's features that are this many times narrower than a panel. Empirical.
_NARROW = 100
#: The most such cuts. More features than this are an oscillation, which no panel can miss. Empirical.
_MOST_MARKS = 20
#: Points on a cell, in x and in y, that give the norms of a kinked kernel to 1%. Equal counts would put a
#: Gauss point on the kink in every row, and need three times as many pairs.
_ACROSS_KINKS = (6, 8)


@lru_cache(maxsize=16)
def _data_edges(problem: Problem) -> tuple[Array, ...]:
    """Panels that resolve the kernels, the initial state and the input."""
    box = problem.domain.as_box()
    edges = [np.array([axis.low, axis.high]) for axis in box.axes]
    for layout in map(kernel_layout, problem.equation.kernels):
        if layout.is_resolved:
            edges = [np.union1d(*pair) for pair in zip(edges, layout.edges, strict=True)]
    for index, side in enumerate(edges):
        found = survey_of(problem).along_axis(index)
        edges[index] = with_cuts(side, found.marks[found.edges < np.diff(side).max() / _NARROW][:_MOST_MARKS])
    finer, error = resolve_field(box, partial(data_at, problem), edges, tolerance=1e-12)
    return finer if error < _FITTED else tuple(edges)


def _on_torus(problem: Problem, space: Space, torus: Box, galerkin: bool) -> Iterator[Discretisation[Nodal]]:
    """Integrals by the kernel's exact Fourier coefficients, with more and more modes of the integrand."""
    line = space.axes[0]
    for factor in (2, 3, 4.5, 7, 10):
        if line.element_degree is not None:
            elements = len(line.panel_edges()) - 1
            count = elements * math.ceil(24 / elements)
            edges = tuple(np.linspace(axis.low, axis.high, count + 1) for axis in torus.axes)
            panels = Panels(edges, line.element_degree + 1 + int(1.6 * factor))
            modes = int(count * (factor - 1) / 2) * 2 + 1
            yield Discretisation(space, panels.rule(), galerkin, ByFourierSeries(modes))
        else:
            count = fft.next_fast_len(int(factor * max(len(line.nodes), 16)), real=True)
            rule = Tensor(torus, [Fourier(axis, count) for axis in torus.axes]).rule("trapezium", 1)
            yield Discretisation(space, rule, galerkin, ByFourierSeries())


def _on_box(problem: Problem, space: Space, galerkin: bool) -> Iterator[Discretisation[Nodal]]:
    """Gauss panels with first more nodes on each, and then more panels."""
    axes = space.axes
    line = len(axes) == 1
    own = [axis.panel_edges(gaps=4) for axis in axes]  # a few oscillations of a spectral space's members
    if (degree := axes[0].element_degree) is None:
        counts = [12] if line else [8, 10, 13]
    else:
        counts = [degree + more for more in ((2, 4, 7) if line else (2, 3, 5))]
    edges = tuple(map(merged_edges, own, _data_edges(problem)))
    for count in counts:
        yield on_panels(space, Panels(edges, count), galerkin)
    for k in range(7):
        yield on_panels(space, Panels(tuple(subdivide(e, 2**k) for e in edges), GAUSS_NODES), galerkin)


def _has_pole_or_edge(kernels: list[Kernel]) -> bool:
    return any(kernel.pole is not None or switches(kernel.expression or ex.ZERO) for kernel in kernels)


def _by_product(problem: Problem, space: Space, scheme: Scheme) -> Iterator[Discretisation[Nodal]]:
    """Product integration, with the integrand on ever finer grids."""
    quadrature = scheme.grid(problem.domain, 1).node_rule(PRODUCT)
    for oversample in (2, 4, 8, 16) if problem.domain.dimension == 1 else (2, 3, 5, 8):
        rule = space.rule(quadrature, oversample)
        yield Discretisation(space, rule, scheme.galerkin, ByProduct(oversample, scheme.galerkin))


def _suits_product(problem: Problem) -> bool:
    """Whether product integration is both possible and the only accurate method for the problem's kernels."""
    kernels = problem.equation.kernels
    varies = problem.equation.has_varying_delay
    if isinstance(problem.domain, Box):
        return varies
    return has_harmonics(kernels) and (varies or _has_pole_or_edge(kernels))


def exact_integrals(problem: Problem, space: Space, scheme: Scheme) -> Iterator[Discretisation[Nodal]]:
    """The same space and projector, with ever better integrals."""
    domain = problem.domain
    galerkin = scheme.galerkin
    if _suits_product(problem):
        yield from _by_product(problem, space, scheme)
    elif isinstance(space, SurfaceElements):
        rules = [(1, TRIANGLE_RULES["gauss"]), (1, QUARTIC), (1, collapsed(4))]
        rules += [(2**k, collapsed(6)) for k in range(4)]
        for parts, unit in rules:
            rule = Triangles.of(space.domain, parts * space.n).rule(unit)
            yield Discretisation(space, rule, galerkin)
    elif has_fronts(problem, data_size(problem)):
        for parts in (4, 8, 16, 32):
            counts = [parts * (len(axis.breaks) - 1) for axis in space.axes]
            edges = (np.linspace(*ends, count + 1) for ends, count in zip(domain.bounds, counts, strict=True))
            yield on_panels(space, Panels(tuple(edges), 1), galerkin)
    elif domain.periodic and domain.dimension == 2 and all(map(has_multipliers, problem.equation.kernels)):
        yield from _on_torus(problem, space, domain.as_box(), galerkin)
    else:
        yield from _on_box(problem, space, galerkin)


def kernel_samplings(problem: Problem, space: Space, galerkin: bool) -> Iterator[tuple[Rule, Rule]]:
    """Pairs of rules, in x and in y, on which to measure operator norms, the most accurate first.

    The rule in x suits an L2 norm for a Galerkin scheme, and a maximum otherwise.
    """
    if isinstance(space, SurfaceElements):
        cover = space.cover(300)
        x = cover.rule(QUARTIC) if galerkin else space.rule("trapezium", 6 if len(space.nodes) < 200 else 2)
        for unit in (QUARTIC, TRIANGLE_RULES["midpoint"]):
            yield x, cover.rule(unit)
        return
    axes = space.axes
    least_cells = 12
    counts = [(4, 3), (2, 2)]  # of points on a cell, in x and in y
    if len(axes) == 1:
        least_cells = 128
        counts = [(6, 3), (4, 2)]
        if any(map(is_kinked, problem.equation.kernels)):
            counts.insert(0, _ACROSS_KINKS)
    edges = tuple(map(merged_edges, (axis.cell_edges(least_cells) for axis in axes), _data_edges(problem)))
    for in_x, in_y in counts:
        x = Panels(edges, max(in_x, 3)).rule()
        if not galerkin:
            grids = [subdivide(side, in_x) for side in edges]
            x = Rule.product([Rule(Points(grid), np.gradient(grid)) for grid in grids])
        yield x, Panels(edges, in_y).rule()
