"""The initial state and the inputs on a grid, and the part of the solution that they alone cause.

Without its integrals the equation is an ODE at each point. Its solution, the local part, has all the jumps and
kinks of the data, and can be had at any point without a grid. The rest is as smooth as the kernel makes it.
That holds only where the equation is linear outside its integrals.
"""

from functools import lru_cache

import numpy as np

from nfsolve.arrays import Array, Linear, blocks, largest
from nfsolve.estimate.reference.work import solve_precisely
from nfsolve.geometry.domains import Domain
from nfsolve.model.problem import Problem
from nfsolve.model.survey import survey_of
from nfsolve.operators.discretisation import Discretisation
from nfsolve.solver.system import System
from nfsolve.spaces.base import Nodal
from nfsolve.spaces.linear import identity
from nfsolve.spaces.points import Points, Rule

#: The error of interpolating the data is measured at this many points, by the number of coordinates of a point.
_PROBES = {1: 20_000, 2: 160_000, 3: 40_000}
#: More jumps than this are noise, which no panels could follow.
_MOST_JUMPS = 200


def spread_points(domain: Domain, count: int) -> Points:
    """Points on no regular grid. On a sheet they are a tensor product, where spaces are quick to evaluate."""
    if domain.dimension == 2:
        side = round(count**0.5)
        return Points.product([Points(np.sort(axis.probes(side))) for axis in domain.axes])  # type: ignore[attr-defined]
    return Points(domain.probes(count))


def data_at(problem: Problem, x: Array, pulses: int = 8) -> Array:
    """The initial state, and each input at even times and on about so many of its `pulses`: a row for each."""
    times = np.append(np.linspace(*problem.time, 7), survey_of(problem).telling_times(pulses))
    inputs = [function(x, times) for function in problem.equation.distinct_inputs]
    return np.nan_to_num(np.vstack([problem.start(x), *inputs]), posinf=0, neginf=0)


@lru_cache(maxsize=4)
def _probed(problem: Problem) -> tuple[Points, Array]:
    probes = spread_points(problem.domain, _PROBES[problem.domain.dimension])
    return probes, data_at(problem, probes.array)


@lru_cache(maxsize=64)
def data_size(problem: Problem) -> float:
    """A first guess at the solution's size; 1 if the data is all zero."""
    x = problem.domain.probes(1000)
    if problem.domain.dimension == 1:
        marks = survey_of(problem).along_axis(0).marks[:1000]
        x = np.append(x, (marks[1:] + marks[:-1]) / 2)
    return float(np.abs(data_at(problem, x, pulses=64)).max()) or 1.0


@lru_cache(maxsize=16)
def data_jumps(problem: Problem) -> tuple[float, ...]:
    """On a line, the survey's breaks at which the data, or a kernel in its target, has a jump and no mere kink."""
    if problem.domain.dimension > 1:
        return ()
    breaks = survey_of(problem).along_axis(0).breaks
    if not 0 < len(breaks) <= _MOST_JUMPS:
        return ()
    y = problem.domain.probes(64)

    def change(step: float) -> Array:
        x = np.concatenate([breaks - step, breaks + step])
        rows = np.vstack(
            [data_at(problem, x), *(kernel(x, y[:, None]) for kernel in problem.equation.kernels)]
        )
        return np.abs(np.diff(rows.reshape(len(rows), 2, -1), axis=1)).max(axis=(0, 1))

    step = 1e-10 * problem.domain.measure
    return tuple(breaks[change(step) > change(10 * step) / 2].tolist())


def interpolation_error(problem: Problem, space: Nodal) -> float:
    """The largest error in interpolating the data."""
    probes, probed = _probed(problem)
    return largest(space.evaluator(probes)(data_at(problem, space.nodes.array)) - probed)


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
