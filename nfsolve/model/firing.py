"""The size and steepness of a firing rate over the whole real line, found by sampling."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.model.terms import FiringRate

_RANGE = 1e12


class FiringNorms(NamedTuple):
    """sup |f| and sup |f'|, infinite where there is no bound. `jump` is a u at which f is discontinuous."""

    height: float
    slope: float
    jump: float | None


def _zoom(rate: FiringRate, low: Array, high: Array) -> tuple[float, float, float | None]:
    """Follow the steepest part of each interval down, until it is straight or cannot be cut further."""
    rows, height = np.arange(len(low)), 0.0
    slope, active = np.zeros(len(low)), np.ones(len(low), bool)
    for _ in range(40):
        u = np.linspace(low, high, 17, axis=1)
        f = rate(u.ravel()).reshape(u.shape)
        height = max(height, float(np.abs(f).max()))
        rise = np.abs(np.diff(f))
        best = rise.argmax(axis=1)
        steepest = 16 * rise[rows, best] / (high - low)
        settled = steepest <= slope * (1 + 1e-5)
        slope = np.where(active, np.maximum(slope, steepest), slope)
        active &= ~settled
        if not active.any():
            break
        for i in np.flatnonzero(active & (high - low < 1e-12 * np.maximum(np.abs(low), 1e-3))):
            if rise[i, best[i]] > 1e-3 * height:
                return height, math.inf, float(low[i])
            if rise[i, best[i]] > 1e-12 * height:
                return height, math.inf, None
            active[i] = False
        low = np.where(active, u[rows, np.maximum(best - 1, 0)], low)
        high = np.where(active, u[rows, np.minimum(best + 2, 16)], high)
    return height, float(slope.max()), None


@lru_cache(maxsize=64)
def firing_norms(rate: FiringRate) -> FiringNorms:
    """A feature narrower than about 1% of its distance from u = 0 is found only if f differs across it."""
    u = 0.05 * np.sinh(np.linspace(-1, 1, 4000) * np.arcsinh(_RANGE / 0.05))
    with np.errstate(all="ignore"):
        try:
            f = rate(u)
            # Forms such as exp(u) / (1 + exp(u)) are inf / inf far out, after they have levelled off.
            u, f = u[~np.isnan(f)], f[~np.isnan(f)]
            if len(u) < 200 or not np.isfinite(f).all():
                return FiringNorms(math.inf, math.inf, None)
            quotients = np.abs(np.diff(f)) / np.diff(u)
            peak = (quotients >= np.roll(quotients, 1)) & (quotients >= np.roll(quotients, -1))
            unusual = np.abs(np.diff(quotients, 2, prepend=quotients[0], append=quotients[-1]))
            cells = np.union1d(np.argsort(quotients * peak)[-4:], np.argsort(unusual * peak)[-4:])
            height, slope, jump = _zoom(
                rate, u[np.maximum(cells - 1, 0)], u[np.minimum(cells + 2, len(u) - 1)]
            )
        except InputError:  # a callable that is not defined on the whole line
            return FiringNorms(math.inf, math.inf, None)
    top = float(np.abs(f).max())
    if top > 1.001 * np.abs(f[50:-50]).max() + 1e-9:
        height = math.inf
    return FiringNorms(max(height, top), slope, jump)
