"""A quick look at a problem, from samples of its formulas, to choose a scheme and a first grid."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from nfsolve.arrays import Array
from nfsolve.estimate.integrals.fronts import has_fronts
from nfsolve.estimate.reference.data import data_at
from nfsolve.formulas.derivatives import switches
from nfsolve.geometry.domains import Box
from nfsolve.model.firing import find_jump
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Kernel
from nfsolve.spaces.points import Points
from nfsolve.spaces.quadrature import chebyshev_points

#: The data is sampled at this many points along each axis of a box, by dimension; a kernel, at the second number.
_SAMPLES = {1: 8192, 2: 192}
_KERNEL_SAMPLES = 512
#: A function that needs more than this share of the samples is not resolved by them.
_RESOLVED_SHARE = 0.6
#: Coefficients below this fraction of a function's size are rounding.
_ROUNDING = 1e-15


def _grid(axis: Box, count: int) -> Array:
    if axis.periodic:
        return axis.low + axis.length * np.arange(count) / count
    return axis.low + axis.length * chebyshev_points(count + 1)


def _nodes_needed(values: Array, periodic: bool, error: float) -> float:
    """How many nodes a spectral scheme needs to hold these samples, along their last axis. Infinity if too many."""
    count = values.shape[-1]
    if not periodic:  # Chebyshev's coefficients are those of the even extension
        values = np.concatenate([values, values[..., -2:0:-1]], axis=-1)
    coefficients = 2 * fft.rfft(values, norm="forward")
    sizes = np.abs(coefficients).reshape(-1, coefficients.shape[-1]).max(axis=0)
    sizes[sizes < _ROUNDING * np.abs(values).max()] = 0
    needed = np.count_nonzero(np.cumsum(sizes[::-1]) > error) * count / len(sizes)
    return needed if needed < _RESOLVED_SHARE * count else math.inf


class Survey:
    """What a problem demands of a grid, for an absolute `accuracy`."""

    def __init__(self, problem: Problem, accuracy: float) -> None:
        self.problem = problem
        self.accuracy = accuracy
        box = problem.domain
        if isinstance(box, Box):
            grid = Points.product([Points(_grid(axis, _SAMPLES[box.dimension])) for axis in box.axes])
            self._data = data_at(problem, grid.array).reshape(
                -1, *(len(side) for side in grid.axes or [grid])
            )
        else:
            self._data = data_at(problem, box.probes(1000))
        #: A first guess at the solution's size.
        self.size = float(np.abs(self._data).max()) or 1.0

    @cached_property
    def nodes(self) -> float:
        """Those along an axis that hold the initial state and the inputs. Infinity for rough data, or on a surface."""
        box = self.problem.domain
        if not isinstance(box, Box):
            return math.inf
        error = min(self.accuracy, self.size / 1000)
        return max(
            _nodes_needed(self._data.swapaxes(1 + axis, -1), box.periodic, error)
            for axis in range(box.dimension)
        )

    @cached_property
    def has_jump(self) -> bool:
        """Whether a firing rate has one."""
        return any(find_jump(rate) is not None for rate in self.problem.equation.rates)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the data or a firing rate has a kink, a jump or nearly one, so that errors fall erratically."""
        equation = self.problem.equation
        if math.isinf(self.nodes) or any(
            switches(rate.expression) for rate in equation.rates if rate.expression
        ):
            return True
        return has_fronts(self.problem, self.size)

    def is_smooth(self, kernel: Kernel) -> bool:
        """Whether a plain rule can integrate the kernel, as far as lines through a few targets show."""
        box = kernel.domain
        if kernel.pole is not None or (kernel.expression and switches(kernel.expression)):
            return False
        if not isinstance(box, Box):
            return not kernel.uses_distance
        x = box.probes(3)[:, None]
        for index, axis in enumerate(box.axes):
            y = _grid(axis, _KERNEL_SAMPLES)
            if box.dimension > 1:
                y = np.where(np.arange(2) == index, y[:, None], x)
            values = kernel(x, y)
            if not values.any() or math.isinf(
                _nodes_needed(values, box.periodic, self.accuracy / box.measure)
            ):
                return kernel.is_zero
        return True
