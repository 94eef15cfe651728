"""What the terminal shows at the end of a sweep, and the verdict of `snakemake verify`."""

import csv
from collections.abc import Sequence
from pathlib import Path

from tabulate import tabulate

from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import NfsolveError
from nfsolve.sweep.dag import Dag
from nfsolve.sweep.files import read_json
from nfsolve.sweep.layout import RESULTS, Step, store
from nfsolve.sweep.store import HARMLESS
from nfsolve.text import counted

Row = dict[str, str]

_MOST_ROWS, _MOST_NOTES = 12, 6


def _rows(folder: Path) -> list[Row]:
    with (folder / "rates.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _keys(row: Row) -> list[str]:
    return list(row)[: list(row).index("axis")]


def _rate(row: Row) -> str:
    if row["kind"] == "geometric":
        return f"exp(-{float(row['rate']):.3f} n)"
    return (
        f"order {float(row['rate']):.2f}" + " in dt" * (row["axis"] == "dt") if row["rate"] else row["kind"]
    )


def rate_table(rows: list[Row]) -> str:
    """Each series in its scheme's own norm. Along n only the finest time steps show, and along dt the finest n."""
    rows = [
        row
        for row in rows
        if row["norm"] == SCHEMES[row["scheme"]].norm and row.get("population", "all") == "all"
    ]
    for key, best in (("tolerance", min), ("dt", min), ("n", max)):
        if values := [float(row[key]) for row in rows if row.get(key)]:
            rows = [row for row in rows if not row[key] or float(row[key]) == best(values)]
    if not rows:
        return ""
    keys = [
        key
        for key in _keys(rows[0])
        if key in ("scheme", "quadrature", "problem") or len({r[key] for r in rows}) > 1
    ]
    shown = sorted(rows, key=lambda row: row["verdict"] != "worse")[:_MOST_ROWS]
    body = [
        [*(row[key] for key in keys), row["norm"], _rate(row), row["limited_by"], row["verdict"]]
        for row in shown
    ]
    table = tabulate(body, [*keys, "norm", "rate", "limited by", "verdict"], "plain", disable_numparse=True)
    return table + (
        f"\n... and {len(rows) - len(shown):,} more in rates.csv" if len(rows) > len(shown) else ""
    )


def _study_lines(dag: Dag, study: str) -> list[str]:
    collected, fitted = (
        Step(kind, study).current(dag.specification(kind, study)) for kind in ("collect", "fit")
    )
    if not (collected and fitted):
        return []
    rows, summary = _rows(RESULTS / study), collected["summary"]
    notes = [f"{counted(count, 'run')} {status}: {reason}" for status, reason, count in summary["not_ok"]]
    warnings = [*summary["cautions"], *dict.fromkeys(row["warning"] for row in rows if row["warning"])]
    notes += [f"warning: {text}" for text in warnings[:_MOST_NOTES]]
    if len(warnings) > _MOST_NOTES:
        notes.append(f"... and {counted(len(warnings) - _MOST_NOTES, 'more warning')} in the report")
    return ["", study, *(f"  {line}" for line in (*rate_table(rows).splitlines(), *notes))]


def tally(dag: Dag) -> str:
    plan = dag.plan
    solved = len(store().read(plan.pending, whole=False)) if plan.pending else 0
    left = f", {len(plan.pending) - solved:,} still to solve" if solved < len(plan.pending) else ""
    return f"{counted(solved, 'run')} solved, {len(plan.runs) - len(plan.pending):,} reused{left}."


def closing_summary(dag: Dag) -> str:
    studies = dag.plan.config.studies
    lines = [line for study in studies for line in _study_lines(dag, study)]
    others = sorted(
        path.parent.name for path in RESULTS.glob("*/errors.nc") if path.parent.name not in studies
    )
    if others:
        lines += ["", f"Left as they were, and not in this config or its report: {', '.join(others)}."]
    current = Step("report").current(dag.specification("report"))
    return "\n".join(
        [*lines, "", tally(dag) + (f" The report is {RESULTS / 'report.html'}" if current else "")]
    )


def verify(results: Path, studies: Sequence[str]) -> str:
    """Raise unless every run succeeded and no series converges worse than theory says."""
    faults, verdicts = [], []
    for study in studies:
        receipt = read_json(Step("collect", study).receipt)
        if receipt is None:
            raise NfsolveError(
                f"the results of '{study}' changed while the sweep ran. Run the same command again."
            )
        for status, reason, count in receipt["summary"]["not_ok"]:
            if status not in HARMLESS:
                faults.append(f"{study}: {counted(count, 'run')} {status}: {reason}")
        for row in _rows(results / study):
            verdicts.append(row["verdict"])
            if row["verdict"] == "worse":
                series = ", ".join(f"{key} {row[key]}" for key in (*_keys(row), "norm") if row[key])
                expected = (
                    f"order {row['expected_rate']}" if row["expected_rate"] else "geometric convergence"
                )
                faults.append(f"{study}: {series}: {_rate(row)}, worse than the predicted {expected}")
    if faults:
        more = [f"... and {len(faults) - 20:,} more"] * (len(faults) > 20)
        raise NfsolveError("\n  ".join(["verification failed.", *faults[:20], *more]))
    counts = ", ".join(f"{verdicts.count(name):,} {name}" for name in ("confirmed", "better", "unknown"))
    return f"Verified: no failed run, and no series worse than theory ({counts})."
