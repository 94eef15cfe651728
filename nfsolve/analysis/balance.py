"""The model error ≈ κ_t h^p + κ_x n^-r (or κ_x exp(-r n)) on a grid of n and h, where h is dt or the tolerance."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nfsolve.analysis.rates.fit import fit_order, fit_rate
from nfsolve.arrays import Array

#: Misfits in log(error) beyond this count less than quadratically: there the two terms may cancel.
_ORDINARY_MISFIT = 0.05
#: A term that falls by less than this factor over the grid is a mere constant.
_LEAST_FALL = 2


class Model(NamedTuple):
    """A fitted model of the error.

    Attributes:
        kappa_t: The constant of the term in time.
        order_t: Its order p.
        kind_x: Whether the term in space is "algebraic" or "geometric".
        kappa_x: Its constant.
        rate_x: Its rate r.
        method: What was fitted: the "parts", the "total", or the parts with p "assumed" from theory.
    """

    kappa_t: float
    order_t: float
    kind_x: str
    kappa_x: float
    rate_x: float
    method: str

    def time(self, h: Array) -> Array:
        return self.kappa_t * h**self.order_t

    def space(self, n: Array) -> Array:
        return self.kappa_x * np.exp(-self.rate_x * _abscissa(self.kind_x, n))

    def misfit(self, n: Array, h: Array, error: Array) -> Array:
        """|log(model / error)| at each run whose error is known."""
        misfit = np.abs(np.log((self.time(h) + self.space(n)[:, None]) / error))
        return misfit[np.isfinite(misfit)]

    def balanced(self, space_error: Array) -> Array:
        """The h at which the time term equals the given error."""
        return (space_error / self.kappa_t) ** (1 / self.order_t)


def _abscissa(kind: str, n: Array) -> Array:
    if kind == "geometric":
        return n.astype(float)
    return np.log(n)


def from_parts(n: Array, h: Array, time: Array, space: Array, order: float) -> Model | None:
    """Fit each term to its own measured part, so that cancellation in the total cannot bend it.

    `time` has shape (n, h), and both parts are NaN where unresolved. With fewer than three h, p is `order`.
    """
    counts = np.isfinite(time).sum(axis=1)
    if not counts.any():
        return None
    finest = time[counts == counts.max()][-1]
    in_time = fit_order(1 / h, finest)
    in_space = fit_rate(n, space)
    space_term = in_space.kind, in_space.constant, in_space.rate
    if in_time.kind == "algebraic":
        return Model(in_time.constant, in_time.rate, *space_term, "parts")
    kappa = math.exp(np.nanmedian(np.log(finest / h**order)))
    return Model(kappa, order, *space_term, "assumed")


def _joint_fit(kind: str, n: Array, h: Array, logs: Array) -> tuple[float, Model | None]:
    """The cost of the best fit of one kind, and its model if each term falls and dominates somewhere."""
    known = np.isfinite(logs)
    x = _abscissa(kind, n)
    along_n = (x - x[0])[:, None]
    along_h = np.log(h / h.max())

    def terms(coefficients: Array) -> tuple[Array, Array]:
        log_time, order, log_space, rate = coefficients
        return log_time + order * along_h, log_space - rate * along_n

    def residual(coefficients: Array) -> Array:
        return (np.logaddexp(*terms(coefficients)) - logs)[known]

    least_of_first_h = np.nanmin(logs[:, known.any(axis=0).argmax()])
    least_of_first_n = np.nanmin(logs[known.any(axis=1).argmax()])
    start = [least_of_first_h, 1.5, least_of_first_n, 4 / along_n.max()]
    result = optimize.least_squares(residual, start, loss="soft_l1", f_scale=_ORDINARY_MISFIT)
    time, space = terms(result.x)
    steps_led_by_time = (known & (time > space)).any(axis=0).sum()
    grids_led_by_space = (known & (space > time)).any(axis=1).sum()
    least_fall = min(time[-1] - time[0], space[0, 0] - space[-1, 0])
    if least_fall <= math.log(_LEAST_FALL) or min(steps_led_by_time, grids_led_by_space) < 2:
        return result.cost, None
    log_time, order, log_space, rate = result.x
    with np.errstate(over="ignore"):
        kappa_t = np.exp(log_time - order * np.log(h.max()))
        kappa_x = np.exp(log_space + rate * x[0])
    return result.cost, Model(kappa_t, order, kind, kappa_x, rate, "total")


def from_total(n: Array, h: Array, error: Array) -> Model | None:
    """Without a split: robust least squares in log(error). `n` and `h` both ascend."""
    known = np.isfinite(error) & (error > 0)
    if known.any(axis=1).sum() < 3 or known.any(axis=0).sum() < 3:
        return None
    logs = np.log(np.where(known, error, np.nan))
    fits = [_joint_fit(kind, n, h, logs) for kind in ("algebraic", "geometric")]
    _, model = min(fits, key=lambda fit: fit[0])
    return model
