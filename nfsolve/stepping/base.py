"""The protocols between an equation, a stepper and the driver."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from nfsolve.arrays import EPS, Array, Linear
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
    """A delayed integral: a linear function of the past of a signal, which is its integrand.

    Attributes:
        name: That of its operator.
        shortest: The least delay.
        longest: The greatest delay.
        lags: The sorted delays after which a kink in the signal causes one in the integral.
    """

    name: str
    shortest: float
    longest: float
    lags: Array

    def stored(self, values: Array) -> Array:
        """Values of shape (time, sample, point), in the form in which their past is kept. The map is linear."""

    def __call__(self, pieces: Pieces, t: float) -> Array:
        """The contribution of these polynomial pieces at the time t. Contributions add up, for `finished`."""

    def finished(self, total: Array) -> Array:
        """Its value, of shape (sample, target), from the sum of the contributions."""


class Noise(Protocol):
    """The term G(t, y) dW, where W is a sum of independent Brownian motions times functions of x.

    Attributes:
        seed: It fixes the paths.
        samples: The numbers of the paths that are integrated together.
        shape: That of a state, (sample, field, node). Results need only broadcast to it.
        terms: For each noisy field, the number of its Brownian motions.
        additive: Whether G is independent of y.
        rough: Whether G jumps in y, or has an unbounded slope. The equation is then Itô's.
        stratonovich: Whether the equation is meant in Stratonovich's sense, and not Itô's.
    """

    seed: int
    samples: range
    shape: tuple[int, int, int]
    terms: dict[int, int]
    additive: bool
    rough: bool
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
    """y' = f(t, y), as the steppers see it.

    Attributes:
        span: The first and last time.
        t0: The time of the initial state. It may lie inside the span.
        initial: That state, of shape (sample, field, node).
        evaluations: How often f has been evaluated.
        least_compiled: The size of state from which a stepper uses compiled loops.
        stops: Times that no adaptive step passes, so that a brief input is not stepped over.
        stiff: The linear part of f, for the stiff steppers.
        noise: The stochastic term, if there is one.
        delayed: The terms of f that read the past.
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
    """How finely to step.

    Attributes:
        value: The relative tolerance of an adaptive stepper, or the dt of a fixed one.
        absolute: The absolute tolerance, if it differs from the relative one.
        least_steps: An adaptive step is no longer than the span divided by this.
        staggered: Whether to stop once more between each two stops. Where the stops set the steps, two runs would
            otherwise share them, and their error.
    """

    value: float
    absolute: float | None = None
    least_steps: int = 1
    staggered: bool = False

    @property
    def floor(self) -> float:
        """The size of state below which the absolute tolerance governs."""
        return (self.absolute or self.value) / self.value


class Stepping(Protocol):
    """An integration under way, which has reached the time `t` in a step from `t_old`."""

    t_old: float
    t: float

    def step(self, limit: float) -> None:
        """Take one step, which ends at `limit` or before it."""

    def dense(self, times: Array, out: Array) -> None:
        """Write the solution at times within the last step into the rows of `out`."""


class Repeatable(Stepping, Protocol):
    """An integration that can take its last step again, as delays need. `y` is the state at `t`."""

    y: Array

    def interpolate(self, times: Array, out: Array, degree: int) -> None:
        """As `dense`, but by a cheaper polynomial, whose degree need be no higher than this."""

    def undo(self) -> None:
        """Go back to the start of the last step, ready to take it again."""

    def refresh(self) -> None:
        """Evaluate the slope at `t` again, since it may jump there."""

    def shorten(self, longest: float) -> None:
        """Keep the next step within this length, if the stepper chooses its steps."""


class Stepper(Protocol):
    """A method of time stepping. `STEPPERS` lists them.

    Attributes:
        control: The setting that it obeys: "tolerance" or "dt".
        order: Its order of convergence.
        stages: The evaluations of the right-hand side in a step.
    """

    @property
    def control(self) -> str: ...

    @property
    def order(self) -> int: ...

    @property
    def stages(self) -> int: ...

    @property
    def stability(self) -> float:
        """The length of its real interval of stability: the largest stable h λ for y' = -λ y."""

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> Stepping:
        """Begin an integration from the flat state y at the time t towards `end`, which may be earlier."""


def require_bounded(y: Array, t: float, remedy: str) -> None:
    if not np.dot(y, y) < BLOW_UP**2:
        raise BlowUpError(f"the solution blew up, or became NaN, near t = {t:.6g}. {remedy}")


def step_underflow(t: float) -> BlowUpError:
    """The error of an adaptive stepper that cannot get past the time t."""
    return BlowUpError(
        f"the solution blew up, or became NaN, near t = {t:.6g}: the step fell to rounding level. {NO_SOLUTION}"
    )


def staggered(times: Array, share: float = 0.382) -> Array:
    """Sorted times, with one more at this share of each gap that exceeds rounding. The default makes no symmetry."""
    gaps = np.diff(times)
    wide = gaps > 1e4 * EPS * np.abs(times).max()
    return np.union1d(times, (times[:-1] + share * gaps)[wide])
