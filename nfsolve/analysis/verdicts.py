"""A series of runs along n or dt, judged: its rate, what limits it, and whether theory agrees."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfsolve.analysis.rates.fit import RateFit, fit_order, fit_rate
from nfsolve.analysis.splits import MARGIN
from nfsolve.analysis.theory import Advice, Prediction, predict, quadrature_advice
from nfsolve.arrays import Array
from nfsolve.discretise.schemes import SCHEMES
from nfsolve.model.problem import Problem
from nfsolve.settings import Settings
from nfsolve.stepping.steppers import STEPPERS

#: A run counts towards a rate along one axis if the other axis changes its error by less than this.
PURITY = 0.05
#: An error below this fraction of the solution's size is put down to rounding.
ROUNDING_FLOOR = 1e-13


@dataclass(frozen=True)
class Series:
    """`columns` holds the variables of errors.nc in one norm, from the coarsest run to the finest."""

    problem: Problem
    settings: Settings
    norm: str
    axis: str
    columns: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def fit(self, errors: Array, usable: Array) -> RateFit:
        values = np.where(usable, errors, np.nan)
        return fit_rate(self["n"], values) if self.axis == "n" else fit_order(1 / self["dt"], values)

    def resolved(self, part: str) -> Array:
        return self[f"error_{part}"] > MARGIN * self[f"resolution_{part}"]

    def describe(self, fit: RateFit) -> dict[str, Any]:
        """A fit as columns of a table, with its window in the axis's own values."""
        ends = sorted(fit.window if self.axis == "n" else map(self._dt_near, fit.window))
        return {
            "kind": fit.kind,
            "rate": fit.rate,
            "rate_low": fit.interval[0],
            "rate_high": fit.interval[1],
            "fit_from": ends[0],
            "fit_to": ends[1],
            "constant": fit.constant,
        }

    def _dt_near(self, inverse: float) -> float:
        return math.nan if math.isnan(inverse) else self["dt"][np.argmin(np.abs(self["dt"] * inverse - 1))]


def _floors(series: Series) -> tuple[Array, Array, Array]:
    """Which runs are at rounding level, too close to the reference's error, and spoilt by the other axis."""
    error, size = series["error"], series["amplitude"]
    doubtful = error <= MARGIN * series["reference_error"]
    # An exact solution is in doubt only by its residual, which at this size is rounding too.
    rounding = error <= ROUNDING_FLOOR * size * np.where(doubtful & bool(series.problem.exact), 1000, 1)
    doubtful &= ~rounding
    own, other = ("error_space", "error_time")[:: 1 if series.axis == "n" else -1]
    spoilt = (np.abs(error - series[own]) > PURITY * error) | (series[other] > error / 2)
    return rounding, doubtful, spoilt


def _limit(series: Series, fit: RateFit, prediction: Prediction, last: int) -> str:
    """What stands in the way at the finest run."""
    rounding, doubtful, _ = _floors(series)
    settings, at = series.settings, {name: values[last] for name, values in series.columns.items()}
    if rounding[last] or doubtful[last]:
        return "rounding" if rounding[last] else "reference"
    split = np.isfinite(at["error_time"])
    flat = math.isfinite(fit.floor) or fit.kind == "converged"
    if at["error_time"] > at["error_space"] if split else _time_limited(series, flat, at["error"]):
        return "time"
    matched = SCHEMES[settings.scheme].elements and prediction.quadrature >= prediction.projector
    if matched and (series.axis == "dt" or not fit.rate < prediction.projector - 0.3):
        return "projection"  # a better rule could change the constant, but not the order
    if np.isfinite(at["error_quadrature"]):
        return "quadrature" if at["error_quadrature"] > at["error_scheme"] else "projection"
    if prediction.quadrature < prediction.projector:
        return "quadrature"
    return "projection" if prediction.declared or fit.kind == "geometric" else ""


def _time_limited(series: Series, flat: bool, error: float) -> bool:
    """Without a split: a plateau along n that the stepper can account for, or no plateau along dt."""
    return not flat if series.axis == "dt" else flat and _other_axis_may_explain(series, error)


def _other_axis_may_explain(series: Series, error: float) -> bool:
    """Without a split, whether an error of this size could be the stepper's, or along dt the grid's."""
    settings = series.settings
    if settings.tolerance:
        return error <= 1000 * settings.tolerance
    size = max(np.nanmax(series["amplitude"]), 1)
    return (
        series.axis == "dt" or error <= 10 * size * settings.control.value ** STEPPERS[settings.stepper].order
    )


def _stalls(series: Series, fit: RateFit, usable: Array) -> bool:
    """Whether the error ends on a plateau that neither the other axis nor rounding accounts for."""
    x = (series["n"] if series.axis == "n" else 1 / series["dt"])[usable][-3:]
    error, size = series["error"][usable][-3:], series["amplitude"][usable][-3:]
    if len(x) < 3 or error[-1] < 1e-10 * size[-1]:
        return False
    level = fit.kind == "undetermined" and x[-1] >= 2 * x[0] and error.max() < 1.2 * error.min()
    if not (level or math.isfinite(fit.floor) or fit.kind == "converged"):
        return False
    return bool(np.log(error[0] / error[1:].min()) < 0.5 * np.log(x[-1] / x[0]))


