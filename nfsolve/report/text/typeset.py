"""A table of text, and its Markdown and LaTeX forms."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from tabulate import DataRow, Line, TableFormat, tabulate

#: On the page, a longer cell wraps.
_WIDEST_CELL = 22
#: A LaTeX table with more rows does not fit on one page.
_ROWS_ON_A_PAGE = 40
#: tabulate's own escapes leave out brackets, bars and quotes, which break a table or change a name.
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


class Prose(str):
    """A cell that holds a sentence or a formula of the report's own."""

    kind = "prose"


class Limit(str):
    """A cell that holds an upper limit, not a measurement."""

    kind = "limit"


class Fault(str):
    """A cell that reports a fault."""

    kind = "bad"


class Table(NamedTuple):
    """`shared` holds what is the same in every row, and `note` what a reader needs beside it."""

    header: list[str]
    rows: list[list[str]]
    shared: str = ""
    note: str = ""

    @property
    def characters(self) -> int:
        """Its width with padding, by which the page sizes its font."""
        total = 0
        for column in zip(self.header, *self.rows, strict=True):
            total += 2 + min(max(map(len, "\n".join(column).split("\n"))), _WIDEST_CELL)
        return total


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>|$&~#!@^])", r"\\\1", text)


def latex_text(text: str) -> str:
    """Doubled hyphens and commas are parted, or they would be set as one sign."""
    return re.sub(r"([-,])(?=\1)", r"\1{}", "".join(_LATEX.get(sign, sign) for sign in text))


def _tabulate(table: Table, escape: Callable[[str], str], form: Any) -> str:
    header, *rows = (list(map(escape, row)) for row in (table.header, *table.rows))
    return tabulate(rows, header, form, disable_numparse=True)


def markdown(table: Table) -> str:
    return _tabulate(table, markdown_text, "github")


def latex(table: Table) -> str:
    """With comments on what the document needs."""
    environment = "tabular"
    needs = "% Needs \\usepackage{booktabs}.\n"
    below_header = r"\midrule"
    if len(table.rows) > _ROWS_ON_A_PAGE:
        environment = "longtable"
        needs = "% Needs \\usepackage{booktabs,longtable}.\n"
        below_header += r" \endhead"
    row = DataRow("", " & ", r" \\")
    top, middle, bottom = (Line(rule, "", "", "") for rule in (r"\toprule", below_header, r"\bottomrule"))
    body = _tabulate(table, latex_text, TableFormat(top, middle, None, bottom, row, row, 0, None))
    if not (body + table.shared).isascii():
        needs += "% Names outside the Latin script need XeLaTeX or LuaLaTeX, and a font that has them.\n"
    columns = "".join("r" if name == "rate" else "l" for name in table.header)
    return f"{needs}\\begin{{{environment}}}{{{columns}}}\n{body}\n\\end{{{environment}}}"
