"""The contract between a stepper and the driver."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from nfsolve.arrays import Array, Linear
from nfsolve.errors import BlowUpError
from nfsolve.past import Pieces

#: Beyond this a solution counts as blown up; its square, which norms need, is still finite.
BLOW_UP = 1e100
NO_SOLUTION = (
    "The equation may have no solution that long: shorten `time`, or check the firing rate and input."
)


class StiffPart(Protocol):
    """A constant linear map A, such that f(t, y) - A y is not stiff. In a basis of modes it has small blocks."""

    @property
    def blocks(self) -> Array:
        """Of shape (field, field, mode). A lone block stands for every mode."""

    def to_modes(self, y: Array) -> Array:
        """The coefficients, of shape (sample, field, mode)."""

    def from_modes(self, coefficients: Array) -> Array: ...

    def resolvent(self, c: float) -> Linear:
        """(1 - c A)⁻¹, which may need no modes."""


class Delayed(Protocol):
    """A linear function of a signal's past, from `longest` ago to `shortest` ago.

    A kink in the signal comes back in it after each of the sorted `lags`.
    """

    name: str
    shortest: float
    longest: float
    lags: Array

    def stored(self, values: Array) -> Array:
        """The form in which it wants values of shape (time, sample, point) kept. It is linear, time by time."""

    def __call__(self, pieces: Pieces, t: float) -> Array:
        """The part of it at the time t that these pieces of the past make, in a form of its own. Parts can be added."""

    def finished(self, total: Array) -> Array:
        """Its value, of shape (sample, target), from the sum of its parts."""


class Noise(Protocol):
    """G(t, y) dW, for states of a `shape` that begins with the `samples`. Results need only broadcast to that.

    W is a sum of independent Brownian motions times functions of x. `terms` has their number for each noisy field.
    """

    seed: int
    samples: range
    shape: tuple[int, int, int]
    terms: dict[int, int]
    additive: bool
    stratonovich: bool

    @property
    def amplitude(self) -> Callable[[float, Array], Array]:
        """G."""

    @property
    def slope(self) -> Callable[[float, Array], Array]:
        """The derivative of each entry of G by the same entry of y."""

    @property
    def variance(self) -> Array:
        """That of W in unit time."""

    def at_nodes(self, coefficients: Sequence[Array]) -> Array:
        """W, from each field's motions, of shape (sample, term)."""


class Ode(Protocol):
    """y' = f(t, y) over `span`, with y = `initial` at `t0`, which may lie inside the span.

    No adaptive step passes one of the `stops`, so that a brief input is not stepped over.
    """

    span: tuple[float, float]
    t0: float
    initial: Array
    evaluations: int
    least_compiled: float

    @property
    def stops(self) -> tuple[float, ...]: ...

    @property
    def stiff(self) -> StiffPart: ...

    @property
    def noise(self) -> Noise | None: ...

    @property
    def delayed(self) -> Sequence[Delayed]: ...

    def past(self, times: Array) -> Array:
        """The flat states at times up to t0."""

    def signal(self, number: int, times: Array, states: Array) -> Array:
        """What one of the `delayed` is a function of, for these flat states, in the shape (time, sample, point)."""

    def __call__(self, t: float, y: Array, out: Array, delayed: Sequence[Any] = ()) -> Array:
        """Write f(t, y) into `out`, and return that. It takes the value of each of the `delayed`."""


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


class Repeatable(Stepping, Protocol):
    """What delays need of a stepping. `y` is the state that it has reached."""

    y: Array

    def interpolate(self, times: Array, out: Array, degree: int) -> None:
        """As `dense`, but cheaply, by a polynomial that need be no better than this degree allows."""

    def undo(self) -> None:
        """Go back to the start of the last step, ready to take it again."""

    def refresh(self) -> None:
        """Forget what is known of the slope at `t`, where it may jump."""

    def shorten(self, longest: float) -> None:
        """Keep the next step within this length, if the stepper chooses its steps."""


class Stepper(Protocol):
    """A method. `control` names the setting that it obeys: "tolerance" or "dt"."""

    @property
    def control(self) -> str: ...

    @property
    def order(self) -> int: ...

    @property
    def stages(self) -> int: ...

    @property
    def stability(self) -> float:
        """The largest step, times the rate of a decay, at which that decay stays stable."""

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> Stepping:
        """Set out from y at the time t towards `end`, which may be the earlier."""


def require_bounded(y: Array, t: float, remedy: str) -> None:
    if not np.dot(y, y) < BLOW_UP**2:
        raise BlowUpError(f"the solution blew up, or became NaN, near t = {t:.6g}. {remedy}")
