"""The report's tables, other than that of the rates."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from nfsolve.analysis.splits import PARTS
from nfsolve.report.cheapest import Choice
from nfsolve.report.results import CONTROLS, Results, Row, grouped, records, resolved, trusted, varying
from nfsolve.report.text import wording
from nfsolve.report.text.rates import Table

#: A table on the page stops after this many rows.
MOST_ROWS = 120
_FIGURES = re.compile(r"\d[\d.,e+-]*")


def keyed(rows: Sequence[Row], keys: Sequence[str], header: list[str], cells: Any, where: str) -> Table:
    """A row of `cells(row)` behind the coordinates that vary, up to the limit."""
    shown = varying(rows, keys) or ["problem"]
    shared = wording.label(rows[0], [key for key in keys if key not in shown]) if rows else ""
    body = [[*(wording.exact(row[key]) for key in shown), *cells(row)] for row in rows[:MOST_ROWS]]
    note = f"The first {MOST_ROWS} of {len(rows):,} rows; {where} has them all." * (len(rows) > MOST_ROWS)
    return Table([*shown, *header], body, shared, note)


def split_table(study: Results) -> Table:
    """Each part at the finest good run, with its rate along the series."""
    fixed = [*study.keys, "axis"]
    fits = {(*(row[key] for key in fixed), row["part"]): row for row in study.part_rates}

    def cells(row: Row) -> list[str]:
        runs = study.runs(row)
        last = np.flatnonzero(runs["status"] == "ok")[-1]
        error, limit = runs["error"][last], runs["reference_error"][last]
        found = [
            wording.setting(row["axis"], runs[row["axis"]][last]),
            wording.size(error) if trusted(runs)[last] else f"< {wording.at_most(error + limit)}",
        ]
        for part in PARTS:
            value, resolution = (runs[f"{name}_{part}"][last] for name in ("error", "resolution"))
            text = "not computed" if math.isnan(value) else f"< {wording.at_most(value + resolution)}"
            fit = fits.get((*(row[key] for key in fixed), part))
            rate = f"\n{wording.rate([fit])}" if fit and fit["rate"] is not None else ""
            found.append((wording.size(value) if resolved(runs, part)[last] else text) + rate)
        return found

    heads = [family[0] for family in study.families if (study.runs(family[0])["status"] == "ok").any()]
    header = ["at", "error", *PARTS]
    return keyed(heads if study.settings["split"] else [], study.keys, header, cells, "errors.nc")


def model_table(study: Results) -> Table:
    def cells(row: Row) -> list[str]:
        in_time = {"assumed": "assumed", "parts": "fitted", "total": "fitted to the total"}[row["method"]]
        rms, most = (wording.factor(row[name]) if row[name] is not None else "" for name in misfits)
        return [wording.model(row), in_time, rms, most]

    misfits = ("misfit_rms", "misfit_max")
    header = ["error ≈", "order in time", "typical misfit", "largest misfit"]
    rows = [model[0] for model in study.balance]
    return keyed(rows, study.without("n", *CONTROLS), header, cells, "balance.csv")


def _ratios(top: Any, bottom: Any, where: Any) -> str:
    with np.errstate(all="ignore"):
        return wording.span((top / bottom)[where & (bottom > 0)], wording.ratio)


def _held(flags: Any) -> str:
    checked, broken = int(np.isfinite(flags).sum()), int((flags == 0).sum())
    if broken:
        return f"violated in {broken:,} of {checked:,}"
    return f"hold in {checked:,} of {checked:,}" if checked else "not checked"


def bounds_table(study: Results) -> Table:
    """The two-sided bound is the same for every time step, so it counts once for each n."""
    along = ("n", *CONTROLS)

    def cells(row: Row) -> list[str]:
        runs = study.runs(row, *along)
        good = np.flatnonzero(runs["status"] == "ok")
        once = good[np.unique(runs["n"][good], return_index=True)[1]]
        case = {name: values[once] for name, values in runs.items()}
        checked, error = np.isfinite(case["bound_holds"]), case["error_scheme"]
        found = [
            wording.span(case["beta"], wording.number),
            _held(case["bound_holds"]),
            _ratios(error, case["bound_lower"], checked),
            _ratios(case["bound_upper"], error, checked),
            _ratios(case["alpha"], case["error_projection"], checked),
        ]
        flags = runs["bound_euler_holds"]
        sharp = _ratios(runs["bound_euler"], runs["error"], np.isfinite(flags) & trusted(runs))
        return found + ([_held(flags).replace("hold", "holds") if sharp else "", sharp] if euler else [])

    euler = not np.isnan(study.columns["bound_euler"]).all()
    heads = [group[0] for group in grouped(study.series, study.without(*along))]
    heads = [row for row in heads if np.isfinite(study.runs(row, *along)["beta"]).any()]
    header = ["β", "bounds", "scheme ÷ lower", "upper ÷ scheme", "α ÷ projection"]
    header += ["Euler bound", "Euler bound ÷ error"] * euler
    return keyed(heads, study.without(*along), header, cells, "errors.nc")


def bound_notes(study: Results) -> list[str]:
    runs = study.each_run
    found = []
    for rows in grouped(
        records(runs.loc[runs["bound_note"] != "", ["problem", "n", "bound_note"]]), ["bound_note"]
    ):
        note, sizes = rows[0]["bound_note"], sorted({row["n"] for row in rows})
        at = f" (n = {wording.listing(map(str, sizes))})" * ("this n" in note)
        found.append(f"For {wording.labels(rows, ['problem'])}{at}, {note}.")
    return found


def violations(study: Results) -> int:
    """The number of runs in which a bound was checked and did not hold."""
    broken = (study.columns["bound_holds"] == 0) | (study.columns["bound_euler_holds"] == 0)
    return int((broken & (study.columns.get("population", "all") == "all")).sum())


def failure_table(study: Results, skipped: bool) -> Table:
    """Runs without numbers. Those whose reasons differ only in their figures share a row."""
    runs = study.each_run
    wanted = runs["status"] == "skipped" if skipped else ~runs["status"].isin(["ok", "skipped"])
    found = records(runs.loc[wanted, [*study.keys, "status", "reason"]])
    groups = grouped(
        (row | {"reason ": _FIGURES.sub("", row["reason"])} for row in found), ["status", "reason "]
    )
    keys = [key for key in study.without("population") if key in ("problem", *study.swept)]
    body = []
    for rows in groups[:MOST_ROWS]:
        first = f"for example, with {wording.label(rows[0], varying(rows, keys))}: " * bool(
            varying(rows, ["reason"])
        )
        body.append(
            [rows[0]["status"], f"{len(rows):,}", wording.among(rows, keys), first + rows[0]["reason"]]
        )
    note = f"The first {MOST_ROWS} of {len(groups):,} reasons; errors.nc has them all, in `reason`."
    return Table(["status", "runs", "which", "reason"], body, note=note * (len(groups) > MOST_ROWS))


def cheapest_table(choices: Sequence[Choice], keys: Sequence[str]) -> Table:
    """Accuracies that share their cheapest run share a row."""
    runs = [choice.run for choice in choices]
    merged: dict[int, list[Choice]] = {}
    for choice in choices:
        merged.setdefault(id(choice.run), []).append(choice)
    shown = [key for key in keys if key == "n" or key in varying(runs, keys)]
    body = []
    for group in merged.values():
        _, error, run = group[0]
        body.append(
            [
                " to ".join(dict.fromkeys(wording.power(group[i].accuracy) for i in (0, -1))),
                *(wording.exact(run.get(key)) for key in shown),
                wording.size(error) if error == run["error"] else f"< {wording.at_most(error)}",
                f"{run['unknowns']:,.0f}",
                f"{run['rhs_evaluations']:,.0f}",
                wording.ratio(run["seconds"]),
            ]
        )
    header = ["accuracy", *(key.strip() for key in shown), "error", "unknowns", "evaluations", "seconds"]
    return Table(
        header,
        body,
        wording.label(runs[0], [key for key in keys if key not in shown]).strip() if runs else "",
    )
