"""The error bars of an observable's mean and variance over an ensemble, or the reasons why there are none."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from nfsolve.analysis.limits.bars import Place, SampledBars
from nfsolve.analysis.limits.extrapolation import SAFETY
from nfsolve.estimate.ensemble.finer import SLOWEST_FALL
from nfsolve.estimate.ensemble.unresolved import (
    Reasons,
    lacking_noise,
    shares_left_out,
    unseen_in_noise,
    without_limit,
)
from nfsolve.formulas.derivatives import switches
from nfsolve.model.keys.observables import Observable
from nfsolve.sweep.grids import RunGrid
from nfsolve.sweep.store import Record

#: The part of an error bar that is for sampling holds the true value this often.
_CONFIDENCE = 0.99
#: A normal approximation needs about this many of the rarer outcome, by the usual rule for proportions.
_FEW = 5


def _student(reading: Record, standard_error: str) -> float:
    """Student's interval for a mean. A single path has none: its bar is for that path."""
    samples = reading.get("samples", 0)
    if samples < 2:
        return 0.0
    return float(special.stdtrit(samples - 1, (1 + _CONFIDENCE) / 2) * reading[standard_error])


def _chi_squared(reading: Record) -> float:
    """The longer side of the interval for a variance, with the degrees of freedom that its standard error implies."""
    variance = reading["variance"]
    if not variance > 0:
        return 0.0
    freedom = 2 * (variance / reading["variance_standard_error"]) ** 2
    return float(variance * (freedom / special.chdtri(freedom, (1 + _CONFIDENCE) / 2) - 1))


def _weak_bar(reading: Record, part: str) -> float:
    """What the finer runs on the same paths show of a mean's error; NaN without them."""
    if (name := f"weak_error_{part}") not in reading:
        return math.nan
    return float(SAFETY * abs(reading[name]) + _student(reading, f"weak_standard_error_{part}"))


def _with_reason(row: dict[str, Any], reason: str) -> dict[str, Any]:
    if math.isnan(row["value"]):
        return row
    return row | {"reason": "; ".join(filter(None, [row["reason"], reason]))}


def without_bar(row: dict[str, Any], reason: str) -> dict[str, Any]:
    """A row of observables.csv, with this reason in place of its error bar and its limit."""
    figures = "uncertainty", "uncertainty_space", "uncertainty_time", "extrapolated"
    return _with_reason(row | dict.fromkeys(figures, math.nan), reason)


def _too_rare(reading: Record, observable: Observable) -> str:
    """Why the samples say too little of their own spread: it comes from a few of them, or a threshold hides it."""
    samples, variance = reading["samples"], reading["variance"]
    if samples > 1 and not variance and switches(observable.formula):
        return "all samples gave one value, which says nothing of rarer outcomes. Raise `samples`"
    # Where k of N samples stand out, the kurtosis is about N / k, against 3 for a normal law.
    if variance > 0 and (reading["variance_standard_error"] / variance) ** 2 > 2 / (samples - 1) + 1 / _FEW:
        return f"fewer than about {_FEW} samples carry the variance, as with a rare event. Raise `samples`"
    return ""


class EnsembleBars:
    """The bars of one component of an observable with noise.

    Args:
        grid: The runs.
        observable: What was measured.
        found: Its quantities in the runs that finished, the auxiliary ones included.
        own: Which of those runs are the study's.
        floor: How finely it can be measured at all.
        jumps: Whether the equation has a jump.

    Attributes:
        mean: The bars of the mean.
        variance: Those of the variance.
        reasons: Why either must not be given.
    """

    def __init__(
        self,
        grid: RunGrid,
        observable: Observable,
        found: Mapping[Place, Record],
        own: Collection[Place],
        floor: float,
        jumps: bool,
    ) -> None:
        anchor = max(own, key=lambda place: (place[0], -place[1]))
        run = grid.runs[anchor]
        problem, settings = run.problem, run.settings
        reading = found[anchor]
        in_time, in_space = (_weak_bar(reading, part) for part in ("time", "space"))

        # The noise that the finest grid leaves out is taken to do as much, for its variance, as that which it adds.
        fields, lacking = lacking_noise(problem, settings, observable)
        coarse = min((place for place in found if place[1] == anchor[1]), key=lambda place: place[0])
        before, now = (shares_left_out(problem, replace(settings, n=n)) for n in (coarse[0], anchor[0]))
        fall = min((before.get(field, 0) / now[field] for field in fields), default=math.inf)
        is_shown = fall >= 2**SLOWEST_FALL

        def beyond(name: str, depends: str) -> float:
            if not (depends and is_shown):
                return 0.0
            return float(SAFETY * abs(reading[name] - found[coarse][name]) / (fall - 1))

        in_data = math.isnan(
            in_time + in_space
        )  # otherwise the finer runs have measured what this one misses
        unseen = next(iter(unseen_in_noise(problem, settings, in_data).values()), "") or _too_rare(
            reading, observable
        )
        self.reasons = without_limit(problem, observable).otherwise(Reasons(unseen, unseen))
        if not is_shown:
            self.reasons = self.reasons.otherwise(lacking._replace(mean="") if in_space >= 0 else lacking)
        self.reasons = self.reasons.otherwise(Reasons(variance=reading["pinning"]))
        if reading["samples"] < 2:  # the value on one path depends on all that a variance does
            reason = without_limit(problem, observable).variance
            self.reasons = Reasons(self.reasons.mean or reason or ("" if is_shown else lacking.variance))

        means, variances = (
            {place: each[name] for place, each in found.items()} for name in ("value", "variance")
        )
        least = float(np.fmax(in_time, 0)), float(np.fmax(in_space, beyond("value", lacking.mean)))
        self.mean = SampledBars(means, own, floor, jumps, _student(reading, "standard_error"), least)
        in_time, in_space = (SAFETY * reading.get(f"variance_error_{part}", 0) for part in ("time", "space"))
        least = in_time, max(in_space, beyond("variance", lacking.variance))
        floor *= floor + 2 * math.sqrt(reading["variance"])
        self.variance = SampledBars(variances, own, floor, jumps, _chi_squared(reading), least)

    def amended(self, place: Place, row: dict[str, Any]) -> dict[str, Any]:
        """A run's row of observables.csv, with the bar of its variance, and without any bar that would be false."""
        row = row | {
            "variance_uncertainty": math.nan if self.reasons.variance else self.variance.uncertainty(place)
        }
        return (without_bar if self.reasons.mean else _with_reason)(row, str(self.reasons))
