"""The cheapest measured run for each accuracy."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nfsolve.analysis.splits import MARGIN
from nfsolve.config.studies import AXES
from nfsolve.report.results import Row, records

ACCURACIES = tuple(float(f"1e-{k}") for k in range(2, 11))
#: The norm in which schemes are compared.
COMMON_NORM = "sup"
_SCATTER = 2


class Choice(NamedTuple):
    """`run` is a row of the run table, with None in its empty cells. `error` is what it is credited with."""

    accuracy: float
    error: float
    run: Row


def credited(runs: Any) -> Any:
    """The error, but never less than ten times what the exact or reference solution may be off by."""
    return np.maximum(runs["error"], MARGIN * np.nan_to_num(runs["reference_error"], posinf=np.inf))


def comparable(runs: Any, norm: str = COMMON_NORM) -> Any:
    """The good runs of a run table, once each, in one norm."""
    runs = runs[(runs["status"] == "ok") & (runs["norm"] == norm)]
    return runs[runs["population"].fillna("all") == "all"] if "population" in runs else runs


def _no_more_work(run: Row, fastest: Row, cost: str) -> bool:
    """Whether only the scatter of timings can have put `fastest` ahead of a run that differs from it in n."""
    return run is fastest or (
        cost == "seconds"
        and run[cost] <= _SCATTER * fastest[cost]
        and run["rhs_evaluations"] <= 1.1 * fastest["rhs_evaluations"]
        and all(run.get(key) == fastest.get(key) for key in AXES if key != "n")
    )


def cheapest_runs(
    runs: Any,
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
    rows = records(comparable(runs, norm))
    errors = credited(comparable(runs, norm)).to_numpy()
    groups: dict[tuple[Hashable, ...], list[int]] = {}
    for i, row in enumerate(rows):
        groups.setdefault(tuple(row[key] for key in by), []).append(i)
    found: dict[tuple[Hashable, ...], list[Choice]] = {}
    for key, members in groups.items():
        members.sort(key=lambda i: (rows[i][cost], errors[i]))
        found[key] = []
        for wanted in accuracies:
            if able := [i for i in members if errors[i] <= wanted]:
                ties = (i for i in able if _no_more_work(rows[i], rows[able[0]], cost))
                best = min(ties, key=lambda i: rows[i]["n"])
                found[key].append(Choice(wanted, float(errors[best]), rows[best]))
    return found
