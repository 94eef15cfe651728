"""The rates of runs with noise, against theory: the strong order of the error, and the weak order of a mean.

Both are fitted to the axis's own part of the error, which every such run has, so the other axis cannot hide them.
"""

import math
from typing import Any

import numpy as np

from nfsolve.analysis.evidence import margin
from nfsolve.analysis.rates.fit import RateFit
from nfsolve.analysis.rates.sampled import SampledFit, fit_sampled, samples_needed
from nfsolve.analysis.rates.series import FEWEST_POINTS, local_orders
from nfsolve.analysis.runs import AMPLIFIED_ROUNDING, SATURATION, Series
from nfsolve.analysis.theory import (
    Advice,
    describe,
    leading_norm,
    predict,
    predict_in_time,
    unresolved_detail,
)
from nfsolve.analysis.verdicts import Verdict, fit_columns
from nfsolve.arrays import Array
from nfsolve.estimate.diagnostics import kernel_width
from nfsolve.estimate.ensemble.finer import order_in_space
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings, noise_orders

#: A grid resolves a covariance with this many nodes to its width, and a formula if it misses less than this share.
_NODES_PER_WIDTH = 4
_RESOLVED = 1e-3
#: Local orders that rise by more than this, and than sampling explains, are still on their way.
_RISING = 0.05
#: Differences of an observable below this fraction of its scale are rounding.
_ROUNDING = 1e-11


def _order_in_time(problem: Problem, settings: Settings, weak: bool) -> float:
    orders = noise_orders(settings.stepper, problem)
    if orders is None or not predict_in_time(problem, settings).known:
        return math.nan
    return orders[1] if weak else orders[0]


def _strong_order(series: Series) -> float:
    """The prediction, or NaN."""
    if series.axis == "dt":
        return _order_in_time(series.problem, series.settings, weak=False)
    of_noise = order_in_space(series.problem)
    prediction = predict(series.problem, series.settings, series.norm)
    if not (of_noise and prediction.known and prediction.order):
        return math.nan
    return min(of_noise, prediction.order)


def _judged(found: SampledFit, expected: float, samples: int, runs: int) -> dict[str, Any]:
    """The columns of the prediction and the verdict, which is never `worse`."""
    fit = found.fit
    needed = samples_needed(samples, found.more)
    row: dict[str, Any] = {"expected_kind": "unknown", "samples_needed": needed}
    if math.isinf(expected):
        row["expected_kind"] = "geometric"
    elif not math.isnan(expected):
        row |= {"expected_kind": "algebraic", "expected_rate": expected}
    low, high = fit.interval
    if math.isfinite(needed):
        verdict = Verdict(
            "unknown", f"Sampling hides the rate. Raise `samples` to about {needed:,.0f} or more."
        )
    elif runs < FEWEST_POINTS:
        verdict = Verdict("unknown", "Fewer than three runs can show a rate.")
    elif samples == 1:
        verdict = Verdict("unknown", "One path shows no rate. Add `samples`, such as 200.")
    elif not fit.points:
        verdict = Verdict("unknown", "The local orders are not yet steady. Add finer runs.")
    elif math.isnan(expected):
        verdict = Verdict("unknown", "Theory predicts no rate here.")
    elif fit.kind == "geometric" or (
        fit.kind == "algebraic" and abs(fit.rate - expected) <= margin(expected) < math.inf
    ):
        verdict = Verdict("confirmed")
    elif low > expected + margin(expected):
        verdict = Verdict("better")
    elif high < expected:
        verdict = Verdict(
            "unknown", f"The error falls too slowly for {describe(expected)}, so far. Add finer runs."
        )
    else:
        verdict = Verdict("unknown", "The order has not settled. Add finer runs, or more `samples`.")
    return row | verdict._asdict()


