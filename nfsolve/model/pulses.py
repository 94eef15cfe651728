"""Brief events in the input. From a state of rest, an adaptive stepper would stride over them unawares."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from nfsolve.arrays import Array
from nfsolve.formulas.evaluation import evaluate
from nfsolve.model.problem import Problem
from nfsolve.model.terms import SpaceTime

#: A pulse stands out from the running median by this fraction of the signal's range.
_PROMINENT = 0.05
#: A signal that needs over a tenth of the interval to cross its range is followed by any stepper.
_STEEP = 10
_MOST_PULSES = 1000


def _signals(problem: Problem, function: SpaceTime) -> Array:
    """The input at evenly spaced times, a row for each of some places, and for each of its factors in t alone."""
    if function.expression is None or function.is_opaque:
        return function(problem.domain.probes(200), np.linspace(*problem.time, 1001)).T
    times = np.linspace(*problem.time, 8001)
    mixed = [node for node in function.expression.walk() if node.symbols > {"t"}]
    factors = dict.fromkeys(part for node in mixed for part in node.arguments if part.symbols == {"t"})
    rows = [evaluate(factor, {"t": times}) for factor in factors]
    return np.vstack([function(problem.domain.probes(4), times).T, *rows])


def _middles(signals: Array) -> Array:
    """The middle of each pulse, as a fraction of the time interval."""
    count = signals.shape[1]
    if not np.isfinite(signals).all():
        signals = np.nan_to_num(signals, posinf=0, neginf=0)
    low = signals.min(axis=1)
    high = signals.max(axis=1)
    signals = signals[high - low > 1e-12 * np.maximum(high, -low)]
    steep = np.abs(np.diff(signals)).max(axis=1) * count > _STEEP * np.ptp(signals, axis=1)
    marked = np.zeros(count, bool)
    for signal in signals[steep]:
        usual = ndimage.median_filter(signal, count // 4 | 1, mode="nearest")
        marked |= np.abs(signal - usual) > _PROMINENT * np.ptp(signal)
    starts, ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    return (starts + ends - 1) // 2 / (count - 1)


@lru_cache(maxsize=64)
def pulse_times(problem: Problem) -> tuple[float, ...]:
    """A time inside each pulse that lasts over 1/8,000 of the interval; for a callable, 1/1,000."""
    found: set[float] = set()
    for function in problem.equation.distinct_inputs:
        if function.expression is None or "t" in function.expression.symbols:
            found.update(_middles(_signals(problem, function))[:_MOST_PULSES].tolist())
    start, end = problem.time
    return tuple(start + (end - start) * fraction for fraction in sorted(found) if 0 < fraction < 1)
