"""Accurate integrals on surfaces, and what an approximate distance does to them."""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.estimate.refinement import Level, Refinement
from nfsolve.geometry.surfaces import Sphere, Surface
from nfsolve.model.firing import firing_norms
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Integrand, Kernel, require_finite
from nfsolve.operators.dense import apply_once
from nfsolve.operators.product.bisection import PointFunction, relative
from nfsolve.operators.product.moments import legendre_rule
from nfsolve.operators.product.multipliers import harmonic_rule, has_multipliers, latitude_rule, on_sphere
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.triangle_rules import (
    QUARTIC,
    TRIANGLE_RULES,
    Triangles,
    collapsed,
    corner_weights,
)

#: The most points in a rule on a mesh. A limit on cost, since each is paired with every target.
_MOST_POINTS = 30_000
#: A rule is accepted if its integrals differ by this fraction from the previous rule's, and by ten times that from the
#: finest rule's. Empirical.
_AGREEMENT = 1e-11


def _pole_to_pole(sphere: Sphere, count: int) -> Rule:
    """Gauss nodes in the polar angle and equispaced ones in longitude, in which r from a pole is smooth."""
    nodes, weights = legendre_rule(count)
    return latitude_rule(sphere, np.pi * nodes, np.pi * np.sin(np.pi * nodes) * weights)


def _by_harmonics(kernel: Kernel, function: PointFunction, rule: Rule, targets: Points) -> Array:
    return on_sphere(kernel, targets, rule)(function(rule.points.array))


def _fixed(kernel: Kernel, function: PointFunction, rule: Rule, targets: Points) -> Array:
    """The integrals, by the same rule for every target."""
    return apply_once(kernel, targets, rule, function(rule.points.array))


def _polar(kernel: Kernel, function: PointFunction, rule: Rule, targets: Points) -> Array:
    """The integrals, by the rule reflected to put a pole at each target, where the kernel may have a kink."""
    y = rule.points.array
    parts = []
    for rows in blocks(len(targets), len(y), 1 << 12):
        x = targets.array[rows]
        mirror = x + np.copysign(np.linalg.norm(x, axis=1), x[:, 2])[:, None] * [0, 0, 1]
        mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
        turned = y - 2 * (mirror @ y.T)[..., None] * mirror[:, None]
        weighted = require_finite(kernel(x[:, None], turned), kernel, x=x) * rule.weights
        values = function(turned.reshape(-1, 3)).reshape(-1, *weighted.shape)
        parts.append(np.einsum("tiq,iq->ti", values, weighted))
    return np.concatenate(parts, axis=1)


def _mesh_rules(surface: Surface) -> Iterator[Rule]:
    faces = len(surface.base.faces)
    for unit in (TRIANGLE_RULES["gauss"], QUARTIC):
        yield Triangles.of(surface, 1).rule(unit)
    for n, count in ((1, 4), (1, 6), (2, 6), (4, 6), (8, 6), (16, 6), (32, 6)):
        if faces * (n * count) ** 2 <= _MOST_POINTS:
            yield Triangles.of(surface, n).rule(collapsed(count))


def _methods(kernel: Kernel) -> Iterator[tuple[Callable[..., Array], list[Rule]]]:
    """The ways to integrate, best first, each with its ever finer rules."""
    surface = kernel.domain
    assert isinstance(surface, Surface)
    if not isinstance(surface, Sphere):
        yield _fixed, list(_mesh_rules(surface))
        return
    if has_multipliers(kernel):
        yield (
            _by_harmonics,
            [harmonic_rule(surface, degree) for degree in (8, 12, 16, 22, 30, 42, 60, 84, 120)],
        )
    rules = [_pole_to_pole(surface, count) for count in (12, 16, 22, 30, 42, 60, 84)]
    yield _fixed, rules
    yield _polar, rules


def integrate_on_surface(kernel: Kernel, function: PointFunction, targets: Points) -> tuple[Array, float]:
    """∫ w(x, y) g(y) dy for each row g of `function`, by the first rule that agrees with the one before it.

    The second result is the relative difference between those two.
    """
    probes = Points(kernel.domain.probes(8))

    def settle(method: Callable[..., Array], rules: list[Rule]) -> tuple[float, Callable[[Points], Array]]:
        integrals = [cache(partial(method, kernel, function, rule)) for rule in rules]

        def compare(other: Callable[[Points], Array], level: Callable[[Points], Array]) -> Array:
            return np.array([relative(level(probes) - other(probes), level(probes))])

        levels = (Level(partial(integrals.__getitem__, number)) for number in range(len(rules)))

        def gap(coarse: Callable[[Points], Array], fine: Callable[[Points], Array]) -> Array:
            """Two coarse rules may both miss what the finest sees."""
            return np.maximum(compare(coarse, fine), compare(integrals[-1], fine) / 10)

        refinement = Refinement(levels, gap)
        refined = refinement.until(lambda refined, _: refined.gap[0] < _AGREEMENT)
        assert refined is not None
        return float(refined.gap[0]), refined.value

    found = []
    for method, rules in _methods(kernel):
        found.append(settle(method, rules))
        if found[-1][0] < _AGREEMENT:
            break
    gap, level = min(found, key=lambda entry: entry[0])
    return level(targets), gap


@lru_cache(maxsize=64)
def distance_error(kernel: Kernel) -> tuple[float, float]:
    """The error due to an approximate geodesic distance, measured from three points against the exact one.

    Returns:
        The largest error in r, and the largest ∫ |w(x, y) - w_exact(x, y)| dy. Both are 0 if r is exact or unused.
    """
    if not (kernel.uses_distance and (samples := kernel.domain.distance_samples())):
        return 0.0, 0.0
    worst = change = 0.0
    for x, mesh, used, true in samples:
        gap = kernel.at_distance(x, mesh.vertices, used) - kernel.at_distance(x, mesh.vertices, true)
        worst = max(worst, float(np.abs(used - true).max()))
        change = max(change, float(np.nansum(np.abs(gap) * corner_weights(mesh.faces, mesh.areas))))
    if worst > 1e-9 * mesh.size:  # less is rounding, as on a flat mesh
        return worst, change
    return 0.0, 0.0


def _height(problem: Problem, integrand: Integrand) -> float:
    """A bound on |integrand| if it has one, and else its size for values like those of the initial state."""
    start = problem.start(problem.domain.probes(200))
    if len(integrand.variables) == 1 and integrand.fields:
        height = firing_norms(integrand).height
        if math.isinf(height):
            return float(np.abs(integrand(start[integrand.fields[0]])).max())
        return height
    values = (np.abs(start).max() or 1.0) * np.random.default_rng(0).random((len(integrand.variables), 200))
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.abs(integrand(*values)), posinf=0).max())


def distance_effect(problem: Problem) -> float:
    """How much the approximate distance may change the solution, if the dynamics do not magnify it."""
    effect = 0.0
    for kernel, rate in problem.equation.integrals.values():
        if change := distance_error(kernel)[1]:
            effect += change * _height(problem, rate) * min(problem.time[1] - problem.time[0], 1)
    return effect
