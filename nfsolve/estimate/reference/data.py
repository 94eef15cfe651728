"""What a grid misses of the initial state and the input, and the part of the solution that they alone cause.

Without its integrals the equation is an ODE at each point. Its solution, the local part, has all the jumps and
kinks of the data, and can be had at any point without a grid. The rest is as smooth as the kernel makes it.
That holds only where the equation is linear outside its integrals.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from nfsolve.arrays import Array, Linear, blocks
from nfsolve.estimate.reference.work import solve_precisely
from nfsolve.formulas.given import interpolants
from nfsolve.geometry.domains import Domain
from nfsolve.model.problem import Problem
from nfsolve.model.pulses import pulse_times
from nfsolve.operators.discretisation import Discretisation
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.linear import identity
from nfsolve.spaces.points import Points, Rule

#: The data is probed at this many points, by the number of coordinates of a point.
_PROBES = {1: 20_000, 2: 160_000, 3: 40_000}
#: Data that stands out from all the nodes around it, by this fraction of its range, is a feature that they miss.
_PROMINENT = 0.05
#: More jumps than this are noise, which no panels could follow.
_MOST_JUMPS = 200


def spread_points(domain: Domain, count: int) -> Points:
    """Points on no regular grid. On a sheet they are a tensor product, where spaces are quick to evaluate."""
    if domain.dimension == 2:
        side = round(count**0.5)
        return Points.product([Points(np.sort(axis.probes(side))) for axis in domain.axes])  # type: ignore[attr-defined]
    return Points(domain.probes(count))


def data_at(problem: Problem, x: Array) -> Array:
    """The initial state, and each input at some times: a row for each."""
    times = np.array([*np.linspace(*problem.time, 7), *pulse_times(problem)[:8]])
    inputs = [function(x, times) for function in problem.equation.distinct_inputs]
    return np.nan_to_num(np.vstack([problem.start(x), *inputs]), posinf=0, neginf=0)


def _firing(problem: Problem, data: Array) -> Array:
    """The firing rates of the initial state: a patch above a threshold may be far narrower than its bump."""
    with np.errstate(all="ignore"):
        rows = [rate(data[rate.fields[0]]) for rate in problem.equation.rates if rate.fields]
    return np.nan_to_num(np.reshape(rows, (-1, data.shape[1])), posinf=0, neginf=0)


def _in_kernels(problem: Problem, points: Points) -> list[Array]:
    """The values of the files that the kernels use."""
    coordinates = problem.domain.coordinates("x", points.array).values()
    return [
        given(*coordinates)
        for given in interpolants(kernel.expression for kernel in problem.equation.kernels)
    ]


@lru_cache(maxsize=4)
def _probed(problem: Problem) -> tuple[Points, Array]:
    probes = spread_points(problem.domain, _PROBES[problem.domain.dimension])
    return probes, data_at(problem, probes.array)


def data_size(problem: Problem) -> float:
    """A first guess at the solution's size; 1 if the data is all zero."""
    return float(np.abs(_probed(problem)[1]).max()) or 1.0


@lru_cache(maxsize=16)
def data_jumps(problem: Problem) -> tuple[float, ...]:
    """On a line, where the initial state or the input jumps. Each abrupt change is halved until it is a point."""
    if problem.domain.dimension > 1:
        return ()
    probes, data = _probed(problem)
    order = np.argsort(probes.array)
    ranges = np.ptp(data, axis=1, keepdims=True) + 1e-9 * np.abs(data).max() + 1e-300
    changes = (np.abs(np.diff(data[:, order])) / ranges).max(axis=0)
    abrupt = np.flatnonzero(changes > 10 * ndimage.median_filter(changes, 9, mode="nearest") + 1e-4)
    if not 0 < len(abrupt) <= _MOST_JUMPS:
        return ()
    low, high = probes.array[order][[abrupt, abrupt + 1]]
    for _ in range(40):
        middle = (low + high) / 2
        values = data_at(problem, np.concatenate([low, middle, high])).reshape(len(data), 3, -1)
        left, right = (np.abs(np.diff(values, axis=1)) / ranges[..., None]).max(axis=0)
        low, high = np.where(left > right, [low, middle], [middle, high])
    return tuple(high[np.maximum(left, right) > changes[abrupt] / 2].tolist())


class Misfit(NamedTuple):
    """The largest error in interpolating the data, and the height of the highest feature between the nodes.

    That is a fraction of the range of its own row of data.
    """

    interpolation: float
    unseen: float


def misfit(problem: Problem, space: Nodal) -> Misfit:
    probes, probed = _probed(problem)
    nodal = data_at(problem, space.nodes.array)
    probed = np.vstack([probed, _firing(problem, probed), *_in_kernels(problem, probes)])
    nodal = np.vstack([nodal, _firing(problem, nodal), *_in_kernels(problem, space.nodes)])
    errors = np.abs(space.evaluator(probes)(nodal) - probed)
    interpolation = float(errors[: len(_probed(problem)[1])].max())
    ranges = np.ptp(probed, axis=1, keepdims=True) + 1e-9 * np.abs(probed).max() + 1e-300
    suspect = np.flatnonzero((errors > _PROMINENT * ranges).any(axis=0))
    if not len(suspect):
        return Misfit(interpolation, 0.0)
    # Beside a jump the interpolant is wrong too, but there the nodes around a probe do take its value.
    nodes = space.nodes.array.reshape(len(space.nodes), -1)
    neighbours = min(4 * nodes.shape[1] ** 2, len(nodes))
    near = nodal[:, KDTree(nodes).query(probes.array.reshape(len(probes), -1)[suspect], neighbours)[1]]
    beyond = (
        np.maximum(probed[:, suspect] - near.max(axis=-1), near.min(axis=-1) - probed[:, suspect]) / ranges
    )
    return Misfit(interpolation, float(beyond.max(where=beyond > _PROMINENT, initial=0)))


class _Scattered(Nodal):
    """Points with nothing between them."""

    def __init__(self, domain: Domain, nodes: Points) -> None:
        self.domain = domain
        self.nodes = nodes

    def evaluator(self, points: Points) -> Linear:
        assert points is self.nodes
        return identity


def local_part(problem: Problem, points: Points, times: Array, tolerance: float, size: float) -> Array:
    """The solution of the equation without its integrals, of shape (time, field, point)."""
    values = np.empty((len(times), problem.size, len(points)))
    for part in blocks(len(points), 1, 1 << 15):
        some = Points(points.array[part])
        uncoupled = Discretisation(
            _Scattered(problem.domain, some), Rule(some, np.zeros(len(some))), False, None
        )
        values[..., part] = solve_precisely(System(problem, uncoupled), times, tolerance, size)
    return values
