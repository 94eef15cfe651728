"""A series' row of a rate table: its fit, whether theory agrees, and if that is unknown, why and what to add.

Without noise the whole error is fitted. With noise it is the axis's own part, which every such run has.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.evidence import RESOLVED_DETAIL, Evidence, margin
from nfsolve.analysis.rates.fit import ROUNDING_CEILING, RateFit, is_algebraic, is_told_apart, summarise
from nfsolve.analysis.rates.regimes import LONG_FALL, Regime, last_regime
from nfsolve.analysis.rates.sampled import SampledFit, fit_sampled, samples_needed
from nfsolve.analysis.rates.series import FEWEST_POINTS, local_orders
from nfsolve.analysis.runs import AMPLIFIED_ROUNDING, SATURATION, Series
from nfsolve.analysis.splits import PARTS
from nfsolve.analysis.theory import (
    Advice,
    describe,
    leading_norm,
    order_with_noise,
    quadrature_advice,
    unresolved_detail,
)
from nfsolve.arrays import Array
from nfsolve.estimate.diagnostics import kernel_width
from nfsolve.estimate.ensemble.finer import order_in_space
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import Settings
from nfsolve.spaces.schemes import SCHEMES
from nfsolve.stepping.steppers import STEPPERS

#: Below this share of the error, the other axis cannot explain a shortfall.
_SMALL_SHARE = 0.25
#: A grid resolves a covariance with this many nodes to its width.
_NODES_PER_WIDTH = 4
#: Local orders that rise by more than this, and than sampling explains, have not yet settled.
_RISING = 0.05

_TOO_FEW_RUNS = "Fewer than three runs can show a rate."
_ALL_ROUNDING = "This part of the error is rounding throughout."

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
        return _unsettled(series, _TOO_FEW_RUNS)
    if not fit.points or evidence.regime is None:
        return _unsettled(series, "The local orders are not yet steady over a wide enough range.")
    if not evidence.known:
        return Verdict("unknown", evidence.prediction.why_not)
    return _against_theory(evidence, evidence.regime)


def _sampled_verdict(found: SampledFit, expected: float, samples: int, runs: int) -> Verdict:
    """The verdict on a fit to means over samples. It is never `worse`."""
    fit = found.fit
    low, high = fit.interval
    if math.isfinite(needed := samples_needed(samples, found.more)):
        return Verdict("unknown", f"Sampling hides the rate. Raise `samples` to about {needed:,.0f} or more.")
    if runs < FEWEST_POINTS:
        return Verdict("unknown", _TOO_FEW_RUNS)
    if samples == 1:
        return Verdict("unknown", "One path shows no rate. Add `samples`, such as 200.")
    if not fit.points:
        return Verdict("unknown", "The local orders are not yet steady. Add finer runs.")
    if math.isnan(expected):
        return Verdict("unknown", "Theory predicts no rate here.")
    if fit.kind == "geometric" or abs(fit.rate - expected) <= margin(expected) < math.inf:
        return Verdict("confirmed")
    if low > expected + margin(expected):
        return Verdict("better")
    if high < expected:
        return Verdict(
            "unknown", f"The error falls too slowly for {describe(expected)}, so far. Add finer runs."
        )
    return Verdict("unknown", "The order has not settled. Add finer runs, or more `samples`.")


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
    return bool(detail < RESOLVED_DETAIL and not rising and orders[-1] < expected - margin(expected))


def _fit_columns(fit: RateFit, along: Array, x: Array) -> dict[str, Any]:
    """The columns of a fit. Its window is in the resolutions `x`, and is given in the runs' n or dt, `along`."""
    ends = [math.nan, math.nan]
    if fit.points:
        ends = sorted(float(along[np.abs(x - end).argmin()]) for end in fit.window)
    return {
        "kind": fit.kind,
        "rate": fit.rate,
        "rate_low": fit.interval[0],
        "rate_high": fit.interval[1],
        "fit_from": ends[0],
        "fit_to": ends[1],
        "constant": fit.constant,
    }


def _row(fit: RateFit, along: Array, x: Array, expected: float, verdict: Verdict) -> dict[str, Any]:
    """The columns that all rate tables have. `expected` is the predicted order: infinite if geometric, or NaN."""
    row = _fit_columns(fit, along, x) | verdict._asdict()
    if math.isfinite(expected):
        return row | {"expected_kind": "algebraic", "expected_rate": expected}
    return row | {"expected_kind": "unknown" if math.isnan(expected) else "geometric"}


def _local_orders_text(along: Array, orders: Array) -> str:
    return ", ".join(
        f"{at:.12g}: {order:.2f}" for at, order in zip(along, orders, strict=True) if math.isfinite(order)
    )


def _quadrature_share(series: Series) -> float:
    """error_quadrature / error_scheme at the finest run where it can be told."""
    told = np.flatnonzero(series.resolved("scheme") | series.resolved("quadrature"))
    if not len(told):
        return math.nan
    quadrature, scheme = (
        max(series[f"error_{part}"][told[-1]], series[f"resolution_{part}"][told[-1]])
        for part in ("quadrature", "scheme")
    )
    return float(quadrature / scheme)


