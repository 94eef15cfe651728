"""Brief events in the input. From a state of rest, an adaptive stepper would stride over them unawares."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from nfsolve.arrays import Array
from nfsolve.formulas import expression as ex
from nfsolve.model.problem import Problem
from nfsolve.model.terms import Field

#: A pulse stands out from the running median by this fraction of the signal's range.
_PROMINENT = 0.05
_MOST = 1000


def _signals(problem: Problem, field: Field) -> Array:
    """The input at evenly spaced times, a row for each of some places, and for each of its factors in t alone."""
    root = field.expression
    if root is None:
        return field(problem.domain.probes(200), np.linspace(*problem.time, 1001)).T
    times = np.linspace(*problem.time, 8001)
    mixed = [node for node in root.walk() if node.symbols > {"t"}]
    alone = dict.fromkeys(a for node in mixed for a in node.arguments if a.symbols == {"t"})
    rows = [ex.evaluate(node, {"t": times}) for node in alone]
    return np.vstack([field(problem.domain.probes(4), times).T, *rows])


def _middles(signals: Array) -> Array:
    """The middle of each pulse, as a fraction of the time interval."""
    count = signals.shape[1]
    signals = signals if np.isfinite(signals).all() else np.nan_to_num(signals, posinf=0, neginf=0)
    low, high, marked = signals.min(axis=1), signals.max(axis=1), np.zeros(count, bool)
    signals = signals[high - low > 1e-12 * np.maximum(high, -low)]
    steep = np.abs(np.diff(signals)).max(axis=1) * count > 10 * np.ptp(signals, axis=1)
    for row in signals[steep]:  # a gentler signal is followed anyway
        usual = ndimage.median_filter(row, count // 4 | 1, mode="nearest")
        marked |= np.abs(row - usual) > _PROMINENT * np.ptp(row)
    starts, ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    return (starts + ends - 1) // 2 / (count - 1)


@lru_cache(maxsize=64)
def pulse_times(problem: Problem) -> tuple[float, ...]:
    """A time inside each pulse that lasts over 1/8,000 of the interval; for a callable, 1/1,000."""
    found: set[float] = set()
    for field in dict.fromkeys(problem.inputs):
        if field.expression is None or "t" in field.expression.symbols:
            found.update(_middles(_signals(problem, field))[:_MOST].tolist())
    start, end = problem.time
    return tuple(start + (end - start) * fraction for fraction in sorted(found) if 0 < fraction < 1)
