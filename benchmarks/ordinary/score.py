"""A study's errors.nc and rates.csv, held against the true errors and the known kinds of convergence."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from benchmarks.ordinary.problems import ANALYTIC, Case
from benchmarks.ordinary.truth import NORMS

#: Beyond its `reference_error`, a figure may be off by this fraction of the true error.
ALLOWANCE = 0.1
#: Sampling in space and time may miss this fraction of a true error.
SAMPLING = 0.02
#: A true error whose uncertainty is above this fraction of it can expose a gross miss, but cannot clear a figure.
TOO_ROUGH = 0.05
#: A series is not `converged` if its true error falls by this factor, from above the level of rounding.
FALL = 10
ROUNDING = 1e-9


@dataclass
class Score:
    """`counts` has the keys that `COUNTS` explains, and `misses` a sentence for each failure."""

    counts: Counter[str] = field(default_factory=Counter)
    misses: list[str] = field(default_factory=list)


COUNTS = {
    "problems": "problems",
    "answered": "problems with an error figure for every run that did not blow up",
    "figures": "figures held against a true error",
    "off": "figures off by more than their reference_error plus 10%",
    "unjudged": "figures for which the plain solver is too rough to tell",
    "vague": "figures whose reference_error is over half of the true error",
    "series": "series in sup or l2 whose kind is known by construction",
    "rated": "of those, series that got a rate",
    "wrong kind": "of those, series of the wrong kind",
    "alarms": "problems on which verify raises a false alarm",
}


def right_kind(case: Case, scheme: str, axis: str, norm: str) -> str | None:
    """The kind of convergence in the end: "algebraic", "geometric" or "none". None if it is not known."""
    if case.kind in ("box", "step") and norm == "sup" and axis == "n":
        return "none"  # no continuous function is near one that jumps
    if axis == "dt" or scheme.startswith("fe-"):
        return "algebraic"
    exponents = (case.solution, case.kernel)
    if exponents == (ANALYTIC, ANALYTIC):
        return "geometric"
    if any(exponent is not None and exponent < ANALYTIC for exponent in exponents):
        return "algebraic"
    return None


def _describe(run: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {run[key]}" for key in ("scheme", "n", "dt") if key in run)


def _score_figures(score: Score, errors: xr.Dataset, truths: list[dict[str, Any]]) -> None:
    runs = errors[["status", "error", "reference_error"]].to_dataframe().reset_index()
    runs = runs[runs["norm"].isin(NORMS) & ~runs["status"].isin(["unused", "blew-up"])]
    missing = runs[runs["error"].isna()]
    if missing.empty:
        score.counts["answered"] += 1
    else:
        statuses = ", ".join(missing["status"].unique())
        score.misses.append(f"no figure for {len(missing)} of {len(runs)} errors: {statuses}")

    for truth in truths:
        rows = runs[runs["norm"] == truth["norm"]]
        for key, value in truth["run"].items():
            rows = rows[rows[key] == value]
        true = truth["error"]
        for figure, stated in rows[["error", "reference_error"]].dropna(subset="error").fillna(0).to_numpy():
            score.counts["figures"] += 1
            if stated > true / 2:
                score.counts["vague"] += 1
            if abs(figure - true) > stated + (ALLOWANCE + SAMPLING) * true + truth["uncertainty"]:
                score.counts["off"] += 1
                score.misses.append(
                    f"{truth['norm']} error of {_describe(truth['run'])}: {figure:.3e} ± {stated:.1e}, "
                    f"where the truth is {true:.3e} ± {truth['uncertainty']:.1e}"
                )
            elif truth["uncertainty"] > TOO_ROUGH * true:
                score.counts["unjudged"] += 1


def _is_wrong(row: dict[str, Any], right: str, truths: list[dict[str, Any]]) -> bool:
    if row["kind"] == "undetermined":
        return False
    if row["kind"] == "converged":
        series = [t for t in truths if t["norm"] == row["norm"] and t["run"]["scheme"] == row["scheme"]]
        errors = [truth["error"] for truth in series]
        return max(errors, default=0) > max(FALL * min(errors, default=math.inf), ROUNDING)
    if row["kind"] == "diverging":
        return right != "none"
    return row["kind"] != right


def _score_rates(score: Score, case: Case, rates: pd.DataFrame, truths: list[dict[str, Any]]) -> None:
    for row in rates.to_dict("records"):
        population = row.get("population", "all")
        series = f"{row['scheme']} along {row['axis']} in {row['norm']}, population {population}"
        found = f"{row['kind']}, rate {row['rate']:.3g}"
        if row["verdict"] == "worse":
            score.counts["alarms"] = 1
            score.misses.append(f"false alarm on {series}: {found}")

        # Nodal errors can fall faster than the scheme's order, so their kind is not known.
        right = right_kind(case, row["scheme"], row["axis"], row["norm"])
        if right is None or row["norm"] not in NORMS or population != "all":
            continue
        score.counts["series"] += 1
        if row["kind"] in ("algebraic", "geometric"):
            score.counts["rated"] += 1
        if _is_wrong(row, right, truths):
            score.counts["wrong kind"] += 1
            score.misses.append(f'wrong kind for {series}: {found}; the right kind is "{right}"')


def score_study(case: Case, errors: xr.Dataset, rates: pd.DataFrame, truths: list[dict[str, Any]]) -> Score:
    """The score of one problem, from the contents of its errors.nc and rates.csv and from its `true_errors`."""
    score = Score(Counter(problems=1))
    _score_figures(score, errors, truths)
    _score_rates(score, case, rates, truths)
    return score
