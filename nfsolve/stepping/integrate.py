"""The registry of steppers, and integration both ways from a starting time."""

from collections.abc import Callable

import numpy as np

from nfsolve.arrays import Array
from nfsolve.stepping.adaptive import Adaptive
from nfsolve.stepping.base import Rhs, Stepper
from nfsolve.stepping.fixed import FixedStep

STEPPERS: dict[str, Stepper] = {
    "rk45": Adaptive("RK45", order=5, stages=6),
    "dop853": Adaptive("DOP853", order=8, stages=12),
    "euler": FixedStep(1, a=(), b=(1,)),
    "heun": FixedStep(2, a=((1,),), b=(1 / 2, 1 / 2)),
    "rk4": FixedStep(4, a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6)),
}


def integrate(
    stepper: Stepper,
    size: float,
    rhs: Rhs,
    span: tuple[float, float],
    t0: float,
    y0: Array,
    times: Array,
    progress: Callable[[float], None] | None = None,
) -> Array:
    """y at the sorted `times`, of shape (time, unknown). `progress` gets the fraction of outputs done."""
    result = np.empty((len(times), len(y0)))
    result[times == t0] = y0
    done = int(np.sum(times == t0))
    with np.errstate(all="ignore"):  # a failure shows as a non-finite value, which the steppers name
        for end, rows in ((span[1], np.flatnonzero(times > t0)), (span[0], np.flatnonzero(times < t0)[::-1])):
            if not len(rows):
                continue
            for row, y in zip(rows, stepper.march(rhs, t0, end, y0, times[rows], size), strict=True):
                result[row] = y
                done += 1
                if progress:
                    progress(done / len(times))
    return result
