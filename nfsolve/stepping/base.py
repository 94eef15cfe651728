"""The contract between a stepper and the driver."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError

#: Writes f(t, y) into its third argument, and returns that.
Rhs: TypeAlias = Callable[[float, Array, Array], Array]

#: Beyond this a solution counts as blown up; its square, which norms need, is still finite.
BLOW_UP = 1e100


class Control(NamedTuple):
    """How finely to step. `value` is the tolerance or dt.

    The rest is for adaptive steppers: the absolute tolerance, by default equal to `value`, and a least count of steps.
    """

    value: float
    absolute: float | None = None
    least_steps: int = 1


class Stepping(Protocol):
    """An integration under way, which has reached the time `t` in a step from `t_old`."""

    t_old: float
    t: float

    def step(self, limit: float) -> None:
        """Take one step, which ends at `limit` or before it."""

    def dense(self, times: Array, out: Array) -> None:
        """Write the solution at times within the last step into the rows of `out`."""


class Stepper(Protocol):
    """A method. `control` names the setting that it obeys: "tolerance" or "dt"."""

    @property
    def control(self) -> str: ...

    @property
    def order(self) -> int: ...

    @property
    def stages(self) -> int: ...

    def start(self, rhs: Rhs, t: float, y: Array, end: float, control: Control) -> Stepping:
        """Set out from y at the time t towards `end`, which may be the earlier."""


def require_bounded(y: Array, t: float, remedy: str) -> None:
    if not np.dot(y, y) < BLOW_UP**2:
        raise BlowUpError(f"the solution blew up, or became NaN, near t = {t:.6g}. {remedy}")
