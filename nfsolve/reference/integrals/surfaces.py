"""Accurate integrals on surfaces, and what an approximate distance does to them."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from nfsolve.arrays import Array, blocks
from nfsolve.discretise.operators.dense import apply_once
from nfsolve.discretise.points import Points, Rule
from nfsolve.discretise.quadrature.triangles import QUARTIC, TRIANGLE_RULES, Triangles, collapsed
from nfsolve.geometry.surfaces import Mesh, Sphere, Surface
from nfsolve.model.firing import firing_norms
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel, require_finite
from nfsolve.reference.integrals.boxes import legendre_rule
from nfsolve.reference.integrals.multipliers import DEGREES, globe, harmonic_rule, has_multipliers, on_sphere

Field = Callable[[Array], Array]
Method = Callable[[Points], Array]

_MOST_POINTS = 30_000


def _globe(sphere: Sphere, count: int) -> Rule:
    """Gauss nodes from pole to pole, and equispaced ones round. The distance from a pole is smooth on it."""
    nodes, weights = legendre_rule(count)
    return globe(sphere, np.pi * nodes, np.pi * np.sin(np.pi * nodes) * weights)


def _by_harmonics(kernel: Kernel, field: Field, rule: Rule, targets: Points) -> Array:
    return on_sphere(kernel, targets, rule, keep=False).apply(field(rule.points.array))


def _fixed(kernel: Kernel, field: Field, rule: Rule, targets: Points) -> Array:
    return apply_once(kernel, targets, rule, field(rule.points.array))


def _polar(kernel: Kernel, field: Field, rule: Rule, targets: Points) -> Array:
    """The rule is reflected to put a pole at each target, where the kernel may have a kink."""
    parts, y = [], rule.points.array
    for rows in blocks(len(targets), len(y), 1 << 12):
        x = targets.array[rows]
        mirror = x + np.copysign(np.linalg.norm(x, axis=1), x[:, 2])[:, None] * [0, 0, 1]
        mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
        turned = y - 2 * (mirror @ y.T)[..., None] * mirror[:, None]
        weighted = require_finite(kernel(x[:, None], turned), kernel, x=x) * rule.weights
        parts.append(
            np.einsum("tiq,iq->ti", field(turned.reshape(-1, 3)).reshape(-1, *weighted.shape), weighted)
        )
    return np.concatenate(parts, axis=1)


def _mesh_rules(surface: Surface) -> Iterator[Rule]:
    faces = len(surface.base.faces)
    for unit in (TRIANGLE_RULES["gauss"], QUARTIC):
        yield Triangles.of(surface, 1).rule(unit)
    for n, count in ((1, 4), (1, 6), *((2**k, 6) for k in range(1, 6))):
        if faces * (n * count) ** 2 <= _MOST_POINTS:
            yield Triangles.of(surface, n).rule(collapsed(count))


def integrate_on_surface(kernel: Kernel, field: Field, targets: Points) -> tuple[Array, float]:
    """∫ w(x, y) g(y) dy for each row g of `field`, by the first rule that agrees with the one before it.

    The second result is the relative difference between those two.
    """
    surface = kernel.domain
    assert isinstance(surface, Surface)
    ladders: list[Iterator[Method]] = [
        (partial(_fixed, kernel, field, rule) for rule in _mesh_rules(surface))
    ]
    if isinstance(surface, Sphere):
        globes = [_globe(surface, count) for count in (12, 16, 22, 30, 42, 60, 84)]
        ladders = [iter([partial(how, kernel, field, rule) for rule in globes]) for how in (_fixed, _polar)]
        if has_multipliers(kernel):
            rules = (harmonic_rule(surface, degree) for degree in DEGREES)
            ladders.insert(0, (partial(_by_harmonics, kernel, field, rule) for rule in rules))
    probes, found = Points(surface.probes(8)), []
    for ladder in ladders:
        first, *methods = ladder
        previous, finest = first(probes), methods[-1](probes)
        for method in methods:
            values = method(probes)
            size = max(np.abs(values).max(), 1e-300)
            gap = float(np.abs(values - previous).max() / size)
            # Two coarse rules that both miss a patch agree.
            if gap < 1e-11 and np.abs(values - finest).max() < 1e-10 * size:
                return method(targets), gap
            previous = values
        found.append((gap, method))
    gap, method = min(found, key=lambda entry: entry[0])
    return method(targets), gap


@lru_cache(maxsize=64)
def distance_error(kernel: Kernel) -> tuple[float, float]:
    """What an approximate geodesic distance costs, measured from three points against the exact one.

    These are the largest error in r, and ∫ |w(x, y) - w_exact(x, y)| dy. Both are 0 if r is exact or unused.
    """
    domain, worst, change = kernel.domain, 0.0, 0.0
    if not (isinstance(domain, Mesh) and domain.geodesic and kernel.uses_distance):
        return 0.0, 0.0
    for x, mesh, used, true in domain.geodesics.samples:
        weights = np.bincount(mesh.faces.ravel(), np.repeat(mesh.areas / 3, 3))
        gap = kernel.at_distance(x, mesh.vertices, used) - kernel.at_distance(x, mesh.vertices, true)
        worst, change = max(worst, np.abs(used - true).max()), max(change, np.nansum(np.abs(gap) * weights))
    return (float(worst), float(change)) if worst > 1e-9 * domain.base.size else (0.0, 0.0)


def distance_effect(problem: Problem) -> float:
    """How much the approximate distance may change the solution, if the dynamics do not magnify it."""
    effect = 0.0
    for kernel, rate in problem.equation.integrals.values():
        if change := distance_error(kernel)[1]:
            if math.isinf(height := firing_norms(rate).height):
                height = float(np.abs(rate(problem.start(problem.domain.probes(200))[rate.fields[0]])).max())
            effect += change * height * min(problem.time[1] - problem.time[0], 1)
    return effect
