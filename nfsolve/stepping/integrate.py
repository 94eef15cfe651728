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
    before, after = int(np.sum(times < t0)), int(np.sum(times <= t0))
    result[before:after] = y0
    done = after - before
    with np.errstate(all="ignore"):  # a failure shows as a non-finite value, which the steppers name
        for end, wanted, out in (
            (span[1], times[after:], result[after:]),
            (span[0], times[:before][::-1], result[:before][::-1]),
        ):
            for filled in stepper.march(rhs, (t0, end), y0, wanted, size, out) if len(wanted) else ():
                if progress:
                    progress((done + filled) / len(times))
            done += len(wanted)
    return result
