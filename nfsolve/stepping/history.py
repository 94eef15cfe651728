"""Any explicit stepper, for an equation with delays.

After each step, the delayed signals are fitted by polynomials in time from the stepper's interpolant. A delay that is
shorter than the step reaches into the step itself. Its polynomial is then predicted from the last one, and the step is
repeated with its own until they agree. Steps end where the kink at t0 comes back through a delay.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nfsolve.arrays import EPS, Array, blocks, largest
from nfsolve.past import Past, Pieces, fitted, in_powers, sample_times
from nfsolve.stepping.base import Control, Ode, Repeatable, Stepper, staggered

#: Up to this many breaking points are stepped onto, by the stepper's control. A fixed step takes more if they are
#: on average at least dt apart.
_BREAKS = {"dt": 24, "tolerance": 120}
#: Stepping over t0 plus a single delay limits the order to 2. A stepper of higher order ends on up to this many.
_FIRST_BREAKS = 250
#: A polynomial is extrapolated over a step of up to this many times its own length.
_PREDICTED = 2.0
#: An adaptive step is halved if it has not settled after this many passes.
_MOST_PASSES = 6
#: The past before t0 starts as this many polynomial pieces, for an adaptive stepper.
_FIRST_PIECES = 8
#: An adaptive step reads at most this many pieces of the past at one delay: about one for each of its stages.
_PIECES_READ = 6
#: That is checked for up to this many delays. More are so close that what one passes over, the next one reads.
_WATCHED_LAGS = 32
#: The inputs' and the history's stops come back after each delay, unless that makes more stops than this.
_MOST_ECHOES = 20_000


def breaking_points(ode: Ode, stepper: Stepper, control: Control) -> list[float]:
    """The times at which a derivative of the solution may jump: t0 plus sums of delays, one term for each order.

    An adaptive stepper also stops where a feature of an input or of the history comes back.

    Where there are very many delays, each jump is negligible, and only the shortest and longest delays count.
    """
    span = ode.span[1] - ode.t0
    same = 1e-10 * span

    def distinct(lags: Array, longest: float = span) -> Array:
        lags = np.sort(lags[(lags > same) & (lags < longest - same)])
        return lags[np.diff(lags, prepend=0) > same]

    def are_few(lags: Array) -> bool:
        apart = stepper.control == "dt" and len(lags) * control.value <= np.ptp(lags)
        return len(lags) <= _BREAKS[stepper.control] or apart

    lags = distinct(np.concatenate([delayed.lags for delayed in ode.delayed]))
    if len(lags) > (_FIRST_BREAKS if stepper.order > 2 else 0) and not are_few(lags):
        ends = np.array([(delayed.shortest, delayed.longest) for delayed in ode.delayed]).ravel()
        lags = lags[(np.abs(lags[:, None] - ends) <= same).any(axis=1)]
    found = lags
    for _ in range(stepper.order if len(lags) else 0):
        if len(found) * len(lags) > 1e6 or not are_few(
            more := distinct(np.append(found, np.add.outer(found, lags)))
        ):
            break
        found = more
    echoes = np.empty(0)
    if stepper.control == "tolerance" and len(ode.stops) * len(lags) <= _MOST_ECHOES:
        every = distinct(np.concatenate([[each.shortest, each.longest] for each in ode.delayed]), math.inf)
        echoes = distinct(np.add.outer(np.subtract(ode.stops, ode.t0), np.union1d(lags, every)).ravel())
    return (ode.t0 + np.union1d(found, echoes)).tolist()


class History:
    """A delay equation as an ODE for one integration: its right-hand side reads the delayed integrals from the past.

    The accepted past ends at `now`. Beyond it, each signal is one polynomial, in `ahead`.

    Args:
        ode: The equation.
        stepper: The method.
        control: Its tolerance or step size.
    """

    def __init__(self, ode: Ode, stepper: Stepper, control: Control) -> None:
        self.ode = ode
        self.t0 = self.now = ode.t0
        self.initial = ode.initial
        self.delayed = ode.delayed
        self.noise = ode.noise
        self.least_compiled = ode.least_compiled
        # A lone delay reads each polynomial at the same few places, so that its error would not average out.
        self.count = stepper.order + 1
        if stepper.control == "dt" and all(delayed.shortest < delayed.longest for delayed in ode.delayed):
            self.count = max(stepper.order, 2)
        if ode.noise:  # a path is no smoother than a broken line
            self.count = 2
        self.tolerance = math.inf
        longest = max(delayed.longest for delayed in ode.delayed)
        width = control.value
        if stepper.control == "tolerance":
            self.tolerance = control.value
            width = longest / _FIRST_PIECES
        self.sizes = [control.floor / 10] * len(ode.delayed)
        self.rounding = 64 * EPS * max(*map(abs, ode.span), longest)
        self.pasts = [self._before_start(number, width, control) for number in range(len(ode.delayed))]
        self._lags = [
            np.union1d(each.lags[:: len(each.lags) // _WATCHED_LAGS + 1], [each.shortest, each.longest])
            for each in ode.delayed
        ]
        self.ahead: list[Pieces] = []
        self._settled: dict[tuple[int, float], Array] = {}
        self._values: dict[float, list[Array]] = {}
        self.hold(ode.initial.ravel())

    def _before_start(self, number: int, width: float, control: Control) -> Past:
        def sample(times: Array) -> Array:
            return self.ode.signal(number, times, self.ode.past(times))

        pieces = math.floor(self.delayed[number].longest / width) + 1
        edges = self.t0 + width * np.arange(-pieces, 1)
        last_read = self.ode.span[1] - self.delayed[number].shortest
        if math.isfinite(self.tolerance):  # a piece that is symmetric about a pulse would pass for resolved
            if edges[0] < last_read < self.t0:
                edges = np.append(edges[edges < last_read], last_read + self.rounding)
            marks = [stop for stop in self.ode.stops if edges[0] < stop < min(self.t0, last_read)]
            if marks or control.staggered:
                edges = staggered(np.union1d(edges, marks), 0.618 if control.staggered else 0.382)
            pieces = len(edges) - 1
        past = Past(edges[0], pieces + pieces // 5 + 4)
        for part in blocks(pieces, self.count * self.initial.size):
            times = sample_times(edges[:-1][part], edges[1:][part], self.count)
            for own, values in zip(times, np.split(sample(times.ravel()), len(times)), strict=True):
                self._keep(number, past, sample, own[0], own[-1], values)
        if edges[-1] < self.t0:  # no delay reads this stretch before the run ends
            past.append(self.t0, self.delayed[number].stored(np.zeros_like(values)))
        return past

    def _keep(
        self,
        number: int,
        past: Past,
        sample: Callable[[Array], Array],
        start: float,
        end: float,
        values: Array,
    ) -> None:
        self.sizes[number] = max(self.sizes[number], largest(values))
        for edge, part in fitted(sample, start, end, values, self.tolerance * self.sizes[number]):
            past.append(edge, self.delayed[number].stored(in_powers(part)))

    def longest_step(self) -> float:
        """That which reads only a few pieces of the past, so that it cannot pass over the echo of a brief event."""
        reach = min(
            float((past.edges_after(self.now - lags, _PIECES_READ) + lags).min())
            for past, lags in zip(self.pasts, self._lags, strict=True)
        )
        return max(reach - self.now, 1000 * self.rounding)

    def _set_ahead(self, signals: list[Array], middle: float, half: float) -> None:
        frame = np.array([self.now, math.inf]), np.array([middle]), np.array([half])
        self._values = {}
        self.ahead = [
            Pieces(*frame, delayed.stored(in_powers(values))[None])
            for delayed, values in zip(self.delayed, signals, strict=True)
        ]

    def hold(self, y: Array) -> None:
        """Predict that the signals stay as they are now."""
        signals = [
            self.ode.signal(number, np.array([self.now]), y[None]) for number in range(len(self.delayed))
        ]
        self._set_ahead([np.repeat(values, self.count, axis=0) for values in signals], self.now, 1.0)

    def _in_step(self, stepping: Repeatable, times: Array) -> Array:
        states = np.empty((len(times), self.initial.size))
        stepping.interpolate(times, states, self.count - 1)
        return states

    def follow(self, stepping: Repeatable) -> None:
        """Fit the polynomials `ahead` to the step that has just been taken."""
        times = sample_times(np.array([stepping.t_old]), np.array([stepping.t]), self.count)[0]
        states = self._in_step(stepping, times)
        self._signals = [self.ode.signal(number, times, states) for number in range(len(self.delayed))]
        self._set_ahead(self._signals, (stepping.t_old + stepping.t) / 2, (stepping.t - stepping.t_old) / 2)

    def settle(self, stepping: Repeatable) -> None:
        """Add the step that `follow` last saw to the past. Its polynomials stay `ahead`, to predict the next step."""
        for number, past in enumerate(self.pasts):
            sample = partial(self._sample_step, stepping, number)
            self._keep(number, past, sample, stepping.t_old, stepping.t, self._signals[number])
        self.now = stepping.t
        for delayed, past, ahead in zip(self.delayed, self.pasts, self.ahead, strict=True):
            past.forget_before(self.now - delayed.longest - 2 * self.rounding)
            ahead.edges[0] = self.now
        self._settled = {}
        self._values = {}

    def _sample_step(self, stepping: Repeatable, number: int, times: Array) -> Array:
        return self.ode.signal(number, times, self._in_step(stepping, times))

    def _value(self, number: int, t: float) -> Array:
        """The past may jump at t0, so it is read just inside the step."""
        delayed = self.delayed[number]
        from_above = t == self.now
        inside = t + self.rounding if from_above else t - self.rounding
        earliest = inside - delayed.longest
        latest = inside - delayed.shortest
        parts = []
        if earliest <= self.now:
            if (number, t) not in self._settled:  # it is the same in every pass
                pieces = self.pasts[number].between(earliest, min(latest, self.now))
                self._settled[number, t] = delayed(pieces._replace(from_above=from_above), inside)
            parts.append(self._settled[number, t])
        if latest > self.now:
            parts.append(delayed(self.ahead[number]._replace(from_above=from_above), inside))
        return delayed.finished(sum(parts[1:], parts[0]))

    def __call__(self, t: float, y: Array, out: Array) -> Array:
        if t not in self._values:
            self._values[t] = [self._value(number, t) for number in range(len(self.delayed))]
        return self.ode(t, y, out, self._values[t])


class DelayedStepping:
    """An integration with delays. It wraps that of an explicit stepper, and keeps its `History` up to date."""

    def __init__(self, ode: Ode, stepper: Stepper, control: Control, end: float) -> None:
        self.history = History(ode, stepper, control)
        self.stepper = stepper
        self.control = control
        self.inner: Repeatable = stepper.start(self.history, ode.t0, ode.initial.ravel(), end, control)  # type: ignore[arg-type, assignment]
        self.t = self.t_old = ode.t0
        self.shortest = min(delayed.shortest for delayed in ode.delayed)
        self.at_stop = True

    def step(self, limit: float) -> None:
        history = self.history
        inner = self.inner
        last = self.t - self.t_old
        if last:
            history.settle(inner)
        predicted = not self.at_stop and (
            self.stepper.control == "tolerance"
            or min(self.control.value, limit - self.t) <= _PREDICTED * last
        )
        if last and not predicted:
            history.hold(inner.y)
        if last and self.at_stop:
            inner.refresh()
        if predicted:
            inner.shorten(max(_PREDICTED * last, self.shortest))
        if self.stepper.control == "tolerance":
            inner.shorten(history.longest_step())
        inner.step(limit)
        history.follow(inner)
        if inner.t - inner.t_old > self.shortest + history.rounding:
            self._repeat(1 if predicted else self.stepper.order)
        self.t_old = inner.t_old
        self.t = inner.t
        self.at_stop = self.t == limit

    def _again(self, limit: float) -> None:
        self.inner.undo()
        self.inner.step(limit)
        self.history.follow(self.inner)

    def _repeat(self, passes: int) -> None:
        """Each pass gains an order. An adaptive stepper goes on until the state has settled to its tolerance."""
        inner = self.inner
        if self.stepper.control == "dt":
            for _ in range(passes):
                self._again(inner.t)
            return
        while True:
            for _ in range(_MOST_PASSES):
                end = inner.t
                before = inner.y.copy()
                self._again(end)
                allowed = (self.control.absolute or self.control.value) + self.control.value * np.abs(before)
                if inner.t == end and np.mean(((inner.y - before) / allowed) ** 2) < 1:
                    return
            if inner.t - inner.t_old < 100 * self.history.rounding:
                return
            self._again((inner.t_old + inner.t) / 2)

    def dense(self, times: Array, out: Array) -> None:
        self.inner.dense(times, out)
