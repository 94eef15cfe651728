"""A series' row of rates.csv: whether theory agrees with it, and if that is unknown, why and what to add."""

import math
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.evidence import Evidence, margin
from nfsolve.analysis.rates.fit import RateFit, is_algebraic, is_told_apart, summarise
from nfsolve.analysis.rates.regimes import LONG_FALL, Regime, last_regime
from nfsolve.analysis.rates.series import FEWEST_POINTS
from nfsolve.analysis.runs import AMPLIFIED_ROUNDING, SATURATION, Series
from nfsolve.analysis.theory import Advice, describe, leading_norm, quadrature_advice
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: Below this share of the error, the other axis cannot explain a shortfall.
_SMALL_SHARE = 0.25

_CAUSES = {
    "rounding": "rounding",
    "reference": "the error of the reference solution",
    "time": "the time stepper's error",
    "space": "the error in space",
}


class Verdict(NamedTuple):
    """`reason` says why it is `unknown` or `worse`. `refine_to` is the n or dt to add, where that would help."""

    verdict: str
    reason: str = ""
    refine_to: float = math.nan


def _add(series: Series, why: str, value: float) -> Verdict:
    if math.isnan(value):
        return Verdict("unknown", why)
    return Verdict("unknown", f"{why} Add {series.axis} = {value:.12g}.", value)


def _other_remedy(series: Series) -> str:
    """What would lower the other axis's error."""
    if series.axis == "dt":
        return "raise `n`"
    return f"lower `{STEPPERS[series.settings.stepper].control}`"


def _unsettled(series: Series, why: str) -> Verdict:
    """A finer run helps, unless the finest is at a floor already."""
    last = series.measured[-1]
    floor = series.floors[last]
    if series.axis == "n" and series.limit == "time":
        floor = "time"
    remedy = _other_remedy(series)
    unmeasured = np.isnan(series[f"error_{series.other_part}"][last])
    if not floor and series.slows and unmeasured and (series.axis == "dt" or series.within_tolerance):
        suspect = _CAUSES[series.other_part].capitalize()
        return Verdict("unknown", f"{why} {suspect} may be the limit: {remedy}, or set `split: true`.")
    if not floor:
        return _add(series, why, series.finer)
    why += f" The finest runs are masked by {_CAUSES[floor]}"
    if floor == series.other_part and series["error"][last] > AMPLIFIED_ROUNDING * series.size:
        return Verdict("unknown", f"{why}: {remedy}.")
    return _add(series, f"{why}.", series.above_floor)


def _other_axis_is_ruled_out(evidence: Evidence) -> bool:
    series = evidence.series
    other = series.other_part
    at_most = (series[f"error_{other}"] + series[f"resolution_{other}"])[evidence.last]
    if np.isfinite(at_most):
        return bool(at_most < _SMALL_SHARE * evidence.error[evidence.last])
    if series.axis == "n":
        return series.time_share < _SMALL_SHARE
    return not evidence.stalls  # the grid's error makes a plateau, but no other order


def _shortfall(evidence: Evidence, what: str) -> Verdict:
    """`worse`, once nothing but a wrong scheme or a wrong declaration can explain it."""
    series = evidence.series
    if series.axis == "n" and (series.within_tolerance or series.limit == "time"):
        return _unsettled(series, f"{what}.")
    if not _other_axis_is_ruled_out(evidence):
        why = f"{what}, which {_CAUSES[series.other_part]} may explain"
        return Verdict("unknown", f"{why}: {_other_remedy(series)}.")
    if not evidence.resolves:
        why = f"{what}, but the problem has detail that the finest run does not resolve."
        return _add(series, why, series.finer)
    if not evidence.prediction.declared:
        why = f"{what}, but the prediction rests on an inferred smoothness."
        return Verdict("unknown", f"{why} Declare `smoothness` to be held to it.")
    return Verdict("worse", f"{what}.")


def _against_theory(evidence: Evidence, regime: Regime) -> Verdict:
    order = evidence.order
    low, high = regime.interval
    if regime.kind == "geometric":
        if math.isfinite(order):
            return Verdict("better")
        if regime.is_clear and (regime.is_settled or (regime.fall > LONG_FALL and low > 0)):
            return Verdict("confirmed")
        if regime.is_steep and low > 0 and evidence.falls_far:
            return Verdict("confirmed")
        return _unsettled(evidence.series, "The rate has not settled.")
    if math.isinf(order) or high < order - margin(order):
        return _shortfall(evidence, f"The error falls too slowly for {describe(order)}")
    # A narrow interval excludes the neighbouring orders that theory could have predicted.
    room = max(min(order, 1) / 2, order / 6)
    if evidence.agrees(regime) and order - room < low and high < order + room:
        return Verdict("confirmed")
    if low > order and not evidence.agrees(regime) and evidence.is_proven(regime):
        return Verdict("better")
    return _unsettled(evidence.series, "The order has not settled.")


