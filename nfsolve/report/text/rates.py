"""The rate table, for the page and as rates.md and rates.tex."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pandas import DataFrame

from nfsolve.report.grouping import Row, columns_before, varying
from nfsolve.report.text import wording
from nfsolve.report.text.typeset import Fault, Table, latex, latex_text, markdown, markdown_text
from nfsolve.sweep.files import replacing
from nfsolve.sweep.results.frames import in_own_norm, read_csv

_MARKDOWN = """{heading}.

{table}

Algebraic: the error falls as `n^-rate`, or `dt^rate`. Geometric: as `exp(-rate n)`.
"""
_NO_RATES = "The study measures no errors, so it has no rates.\n"
_LATEX = """% {heading}.
% Algebraic: error ~ n^-rate, or dt^rate. Geometric: error ~ exp(-rate n).
{table}
"""


def _fit_cells(row: Row) -> list[str]:
    """The rate, its interval rounded outwards, and its window."""
    if math.isnan(row["rate"]):
        return ["", "", ""]
    digits = 2
    if row["kind"] == "geometric":
        digits = max(3, 2 - math.floor(math.log10(row["rate"])))
    ends = np.nan_to_num([row["rate_low"], row["rate_high"]], nan=np.inf, posinf=np.inf, neginf=-np.inf)
    low, high = np.round(ends * 10**digits, 6)
    interval = f"{np.floor(low) / 10**digits:.{digits}f} to {np.ceil(high) / 10**digits:.{digits}f}"
    window = wording.span([row["fit_from"], row["fit_to"]], wording.exact)
    return [f"{row['rate']:.{digits}f}", interval, window]


def rate_table(series: DataFrame, keys: Sequence[str], most: int | None = None) -> Table:
    """The first `most` series, behind the coordinates that vary among all."""
    shown = (varying(series, keys) or ["problem"]) + varying(series, ["axis", "norm"])
    first = series.iloc[0]
    shared = [wording.label(first, [key for key in keys if key not in shown])]
    if "axis" not in shown:
        shared.append(f"along {first['axis']}")
    if "norm" not in shown:
        shared.append(f"{first['norm']} norm")
    rows = []
    for row in series.iloc[:most].to_dict("records"):
        verdict = row["verdict"]
        if not math.isnan(row["refine_to"]):
            verdict += f": add {wording.setting(row['axis'], row['refine_to'])}"
        if verdict == "worse":
            verdict = Fault(verdict)
        named = [wording.exact(row[key]) for key in (*shown, "kind")]
        judged = [wording.expected(row), wording.exact(row["limited_by"]), verdict]
        rows.append(named + _fit_cells(row) + judged)
    header = [*shown, "kind", "rate", "interval", "window", "expected", "limited by", "verdict"]
    return Table(header, rows, wording.joined(shared))


def write_rate_tables(folder: Path) -> None:
    """rates.md and rates.tex: every series of rates.csv in its own norm."""
    rates = read_csv(folder / "rates.csv")
    if rates.empty:
        _write(folder, {"rates.md": _NO_RATES, "rates.tex": f"% {_NO_RATES}"})
        return
    table = rate_table(rates[in_own_norm(rates)], columns_before(rates, "axis"))
    heading = wording.joined(["Rates of convergence", table.shared], ": ")
    texts = {
        "rates.md": _MARKDOWN.format(heading=markdown_text(heading), table=markdown(table)),
        "rates.tex": _LATEX.format(heading=latex_text(heading), table=latex(table)),
    }
    _write(folder, texts)


def _write(folder: Path, texts: dict[str, str]) -> None:
    for name, text in texts.items():
        with replacing(folder / name) as aside:
            aside.write_text(text, encoding="utf-8", newline="\n")
