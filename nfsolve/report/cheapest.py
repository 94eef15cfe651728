"""The cheapest measured run for each accuracy."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame, Series

from nfsolve.analysis.splits import MARGIN
from nfsolve.config.studies import AXES
from nfsolve.report.grouping import combined, group_numbers
from nfsolve.report.results import COMMON_NORM

ACCURACIES = tuple(float(f"1e-{k}") for k in range(2, 11))
#: Timings of the same work differ by up to this factor, since each run is timed once, beside other jobs.
_SCATTER = 2
#: Adaptive steppers take this many times the evaluations, or fewer, for what is the same work.
_SAME_EVALUATIONS = 1.1
_CONTEST = ["problem", "accuracy"]


class Choice(NamedTuple):
    """`run` is a row of the run table, with None in its empty cells. `error` is what it is credited with."""

    accuracy: float
    error: float
    run: dict[str, Any]


def credited(runs: DataFrame) -> Series:
    """The error, but never less than ten times what the exact or reference solution may be off by."""
    return np.maximum(runs["error"], MARGIN * runs["reference_error"].fillna(0))


def _records(table: DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _tied(entries: DataFrame) -> Series:
    """Which runs only the scatter of timings can have put behind the fastest of their contest."""
    fastest = entries.groupby(_CONTEST).transform("first")
    tied = entries["method"] == fastest["method"]
    tied &= entries["cost"] <= _SCATTER * fastest["cost"]
    return tied & (entries["evaluations"] <= _SAME_EVALUATIONS * fastest["evaluations"])


def cheapest_runs(
    runs: DataFrame,
    by: Sequence[str] = ("problem",),
    norm: str = COMMON_NORM,
    accuracies: Sequence[float] = ACCURACIES,
    cost: str = "seconds",
) -> dict[tuple[Hashable, ...], list[Choice]]:
    """For each problem, the run of least `cost` for each accuracy that some run reaches.

    `runs` comes from `nfsolve.sweep.results.frames.run_table`, or is several such tables joined. `by` names the
    columns that say what is solved: `problem`, and each swept parameter. The result's keys are their values.
    The fastest run gives way to one that differs only by a smaller n, unless that took over twice as long
    or a tenth more evaluations.
    """
    runs = combined(runs[(runs["status"] == "ok") & (runs["norm"] == norm)]).reset_index(drop=True)
    problems = _records(runs[list(by)].drop_duplicates())
    found: dict[tuple[Hashable, ...], list[Choice]] = {tuple(row.values()): [] for row in problems}
    entries = DataFrame({"run": runs.index, "n": runs["n"], "cost": runs[cost], "error": credited(runs)})
    entries["problem"] = group_numbers(runs, by)
    entries["method"] = group_numbers(runs, [key for key in AXES if key in runs and key != "n"])
    entries = Series(accuracies, name="accuracy").to_frame().merge(entries, how="cross")
    entries = entries[entries["error"] <= entries["accuracy"]].sort_values(["cost", "error"])
    if cost == "seconds":
        entries["evaluations"] = entries["run"].map(runs["rhs_evaluations"])
        entries = entries[_tied(entries)].sort_values("n", kind="stable")
    winners = entries.drop_duplicates(_CONTEST).sort_index()
    for winner, run in zip(winners.itertuples(), _records(runs.loc[winners["run"]]), strict=True):
        found[tuple(run[key] for key in by)].append(Choice(winner.accuracy, winner.error, run))
    return found
