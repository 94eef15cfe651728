"""What the terminal shows of a study at the end of a sweep, and the verdict of `verify`."""

import csv
import sys
from typing import Any

from tabulate import tabulate

from nfsolve.discretise.schemes import SCHEMES
from nfsolve.errors import NfsolveError
from nfsolve.sweep.files import read_json
from nfsolve.sweep.layout import NOTES, RESULTS
from nfsolve.sweep.store import HARMLESS
from nfsolve.sweep.workflow.job import Step
from nfsolve.text import counted

Row = dict[str, str]

#: So that a study fits on a screen.
_MOST_ROWS = 12
_MOST_WARNINGS = 6
_MOST_FAULTS = 20


def _rows(study: str) -> list[Row]:
    with (RESULTS / study / "rates.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _notes(study: str) -> Any:
    return read_json(NOTES / f"{study}.json")


def _coordinates(row: Row) -> list[str]:
    columns = list(row)
    return columns[: columns.index("axis")]


def _rate(row: Row) -> str:
    if row["kind"] == "geometric":
        return f"exp(-{float(row['rate']):.3f} n)"
    if not row["rate"]:
        return row["kind"]
    if row["axis"] == "dt":
        return f"order {float(row['rate']):.2f} in dt"
    return f"order {float(row['rate']):.2f}"


def _leading(rows: list[Row]) -> list[Row]:
    """Each series in its scheme's own norm. Along n only the finest time steps, and along dt the finest n."""
    rows = [row for row in rows if row["norm"] == SCHEMES[row["scheme"]].norm]
    rows = [row for row in rows if row.get("population", "all") == "all"]
    for key, finest in (("tolerance", min), ("dt", min), ("n", max)):
        if values := {float(row[key]) for row in rows if row.get(key)}:
            rows = [row for row in rows if not row[key] or float(row[key]) == finest(values)]
    return rows


def _table(rows: list[Row]) -> list[str]:
    if not rows:
        return []
    keys = []
    for key in _coordinates(rows[0]):
        if key in ("scheme", "quadrature", "problem") or len({row[key] for row in rows}) > 1:
            keys.append(key)
    body = []
    for row in sorted(rows, key=lambda row: row["verdict"] != "worse")[:_MOST_ROWS]:
        body.append([*(row[key] for key in keys), row["norm"], _rate(row), row["limited_by"], row["verdict"]])
    header = [*keys, "norm", "rate", "limited by", "verdict"]
    lines = tabulate(body, header, "plain", disable_numparse=True).splitlines()
    if len(rows) > _MOST_ROWS:
        lines.append(f"... and {len(rows) - _MOST_ROWS:,} more in rates.csv")
    return lines


def describe(study: str) -> list[str]:
    """The study's rates, its runs that did not succeed, and its warnings."""
    rows = _rows(study)
    notes = _notes(study)
    lines = _table(_leading(rows))
    lines += [f"{counted(count, 'run')} {status}: {reason}" for status, reason, count in notes["not_ok"]]
    warnings = [*notes["warnings"], *dict.fromkeys(row["warning"] for row in rows if row["warning"])]
    lines += [f"warning: {text}" for text in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"... and {counted(len(warnings) - _MOST_WARNINGS, 'more warning')} in the report")
    return [study, *(f"  {line}" for line in lines)]


def _worse(row: Row) -> str:
    series = ", ".join(f"{key} {row[key]}" for key in (*_coordinates(row), "norm") if row[key])
    expected = "geometric convergence"
    if row["expected_rate"]:
        expected = f"order {row['expected_rate']}"
    return f"{series}: {_rate(row)}, worse than the predicted {expected}"


def verify(step: Step) -> None:
    """Raise unless every run succeeded and no series converges worse than theory says."""
    faults = []
    verdicts = []
    for study in step.study_names:
        for status, reason, count in _notes(study)["not_ok"]:
            if status not in HARMLESS:
                faults.append(f"{study}: {counted(count, 'run')} {status}: {reason}")
        rows = _rows(study)
        verdicts += [row["verdict"] for row in rows]
        faults += [f"{study}: {_worse(row)}" for row in rows if row["verdict"] == "worse"]
    if len(faults) > _MOST_FAULTS:
        faults[_MOST_FAULTS:] = [f"... and {len(faults) - _MOST_FAULTS:,} more"]
    if faults:
        raise NfsolveError("\n  ".join(["verification failed.", *faults]))
    counts = ", ".join(f"{verdicts.count(name):,} {name}" for name in ("confirmed", "better", "unknown"))
    print(f"Verified: no failed run, and no series worse than theory ({counts}).", file=sys.stderr)
