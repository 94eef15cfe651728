"""The tables on the page."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np
from pandas import DataFrame, Series

from nfsolve.analysis.rates.series import local_orders
from nfsolve.analysis.splits import PARTS
from nfsolve.report.cheapest import Choice
from nfsolve.report.grouping import Row, columns_before, combined, groups, having, matching, varying
from nfsolve.report.results import ALONG, GOOD_RUNS, GRID, WORSE, Results, resolved, trusted
from nfsolve.report.text import rates, wording
from nfsolve.report.text.typeset import Fault, Limit, Prose, Table
from nfsolve.sweep.layout import WEAK_RATES
from nfsolve.sweep.results.frames import read_csv

#: A table on the page stops after this many rows.
MOST_ROWS = 120
_MOST_COLUMNS = 12
_NUMBERS = r"\d[\d.,e+-]*"
_METHODS = {"assumed": "assumed", "parts": "fitted", "total": "fitted to the total"}


def _cut_short(total: int, what: str, where: str) -> str:
    if total <= MOST_ROWS:
        return ""
    return f"The first {MOST_ROWS} of {total:,} {what}; {where}."


def keyed_table(
    table: DataFrame, keys: Sequence[str], header: list[str], cells: Callable[[Row], list[str]], file: str
) -> Table:
    """A row of `cells(row)` behind the coordinates that vary."""
    if table.empty:
        return Table(header, [])
    shown = varying(table, keys) or ["problem"]
    shared = wording.label(table.iloc[0], [key for key in keys if key not in shown])
    rows = [[*map(wording.exact, row[shown]), *cells(row)] for _, row in table.head(MOST_ROWS).iterrows()]
    return Table([*shown, *header], rows, shared, _cut_short(len(table), "rows", f"{file} has them all"))


def _size(value: float, measured: bool, limit: float, below: str = "") -> str:
    """A value if it counts as measured, and else its upper limit. `below` makes a second line."""
    if math.isnan(value):
        return "not computed" + below
    if measured:
        return wording.size(value) + below
    return Limit(f"< {wording.at_most(limit)}{below}")


def rate_table(study: Results) -> Table:
    """If there are too many series, those worse than theory come first."""
    series = study.own
    if note := _cut_short(len(series), "series, worse ones first", "rates.csv has them all"):
        series = series.sort_values(WORSE, ascending=False, kind="stable")
    return rates.rate_table(series, study.keys, MOST_ROWS)._replace(note=note)


def order_tables(study: Results) -> Iterator[Table]:
    """For each axis, the errors of each series at its finest runs, each above its local order."""
    for series in groups(study.own[study.own[GOOD_RUNS] > 1], ["axis"]):
        axis = series["axis"].iloc[0]
        values = sorted(study.runs(series.index)[ALONG].unique(), reverse=axis == "dt")[-_MOST_COLUMNS:]
        header = [wording.setting(axis, value) for value in values]
        yield keyed_table(
            series, [*study.keys, "norm"], header, partial(_order_cells, study, values), "rates.csv"
        )


def _order_cells(study: Results, values: Sequence[float], row: Row) -> list[str]:
    runs = study.points.loc[[row.name]].dropna(subset="error")
    resolution = runs[ALONG].to_numpy(float) ** {"n": 1, "dt": -1}[row["axis"]]
    orders = local_orders(resolution, runs["error"].to_numpy())
    cells = dict.fromkeys(values, "")
    for value, error, order in zip(runs[ALONG], runs["error"], orders, strict=True):
        cells[value] = wording.size(error)
        if math.isfinite(order):
            cells[value] += f"\n{order:.2f}"
    return [cells[value] for value in values]


def finest_table(study: Results) -> Table:
    """The finest good run of each family: its error, beside the solution's size too, and what measured it."""

    def cells(row: Row) -> list[str]:
        run = study.last_runs.loc[row.name]
        limit = run["error"] + run["reference_error"]
        relative = "the solution is 0"
        if run["error"] == 0:
            relative = "0"
        elif math.isfinite(run["relative_error"]):
            relative = _size(
                run["relative_error"], trusted(run), run["relative_error"] * limit / run["error"]
            )
        found = [wording.setting(row["axis"], run[ALONG]), _size(run["error"], trusted(run), limit), relative]
        if math.isfinite(run.get("standard_error", math.nan)):
            found[1] += f" ± {wording.size(run['standard_error'])}"
        return [*found, wording.size(run["reference_error"]), Prose(run["reference_method"])]

    header = ["at", "error", "relative", "uncertainty", "measured against"]
    return keyed_table(study.finest, [*study.keys, "norm"], header, cells, "errors.nc")