def _contradicted(series: Series, fit: RateFit) -> bool:
    """Whether this axis's own part, which is known beyond the plateau, shows the fit to be pre-asymptotic."""
    part = "space" if series.axis == "n" else "time"
    beyond = series.fit(series[f"error_{part}"], series.resolved(part))
    if math.isnan(fit.rate) or math.isnan(beyond.rate):
        return False
    allowed = max(0.1, 0.025 * beyond.rate) if beyond.kind == "algebraic" else 0.1 * beyond.rate
    return fit.kind != beyond.kind or abs(fit.rate - beyond.rate) > allowed


def _overtaken(series: Series, fit: RateFit, usable: Array) -> bool:
    """Whether runs past the window go on falling, far above the fit, and the split shows that this is no floor."""
    if series.axis != "n" or _stalls(series, fit, usable):
        return False
    error = series["error"]
    past = (
        usable
        & series.resolved("space")
        & (series["n"] > fit.window[1])
        & (error > 1e-9 * series["amplitude"])
    )
    return bool((error > 10 * fit.predict(series["n"]))[past].any())


def verdict(fit: RateFit, expected: float) -> str:
    """A measured rate against a predicted order (infinity for geometric)."""
    if fit.kind == "diverging":
        return "worse"
    if fit.kind == "geometric":
        return "confirmed" if math.isinf(expected) else "better"
    if fit.kind != "algebraic":
        return "unknown"
    if math.isinf(expected):  # a short or steep stretch of a geometric curve can pass for a power law
        return "worse" if fit.points >= 4 and fit.rate < 7 else "unknown"
    margin = max(0.2, 0.08 * expected)
    if abs(fit.rate - expected) <= margin:
        return "confirmed"
    if fit.interval[1] < expected - margin:
        return "worse"
    return "better" if fit.interval[0] > expected else "unknown"


def judge(series: Series) -> dict[str, Any]:
    """The row of rates.csv, without the coordinates."""
    error, settings = series["error"], series.settings
    ran = np.isfinite(error)
    rounding, doubtful, spoilt = _floors(series)
    usable = ran & ~rounding & ~doubtful & ~spoilt
    fit = series.fit(error, usable)
    if (spoilt.any() and _contradicted(series, fit)) or _overtaken(series, fit, usable):
        fit = RateFit("undetermined")
    row = series.describe(fit)
    other = series["error_time" if series.axis == "n" else "error_space"]
    tiny = doubtful & (error < 1e-9 * series["amplitude"])
    if ran.sum() >= 2 and (rounding | tiny | ((other > error / 2) & ~doubtful))[ran].all():
        row["kind"] = "converged"

    prediction = predict(series.problem, settings, series.norm)
    expected = prediction.order if series.axis == "n" else STEPPERS[settings.stepper].order
    known = (
        (prediction.declared and expected > 0) if series.axis == "n" else not _rough_in_time(series.problem)
    )
    row["expected_kind"] = "unknown" if not known else "geometric" if math.isinf(expected) else "algebraic"
    row["expected_rate"] = expected if known and math.isfinite(expected) else math.nan
    row["verdict"] = (
        "unknown" if not known else "worse" if _stalls(series, fit, usable) else verdict(fit, expected)
    )
    if row["verdict"] == "worse" and fit.kind != "diverging" and np.isnan(other[usable]).all():
        row["verdict"] = "unknown" if _other_axis_may_explain(series, error[usable][-1]) else "worse"
    row["limited_by"] = "reference" if "no-reference" in series["status"] else ""
    row |= Advice()._asdict()
    if ran.any():
        last = int(np.flatnonzero(ran)[-1])
        row["limited_by"] = _limit(series, fit, prediction, last)
        if series.axis == "n" and series.norm == SCHEMES[settings.scheme].norm:
            share = _share(series)  # a large one is no trouble if something else is the limit
            share = 1 if share > 1 and row["limited_by"] != "quadrature" else share
            row |= quadrature_advice(series.problem, settings, share)._asdict()
    return row


def _rough_in_time(problem: Problem) -> bool:
    """A stepper's order needs a smooth solution, which only a declaration can vouch for."""
    return problem.smoothness.solution is None or problem.smoothness.solution < 5


def _share(series: Series) -> float:
    """error_quadrature / error_scheme at the finest run where it can be told."""
    told = np.flatnonzero(series.resolved("scheme") | series.resolved("quadrature"))
    if not len(told):
        return math.nan
    quadrature, scheme = (
        max(series[f"error_{part}"][told[-1]], series[f"resolution_{part}"][told[-1]])
        for part in ("quadrature", "scheme")
    )
    return float(quadrature / scheme)
