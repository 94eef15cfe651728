"""The rate table, and its Markdown and LaTeX forms."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nfsolve.discretise.schemes import SCHEMES
from nfsolve.report.results import Row, records, varying
from nfsolve.report.text import wording
from nfsolve.sweep.files import replacing
from nfsolve.sweep.results.frames import read_csv

_LONG = 40
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ they would be read as its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
}


class Table(NamedTuple):
    """Plain text. `shared` holds what is the same in every row, and `note` what a reader needs beside it."""

    header: list[str]
    rows: list[list[str]]
    shared: str = ""
    note: str = ""

    @property
    def characters(self) -> int:
        """Its width with padding, if long names wrap."""
        columns = zip(self.header, *self.rows, strict=True)
        return sum(
            2 + min(max(len(line) for cell in column for line in cell.split("\n")), 22) for column in columns
        )


def _fit_cells(row: Row) -> list[str]:
    if row["rate"] is None:
        return ["", "", ""]
    digits = 2 if row["kind"] == "algebraic" else max(3, 2 - math.floor(math.log10(row["rate"])))
    low, high = (
        f"{outwards(round(row[end] * 10**digits, 6)) / 10**digits:.{digits}f}"
        if row[end] is not None and math.isfinite(row[end])
        else "inf"
        for end, outwards in (("rate_low", math.floor), ("rate_high", math.ceil))
    )
    window = f"{wording.exact(row['fit_from'])} to {wording.exact(row['fit_to'])}"
    return [f"{row['rate']:.{digits}f}", f"{low} to {high}", window]


def rate_table(rows: Sequence[Row], keys: Sequence[str]) -> Table:
    """Intervals are rounded outwards."""
    shown = varying(rows, keys) or ["problem"]
    extra = varying(rows, ["axis", "norm"])
    shared = [wording.label(row, [key for key in keys if key not in shown]) for row in rows[:1]]
    shared += [f"along {row['axis']}" for row in rows[:1] if "axis" not in extra]
    shared += [f"{row['norm']} norm" for row in rows[:1] if "norm" not in extra]
    body = [
        [
            *(wording.exact(row[key]) for key in (*shown, *extra)),
            row["kind"],
            *_fit_cells(row),
            wording.expected(row),
            row["limited_by"] or "",
            row["verdict"],
        ]
        for row in rows
    ]
    header = [*shown, *extra, "kind", "rate", "interval", "window", "expected", "limited by", "verdict"]
    return Table(header, body, ", ".join(filter(None, shared)))


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>|$&~#!@^])", r"\\\1", text)


def _latex_text(text: str) -> str:
    return re.sub(r"([-,])(?=\1)", r"\1{}", "".join(_LATEX.get(sign, sign) for sign in text))


def markdown(table: Table) -> str:
    rows = [[_markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [min(max(3, *map(len, column)), 30) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * wide for wide in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    legend = "Algebraic: the error falls as `n^-rate`, or `dt^rate`. Geometric: as `exp(-rate n)`."
    heading = (
        f"Rates of convergence: {_markdown_text(table.shared)}." if table.shared else "Rates of convergence."
    )
    return "\n".join([heading, "", *lines, "", legend, ""])


def latex(table: Table) -> str:
    kind = "longtable" if len(table.rows) > _LONG else "tabular"
    header, *rows = (" & ".join(map(_latex_text, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "".join("r" if name == "rate" else "l" for name in table.header)
    lines = [
        f"% Rates of convergence: {_latex_text(table.shared)}.",
        "% Algebraic: error ~ n^-rate, or dt^rate. Geometric: error ~ exp(-rate n).",
        rf"% Needs \usepackage{{booktabs{',longtable' * (kind == 'longtable')}}}.",
        rf"\begin{{{kind}}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule" + r" \endhead" * (kind == "longtable"),
        *rows,
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    if not all(line.isascii() for line in lines):
        lines.insert(
            3, "% Names outside the Latin script need XeLaTeX or LuaLaTeX, and a font that has them."
        )
    return "\n".join([*lines, ""])


def write_rate_tables(folder: Path) -> None:
    """rates.md and rates.tex: every series of rates.csv in its scheme's own norm."""
    rates = read_csv(folder / "rates.csv")
    keys = list(rates.columns[: rates.columns.get_loc("axis")])
    table = rate_table([row for row in records(rates) if row["norm"] == SCHEMES[row["scheme"]].norm], keys)
    for name, text in (("rates.md", markdown(table)), ("rates.tex", latex(table))):
        with replacing(folder / name) as aside:
            aside.write_text(text, encoding="utf-8", newline="\n")
