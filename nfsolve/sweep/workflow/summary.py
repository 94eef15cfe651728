"""What the terminal shows of a study at the end of a sweep, and the verdict of `verify`."""

import csv
import sys
from typing import Any

from tabulate import tabulate

from nfsolve.analysis.limits.extrapolation import with_error_bar
from nfsolve.errors import NfsolveError
from nfsolve.sweep.files import read_json
from nfsolve.sweep.layout import NOTES, OBSERVABLES, RESULTS, WEAK_RATES
from nfsolve.sweep.store import HARMLESS
from nfsolve.sweep.workflow.job import Step
from nfsolve.text import counted

Row = dict[str, str]

#: So that a study fits on a screen.
_MOST_ROWS = 12
_MOST_WARNINGS = 6
_MOST_FAULTS = 20
_MOST_REASONS = 3
_MOST_ORDERS = 3


def _rows(study: str, name: str = "rates.csv") -> list[Row]:
    with (RESULTS / study / name).open(encoding="utf-8", newline="") as file:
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


def _finest(rows: list[Row]) -> list[Row]:
    """The series of all populations together. Along n only the finest time steps, and along dt the finest n."""
    rows = [row for row in rows if row.get("population", "all") == "all"]
    for key, finest in (("tolerance", min), ("dt", min), ("n", max)):
        if values := {float(row[key]) for row in rows if row.get(key)}:
            rows = [row for row in rows if not row[key] or float(row[key]) == finest(values)]
    return rows


def _reasons(rows: list[Row]) -> list[str]:
    """Why verdicts are unknown, in the leading norm and in a `sup` that cannot converge."""
    reasons = []
    for row in _finest(rows):
        jumps = row["expected_kind"] == "none" and row["norm"] == "sup"
        if row["verdict"] == "unknown" and (row["leading"] == "1" or jumps):
            reasons.append(f"unknown: {row['reason']}")
    return _at_most(_MOST_REASONS, list(dict.fromkeys(reasons)), "rates.csv")


def _at_most(most: int, lines: list[str], where: str) -> list[str]:
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"... and {len(lines) - most:,} more in {where}"]


def _varying(rows: list[Row], before: str) -> list[str]:
    """The columns before that one in which the rows differ."""
    columns = list(rows[0])
    return [key for key in columns[: columns.index(before)] if len({row[key] for row in rows} - {""}) > 1]


def _laid_out(header: list[str], body: list[list[str]], total: int, file: str) -> list[str]:
    """`body` holds the first of the file's `total` rows."""
    lines = tabulate(body, header, "plain", disable_numparse=True).splitlines()
    if total > len(body):
        lines.append(f"... and {total - len(body):,} more in {file}")
    return lines


def _table(rows: list[Row]) -> list[str]:
    if not rows:
        return []
    keys = []
    for key in _coordinates(rows[0]):
        if key in ("scheme", "quadrature", "problem") or len({row[key] for row in rows}) > 1:
            keys.append(key)
    body = []
    for row in sorted(rows, key=lambda row: row["verdict"] != "worse")[:_MOST_ROWS]:
        orders = " ".join(
            entry.split()[-1] for entry in row["local_orders"].split(", ")[-_MOST_ORDERS:] if entry
        )
        body.append(
            [*(row[key] for key in keys), row["norm"], _rate(row), orders, row["limited_by"], row["verdict"]]
        )
    header = [*keys, "norm", "rate", "last local orders", "limited by", "verdict"]
    return _laid_out(header, body, len(rows), "rates.csv")


def _observables(study: str) -> list[str]:
    """The value of each on the finest run of each case, with its error bar."""
    rows = [row for row in _rows(study, OBSERVABLES) if row["leading"] == "1"]
    if not rows:
        return []
    keys = _varying(rows, "observable")
    body = []
    names = list(dict.fromkeys(row["observable"] for row in rows))
    for row in sorted(rows[:_MOST_ROWS], key=lambda row: names.index(row["observable"])):
        value = "NaN"
        if row["value"]:
            value = with_error_bar(float(row["value"]), float(row["uncertainty"] or "nan"))
        note = row["reason"]
        if row.get("variance"):
            variance = with_error_bar(float(row["variance"]), float(row.get("variance_uncertainty") or "nan"))
            note = f"mean of {int(row['samples']):,} samples, with variance {variance}{'; ' if note else '.'}{note}"
        if row["drifting"] == "1":
            note = f"still drifting in time, by {float(row['drift']):.2g}. {note}"
        body.append([*(row[key] for key in keys), row["observable"].removeprefix("'"), value, note])
    return _laid_out([*keys, "observable", "value", ""], body, len(rows), OBSERVABLES)


def _weak_rates(study: str) -> list[str]:
    """The weak rate of each observable's mean, at the finest value of the other axis."""
    rows = [row for row in _rows(study, WEAK_RATES) if row["leading"] == "1"]
    if not rows:
        return []
    keys = _varying(rows, "observable")
    body = []
    for row in rows[:_MOST_ROWS]:
        verdict = row["verdict"]
        if row["samples_needed"]:
            verdict = f"needs {float(row['samples_needed']):,.0f} samples"
        name = row["observable"].removeprefix("'")
        body.append([*(row[key] for key in keys), name, row["axis"], _rate(row), verdict])
    return _laid_out([*keys, "mean of", "along", "weak rate", "verdict"], body, len(rows), WEAK_RATES)


def describe(study: str, has_observables: bool = False, has_weak_errors: bool = False) -> list[str]:
    """The study's rates and observables, its runs that did not succeed, and its warnings."""
    rows = _rows(study)
    notes = _notes(study)
    lines = _table([row for row in _finest(rows) if row["leading"] == "1"]) + _reasons(rows)
    if has_observables:
        lines += _observables(study)
    if has_weak_errors:
        lines += _weak_rates(study)
    lines += [f"{counted(count, 'run')} {status}: {reason}" for status, reason, count in notes["not_ok"]]
    warnings = [*notes["warnings"], *dict.fromkeys(row["warning"] for row in rows if row["warning"])]
    lines += _at_most(_MOST_WARNINGS, [f"warning: {text}" for text in warnings], "the report")
    return [study, *(f"  {line}" for line in lines)]


def _worse(row: Row) -> str:
    series = ", ".join(f"{key} {row[key]}" for key in (*_coordinates(row), "norm") if row[key])
    expected = "geometric convergence"
    if row["expected_rate"]:
        expected = f"order {row['expected_rate']}"
    return f"{series}: {_rate(row)}, worse than the predicted {expected}. {row['reason']}"


def verify(step: Step) -> None:
    """Raise unless every run succeeded and no series converges worse than theory says."""
    faults = []
    verdicts = []
    reasons = []
    for study in step.study_names:
        for status, reason, count in _notes(study)["not_ok"]:
            if status not in HARMLESS:
                faults.append(f"{study}: {counted(count, 'run')} {status}: {reason}")
        rows = _rows(study)
        reasons += [f"{study}: {reason}" for reason in _reasons(rows)]
        verdicts += [row["verdict"] for row in rows]
        faults += [f"{study}: {_worse(row)}" for row in rows if row["verdict"] == "worse"]
    if faults:
        raise NfsolveError(
            "\n  ".join(["verification failed.", *_at_most(_MOST_FAULTS, faults, "the report")])
        )
    counts = ", ".join(f"{verdicts.count(name):,} {name}" for name in ("confirmed", "better", "unknown"))
    heading = f"Verified: no failed run, and no series worse than theory ({counts})."
    print(heading, *_at_most(_MOST_REASONS, reasons, "rates.csv"), sep="\n  ", file=sys.stderr)
