"""The loop over time steps, with its outputs, its stops and its cap on evaluations."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError
from nfsolve.stepping.base import Control, Ode, Stepper, Stepping, staggered
from nfsolve.stepping.history import DelayedStepping, breaking_points

#: It is called with the integration after every step.
StepObserver = Callable[[Stepping], None]


class TooCostlyError(BlowUpError):
    """The integration passed its cap on evaluations."""


def _steps(ode: Ode, stepper: Stepper, control: Control, end: float) -> Iterator[Stepping]:
    """The integration from t0 to `end`, after each of its steps."""
    stops = []
    if stepper.control == "tolerance":
        stops = [stop for stop in ode.stops if min(ode.t0, end) < stop < max(ode.t0, end)]
    stepping: Stepping
    if ode.delayed:
        if not ode.noise:  # whose path has kinks everywhere
            stops = list({*stops, *breaking_points(ode, stepper, control)})
        stepping = DelayedStepping(ode, stepper, control, end)
    else:
        stepping = stepper.start(ode, ode.t0, ode.initial.ravel(), end, control)
    if control.staggered and stops:
        stops = staggered(np.unique([ode.t0, *stops, end]))[1:-1].tolist()
    for stop in [*sorted(stops, reverse=end < ode.t0), end]:
        while stepping.t != stop:
            stepping.step(stop)
            yield stepping


class Follower:
    """An integration from t0 that advances only as far as the times that it is called with.

    Args:
        ode: The equation.
        stepper: The method.
        control: Its tolerance or step size.
        end: The time that it goes towards.
        observers: Each is called after every step.
    """

    def __init__(
        self,
        ode: Ode,
        stepper: Stepper,
        control: Control,
        end: float,
        observers: Sequence[StepObserver] = (),
    ) -> None:
        self.size = ode.initial.size
        self.direction = math.copysign(1, end - ode.t0)
        self.steps = _steps(ode, stepper, control, end)
        self.observers = observers
        self.stepping: Stepping | None = None

    def __call__(self, times: Array, out: Array | None = None) -> Array:
        """The flat states at times that come in order, and none before the last step."""
        if out is None:
            out = np.empty((len(times), self.size))
        ahead = (self.direction * times).tolist()
        filled = 0
        with np.errstate(all="ignore"):  # a failure shows as a non-finite value, which the steppers name
            while filled < len(times):
                if not self.stepping or ahead[filled] > self.direction * self.stepping.t:
                    self.stepping = next(self.steps)
                    for observer in self.observers:
                        observer(self.stepping)
                passed = bisect_right(ahead, self.direction * self.stepping.t)
                if passed > filled:
                    self.stepping.dense(times[filled:passed], out[filled:passed])
                    filled = passed
        return out


def integrate(
    ode: Ode,
    stepper: Stepper,
    control: Control,
    times: Array,
    observers: Sequence[StepObserver] = (),
    most_evaluations: float = math.inf,
) -> Array:
    """Integrate from t0, forwards and backwards as the times require.

    Args:
        ode: The equation.
        stepper: The method.
        control: Its tolerance or step size.
        times: The sorted output times. They do not affect the steps.
        observers: Each is called after every step.
        most_evaluations: Beyond these, `TooCostlyError` is raised.

    Returns:
        The states, of shape (time, sample, field, node).
    """
    states = np.empty((len(times), ode.initial.size))
    first = int(np.sum(times < ode.t0))
    last = int(np.sum(times <= ode.t0))
    states[first:last] = ode.initial.ravel()
    cap = ode.evaluations + most_evaluations

    def limit_work(_: Stepping) -> None:
        if ode.evaluations > cap:
            raise TooCostlyError(f"it needs more than {most_evaluations:,.0f} evaluations")

    observers = [limit_work, *observers]
    Follower(ode, stepper, control, ode.span[1], observers)(times[last:], states[last:])
    Follower(ode, stepper, control, ode.span[0], observers)(times[:first][::-1], states[:first][::-1])
    return states.reshape(len(times), *ode.initial.shape)


class Watch:
    """An observer that keeps the flat state at further sorted times."""

    def __init__(self, ode: Ode, times: Array) -> None:
        self.times = times
        self.states = np.tile(ode.initial.ravel(), (len(times), 1))
        self._sorted = times.tolist()

    def __call__(self, stepping: Stepping) -> None:
        first = bisect_left(self._sorted, min(stepping.t_old, stepping.t))
        last = bisect_right(self._sorted, max(stepping.t_old, stepping.t))
        if first < last:
            stepping.dense(self.times[first:last], self.states[first:last])
