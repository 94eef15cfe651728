"""The model error ≈ κ_t h^p + κ_x n^-r (or κ_x exp(-r n)) on a grid of n and h, where h is dt or the tolerance."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nfsolve.analysis.rates.fit import fit_order, fit_rate
from nfsolve.arrays import Array


class Model(NamedTuple):
    """`method` says where the terms come from: "parts", "total", or "assumed" (the parts, with p from theory)."""

    kappa_t: float
    order_t: float
    kind_x: str
    kappa_x: float
    rate_x: float
    method: str

    def space(self, n: Array) -> Array:
        return self.kappa_x * np.exp(-self.rate_x * (n if self.kind_x == "geometric" else np.log(n)))

    def misfit(self, n: Array, h: Array, error: Array) -> Array:
        """log(model / error) over the grid."""
        return np.log((self.kappa_t * h**self.order_t + self.space(n)[:, None]) / error)

    def balanced(self, space_error: Array) -> Array:
        """The h at which the time term equals the given error."""
        return (space_error / self.kappa_t) ** (1 / self.order_t)


def from_parts(n: Array, h: Array, time: Array, space: Array, order: float) -> Model | None:
    """Fit each term to its own measured part, so that cancellation in the total cannot bend it.

    `time` has shape (n, h), and both parts are NaN where unresolved. With fewer than three h, p is `order`.
    """
    counts = np.isfinite(time).sum(axis=1)
    if not counts.any():
        return None
    finest = time[len(counts) - 1 - np.argmax(counts[::-1])]
    in_time, in_space = fit_order(1 / h, finest), fit_rate(n, space)
    if in_time.kind == "algebraic":
        kappa, order, method = in_time.constant, in_time.rate, "parts"
    else:
        kappa, method = math.exp(np.nanmedian(np.log(finest / h**order))), "assumed"
    return Model(kappa, order, in_space.kind, in_space.constant, in_space.rate, method)


def from_total(n: Array, h: Array, error: Array) -> Model | None:
    """Without a split: robust least squares in log(error), refused unless each term dominates somewhere."""
    known = np.isfinite(error) & (error > 0)
    if known.any(axis=1).sum() < 3 or known.any(axis=0).sum() < 3:
        return None
    logs = np.log(np.where(known, error, np.nan))
    found = []
    for kind, x in (("algebraic", np.log(n)), ("geometric", n.astype(float))):
        dx, dh = (x - x[0])[:, None], np.log(h / h.max())

        def residual(c: Array, dx: Array = dx, dh: Array = dh) -> Array:
            return (np.logaddexp(c[0] + c[1] * dh, c[2] - c[3] * dx) - logs)[known]

        start = [
            np.nanmin(logs[:, known.any(axis=0).argmax()]),
            1.5,
            np.nanmin(logs[known.any(axis=1).argmax()]),
            4 / dx.max(),
        ]
        result = optimize.least_squares(residual, start, loss="soft_l1", f_scale=0.05)
        c = result.x
        share = (c[0] + c[1] * dh - c[2] + c[3] * dx) * np.where(known, 1, 0)
        falls = min(-c[1] * dh.min(), c[3] * dx.max()) > math.log(2)  # else one term is a mere constant
        sound = falls and (share > 0).any(axis=0).sum() >= 2 and (share < 0).any(axis=1).sum() >= 2
        with np.errstate(over="ignore"):
            kappa_t, kappa_x = np.exp([c[0] - c[1] * np.log(h.max()), c[2] + c[3] * x[0]])
        found.append(
            (result.cost, kind, Model(kappa_t, c[1], kind, kappa_x, c[3], "total") if sound else None)
        )
    return min(found)[2]
