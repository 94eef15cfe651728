"""The size and steepness of a firing rate over the whole real line, measured round the marks of its survey."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas.derivatives import switches
from nfsolve.model.survey import rate_features
from nfsolve.model.terms import Integrand

#: Values of u out to ±1e12, 1.5% apart, and evenly spaced near 0.
_LINE = 0.05 * np.sinh(np.linspace(-1, 1, 4000) * np.arcsinh(1e12 / 0.05))
#: Each zoom cuts an interval into this many parts. Empirical.
_PARTS = 16
#: A step of less than this fraction of the firing rate's height does not count as a jump. Empirical.
_JUMP = 1e-3
#: Differences below this fraction, in u or in f, are too near rounding to show a slope.
_RESOLUTION = 1e-12


class FiringNorms(NamedTuple):
    """sup |f| and sup |f'|, infinite where there is no bound. `jump` is a u at which f is discontinuous."""

    height: float = math.inf
    slope: float = math.inf
    jump: float | None = None


def _zoom(rate: Integrand, low: Array, high: Array, least_rise: float) -> FiringNorms:
    """Follow the steepest part of each interval down, until it is straight, rises too little or cannot be cut."""
    rows = np.arange(len(low))
    height = 0.0
    slope = np.zeros(len(low))
    active = np.ones(len(low), bool)
    for _ in range(40):
        u = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _PARTS + 1)
        f = rate(u.ravel()).reshape(u.shape)
        height = max(height, float(np.abs(f).max()))
        rises = np.abs(np.diff(f))
        best = rises.argmax(axis=1)
        rise = rises[rows, best]
        steepest = _PARTS * rise / (high - low)
        straight = steepest <= slope * (1 + 1e-5)
        slope = np.where(active, np.maximum(slope, steepest), slope)
        active &= ~straight & (rise >= least_rise)
        if not active.any():
            break
        for i in np.flatnonzero(active & (high - low < _RESOLUTION * np.maximum(np.abs(low), 1e-3))):
            if rise[i] > _JUMP * height:
                return FiringNorms(height, jump=float(low[i]))
            if rise[i] > _RESOLUTION * height:
                return FiringNorms(height)
            active[i] = False
        low = np.where(active, u[rows, np.maximum(best - 1, 0)], low)
        high = np.where(active, u[rows, np.minimum(best + 2, _PARTS)], high)
    return FiringNorms(height, float(slope.max()))


def _norms(rate: Integrand, least_rise: float) -> FiringNorms:
    """Zoom in on the steepest and on the most abrupt parts of the line."""
    marks, edges, *_ = rate_features(rate)
    u = np.union1d(_LINE, marks + np.outer([-1, 1], np.maximum(edges / 2, _RESOLUTION * np.abs(marks))))
    f = rate(u)
    defined = ~np.isnan(f)  # exp(u) / (1 + exp(u)) is inf / inf far out, after it has levelled off
    u = u[defined]
    f = f[defined]
    if len(u) < 200 or not np.isfinite(f).all():
        return FiringNorms()
    slopes = np.abs(np.diff(f)) / np.diff(u)
    before, here, after = np.lib.stride_tricks.sliding_window_view(slopes, 3).T
    peaks = np.flatnonzero((here > before) & (here >= after))
    steepest = peaks[np.argsort(here[peaks])[-4:]]
    most_abrupt = peaks[np.argsort((2 * here - before - after)[peaks])[-4:]]
    cells = np.concatenate([steepest, most_abrupt, [here.argmax()]])
    top = float(np.abs(f).max())
    norms = _zoom(rate, u[cells], u[cells + 3], least_rise * min(top, 1))
    if top > 1.001 * np.abs(f[50:-50]).max() + 1e-9:  # it still grows at the ends
        top = math.inf
    return norms._replace(height=max(norms.height, top))


@lru_cache(maxsize=128)
def firing_norms(rate: Integrand, least_rise: float = 0.0) -> FiringNorms:
    """sup |f|, sup |f'| and any jump of f. Rises below `least_rise` times its height are not examined."""
    try:
        with np.errstate(all="ignore"):
            return _norms(rate, least_rise)
    except InputError:  # a callable that is not defined on the whole line
        return FiringNorms()


def find_jump(rate: Integrand) -> float | None:
    """A u at which f is discontinuous, or None. Every run calls this, so it skips rises too small to count."""
    if rate.expression and not rate.is_opaque and not switches(rate.expression):
        return None
    return firing_norms(rate, _JUMP).jump