def _error_rate(series: Series, leads: bool) -> dict[str, Any]:
    """The row of a series without noise. If it `leads`, its quadrature rule is judged too."""
    along = series[series.axis]
    if not len(series.measured):
        verdict = Verdict("unknown", "No run has an error figure.")
        limit = "reference" if "no-reference" in series["status"] else ""
        return _row(RateFit("undetermined"), along, series.x, math.nan, verdict) | {"limited_by": limit}

    evidence = Evidence(series)
    expected = evidence.order if evidence.known else math.nan
    row = _row(evidence.fit, along, series.x, expected, _verdict(evidence))
    if evidence.jumps:
        row["expected_kind"] = "none"
    row["limited_by"] = series.limit
    own_order = SCHEMES[series.settings.scheme].elements and evidence.order == series.settings.degree + 1
    if series.limit == "quadrature" and series.axis == "n" and own_order and row["verdict"] == "confirmed":
        row["limited_by"] = "projection"  # a better rule could change the constant, but not the order
    if series.ends_level:
        row["plateau"] = series["error"][series.measured[-1]]
    row["local_orders"] = _local_orders_text(along[series.measured], series.local_orders)
    if series.axis == "n" and leads:
        share = _quadrature_share(series)
        if share > 1 and row["limited_by"] != "quadrature":  # it is no trouble if something else is the limit
            share = 1
        row |= quadrature_advice(series.problem, evidence.settings, share, evidence.accuracy)._asdict()
    return row


def _limit_with_noise(series: Series) -> str:
    if not len(series.measured):
        return ""
    last = series.measured[-1]
    if series["relative_error"][last] < AMPLIFIED_ROUNDING:
        return "rounding"
    return "time" if series["error_time"][last] > series["error_space"][last] else "projection"


def _strong_rate(series: Series) -> dict[str, Any]:
    """The row of a series with noise."""
    part = series.own_part
    error = series[f"error_{part}"]
    with np.errstate(all="ignore"):
        relative = series["relative_error"] * error / series["error"]
    expected = order_with_noise(series.problem, series.settings, series.axis, series.norm)
    usable = series.resolved(part) & ~(relative < AMPLIFIED_ROUNDING)
    if series.axis == "dt" or expected > 1:  # rough noise has its order at any size of the error
        usable &= ~(relative > 2 * SATURATION)
    x = series.x[usable]
    found = fit_sampled(x, error[usable], series[f"standard_error_{part}"][usable], expected)
    if (relative < AMPLIFIED_ROUNDING).all():
        found = SampledFit(RateFit("converged"))
    orders = local_orders(x, error[usable])
    verdict = _sampled_verdict(found, expected, series.samples, len(x))
    if found.fit.kind == "converged":
        verdict = verdict._replace(reason=_ALL_ROUNDING)
    if series.axis == "n" and order_in_space(series.problem) == 0:
        verdict = verdict._replace(reason="With white noise the field has no limit as n grows.")
    if _falls_short(series, found.fit, expected, orders):
        verdict = Verdict("worse", f"The error falls too slowly for {describe(expected)}.")
    along = series[series.axis][usable]
    return _row(found.fit, along, x, expected, verdict) | {
        "samples_needed": samples_needed(series.samples, found.more),
        "limited_by": _limit_with_noise(series),
        "local_orders": _local_orders_text(along, orders),
    }


def judge(series: Series) -> dict[str, Any]:
    """The row of rates.csv, without the coordinates. A column that has no value may be left out."""
    leads = series.norm == leading_norm(series.problem, series.settings.scheme)
    row = _strong_rate(series) if series.problem.noise else _error_rate(series, leads)
    return {"leading": int(leads), **Advice()._asdict(), **row}


def _part_rate(series: Series, part: str) -> dict[str, Any]:
    runs = series.resolved(part)
    if not runs.any():
        return {"kind": "unresolved"}
    x = series.x[runs]
    errors = series[f"error_{part}"][runs]
    admits = is_told_apart
    if series.axis == "dt" or (SCHEMES[series.settings.scheme].elements and part != "quadrature"):
        admits = is_algebraic
    fit = summarise(x, errors, last_regime(x, errors, admits), series.size)
    return _fit_columns(fit, series[series.axis], series.x)


def part_rates(series: Series, row: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of part_rates.csv, from the parts' resolved values. `row` is the series' own, from `judge`."""
    if series.problem.noise:
        return [row | {"part": series.own_part}]
    return [
        _part_rate(series, name) | {"part": name} for name, part in PARTS.items() if part.axis == series.axis
    ]


def weak_rate(problem: Problem, settings: Settings, axis: str, table: Array, scale: float) -> dict[str, Any]:
    """The row of weak_rates.csv, without the coordinates.

    Args:
        problem: What the runs solve.
        settings: Those of the finest run.
        axis: "n" or "dt".
        table: For each run from coarse to fine: its n or dt, the axis's part of the weak error, and its standard error.
        scale: The observable's size, beside which an error may be rounding.
    """
    along, error, standard_error = table[np.abs(table[:, 1]) > ROUNDING_CEILING * scale].T
    x = 1 / along if axis == "dt" else along
    expected = order_with_noise(problem, settings, axis, norm=None)
    found = fit_sampled(x, error, standard_error, expected)
    if axis == "n" and not found.fit.points:
        geometric = fit_sampled(x, error, standard_error, math.inf)
        if geometric.fit.points:
            found = geometric
    samples = settings.samples or 1
    row = _row(found.fit, along, x, expected, _sampled_verdict(found, expected, samples, len(x)))
    if not len(x):
        row |= {"kind": "converged", "reason": _ALL_ROUNDING}
    row["samples_needed"] = samples_needed(samples, found.more)
    return row | {"finest": table[-1, 0], "weak_error": table[-1, 1], "standard_error": table[-1, 2]}
