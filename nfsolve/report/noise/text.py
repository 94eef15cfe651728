"""What the page says of a study's ensembles."""

import math
from typing import Any

from nfsolve.report.grouping import Row
from nfsolve.report.results import Results
from nfsolve.report.text import wording
from nfsolve.report.text.tables import keyed_table
from nfsolve.report.text.typeset import Prose, Table
from nfsolve.sweep.layout import WEAK_RATES
from nfsolve.sweep.results.frames import read_csv


def _weak_table(study: Results) -> Table:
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
    keys = list(rows.columns[: rows.columns.get_loc("observable")])
    header = ["observable", "finest", "weak error ± standard error", "order", "expected", "verdict", "note"]
    return keyed_table(rows[rows["leading"] == 1], keys, header, cells, WEAK_RATES)


def section(study: Results) -> dict[str, Any]:
    """Empty for a study without noise."""
    if "samples" not in study.attributes:
        return {}
    return {"samples": int(study.attributes["samples"]), "weak": _weak_table(study)}
