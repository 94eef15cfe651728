"""SciPy's adaptive Runge-Kutta pairs, driven step by step so that only the outputs are kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from scipy import integrate

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError
from nfsolve.stepping.base import Rhs, require_bounded

_REMEDY = "The equation may have no solution that long: shorten `time`, or check the firing rate and input."


@dataclass(frozen=True)
class Adaptive:
    """Each step keeps the root mean square of (local error) / (tolerance (1 + |y|)) below 1.

    Outputs come from the pair's own interpolant. `least_steps` caps the step, so that a brief input
    is not stepped over.
    """

    method: str
    order: int
    stages: int
    least_steps: int = 0
    control = "tolerance"

    def march(
        self, rhs: Rhs, start: float, end: float, y: Array, times: Array, size: float
    ) -> Iterator[Array]:
        longest = abs(end - start) / self.least_steps if self.least_steps else math.inf
        solver = getattr(integrate, self.method)(
            rhs, start, y, end, rtol=max(size, 1e-13), atol=size, max_step=longest
        )
        solver.rtol = size  # the constructor would raise a smaller value, with a warning
        require_bounded(solver.f, start, _REMEDY)  # from a NaN the solver would never return
        interpolant = None
        for time in times.tolist():
            while (time - solver.t) * solver.direction > 0:
                solver.step()
                interpolant = None
                if solver.status == "failed":
                    raise BlowUpError(
                        f"the solution blew up, or became NaN, near t = {solver.t:.6g}: "
                        f"the step fell to rounding level. {_REMEDY}"
                    )
                require_bounded(solver.y, solver.t, _REMEDY)
            if time == solver.t:
                yield solver.y
            else:
                interpolant = interpolant or solver.dense_output()
                yield interpolant(time)
