"""Sequences of ever finer discretisations. Two levels that agree show that the finer is accurate."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from scipy import fft

from nfsolve.arrays import Array
from nfsolve.discretise.cells import subdivide
from nfsolve.discretise.operators.select import integral_operator
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.quadrature.triangles import QUARTIC, TRIANGLE_RULES, Triangles, collapsed
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.discretise.spaces.base import Space
from nfsolve.discretise.spaces.elements import Piecewise
from nfsolve.discretise.spaces.tensor import axes_of, product_space
from nfsolve.discretise.spaces.triangles import SurfaceElements
from nfsolve.discretise.system import Discretisation, Integrator, System
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Sphere, Surface
from nfsolve.model.problem import Problem
from nfsolve.reference.integrals.boxes import Panels, legendre_rule, resolve_field
from nfsolve.reference.integrals.kinks import is_kinked, kernel_layout
from nfsolve.reference.integrals.multipliers import (
    by_modes,
    harmonic_rule,
    has_multipliers,
    on_sphere,
    on_torus,
)
from nfsolve.reference.manufactured import assemble


class Extra(NamedTuple):
    """Roughly, what an integrator takes beyond a plain operator: seconds to build, seconds a call, and memory."""

    building: float = 0.0
    each: float = 0.0
    megabytes: float = 0.0


class Level(NamedTuple):
    space: Space
    rule: Rule
    galerkin: bool
    integrator: Integrator = integral_operator
    extra: Extra = Extra()

    @property
    def targets(self) -> Points:
        return self.rule.points if self.galerkin else self.space.nodes

    def system(self, problem: Problem) -> System:
        return assemble(problem, Discretisation(self.space, self.rule, self.galerkin, self.integrator))


def _merge(edges: Array, extra: Array) -> Array:
    """Both sets of edges. A long grid takes only panels narrower than its own, so that it can stay uniform."""
    middle = (extra[1:] + extra[:-1]) / 2
    narrow = np.diff(extra) < 0.7 * np.diff(edges)[np.searchsorted(edges, middle) - 1]
    narrow |= len(edges) < 500
    new = np.union1d(extra[:-1][narrow], extra[1:][narrow])
    place = np.clip(np.searchsorted(edges, new), 1, len(edges) - 1)
    apart = np.minimum(new - edges[place - 1], edges[place] - new) > 1e-14 * (edges[-1] - edges[0])
    return np.union1d(edges, new[apart])


@lru_cache(maxsize=16)
def _data_edges(problem: Problem) -> tuple[Array, ...]:
    """Panels that resolve the kernels, the initial state and the input."""
    domain = problem.domain
    assert isinstance(domain, Box)
    edges = [np.array([axis.low, axis.high]) for axis in domain.axes]
    for kernel in problem.equation.kernels:
        layout = kernel_layout(kernel)
        if layout.error < 1e-8:  # panels cannot help with a kink that moves
            edges = [np.union1d(a, b) for a, b in zip(edges, layout.edges, strict=True)]
    times = np.linspace(*problem.time, 5)

    def data(x: Array) -> Array:
        return np.vstack(
            [problem.start(x), *(np.nan_to_num(xi(x, times)) for xi in problem.equation.distinct_inputs)]
        )

    finer, error = resolve_field(domain, data, edges, 1e-12)
    return finer if error < 1e-8 else tuple(edges)


def _on_panels(problem: Problem, space: Space, panels: Panels, galerkin: bool) -> Level:
    targets = panels.size if galerkin else len(space.nodes)
    costs = [panels.correction_cost(kernel, targets) for kernel in problem.equation.kernels]
    building, entries = np.reshape(costs, (-1, 2)).sum(axis=0)
    return Level(
        space, panels.rule(), galerkin, panels.operator, Extra(building, 1e-9 * entries, 3e-5 * entries)
    )


def _on_torus(problem: Problem, space: Space, galerkin: bool) -> Iterator[Level]:
    """With the kernel's exact multipliers, only the field limits the accuracy: through more and more modes."""
    axes, torus = axes_of(space), problem.domain
    assert isinstance(torus, Box)
    for factor in (2, 3, 4.5, 7, 10):
        if isinstance(axes[0], Piecewise):
            elements, degree = len(axes[0].edges) - 1, len(axes[0].local) - 1
            parts = -(-24 // elements)
            edges = tuple(np.linspace(axis.low, axis.high, elements * parts + 1) for axis in torus.axes)
            panels = Panels(edges, degree + int(1.6 * factor) + 1)
            modes = int(elements * parts * (factor - 1) / 2) * 2 + 1
            extra = Extra(each=5e-10 * modes * panels.size * len(problem.equation.kernels))
            yield Level(space, panels.rule(), galerkin, partial(by_modes, modes), extra)
        else:
            count = fft.next_fast_len(int(factor * max(len(axes[0].nodes), 16)), real=True)
            rule = SCHEMES["fourier-collocation"].space(torus, count, 1).rule("trapezium", 1)
            yield Level(space, rule, galerkin, on_torus)


def exact_integrals(problem: Problem, space: Space, galerkin: bool) -> Iterator[Level]:
    """The same space and projector, with ever better integrals."""
    if isinstance(space, SurfaceElements):
        rules = [
            (1, TRIANGLE_RULES["gauss"]),
            (1, QUARTIC),
            (1, collapsed(4)),
            *((2**k, collapsed(6)) for k in range(4)),
        ]
        for parts, unit in rules:
            yield Level(space, Triangles.of(space.domain, parts * space.n).rule(unit), galerkin)
        return
    if problem.domain.kind == "torus" and all(map(has_multipliers, problem.equation.kernels)):
        yield from _on_torus(problem, space, galerkin)
        return
    axes = axes_of(space)
    flat = len(axes) > 1
    if isinstance(axes[0], Piecewise):
        own = [axis.edges for axis in axes if isinstance(axis, Piecewise)]
        least = len(axes[0].local) + 1
        counts = [least, least + 1, least + 3] if flat else [least, least + 2, least + 5]
    else:  # each panel spans a few nodes, and so a few oscillations of a member of the space
        own = [np.append(axis.breaks[:-1:4], axis.breaks[-1]) for axis in axes]
        counts = [8, 10, 13] if flat else [12]
    edges = tuple(_merge(a, b) for a, b in zip(own, _data_edges(problem), strict=True))
    for parts, nodes in [*((1, nodes) for nodes in counts), *((2**k, 16) for k in range(7))]:
        panels = Panels(tuple(subdivide(e, parts) for e in edges), nodes)
        yield _on_panels(problem, space, panels, galerkin)


def _gauss_panels(problem: Problem, domain: Box) -> Iterator[Level]:
    """Nyström's method on Gauss panels: a scheme that users cannot choose, so none is its own judge."""
    edges = _data_edges(problem)
    steps = ((2**k, 12) for k in count()) if domain.dimension == 1 else _flat_steps()
    for parts, nodes in steps:
        panels = Panels(tuple(subdivide(e, parts) for e in edges), nodes)
        local = legendre_rule(nodes)[0]
        axes = [Piecewise(axis, e, local) for axis, e in zip(domain.axes, panels.edges, strict=True)]
        yield _on_panels(problem, product_space(domain, axes), panels, False)


def _flat_steps() -> Iterator[tuple[int, int]]:
    yield from ((1, 4), (1, 6))
    for k in count():
        yield from ((2**k, 9), (2**k, 13))


def _spectral(domain: Box, integrator: Integrator = integral_operator) -> Iterator[Level]:
    scheme = SCHEMES["fourier-collocation" if domain.periodic else "legendre-galerkin"]
    for k in count():
        for n in (14 * 2**k, 20 * 2**k):
            space = scheme.space(domain, n, 1)
            yield Level(space, space.rule(scheme.quadrature, 1), False, integrator)


def _high_order_triangles(surface: Surface) -> Iterator[Level]:
    """Collocation of degree up to 4 on ever smaller triangles."""
    first = max(round((60 / len(surface.base.faces)) ** 0.5), 1)
    finer = ((first * parts * 2**k // 2, 4) for k in count() for parts in (3, 4))
    for n, degree in chain(
        ((first, degree) for degree in (2, 3, 4)), (step for step in finer if step[0] > first)
    ):
        yield Level(
            SurfaceElements(surface, n, degree), Triangles.of(surface, n).rule(collapsed(degree + 1)), False
        )


def _harmonic_triangles(sphere: Sphere) -> Iterator[Level]:
    """Collocation of degree 4, with integrals that a kink in the kernel does not spoil."""
    for n, degree in ((2, 12), (3, 16), (4, 22), (6, 30), (8, 42), (11, 56)):
        yield Level(SurfaceElements(sphere, n, 4), harmonic_rule(sphere, degree), False, on_sphere)


def has_cones(problem: Problem) -> bool:
    """Whether a kernel on a sheet has kinks, all of them where panels can be corrected."""
    kernels = problem.equation.kernels
    sheet = problem.domain.dimension == 2
    return sheet and any(map(is_kinked, kernels)) and all(kernel_layout(w).error < 1e-8 for w in kernels)


def reference_methods(problem: Problem) -> list[Iterator[Level]]:
    """Ways to approach the true solution, in the order in which to try them."""
    domain, multiplied = problem.domain, all(map(has_multipliers, problem.equation.kernels))
    if isinstance(domain, Sphere) and multiplied:
        return [_harmonic_triangles(domain)]
    if isinstance(domain, Surface):
        return [_high_order_triangles(domain)]
    assert isinstance(domain, Box)
    panels = _gauss_panels(problem, domain)
    if domain.dimension == 1:
        return [panels]
    if multiplied and domain.periodic:
        return [_spectral(domain, on_torus), panels]
    return [panels, _spectral(domain)] if has_cones(problem) else [_spectral(domain), panels]


def kernel_samplings(problem: Problem, space: Space, galerkin: bool) -> Iterator[tuple[Rule, Rule]]:
    """Rules in x and in y on which to measure operator norms, best first.

    In x they suit an L2 norm for a Galerkin scheme, and a maximum otherwise.
    """
    if isinstance(space, SurfaceElements):
        cover = space.cover(300)
        x = cover.rule(QUARTIC) if galerkin else space.rule("trapezium", 6 if len(space.nodes) < 200 else 2)
        for unit in (QUARTIC, TRIANGLE_RULES["midpoint"]):
            yield x, cover.rule(unit)
        return
    axes = axes_of(space)
    kinked = any(map(is_kinked, problem.equation.kernels))
    least, choices = (
        (128, [(12, 12)] * kinked + [(6, 3), (4, 2)]) if len(axes) == 1 else (12, [(4, 3), (2, 2)])
    )
    edges = tuple(_merge(a.cell_edges(least), b) for a, b in zip(axes, _data_edges(problem), strict=True))
    for in_x, in_y in choices:
        grids = [subdivide(e, in_x) for e in edges]
        uniform = Rule.product([Rule(Points(grid), np.gradient(grid)) for grid in grids])
        yield Panels(edges, max(in_x, 3)).rule() if galerkin else uniform, Panels(edges, in_y).rule()
