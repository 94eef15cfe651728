"""The contract between a stepper and its caller."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError

#: Writes f(t, y) into its third argument, and returns that.
Rhs: TypeAlias = Callable[[float, Array, Array], Array]

#: Beyond this a solution counts as blown up; its square, which norms need, is still finite.
BLOW_UP = 1e100


class Stepper(Protocol):
    """`control` names the setting that `march` takes as `size`: "tolerance" or "dt"."""

    @property
    def control(self) -> str: ...

    @property
    def order(self) -> int: ...

    @property
    def stages(self) -> int: ...

    def march(
        self, rhs: Rhs, span: tuple[float, float], y: Array, times: Array, size: float, out: Array
    ) -> Iterator[int]:
        """Step along `span`, filling `out` with y at `times`, and yield now and then how many are filled.

        The times run the same way as the span, and do not affect the steps.
        """
        ...


def require_bounded(y: Array, t: float, remedy: str) -> None:
    if not np.dot(y, y) < BLOW_UP**2:
        raise BlowUpError(f"the solution blew up, or became NaN, near t = {t:.6g}. {remedy}")
