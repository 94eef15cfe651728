"""Features of a problem that spoil a rate of convergence without stopping a run."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from nfsolve.arrays import Array
from nfsolve.geometry.domains import Box
from nfsolve.geometry.surfaces import Mesh
from nfsolve.model.firing import find_jump
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel, Term
from nfsolve.reference.integrals.surfaces import distance_error

_REACH = np.geomspace(1e-7, 0.25, 120)
_BOTH_WAYS = np.concatenate([-_REACH, _REACH])


def _key(term: Term) -> str:
    return ".".join(term.key)


def _seam(domain: Box, function: Callable[[Array], Array]) -> str | None:
    """How a function of points, with values (..., point), fails to join up across the ends of a period."""
    inner = domain.probes(6).reshape(6, -1)
    for index, axis in enumerate(domain.axes):
        step = 1e-5 * axis.length
        along = np.concatenate(
            [axis.low + step * np.arange(3), axis.high - step * np.arange(3), axis.probes(10)]
        )
        points = np.where(np.arange(domain.dimension) == index, along[:, None, None], inner)
        flat = points.reshape(-1, domain.dimension)
        values = function(flat[:, 0] if domain.dimension == 1 else flat).reshape(-1, len(along), 6)
        size, low, high = np.abs(values).max(), values[:, :3], values[:, 3:6]
        if (jump := np.abs(low[:, 0] - high[:, 0]).max()) > 1e-10 * size:
            return f"it jumps by {jump:.2g} where the ends meet"
        slopes = np.abs(np.einsum("k,ikj->ij", [-1.5, 2, -0.5], low + high)).max()
        if slopes > 1e-8 * size + 0.1 * np.abs(np.diff(low + high, 2, axis=1)).max():
            return f"its slope jumps by {slopes / step:.2g} where the ends meet"
    return None


@lru_cache(maxsize=64)
def problem_cautions(problem: Problem) -> tuple[str, ...]:
    found = [
        f"{_key(rate)} is discontinuous at u = {round(jump, 9) + 0:g}: expect a low, erratic order, "
        "and fronts that stick to the grid. A steep sigmoid restores the rate."
        for rate in dict.fromkeys(problem.firing_rates)
        if (jump := find_jump(rate)) is not None
    ]
    domain = problem.domain
    if isinstance(domain, Box) and domain.periodic:
        times, other = np.linspace(*problem.time, 4), domain.probes(11)[6:, None]
        for term in dict.fromkeys([*problem.initial, *problem.exact, *problem.inputs]):
            if not term.is_zero and (fault := _seam(domain, partial(term, times=times))):
                found.append(_not_periodic(term, fault, "Make it periodic, or widen the domain."))
        for w in problem.kernels.values():
            if fault := _seam(domain, partial(w, y=other)) or _seam(domain, partial(w, other)):
                found.append(_not_periodic(w, fault, "Use r or d, which wrap round, in place of x - y."))
    if isinstance(domain, Mesh):
        found += domain.source.notes
        for w in problem.kernels.values():
            worst, change = distance_error(w)
            if worst or (domain.geodesic and w.uses_distance and not domain.source.manifold):
                measured = (
                    f"off by up to {worst:.2g}, which changes its integral by {change:.2g}"
                    if worst
                    else "unchecked"
                )
                found.append(
                    f"{_key(w)} uses an approximate geodesic distance: {measured}. "
                    "Convergence stops near that level, whatever n is."
                )
    return tuple(found)


def _not_periodic(term: Term, fault: str, remedy: str) -> str:
    return f"{_key(term)} is not periodic: {fault}, which limits the rate. {remedy}"


@lru_cache(maxsize=64)
def kernel_width(kernel: Kernel) -> float:
    """The width of the kernel's peak at y = x, at a third of its height; infinity if it has no such peak.

    The trapezium rule is 10% off for a Gaussian when the grid is that wide.
    """
    domain = kernel.domain
    if not isinstance(domain, Box):
        if not kernel.uses_distance:
            return math.inf
        x, r = domain.probes(1), math.sqrt(domain.measure) * _REACH
        size = np.abs(kernel.at_distance(x, x, r))
        return 2 * float(r[size < np.maximum.accumulate(size) / 3].min(initial=np.inf))
    x, widths = domain.probes(3)[:, None], []
    for index, axis in enumerate(domain.axes):
        direction = np.eye(domain.dimension)[index] if domain.dimension > 1 else np.array(1.0)
        y = x + np.multiply.outer(axis.length * _BOTH_WAYS, direction)
        size = (
            np.abs(kernel(x, np.minimum(np.maximum(y, domain.low), domain.high)))
            .reshape(3, 2, -1)
            .max(axis=1)
        )
        fallen = size < np.maximum.accumulate(size, axis=1) / 3
        found = np.where(fallen.any(axis=1), 2 * axis.length * _REACH[fallen.argmax(axis=1)], np.inf)
        widths.append(sorted(found.tolist())[1])
    return float(min(widths))


def narrow_kernels(problem: Problem, spacing: float) -> list[str]:
    """The kernels that fall between quadrature nodes `spacing` apart."""
    return [
        f"{_key(kernel)} is about {kernel_width(kernel):.2g} wide, narrower than the grid"
        for kernel in problem.kernels.values()
        if kernel_width(kernel) < spacing
    ]