def weak_rate_table(study: Results) -> Table:
    """The weak error of each observable at the finest run, and its order."""

    def cells(row: Row) -> list[str]:
        error = f"{row['weak_error']:.2e}"
        if math.isfinite(row["standard_error"]):
            error += f" ± {row['standard_error']:.1e}"
        rate = row["kind"]
        if row["kind"] == "algebraic":
            rate = f"{row['rate']:.2f} ({row['rate_low']:.2f} to {row['rate_high']:.2f})"
        at = wording.setting(row["axis"], row["finest"])
        note = Prose(row["reason"] if isinstance(row["reason"], str) else "")
        return [row["observable"], at, error, rate, wording.expected(row), row["verdict"], note]

    if not (study.folder / WEAK_RATES).exists():
        return Table([], [])
    rows = read_csv(study.folder / WEAK_RATES)
    header = ["observable", "finest", "weak error ± standard error", "order", "expected", "verdict", "note"]
    return keyed_table(
        rows[rows["leading"] == 1], columns_before(rows, "observable"), header, cells, WEAK_RATES
    )


def split_table(study: Results) -> Table:
    """Each part at the finest good run, with its rate along the series."""
    fits = read_csv(study.folder / "part_rates.csv").dropna(subset="rate")

    def cells(row: Row) -> list[str]:
        run = study.last_runs.loc[row.name]
        below = dict.fromkeys(PARTS, "")
        for fit in matching(fits, row, [*study.keys, "axis"]).to_dict("records"):
            below[fit["part"]] = "\n" + wording.rate(fit["kind"], [fit["rate"]])
        found = [wording.setting(row["axis"], run[ALONG])]
        found.append(_size(run["error"], trusted(run), run["error"] + run["reference_error"]))
        for part in PARTS:
            value = run[f"error_{part}"]
            found.append(_size(value, resolved(run, part), value + run[f"resolution_{part}"], below[part]))
        return found

    return keyed_table(study.finest, study.keys, ["at", "error", *PARTS], cells, "errors.nc")


def model_table(study: Results) -> Table:
    def cells(row: Row) -> list[str]:
        misfits = map(wording.factor, row[["misfit_rms", "misfit_max"]])
        return [Prose(wording.model(row)), _METHODS[row["method"]], *misfits]

    header = ["error ≈", "order in time", "typical misfit", "largest misfit"]
    return keyed_table(study.models, study.without(*GRID), header, cells, "balance.csv")


def _ratios(runs: DataFrame, top: str, bottom: str) -> str:
    return wording.span((runs[top] / runs[bottom])[runs[bottom] > 0], wording.ratio)


def _held(flags: Series, verb: str) -> str:
    if broken := (flags == 0).sum():
        return Fault(f"violated in {broken:,} of {flags.count():,}")
    if flags.count():
        return f"{verb} in {flags.count():,} of {flags.count():,}"
    return "not checked"


