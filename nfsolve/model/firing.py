"""The size and steepness of a firing rate over the whole real line, found by sampling."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas.derivatives import switches
from nfsolve.model.terms import FiringRate

_LINE = 0.05 * np.sinh(np.linspace(-1, 1, 4000) * np.arcsinh(1e12 / 0.05))
_PARTS = np.arange(17) / 16
#: A step of less than this fraction of the firing rate's height does not count as a jump.
_JUMP = 1e-3


class FiringNorms(NamedTuple):
    """sup |f| and sup |f'|, infinite where there is no bound. `jump` is a u at which f is discontinuous."""

    height: float
    slope: float
    jump: float | None


def _zoom(rate: FiringRate, low: Array, high: Array, least: float) -> tuple[float, float, float | None]:
    """Follow the steepest part of each interval down, until it is straight or cannot be cut further.

    An interval is also left once it rises by less than `least`.
    """
    rows, height = np.arange(len(low)), 0.0
    slope, active = np.zeros(len(low)), np.ones(len(low), bool)
    for _ in range(40):
        u = low[:, None] + (high - low)[:, None] * _PARTS
        f = rate(u.ravel()).reshape(u.shape)
        height = max(height, float(np.abs(f).max()))
        rise = np.abs(np.diff(f))
        best = rise.argmax(axis=1)
        steepest = 16 * rise[rows, best] / (high - low)
        settled = steepest <= slope * (1 + 1e-5)
        slope = np.where(active, np.maximum(slope, steepest), slope)
        active &= ~settled & (rise[rows, best] >= least)
        if not active.any():
            break
        for i in np.flatnonzero(active & (high - low < 1e-12 * np.maximum(np.abs(low), 1e-3))):
            if rise[i, best[i]] > _JUMP * height:
                return height, math.inf, float(low[i])
            if rise[i, best[i]] > 1e-12 * height:
                return height, math.inf, None
            active[i] = False
        low = np.where(active, u[rows, np.maximum(best - 1, 0)], low)
        high = np.where(active, u[rows, np.minimum(best + 2, 16)], high)
    return height, float(slope.max()), None


def _survey(rate: FiringRate, jumps_only: bool) -> FiringNorms:
    with np.errstate(all="ignore"):
        try:
            f = rate(_LINE)
            # Forms such as exp(u) / (1 + exp(u)) are inf / inf far out, after they have levelled off.
            u, f = _LINE[~np.isnan(f)], f[~np.isnan(f)]
            if len(u) < 200 or not np.isfinite(f).all():
                return FiringNorms(math.inf, math.inf, None)
            quotients = np.abs(np.diff(f)) / np.diff(u)
            before, here, after = quotients[:-2], quotients[1:-1], quotients[2:]
            peaks = np.flatnonzero((here > before) & (here >= after))
            sharpest = peaks[np.argsort((2 * here - before - after)[peaks])[-4:]]
            cells = np.concatenate([peaks[np.argsort(here[peaks])[-4:]], sharpest, [here.argmax()]])
            least = _JUMP * min(float(np.abs(f).max()), 1) * jumps_only
            height, slope, jump = _zoom(rate, u[cells], u[cells + 3], least)
        except InputError:  # a callable that is not defined on the whole line
            return FiringNorms(math.inf, math.inf, None)
    top = float(np.abs(f).max())
    if top > 1.001 * np.abs(f[50:-50]).max() + 1e-9:
        height = math.inf
    return FiringNorms(max(height, top), slope, jump)


@lru_cache(maxsize=64)
def firing_norms(rate: FiringRate) -> FiringNorms:
    """A feature narrower than about 1% of its distance from u = 0 is found only if f differs across it."""
    return _survey(rate, jumps_only=False)


@lru_cache(maxsize=64)
def find_jump(rate: FiringRate) -> float | None:
    """A u at which f is discontinuous. Every run asks, so this looks no closer than it must."""
    return None if rate.expression and not switches(rate.expression) else _survey(rate, jumps_only=True).jump
