"""The peaks of an adaptive stepper's error, which rises and falls within each step, so that fixed times miss them.

The peaks are found against the same system at a tighter tolerance. The error in space is known only at the measured
times, but changes slowly. So each peak replaces the stepper's error at the nearest measured time.
"""

from collections.abc import Callable

import numpy as np

from nfsolve.arrays import Array
from nfsolve.solver.system import System
from nfsolve.stepping.base import Control, Stepper, Stepping
from nfsolve.stepping.driver import Follower, integrate

#: An adaptive stepper's errors add up to as much as this many times its tolerance, where nothing amplifies them.
#: Empirical.
TOLERANCES = 1000
#: The comparison run's tolerance is this many times smaller, so that its own error is about 1% of a peak.
_TIGHTER = 100
#: The fractions of each step at which the error is sampled: four for each of an interpolant's up to three humps.
_LOOKS = np.arange(1, 13) / 12


def _sizes(errors: Array) -> Array:
    """From (time, field, node), the largest and the root mean square of each field, in a row for each time."""
    return np.hstack([np.abs(errors).max(axis=-1), np.sqrt(np.square(errors).mean(axis=-1))])


class _Search:
    """A step observer that records the time and the error at which each of the `_sizes` is greatest."""

    def __init__(self, system: System, follow: Callable[[bool], Follower], times: Array) -> None:
        self.shape = system.initial.shape[1:]
        self.followers = {forward: follow(forward) for forward in (True, False)}
        self.times = times
        self.at_times = np.zeros((len(times), *self.shape))
        self.peaks: dict[int, tuple[float, float, Array]] = {}

    def __call__(self, stepping: Stepping) -> None:
        fractions = (self.times - stepping.t_old) / (stepping.t - stepping.t_old)
        rows = np.flatnonzero((fractions > 0) & (fractions <= 1))
        fractions, places = np.unique(np.append(fractions[rows], _LOOKS), return_inverse=True)
        times = stepping.t - (1 - fractions) * (stepping.t - stepping.t_old)
        states = np.empty((len(times), np.prod(self.shape)))
        stepping.dense(times, states)
        errors = (states - self.followers[stepping.t > stepping.t_old](times)).reshape(-1, *self.shape)
        self.at_times[rows] = errors[places[: len(rows)]]
        for measure, sizes in enumerate(_sizes(errors).T):
            best = sizes.argmax()
            if measure not in self.peaks or sizes[best] > self.peaks[measure][0]:
                self.peaks[measure] = sizes[best], times[best], errors[best].copy()


def with_peaks(system: System, stepper: Stepper, control: Control, times: Array, values: Array) -> Array:
    """A run's `values` at `times`, with each peak of its error in time moved to a time of its own among those."""
    tighter = Control(max(control.value / _TIGHTER, 1e-15), (control.absolute or control.value) / _TIGHTER)
    search = _Search(system, lambda forward: Follower(system, stepper, tighter, system.span[forward]), times)
    integrate(system, stepper, control, np.array(system.span), [search])
    values = values.copy()
    free = np.ones(len(times), bool)
    seen = _sizes(search.at_times).max(axis=0)
    for measure, (size, time, error) in search.peaks.items():
        if size > seen[measure]:
            row = np.where(free, np.abs(times - time), np.inf).argmin()
            values[row] += error - search.at_times[row]
            free[row] = False
    return values