def bounds_table(study: Results) -> Table:
    """The two-sided bound is the same for every time step, so it counts once for each n."""

    def cells(row: Row) -> list[str]:
        runs = study.grid(row)
        cases = runs[runs["status"] == "ok"].drop_duplicates("n")
        checked = cases.dropna(subset="bound_holds")
        found = [
            wording.span(cases["beta"], wording.number),
            _held(cases["bound_holds"], "hold"),
            _ratios(checked, "error_scheme", "bound_lower"),
            _ratios(checked, "bound_upper", "error_scheme"),
            _ratios(checked, "alpha", "error_projection"),
        ]
        euler = runs[runs["bound_euler_holds"].notna() & trusted(runs)]
        if sharpness := _ratios(euler, "bound_euler", "error"):
            found += [_held(runs["bound_euler_holds"], "holds"), sharpness]
        return found + [""] * (len(header) - len(found))

    header = ["β", "bounds", "scheme ÷ lower", "upper ÷ scheme", "α ÷ projection"]
    if study.table["bound_euler"].notna().any():
        header += ["Euler bound", "Euler bound ÷ error"]
    keys = study.without(*GRID)
    series = having(study.series, np.isfinite(study.points["beta"])).drop_duplicates(keys)
    return keyed_table(series, keys, header, cells, "errors.nc")


def bound_notes(study: Results) -> Iterator[str]:
    """Why runs have no bounds, with the values of n unless it is so at all of them."""
    good = study.each_run[study.each_run["status"] == "ok"]
    for runs in groups(good[good["bound_note"] != ""], ["bound_note"]):
        which = wording.names(runs, ["problem"])
        cases = good[good["problem"].isin(runs["problem"])]
        if len(runs.drop_duplicates(["problem", "n"])) < len(cases.drop_duplicates(["problem", "n"])):
            which += f" (n = {wording.listing(map(str, sorted(runs['n'])))})"
        yield f"For {which}, {runs['bound_note'].iloc[0]}."


def violations(study: Results) -> int:
    """The number of runs in which a bound was checked and did not hold."""
    return int((combined(study.table)[["bound_holds", "bound_euler_holds"]] == 0).any(axis=1).sum())


def failure_table(study: Results, runs: DataFrame) -> Table:
    """Runs without numbers. Those whose reasons differ only in their numbers, such as a time, share a row."""
    keys = [key for key in study.without("population") if key in ("problem", *study.swept)]
    alike = runs.groupby(["status", runs["reason"].str.replace(_NUMBERS, "", regex=True)], sort=False)
    rows = []
    for (status, _), group in list(alike)[:MOST_ROWS]:
        reason = group["reason"].iloc[0]
        if group["reason"].nunique() > 1:
            reason = f"for example, with {wording.label(group.iloc[0], varying(group, keys))}: {reason}"
        rows.append([status, f"{len(group):,}", wording.among(group, keys), Prose(reason)])
    note = _cut_short(len(alike), "reasons", "errors.nc has them all, in `reason`")
    return Table(["status", "runs", "which", "reason"], rows, note=note)


def cheapest_table(choices: Sequence[Choice], keys: Sequence[str]) -> Table:
    """Accuracies that share their cheapest run share a row."""
    differing = varying(DataFrame(choice.run for choice in choices), keys)
    shown = [key for key in keys if key in ("n", *differing)]
    rows = []
    for run, group in groupby(choices, lambda choice: choice.run):
        merged = list(group)
        ends = dict.fromkeys(wording.power(choice.accuracy) for choice in (merged[0], merged[-1]))
        error = _size(run["error"], run["error"] == merged[0].error, merged[0].error)
        work = [f"{run['unknowns']:,.0f}", f"{run['rhs_evaluations']:,.0f}", wording.ratio(run["seconds"])]
        rows.append([" to ".join(ends), *(wording.exact(run[key]) for key in shown), error, *work])
    header = ["accuracy", *map(str.strip, shown), "error", "unknowns", "evaluations", "seconds"]
    shared = wording.label(choices[0].run, [key for key in keys if key not in shown])
    return Table(header, rows, shared.strip())