def _falls_short(series: Series, fit: RateFit, expected: float, orders: Array) -> bool:
    """Whether nothing but a wrong scheme or a wrong declaration can explain an order below the predicted one."""
    problem = series.problem
    settings = series.settings
    if None in problem.smoothness or problem.equation.has_laplacian or series.norm != "l2":
        return False  # a stiff term lowers the order for a time, and the largest of many values grows like a logarithm
    if not (
        math.isfinite(expected)
        and fit.points > FEWEST_POINTS
        and fit.interval[1] < expected - margin(expected)
    ):
        return False
    widths = [kernel_width(noise.covariance) for noise in problem.noise if noise.covariance]
    if series.axis == "n" and _NODES_PER_WIDTH * settings.spacing(problem) > min(widths, default=math.inf):
        return False
    detail = unresolved_detail(problem, settings, series.axis, float(np.nanmax(series["amplitude"])))
    rising = orders[-1] - orders[-FEWEST_POINTS:].min() > _RISING + np.ptp(fit.interval)
    return bool(detail < _RESOLVED and not rising and orders[-1] < expected - margin(expected))


def _limit(series: Series) -> str:
    measured = series.measured
    if not len(measured):
        return ""
    last = measured[-1]
    if series["relative_error"][last] < AMPLIFIED_ROUNDING:
        return "rounding"
    return "time" if series["error_time"][last] > series["error_space"][last] else "projection"


def strong_rate(series: Series, samples: int) -> dict[str, Any]:
    """The row of rates.csv, without the coordinates."""
    part = series.own_part
    error = series[f"error_{part}"]
    with np.errstate(all="ignore"):
        relative = series["relative_error"] * error / series["error"]
    expected = _strong_order(series)
    usable = series.resolved(part) & ~(relative < AMPLIFIED_ROUNDING)
    if series.axis == "dt" or expected > 1:  # rough noise has its order at any size of the error
        usable &= ~(relative > 2 * SATURATION)
    x = series.x[usable]
    found = fit_sampled(x, error[usable], series[f"standard_error_{part}"][usable], expected)
    if (relative < AMPLIFIED_ROUNDING).all():
        found = SampledFit(RateFit("converged"))
    row = fit_columns(series, found.fit) | _judged(found, expected, samples, len(x)) | Advice()._asdict()
    orders = local_orders(x, error[usable])
    if found.fit.kind == "converged":
        row["reason"] = "This part of the error is rounding throughout."
    if series.axis == "n" and order_in_space(series.problem) == 0:
        row["reason"] = "With white noise the field has no limit as n grows."
    if _falls_short(series, found.fit, expected, orders):
        row |= Verdict("worse", f"The error falls too slowly for {describe(expected)}.")._asdict()
    steps = zip(series[series.axis][usable], orders, strict=True)
    return row | {
        "leading": int(series.norm == leading_norm(series.problem, series.settings.scheme)),
        "limited_by": _limit(series),
        "local_orders": ", ".join(f"{at:.12g}: {order:.2f}" for at, order in steps if math.isfinite(order)),
    }


def weak_rate(problem: Problem, settings: Settings, axis: str, table: Array, scale: float) -> dict[str, Any]:
    """The row of weak_rates.csv. `table` has a row for each run, from coarse to fine: n or dt, the part, its error.

    The order in n depends on the observable, and is not predicted.
    """
    along, error, standard_error = table[np.abs(table[:, 1]) > _ROUNDING * scale].T
    expected = math.nan
    x = along
    if axis == "dt":
        expected = _order_in_time(problem, settings, weak=True)
        x = 1 / along
    found = fit_sampled(x, error, standard_error, expected)
    if (
        axis == "n"
        and not found.fit.points
        and (geometric := fit_sampled(x, error, standard_error, math.inf)).fit.points
    ):
        found = geometric
    fit = found.fit
    row: dict[str, Any] = {
        "kind": fit.kind,
        "rate": fit.rate,
        "rate_low": fit.interval[0],
        "rate_high": fit.interval[1],
    }
    if fit.points:
        ends = along[np.isin(x, fit.window)]
        row |= {"fit_from": ends.min(), "fit_to": ends.max()}
    row |= _judged(found, expected, settings.samples or 1, len(x))
    if not len(x):
        row |= {"kind": "converged", "reason": "This part of the error is rounding throughout."}
    return row | {"finest": table[-1, 0], "weak_error": table[-1, 1], "standard_error": table[-1, 2]}
