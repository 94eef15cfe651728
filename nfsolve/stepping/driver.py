"""The one loop over time steps. It owns the outputs, the stops and the cap on work."""

import math
import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import BlowUpError
from nfsolve.stepping.base import Control, Ode, Stepper, Stepping


class TooCostlyError(BlowUpError):
    """The integration passed its cap on work."""


def _steps(ode: Ode, stepper: Stepper, control: Control, end: float) -> Iterator[Stepping]:
    """The integration from t0 to `end`, after each of its steps."""
    stops = []
    if stepper.control == "tolerance":
        stops = [stop for stop in ode.stops if min(ode.t0, end) < stop < max(ode.t0, end)]
    stepping = stepper.start(ode, ode.t0, ode.initial.ravel(), end, control)
    for stop in [*sorted(stops, reverse=end < ode.t0), end]:
        while stepping.t != stop:
            stepping.step(stop)
            yield stepping


def integrate(
    ode: Ode,
    stepper: Stepper,
    control: Control,
    times: Array,
    observers: Sequence[Callable[[Stepping], None]] = (),
    most_evaluations: float = math.inf,
) -> Array:
    """The state at the sorted `times`, along a new first axis. The times do not affect the steps.

    Each of the `observers` is shown the integration after every step.
    """
    states = np.empty((len(times), ode.initial.size))
    first = int(np.sum(times < ode.t0))
    last = int(np.sum(times <= ode.t0))
    states[first:last] = ode.initial.ravel()
    cap = ode.evaluations + most_evaluations
    forward = ode.span[1], times[last:], states[last:]
    backward = ode.span[0], times[:first][::-1], states[:first][::-1]
    for end, wanted, out in (forward, backward):
        direction = math.copysign(1, end - ode.t0)
        ahead = (direction * wanted).tolist()
        steps = _steps(ode, stepper, control, end)
        filled = 0
        with np.errstate(all="ignore"):  # a failure shows as a non-finite value, which the steppers name
            while filled < len(wanted):
                stepping = next(steps)
                if ode.evaluations > cap:
                    raise TooCostlyError(f"it needs more than {most_evaluations:,.0f} evaluations")
                passed = bisect_right(ahead, direction * stepping.t)
                if passed > filled:
                    stepping.dense(wanted[filled:passed], out[filled:passed])
                    filled = passed
                for observer in observers:
                    observer(stepping)
    return states.reshape(len(times), *ode.initial.shape)


class Watch:
    """An observer that keeps the state at further sorted times. Its work is no part of the run's cost."""

    def __init__(self, ode: Ode, times: Array) -> None:
        self.ode = ode
        self.times = times
        self.states = np.tile(ode.initial.ravel(), (len(times), 1))
        self.seconds = 0.0
        self._sorted = times.tolist()

    def __call__(self, stepping: Stepping) -> None:
        first = bisect_left(self._sorted, min(stepping.t_old, stepping.t))
        last = bisect_right(self._sorted, max(stepping.t_old, stepping.t))
        if first < last:
            started = time.perf_counter()
            evaluations = self.ode.evaluations
            stepping.dense(self.times[first:last], self.states[first:last])
            self.ode.evaluations = evaluations
            self.seconds += time.perf_counter() - started