def _verdict(evidence: Evidence) -> Verdict:
    series = evidence.series
    fit = evidence.fit
    saturated = len(series.clear) and evidence.accuracy > SATURATION
    if evidence.jumps:
        return Verdict("unknown", f"The solution jumps, so `{series.norm}` cannot converge. Read `l2`.")
    if evidence.known and fit.kind == "diverging":
        return _shortfall(evidence, "The error grows")
    # Coarse steps that damp an oscillation away are all equally wrong, so that plateau proves nothing.
    if evidence.known and evidence.stalls and not (saturated and series.axis == "dt"):
        shortfall = _shortfall(evidence, "The error levels off")
        if shortfall.verdict == "worse" or not fit.points:
            return shortfall
    if fit.kind == "converged":
        return _unsettled(series, "The error is at a floor throughout.")
    if saturated:
        return _unsettled(series, "The error is not small beside the solution.")
    if len(series.asymptotic) < FEWEST_POINTS:
        return _unsettled(series, "Fewer than three runs can show a rate.")
    if not fit.points or evidence.regime is None:
        return _unsettled(series, "The local orders are not yet steady over a wide enough range.")
    if not evidence.known:
        return Verdict("unknown", evidence.prediction.why_not)
    return _against_theory(evidence, evidence.regime)


def fit_columns(series: Series, fit: RateFit) -> dict[str, Any]:
    """With the window in the axis's own values."""
    ends = sorted(map(series.value_at, fit.window))
    return {
        "kind": fit.kind,
        "rate": fit.rate,
        "rate_low": fit.interval[0],
        "rate_high": fit.interval[1],
        "fit_from": ends[0],
        "fit_to": ends[1],
        "constant": fit.constant,
    }


def _expectation(evidence: Evidence) -> dict[str, Any]:
    if evidence.jumps:
        return {"expected_kind": "none"}
    if not evidence.known:
        return {"expected_kind": "unknown"}
    if math.isinf(evidence.order):
        return {"expected_kind": "geometric"}
    return {"expected_kind": "algebraic", "expected_rate": evidence.order}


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


def judge(series: Series) -> dict[str, Any]:
    """The row of rates.csv, without the coordinates. A column that has no value may be left out."""
    scheme = SCHEMES[series.settings.scheme]
    leads = series.norm == leading_norm(series.problem, scheme.name)
    row: dict[str, Any] = {"leading": int(leads), "limited_by": "", **Advice()._asdict()}
    if not len(series.measured):
        if "no-reference" in series["status"]:
            row["limited_by"] = "reference"
        row |= fit_columns(series, RateFit("undetermined")) | {"expected_kind": "unknown"}
        return row | Verdict("unknown", "No run has an error figure.")._asdict()

    evidence = Evidence(series)
    row |= fit_columns(series, evidence.fit) | _expectation(evidence) | _verdict(evidence)._asdict()
    row["limited_by"] = series.limit
    own_order = scheme.elements and evidence.order == series.settings.degree + 1
    if series.limit == "quadrature" and series.axis == "n" and own_order and row["verdict"] == "confirmed":
        row["limited_by"] = "projection"  # a better rule could change the constant, but not the order
    if series.ends_level:
        row["plateau"] = series["error"][series.measured[-1]]
    steps = zip(series[series.axis][series.measured], series.local_orders, strict=True)
    row["local_orders"] = ", ".join(f"{at:.12g}: {order:.2f}" for at, order in steps if math.isfinite(order))
    if series.axis == "n" and leads:
        share = _share(series)
        if share > 1 and row["limited_by"] != "quadrature":  # it is no trouble if something else is the limit
            share = 1
        row |= quadrature_advice(series.problem, evidence.settings, share, evidence.accuracy)._asdict()
    return row


def part_rate(series: Series, part: str) -> dict[str, Any]:
    """The row of part_rates.csv, from the part's resolved values."""
    runs = series.resolved(part)
    if not runs.any():
        return fit_columns(series, RateFit("undetermined")) | {"kind": "unresolved"}
    x = series.x[runs]
    errors = series[f"error_{part}"][runs]
    admits = is_told_apart
    if series.axis == "dt" or (SCHEMES[series.settings.scheme].elements and part != "quadrature"):
        admits = is_algebraic
    return fit_columns(series, summarise(x, errors, last_regime(x, errors, admits), series.size))
